"""What an outlook says in words: a summary for each budget, what it assumes, and where it is on thin ice."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nswhittle.core.outlook.foresee import Outlook
from nswhittle.core.outlook.hindcast import Hindcast
from nswhittle.core.outlook.programme import Programme
from nswhittle.core.outlook.scenarios import Scenario
from nswhittle.core.replay.census import FEW_TRANSITIONS
from nswhittle.service.cohorts.phrases import chance, money, one, several
from nswhittle.service.outlooks.request import Target
from nswhittle.service.quoting import counted, listed, quoted, shown
from nswhittle.service.rendering.text import figure
from nswhittle.service.schemas.cohort_settings import Words

_BEYOND = 1.5  # times the most that the history spent in a step
_TURNOVER = 0.1  # of the arms, over the outlook's steps
_UNSPENT = 0.9


@dataclass(frozen=True)
class Commentary:
    found: Outlook
    states: Sequence[str]
    actions: Sequence[str]  # none for the one action with no name
    focus: int
    words: Words
    limits: Sequence[str]  # besides the budget, from `limits_of`

    def summary(self, scenario: Scenario, baseline: Scenario) -> str:
        steps, state = several(self.words, len(scenario.budgets), "step"), (-1, self.focus)
        mean, low, high = (part[state] for part in scenario.own.states)
        arms, focus = several(self.words, self.found.arm_count, "arm"), quoted(self.states[self.focus])
        text = (
            f"With {self._budget(scenario.budgets)}, about {mean:,.0f} of {arms} will be {focus} in {steps} "
            f"({low:,.0f} to {high:,.0f}), against {self.found.today[self.focus]:,.0f} today."
        )
        if scenario.budgets != baseline.budgets:
            mean, low, high = (part[state] for part in scenario.more_states)
            other = self._budget(baseline.budgets)
            way, ends = ("more", (low, high)) if mean >= 0 else ("fewer", (-high, -low))
            if round(ends[0]) < 0 or not round(mean):
                text += f" That is not clearly different from {other}: between {-min(low, 0):z,.0f} fewer and "
                text += f"{max(high, 0):z,.0f} more."
            else:
                text += f" That is {abs(mean):,.0f} {way} ({ends[0]:z,.0f} to {ends[1]:z,.0f}) than with {other}."
        if (spent := scenario.own.spent.mean.sum()) < _UNSPENT * sum(scenario.budgets):
            text += f" Only about {spent / sum(scenario.budgets):.0%} of it would be spent."
        if len(self.actions) > 1 and any(scenario.budgets):
            counts = zip(self.actions, scenario.own.action_counts.mean.mean(0)[1:], strict=True)
            mix = ", ".join(f"{count:,.0f} × {shown(name)}" for name, count in counts)
            text += f" In {one(self.words.step)} it buys about {mix}."
        if any(scenario.budgets):
            text += f" Choosing the worst first would give {scenario.worst_first.states.mean[state]:,.0f}."
        return text

    def target_summary(self, target: Target) -> str:
        steps = several(self.words, len(self.found.scenarios[0].budgets), "step")
        bound = "at most" if target.at_most is not None else "at least"
        goal = f"{bound} {figure(target.count)} {self.words.arms} {quoted(target.state)} in {steps}"
        if (needed := self.found.needed) is None:
            return f"Even the largest budget is not expected to give {goal}, under the present policy and limits."
        return (
            f"To expect {goal} takes {self._budget(needed.budgets)}. The chance of meeting the target with it is "
            f"{chance(needed.own.chance or 0)}."
        )

    def check_summary(self, check: Hindcast, labels: Sequence[str]) -> str:
        words = self.words
        return (
            f"Made at {words.step} {shown(labels[check.start])}, and given the {words.activations} really made since, "
            f"an outlook would have missed the counts of {words.step} {shown(labels[check.end])} by "
            f"{check.error(check.foretold.mean):.1%} of the {words.arms}. Supposing no change would have missed by "
            f"{check.error(check.unchanged):.1%}."
        )

    def assumptions(self, policy: str) -> Iterator[str]:
        found, words = self.found, self.words
        yield (
            f"The {words.arms} go on moving as they did over {several(words, found.grounds.steps, 'step')} of history. "
            f"The intervals allow for luck, for doubt about that, and for changes like those in the history, but for "
            "nothing new."
        )
        yield (
            f"The policy {shown(policy)} makes every list, under the present rules{' and costs' * bool(self.actions)}, "
            "and goes on learning. The latest list and each later one are carried out in full."
        )
        yield (
            f"No {words.arm} joins or leaves. Each is seen, and may be chosen, about as often as before. What is not "
            f"spent in {one(words.step)} is not saved."
        )
        if found.unseen:
            yield (
                f"{several(words, found.unseen, 'arm')} had no state at the latest {words.step}. Each starts where its "
                "past makes likely."
            )
        if found.sampled_arms:
            yield (
                f"A sample of {found.sampled_arms:,} of the {several(words, found.arm_count, 'arm')} was modelled, "
                "with its share of each budget and limit. The intervals allow for the sampling."
            )

    def warnings(self) -> Iterator[str]:
        found, grounds, words = self.found, self.found.grounds, self.words
        scenarios, names = (
            [*found.scenarios, *filter(None, [found.needed])],
            ["being left alone", *self._action_names()],
        )
        steps = len(scenarios[0].budgets)
        if found.hindcast is None:
            yield "The history is too short for the outlook to check itself on."
        elif not found.hindcast.passed:
            yield (
                "On the history's own past, the outlook missed by more than its intervals allow. Take the intervals "
                "here as too narrow."
            )
        if self.limits and any(each.own.spent.mean.sum() < _UNSPENT * sum(each.budgets) for each in scenarios):
            yield f"Some budget goes unspent. More may buy nothing until these limits ease: {'; '.join(self.limits)}."
        if grounds.thin:
            pairs = [
                f"{names[action]} in the state {quoted(self.states[state])} (seen {counted(seen, 'time')})"
                for state, action, seen in grounds.thin
            ]
            yield (
                f"The outlook leans on what the history shows under {FEW_TRANSITIONS} times, so these are mostly "
                f"guesses: {', '.join(pairs[:8])}{f' and {len(pairs) - 8} more' * (len(pairs) > 8)}."
            )
        if grounds.unrandomised:
            which = listed([self.actions[code - 1] for code in grounds.unrandomised]) if self.actions else ""
            yield (
                f"The history's {words.activations}{f' ({which})' * bool(which)} were not randomised, as far as it "
                "shows. If those who chose knew more than it records, their effect may be wrong, and no interval "
                "allows for that. Drawing a share of each list at random would measure it."
            )
        if (most := max(each.own.spent.mean.max() for each in scenarios)) > _BEYOND * grounds.most_spent:
            yield (
                f"The outlook spends up to {figure(most)} in {one(words.step)}, and the history at most "
                f"{figure(grounds.most_spent)}. What so much more does has not been seen."
            )
        if steps > grounds.steps:
            yield f"The outlook looks further ahead than its {several(words, grounds.steps, 'step')} of history."
        if (leaving := 1 - (1 - min(grounds.turnover, 1)) ** steps) > _TURNOVER:
            yield (
                f"At the history's rate, about {leaving:.0%} of the {words.arms} would leave in that time. The outlook "
                "follows today's as if all stayed, and has no newcomers."
            )
        if grounds.drifts:
            yield f"The {words.arms} changed over the history. The outlook starts from how they have behaved of late."

    def _action_names(self) -> list[str]:
        return [*map(quoted, self.actions)] or [one(self.words.activation)]

    def _budget(self, budgets: Sequence[float]) -> str:
        words = self.words
        if len(set(budgets)) > 1:
            what = "" if self.actions else f" {words.activations}"
            span = f"from {money(budgets[0])} to {money(budgets[-1])}{what}"
            return f"a budget that goes {span}, {figure(sum(budgets))} in all"
        if not budgets[0]:
            return "nothing to spend" if self.actions else f"no {words.activations}"
        size = f"a budget of {money(budgets[0])}" if self.actions else several(words, int(budgets[0]), "activation")
        return f"{size} {one(words.step)}"


def limits_of(programme: Programme, words: Words) -> Iterator[str]:
    """What may keep a budget from being spent."""
    trace, workers, rules = programme.trace, programme.workers, programme.rules
    if workers and all(worker.capacity is not None for worker in workers):
        yield f"the workers take at most {sum(worker.capacity or 0 for worker in workers):,} {one(words.step)}"
    arms = trace.arms[trace.steps == trace.steps[-1]]
    arms = arms if programme.retired is None else arms[~programme.retired[arms]]
    unserved = np.full(len(arms), bool(workers))
    for worker in workers:
        unserved &= ~np.all(
            [np.isin(trace.labels[name][arms], list(codes)) for name, codes in worker.serves.items()], 0
        )
    if unserved.any():
        yield f"no worker serves {unserved.mean() * (programme.arm_count or len(arms)):,.0f} of the {words.arms}"
    for action in programme.problem.actions:
        if action.offered and action.cap is not None:
            yield f"{shown(action.name)} has a cap of {action.cap:,}"
    if rules.cooldown or rules.caps or rules.one_per or rules.never_in:
        yield f"the rules keep some {words.arms} off each list"


def left_out(count: int, words: Words) -> str | None:
    """Of a cohort's active arms that were not in its latest step."""
    return f"Left out, for not being in the latest {words.step}: {several(words, count, 'arm')}." if count > 0 else None
