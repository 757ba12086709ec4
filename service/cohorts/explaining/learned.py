"""What a cohort has learned: in numbers, and in sentences with the cohort's own words."""

from collections.abc import Iterator

import numpy as np

from nswhittle.core.arrays import ABSENT, Floats
from nswhittle.core.learner import Learner
from nswhittle.core.policy import Findings
from nswhittle.service.cohorts.learners.loading import reading, retried
from nswhittle.service.schemas.cohort_settings import CohortSettings, Words
from nswhittle.service.schemas.learned import LearnedView, Measured, MemoryView, ResponseView
from nswhittle.service.store.stores import Stores

_MOST_ARMS = 20_000  # over which the response is averaged
_FEW_ACTIVATIONS = 100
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
        lifts, gains = _effects(learner) if findings else (np.zeros(0), np.zeros(0))
        view = LearnedView(
            cohort=cohort.name,
            step=cohort.step,
            sentences=[],
            memory=findings and _memory(findings),
            response=_response(gains, findings, cohort.settings.features) if findings and len(gains) else None,
            changed_at=(drift.cohort_changed_at or None) if drift else None,
            silent=findings.silent if findings else 0,
        )
    view.sentences = [text[0].upper() + text[1:] for text in _sentences(view, findings, lifts, cohort.settings)]
    return view


def _measured(row: Floats) -> Measured:
    return Measured(value=row[0], low=row[1], high=row[2])


def _memory(findings: Findings) -> MemoryView:
    return MemoryView(
        found=list(findings.found),
        repeat=[_measured(row) for row in findings.repeat],
        late=[_measured(row) for row in findings.late],
        **{
            name: _measured(getattr(findings, name)) for name in ("at_once", "wavering", "recent", "habit", "tolerance")
        },
    )


def _effects(learner: Learner) -> tuple[Floats, Floats]:
    """What activating adds to each next state's chance[arm, state], and to the next reward[arm], for arms present."""
    roster = learner.roster
    present = np.flatnonzero(roster.states != ABSENT)
    arms = present[:: len(present) // _MOST_ARMS + 1].copy()
    chances = learner.policy.forecast(roster, arms) if len(arms) else None
    if chances is None:
        return np.zeros((0, learner.problem.state_count)), np.zeros(0)
    lifts = chances[:, 1] - chances[:, 0]
    return lifts, (lifts * roster.given_rewards[arms, :, 0]).sum(1)


def _best_tenth(gains: Floats) -> float:
    return float(np.sort(gains)[-max(len(gains) // 10, 1) :].mean())


def _response(gains: Floats, findings: Findings, features: list[str]) -> ResponseView:
    return ResponseView(
        mean=gains.mean(),
        best_tenth=_best_tenth(gains),
        helped=(gains > 0).mean(),
        features=dict(zip(features, map(_measured, findings.features), strict=True)),
    )


def _sentences(view: LearnedView, findings: Findings | None, lifts: Floats, settings: CohortSettings) -> Iterator[str]:
    words = settings.words
    if findings is None or view.memory is None:
        yield f"Nothing has been learned yet of what {words.activations} do, or this policy keeps no such model."
    elif findings.activations < _FEW_ACTIVATIONS:
        yield f"Only {findings.activations:,} recent {words.activations} are on record: too few to say what they do."
    else:
        if view.response:
            yield from _response_sentences(view.response, lifts, settings)
        yield from _memory_sentences(view.memory, words)
    if view.changed_at:
        yield f"Many {words.arms} changed shortly before {words.step} {view.changed_at}, so older data now counts less."
    if view.silent == 1:
        yield f"One {words.arm} has stopped reporting, and is tried ever less often."
    elif view.silent:
        yield f"{view.silent:,} {words.arms} have stopped reporting, and are tried ever less often."


def _response_sentences(response: ResponseView, lifts: Floats, settings: CohortSettings) -> Iterator[str]:
    words, best = settings.words, int(settings.problem().rewards[:, 0].argmax())
    points = 100 * lifts[:, best]
    yield (
        f"One {words.activation} now changes the chance of being {settings.states[best]} next {words.step} by "
        f"about {points.mean():+z.0f} in 100 on average, and by {_best_tenth(points):+z.0f} in 100 for the tenth of "
        f"the {words.arms} that respond best."
    )
    for name, slope in response.features.items():
        if slope.low > 0 or slope.high < 0:
            yield f"{words.activations} do more where {name} is {'higher' if slope.low > 0 else 'lower'}."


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
    if past := sum(getattr(memory, name).value for name in ("recent", "habit") if name in found):
        yield f"{words.arms} that have been doing well tend to {'go on doing well' if past > 0 else 'fall back'}."
    if not found:
        yield f"So far there is no clear sign that earlier {words.activations} or earlier states matter."


def _steps(count: int, words: Words) -> str:
    return f"one {words.step}" if count == 1 else f"{count} {words.steps}"


def _compared(share: float) -> str:
    if share < 0.05:
        return "do harm" if share < -0.2 else "do next to nothing"
    return "do several times as much" if share > 3.5 else f"do about {_share(share)}"


def _share(share: float) -> str:
    return _SHARES[min(_SHARES, key=lambda near: abs(near - share))]
