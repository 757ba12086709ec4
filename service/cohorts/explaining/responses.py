"""What each action does at the next step, for whom, and for its cost, by the policy's forecasts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nswhittle.core.arrays import ABSENT, Floats, Ints
from nswhittle.core.learner import Learner
from nswhittle.core.policy import ActionFindings, Findings
from nswhittle.service.cohorts.phrases import being, best_and_worst, money, next_step
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.learned import ActionView, Measured, ResponseView

FEW_ACTIVATIONS = 100
_MOST_ARMS = 20_000  # over which a response is averaged
_LEAST_POINTS = 1.5  # of a chance, in 100; less is called nothing
_CLEAR_GAIN = 0.05  # as a share of what lies between the worst state and the best


@dataclass(frozen=True, eq=False)
class Response:
    """What one action does for the arms that are present and that it suits."""

    findings: ActionFindings
    states: Ints  # [arm], as last seen
    lifts: Floats  # [arm, next state]: what it adds to each chance
    gains: Floats  # [arm]: what it adds to the next reward
    cost: float  # the mean

    def view(self, settings: CohortSettings) -> ResponseView:
        return ResponseView(
            mean=self.gains.mean(),
            best_tenth=_best_tenth(self.gains),
            helped=(self.gains > 0).mean(),
            features=dict(zip(settings.features, map(measured, self.findings.features), strict=True)),
        )

    def action_view(self, settings: CohortSettings) -> ActionView:
        return ActionView(
            **vars(self.view(settings)),
            activations=self.findings.activations,
            by_state=self.by_state(settings),
            cost=self.cost,
            per_cost=self.gains.mean() / self.cost if self.cost else None,
            repeat=list(map(measured, self.findings.repeat)),
            late=list(map(measured, self.findings.late)),
            shift=self.findings.shift,
        )

    def by_state(self, settings: CohortSettings) -> dict[str, float]:
        seen = np.unique(self.states[self.states >= 0]).tolist()
        return {settings.states[state]: float(self.gains[self.states == state].mean()) for state in seen}


def measured(row: Floats) -> Measured:
    return Measured(value=row[0], low=row[1], high=row[2])


def responses_of(learner: Learner, findings: Findings) -> dict[int, Response]:
    """By the action's code. One that is no longer offered is still described."""
    roster = learner.roster
    present = np.flatnonzero(roster.states != ABSENT)
    arms = present[:: len(present) // _MOST_ARMS + 1].copy()
    if not len(arms) or (chances := learner.policy.forecast(roster, arms)) is None:
        return {}
    states, rewards, costs = roster.last_states[arms], roster.given_rewards[arms, :, 0], roster.costs[arms]
    suits = ~roster.barred[arms]
    for code, action in enumerate(learner.problem.actions, 1):
        if action.only_in is not None:
            suits[:, code] &= np.isin(states, list(action.only_in))
    responses = {}
    for code, found in enumerate(findings.actions, 1):
        if (rows := suits[:, code]).any():
            lifts = chances[rows, code] - chances[rows, 0]
            gains = (lifts * rewards[rows]).sum(1)
            responses[code] = Response(found, states[rows], lifts, gains, float(costs[rows, code].mean()))
    return responses


def response_sentences(response: Response, settings: CohortSettings) -> Iterator[str]:
    """What an activation does, in a cohort with one action."""
    words, best = settings.words, int(settings.problem().rewards[:, 0].argmax())
    points = 100 * response.lifts[:, best]
    yield (
        f"One {words.activation} now changes the chance of being {settings.states[best]} next {words.step} by "
        f"about {points.mean():+z.0f} in 100 on average, and by {_best_tenth(points):+z.0f} in 100 for the tenth of "
        f"the {words.arms} that respond best."
    )
    yield from (f"{words.activations} do more where {place}." for place in _where_more(response, settings))


def action_sentences(responses: dict[int, Response], settings: CohortSettings) -> Iterator[str]:
    """In a cohort with several actions, a paragraph for each, and which does most for its cost."""
    worth = {}
    for code, (name, action) in enumerate(settings.actions.items(), 1):
        subject, response = f"the action {quoted(name)}", responses.get(code)
        if response is None:
            yield f"{subject} suits none of the {settings.words.arms} at present."
        elif action.leads_to is None and (uses := response.findings.activations) < FEW_ACTIVATIONS:
            yield f"{subject} has only {uses:,} recent use{'s' * (uses != 1)} on record: too few to say what it does."
        else:
            yield " ".join(_about_action(subject, response, settings))
            if action.offered and response.cost and response.gains.mean() > 0:
                worth[name] = response.gains.mean() / response.cost
    if len(worth) > 1:
        best, *others = sorted(worth, key=lambda name: -worth[name])
        shares = "; ".join(f"{quoted(name)} does {_share(worth[name] / worth[best])}" for name in others)
        yield (
            f"For the same money, {quoted(best)} does most {next_step(settings.words)} for the average "
            f"{settings.words.arm} that it suits; {shares}. The lists also count later {settings.words.steps}, "
            f"and who responds to what."
        )


def _about_action(subject: str, response: Response, settings: CohortSettings) -> Iterator[str]:
    words, findings = settings.words, response.findings
    ends = [(end, 100 * response.lifts @ np.isin(settings.states, end)) for end in best_and_worst(settings)]
    is_worst = abs(ends[1][1].mean()) > abs(ends[0][1].mean()) + _LEAST_POINTS
    (states, points), good = ends[int(is_worst)], -1 if is_worst else 1
    subject += f", at a cost of about {money(float(f'{response.cost:.3g}'))},"
    chance = f"the chance of {being(states)} {next_step(words)}"
    if abs(points.mean()) < _LEAST_POINTS:  # its best tenth would then be mostly noise
        yield f"{subject} makes next to no difference on average to {chance}."
    else:
        yield (
            f"{subject} changes {chance} by about {points.mean():+z.0f} in 100 on average, and by "
            f"{good * _best_tenth(good * points):+z.0f} for the tenth of the {words.arms} that respond best."
        )
    if len(by_state := response.by_state(settings)) > 1:
        first, second = sorted(by_state, key=lambda state: -by_state[state])[:2]
        clear = _CLEAR_GAIN * float(np.ptp(settings.problem().rewards[:, 0]))
        if by_state[first] > max(1.5 * abs(by_state[second]), clear):
            yield f"It does most for those in the state {quoted(first)}."
    yield from (f"It does more where {place}." for place in _where_more(response, settings))
    if len(findings.repeat) and findings.repeat[0, 2] < 0.75:
        yield f"It does less when it comes one {words.step} after another action."
    if len(findings.late) and findings.late[:, 1].max() > 0.25:
        yield f"Some of its effect comes in later {words.steps}."
    if findings.shift:
        yield f"Lately it has done {'more' if findings.shift > 0 else 'less'} than it used to."


def _share(share: float) -> str:
    return f"about {share:.0%} as much" if share >= 0.02 else "next to nothing beside it"


def _where_more(response: Response, settings: CohortSettings) -> Iterator[str]:
    for name, (_, low, high) in zip(settings.features, response.findings.features, strict=True):
        if low > 0 or high < 0:
            yield f"{name} is {'higher' if low > 0 else 'lower'}"


def _best_tenth(gains: Floats) -> float:
    return float(np.sort(gains)[-max(len(gains) // 10, 1) :].mean())
