"""What a cohort has learned: in numbers, and in sentences with the cohort's own words."""

from collections.abc import Iterator

import numpy as np

from nswhittle.core.policy import Findings
from nswhittle.service.cohorts.explaining.responses import (
    FEW_ACTIVATIONS,
    Response,
    action_sentences,
    measured,
    response_sentences,
    responses_of,
)
from nswhittle.service.cohorts.learners.loading import reading, retried
from nswhittle.service.cohorts.phrases import capital
from nswhittle.service.schemas.cohort_settings import CohortSettings, Words
from nswhittle.service.schemas.learned import LearnedView, MemoryView
from nswhittle.service.store.stores import Stores

_SHARES = {
    0.1: "a tenth as much",
    0.2: "a fifth as much",
    0.33: "a third as much",
    0.5: "half as much",
    0.67: "two thirds as much",
    0.8: "four fifths as much",
    1.0: "as much",
    1.25: "a quarter more",
    1.5: "half as much again",
    2.0: "twice as much",
    3.0: "three times as much",
}


@retried
def describe_learned(stores: Stores, name: str) -> LearnedView:
    with reading(stores, name) as (cohort, learner):
        findings, drift = learner.policy.findings(learner.roster), learner.policy.drift(learner.roster)
        settings, responses = cohort.settings, responses_of(learner, findings) if findings else {}
        view = LearnedView(
            cohort=cohort.name,
            step=cohort.step,
            sentences=[],
            memory=findings and _memory(findings),
            response=responses[1].view(settings) if 1 in responses else None,
            changed_at=(drift.cohort_changed_at or None) if drift else None,
            silent=findings.silent if findings else 0,
            actions={settings.action_names[code]: each.action_view(settings) for code, each in responses.items()}
            if settings.actions
            else {},
        )
    changed = stores.audit.headers(cohort, view.changed_at, view.changed_at) if view.changed_at else []
    changed_at = changed[0].summary.label if changed and not changed[0].summary.date else None
    view.sentences = list(map(capital, _sentences(view, findings, responses, settings, changed_at)))
    return view


def _memory(findings: Findings) -> MemoryView:
    return MemoryView(
        found=list(findings.found),
        repeat=[measured(row) for row in findings.repeat],
        late=[measured(row) for row in findings.late],
        **{name: measured(getattr(findings, name)) for name in ("at_once", "wavering", "recent", "habit", "tolerance")},
    )


def _sentences(
    view: LearnedView,
    findings: Findings | None,
    responses: dict[int, Response],
    settings: CohortSettings,
    label: str | None,
) -> Iterator[str]:
    """`label` is what the cohort's files call the step of the last change."""
    words = settings.words
    if findings is None or view.memory is None:
        yield f"Nothing has been learned yet of what {words.activations} do, or this policy keeps no such model."
    elif len(settings.actions) > 1:
        yield from action_sentences(responses, settings)
        yield from _habit_sentences(view.memory, words)
    elif findings.activations < FEW_ACTIVATIONS:
        yield f"Only {findings.activations:,} recent {words.activations} are on record: too few to say what they do."
    else:
        if 1 in responses:
            yield from response_sentences(responses[1], settings)
        yield from _memory_sentences(view.memory, words)
    if view.changed_at:
        step = f"{words.step} {label or view.changed_at}"
        yield f"Many {words.arms} changed shortly before {step}, so older data now counts less."
    if view.silent == 1:
        yield f"One {words.arm} has stopped reporting, and is tried ever less often."
    elif view.silent:
        yield f"{view.silent:,} {words.arms} have stopped reporting, and are tried ever less often."


def _memory_sentences(memory: MemoryView, words: Words) -> Iterator[str]:
    one, found = f"one {words.activation}", memory.found
    if "repeat" in found:
        for lag in sorted({0, int(np.argmax([abs(each.value - 1) for each in memory.repeat]))}):
            after = f"{_steps(lag + 1, words)} after another"
            yield f"{words.activations} made {after} {_compared(memory.repeat[lag].value)}."
    if "late" in found:
        lag = int(np.argmax([abs(each.value) for each in memory.late]))
        late, later = memory.late[lag].value, f"{_steps(lag + 1, words)} later"
        if late > memory.at_once.value:
            yield f"The effect of {one} comes late: it is strongest {later}."
        elif late > 0:
            yield f"The effect of {one} lasts: {later} it still does about {_share(late / memory.at_once.value)}."
        else:
            yield f"{words.arms} do worse {_steps(lag + 1, words)} after {one} than they would have without it."
    if "wavering" in found:
        where = "has just changed" if memory.wavering.value > 0 else "has held for a while"
        yield f"{words.activations} do most for {words.arms} whose state {where}."
    if "tolerance" in found:
        way = "less" if memory.tolerance.value < 0 else "more"
        yield f"The more {words.activations} came lately, the {way} the next one does."
    yield from _habit_sentences(memory, words)
    if not found:
        yield f"So far there is no clear sign that earlier {words.activations} or earlier states matter."


def _habit_sentences(memory: MemoryView, words: Words) -> Iterator[str]:
    if past := sum(getattr(memory, name).value for name in ("recent", "habit") if name in memory.found):
        yield f"{words.arms} that have been doing well tend to {'go on doing well' if past > 0 else 'fall back'}."


def _steps(count: int, words: Words) -> str:
    return f"one {words.step}" if count == 1 else f"{count} {words.steps}"


def _compared(share: float) -> str:
    if share < 0.05:
        return "do harm" if share < -0.2 else "do next to nothing"
    return "do several times as much" if share > 3.5 else f"do about {_share(share)}"


def _share(share: float) -> str:
    return _SHARES[min(_SHARES, key=lambda near: abs(near - share))]
