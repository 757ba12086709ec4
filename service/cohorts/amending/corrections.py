"""Correcting what past steps held, and listing the corrections made."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from nswhittle.core.actions import REST
from nswhittle.core.arrays import Arrays, Ints
from nswhittle.service.cohorts.learners.loading import load_cohort, load_directory, relearn, retried
from nswhittle.service.cohorts.stepping.batches import state_codes
from nswhittle.service.cohorts.stepping.recording import action_name, state_name
from nswhittle.service.cohorts.stepping.reported_actions import AS_LISTED
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.changes import Correction
from nswhittle.service.schemas.views import Corrected, CorrectionView, Page, page_of
from nswhittle.service.store.audit.amendment_log import MadeCorrections
from nswhittle.service.store.audit.amendments import Corrections
from nswhittle.service.store.audit.transaction import changing
from nswhittle.service.store.columns import actions_of, decided_actions, found_states, widened
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.sql.database import now
from nswhittle.service.store.stores import Stores

_NOT_GIVEN = -3

_Given = dict[int, dict[int, list[int]]]  # [step][position]: state and action


def correct(stores: Stores, name: str, corrections: Sequence[Correction], key: str | None) -> Corrected:
    """All are applied, or none. One that says what the audit holds already is not stored, so a retry is safe."""
    result = _store(stores, name, corrections, key)
    if result.changed:
        relearn(stores, name)
    return result


@retried
def list_corrections(stores: Stores, name: str, offset: int, limit: int) -> Page[CorrectionView]:
    """A page of the cohort's corrections, in the order in which they were made."""
    cohort = load_cohort(stores, name)
    directory = load_directory(stores, cohort)
    found, total = stores.audit.correction_page(cohort, offset, limit)
    return page_of(_views(cohort, directory, found), total, offset)


@retried
def preview_corrections(stores: Stores, name: str, corrections: Sequence[Correction]) -> list[CorrectionView]:
    """The corrections that would change what the audit holds. Nothing is stored."""
    cohort = load_cohort(stores, name)
    directory = load_directory(stores, cohort)
    news = _news(stores, cohort, directory, _coded(corrections, cohort, directory))
    return _views(cohort, directory, [MadeCorrections(step, now(), None, each) for step, each in news.items()])


def corrected_actions(stores: Stores, cohort: Cohort, arm_count: int) -> Ints | None:
    """What corrections say was done at the latest step, or AS_DECIDED. None if that step has no corrections."""
    if not cohort.is_last_corrected:
        return None
    return widened(stores.audit.latest(cohort).columns, arm_count)["action"]


@retried
def _store(stores: Stores, name: str, corrections: Sequence[Correction], key: str | None) -> Corrected:
    with stores.memory.turn(name):
        cohort = load_cohort(stores, name)
        directory = load_directory(stores, cohort)
        given = _coded(corrections, cohort, directory)
        news = _news(stores, cohort, directory, given)
        count = sum(len(changes.arms) for changes in news.values())
        if news:
            with changing(stores.database, cohort, key) as transaction:
                transaction.correct(news)
                transaction.note("corrected", {"corrections": count, "first_step": min(news), "last_step": max(news)})
    return Corrected(changed=count, unchanged=sum(map(len, given.values())) - count, first_step=min(news, default=None))


def _views(cohort: Cohort, directory: Directory, found: list[MadeCorrections]) -> list[CorrectionView]:
    return [
        CorrectionView(
            step=made.step,
            arm=directory.name_at(arm) or "",
            state=state_name(cohort, state),
            action=action_name(cohort, action),
            former_state=state_name(cohort, former_state),
            former_action=action_name(cohort, former_action),
            at=made.at,
            key=made.key,
        )
        for made in found
        for arm, state, action, _, former_state, former_action in zip(
            *(column.tolist() for column in made.corrections), strict=True
        )
    ]


def _news(stores: Stores, cohort: Cohort, directory: Directory, given: _Given) -> dict[int, Corrections]:
    """By step, the corrections that change what the audit holds."""
    news = {}
    for step, columns, following in _held(stores, cohort, sorted(given), len(directory.names)):
        changes = _changes(given[step], columns, following)
        if unlisted := directory.named(changes.arms[changes.action == AS_LISTED][:1]):
            raise Invalid(
                f"corrections: arm {quoted(unlisted[0])} was not on the list at step {step}, so its action must be "
                f"named: {listed(cohort.settings.actions)}",
                field="corrections",
                arm=unlisted[0],
                allowed=cohort.settings.action_names,
            )
        if len(changes.arms):
            news[step] = changes
    return news


def _coded(corrections: Sequence[Correction], cohort: Cohort, directory: Directory) -> _Given:
    arms = [correction["arm"] for correction in corrections]
    states = state_codes([each.get("state") for each in corrections], arms, cohort, place="corrections")
    given: _Given = defaultdict(dict)
    for row, (correction, state) in enumerate(zip(corrections, states.tolist(), strict=True)):
        step, arm, action = correction["step"], correction["arm"], correction.get("action")

        def refusal(cause: str, field: str = "", row: int = row) -> Invalid:
            place = f"corrections[{row}]"
            return Invalid(f"{place}: {cause}", field=f"{place}.{field}" if field else place, arm=arms[row])

        if step > cohort.step:
            raise refusal(f"step {step} has not been taken; the cohort's last is {cohort.step}", "step")
        if arm not in directory.positions:
            raise refusal(f"this cohort has no arm {quoted(arm)}; a new arm joins at a step", "arm")
        if "state" not in correction and action is None:
            raise refusal(f"arm {quoted(arm)} has neither a state nor an action; give either, or both")
        if isinstance(action, str):
            try:
                code: int | None = cohort.settings.action_code(action)
            except ValueError as error:
                raise refusal(str(error), "action") from None
        else:
            code = AS_LISTED if action and len(cohort.settings.actions) > 1 else action
        values = given[step].setdefault(directory.positions[arm], [_NOT_GIVEN, _NOT_GIVEN])
        for place, (field, value) in enumerate({"state": state, "action": code}.items()):
            if field in correction and value is not None:
                if values[place] not in (_NOT_GIVEN, value):
                    raise refusal(f"arm {quoted(arm)} is given two different {field}s at step {step}", field)
                values[place] = int(value)
    return given


def _held(stores: Stores, cohort: Cohort, steps: list[int], width: int) -> Iterator[tuple[int, Arrays, Arrays | None]]:
    """Each of these steps as the audit now has it, with the step that follows."""
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1) if steps else []
    for run in runs:
        records = stores.audit.records(replace(cohort, step=min(int(run[-1]) + 1, cohort.step)), int(run[0]))
        pairs = pairwise(chain((widened(record.columns, width) for record in records), [None]))
        for step, (columns, following) in zip(run.tolist(), pairs, strict=False):
            assert columns is not None
            yield step, columns, following


def _changes(given: dict[int, list[int]], columns: Arrays, following: Arrays | None) -> Corrections:
    arms: Ints = np.fromiter(given, np.int32, len(given))
    state, action = np.array(list(given.values()), np.int8).T
    posted, found = columns["state"][arms], found_states(columns, following)[arms]
    done = actions_of(columns, following)[arms]
    sets_state = (state != _NOT_GIVEN) & ((state != posted) | (state != found))
    meant = np.where(done == REST, decided_actions(columns)[arms], done)  # by a bare `true` among several actions
    action = np.where(action == _NOT_GIVEN, done, np.where((action == AS_LISTED) & (meant != REST), meant, action))
    former = np.where(sets_state & (state == found), posted, found)
    every = Corrections(arms, np.where(sets_state, state, found), action, sets_state.astype(np.int8), former, done)
    return every.of(np.flatnonzero(sets_state | (action != done)))
