"""Making one arm of two: whether they can be one, and what then holds of it at each step."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from nswhittle.core.arrays import ABSENT, Arrays
from nswhittle.service.errors import Conflict
from nswhittle.service.quoting import quoted
from nswhittle.service.store.audit.amendments import Merge
from nswhittle.service.store.audit.erasure import disown_retirements
from nswhittle.service.store.audit.transaction import Transaction
from nswhittle.service.store.columns import actions_of, found_states
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.register.details import merge_details
from nswhittle.service.store.register.facts import among, combined, given_bits, merged_arms, unset_facts
from nswhittle.service.store.register.registered import rewrite_facts
from nswhittle.service.store.stores import Stores

_History = dict[int, Arrays]  # one arm's columns, by step


def plan_merge(stores: Stores, cohort: Cohort, directory: Directory, arm: str, into: str) -> Merge:
    """The merge of `arm` into `into`. Raises Conflict if the two disagree about a step."""
    positions = [directory.positions[arm], directory.positions[into]]
    histories = {each: stores.audit.arm_columns(cohort, directory.with_merged(each), 1) for each in positions}
    for step, field, first, second in _clashes(cohort, *histories.values()):
        raise Conflict(
            f"at step {step} arm {quoted(arm)} {first} and arm {quoted(into)} {second}, so they cannot be "
            f"merged; if they are one, correct the wrong {field} first",
            field="name",
            arm=arm,
        )
    facts = _joint_facts(stores, cohort, histories)
    return Merge(gone=max(positions), kept=min(positions), named=positions[1], facts=facts)


def merged_directory(directory: Directory, merge: Merge, into: str) -> Directory:
    """The arm is retired if the one whose name lives on was, and has opted out if either had."""
    pair, named = {merge.gone, merge.kept}, directory.positions[into]
    renamed = directory.renamed({merge.kept: into, merge.gone: None})
    reinstated = [directory.reinstated[each] for each in pair if each in directory.reinstated]
    return renamed.changed(
        merged={**directory.merged, **dict.fromkeys(directory.with_merged(merge.gone), merge.kept)},
        retired=renamed.retired - pair | ({merge.kept} if named in directory.retired else set()),
        opted_out=renamed.opted_out | ({merge.kept} if pair & directory.opted_out else set()),
        reinstated={**renamed.reinstated, **({merge.kept: max(reinstated)} if reinstated else {})},
    )


def store_merge(transaction: Transaction, before: Directory, merge: Merge, arm: str, first_step: int) -> None:
    other = before.positions[arm]
    named = merge.gone + merge.kept - other
    transaction.merge(merge, first_step)
    merge_details(transaction, named, other, merge.kept)
    rewrite_facts(transaction, lambda profiles: merged_arms(profiles, merge.gone, merge.kept))
    disown_retirements(transaction, before.with_merged(other), arm)


def _clashes(cohort: Cohort, one: _History, other: _History) -> Iterator[tuple[int, str, str, str]]:
    """Each step at which the two were in different states or got different actions, with the words for each."""
    states, actions = cohort.settings.states, cohort.settings.action_names
    for step in range(1, cohort.step + 1):
        pairs = [(arm[step], arm.get(step + 1)) for arm in (one, other)]
        for first, second in ([now["state"][0] for now, _ in pairs], [found_states(*pair)[0] for pair in pairs]):
            if min(first, second) >= 0 and first != second:
                yield step, "state", f"was {quoted(states[first])}", f"was {quoted(states[second])}"
        first, second = (actions_of(*pair)[0] for pair in pairs)
        if first and second and first != second:
            yield step, "action", f"got {quoted(actions[first])}", f"got {quoted(actions[second])}"


def _joint_facts(stores: Stores, cohort: Cohort, histories: dict[int, _History]) -> dict[str, dict[str, Any]]:
    """By step, the facts as they would be had both always had one id. Within a step, the arm that joined first wins.

    A step stores only what changed for each id, so one that says again what it said before is read from `given`.
    """
    unset, pair = unset_facts(cohort.settings), sorted(histories, reverse=True)
    held, joint, changes = {arm: dict(unset) for arm in pair}, dict(unset), {}
    bits = {name: given_bits(name, cohort.settings) for name in unset}
    for header, everyones in stores.audit.amended_profiles(cohort):
        profiles = among(everyones, pair)
        before, stored = dict(joint), profiles.keys() & unset.keys()
        for arm in pair:
            columns = histories[arm][header.step]
            for name in unset:
                said = columns["given"][0] & bits[name] != 0
                if not header.summary.notes_given and held[arm][name] is not unset[name]:
                    said = said | (columns["state"][0] != ABSENT)  # the likeliest reading of an older step
                if name in stored and (rows := profiles[name].arms == arm).any():
                    former, held[arm][name] = (
                        held[arm][name],
                        combined(held[arm][name], profiles[name].values[rows][0]),
                    )
                    said = said | _differs(former, held[arm][name], said.ndim) | (not columns["given"][0])
                if said.any():
                    joint[name] = combined(joint[name], np.where(said, held[arm][name], joint[name]))
        news = [name for name in unset if name in stored or _differs(before[name], joint[name], 0)]
        if news:
            changes[str(header.step)] = {name: joint[name].tolist() for name in news}
    return changes


def _differs(old: np.ndarray, new: np.ndarray, axes: int) -> Any:
    """By cell if `axes` is 1, and otherwise as a whole."""
    cells = (old != new) & ~np.isnan(new)
    return cells if axes else cells.any()
