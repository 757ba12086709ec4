"""Why an arm got one action, and not a cheaper or a dearer one, or none.

Sentences call a gain a score, since it includes what a trial would teach, and so is more than the reward to expect.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from nswhittle.service.cohorts.explaining.standing import Standing
from nswhittle.service.cohorts.phrases import money
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.cohort_settings import Words
from nswhittle.service.store.columns import decided_actions, gains_of
from nswhittle.service.store.records import StepHeader, StepRecord

WITHOUT_MODEL = {"random", "round-robin", "worst-first"}  # their gains only order the arms, and promise nothing
_ALIKE = 0.001  # the share by which two scores may differ and be called the same


class _Option(NamedTuple):
    code: int
    name: str  # in quotes
    cost: float
    gain: float
    bar: str | None  # why the arm could not get it at all
    limit: str | None  # what others had used up


@dataclass(frozen=True)
class Choices:
    """The actions that a step offered one arm, at that step's costs. Ends of sentences, except from `why_no_other`."""

    options: list[_Option]
    chosen: _Option | None
    header: StepHeader
    words: Words
    policy: str

    @classmethod
    def of(cls, standing: Standing, step: StepRecord, position: int) -> Self | None:
        """The arm's choices at the step, or None if the step kept no gains."""
        settings, roster, terms = standing.cohort.settings, standing.learner.roster, step.header.terms
        columns = {name: column[position : position + 1] for name, column in standing.columns.items()}
        if (gains := gains_of(columns, settings.action_count)) is None:
            return None
        own_costs = roster.arrays["costs"][position] if "costs" in roster.arrays else gains[0] * np.nan
        state = settings.states[code] if (code := roster.last_states[position]) >= 0 else None
        caps, counts, options = terms.caps_in_force(), step.header.summary.action_counts or {}, []
        for code, (name, action) in enumerate(terms.actions.items(), 1):
            bar = limit = None
            if roster.barred[position, code]:
                bar = f"is barred for this {settings.words.arm}"
            elif action.only_in is not None and state not in action.only_in:
                bar = f"is not for the state {quoted(state)}" if state else "needs a state that has been seen"
            if name in caps and counts.get(name, 0) >= caps[name]:
                limit = f"its cap of {caps[name]:,} was reached"
            elif any(worker.actions is None or name in worker.actions for worker in terms.workers.values()):
                limit = "it did not fit the workers, or what was left of the budget"
            cost = action.cost if np.isnan(own_costs[code]) else float(own_costs[code])
            if action.offered:
                options.append(_Option(code, quoted(name), cost, float(gains[0, code]), bar, limit))
        chosen = next((each for each in options if each.code == decided_actions(columns)[0]), None)
        return cls(options, chosen, step.header, settings.words, settings.policy.kind)

    @property
    def foremost(self) -> int:
        """The code of the action that the arm got, or came nearest to getting; 0 if it could get none."""
        return option.code if (option := self.chosen or self._best_buy()) else 0

    @property
    def scored(self) -> bool:
        return self.policy not in WITHOUT_MODEL and self.foremost > 0

    @property
    def is_worth_its_cost(self) -> bool:
        """Whether its best buy scores what money does elsewhere."""
        return (best := self._best_buy()) is not None and best.gain >= self.header.price * best.cost

    def why_chosen(self) -> str:
        assert self.chosen
        gets = f"this {self.words.arm} gets {self.chosen.name}, at a cost of {money(self.chosen.cost)}"
        if self.policy in WITHOUT_MODEL:
            return f"{gets}, by the policy {self.policy}, which does not weigh what actions do"
        return f"{gets}, which scores {_amount(self.chosen.gain)}"

    def why_no_other(self) -> Iterator[str]:
        assert self.chosen
        for other in self.options:
            if other.bar:
                yield f"The action {other.name} {other.bar}."
            elif other != self.chosen and self.policy not in WITHOUT_MODEL:
                yield f"The action {other.name} {self._against(other, self.chosen)}."

    def why_none(self) -> str | None:
        """Where no action was worth having at any price of money."""
        possible = [option for option in self.options if not option.bar]
        if not possible:
            return ", and ".join(f"{each.name} {each.bar}" for each in self.options) or "no action was offered"
        if min(option.cost for option in possible) > self.header.budget:
            return f"every action that this {self.words.arm} may get costs more than the whole budget"
        if self.policy not in WITHOUT_MODEL and max(option.gain for option in possible) <= 0:
            return f"no action that this {self.words.arm} may get is expected to do more good than harm"
        return None

    def why_too_dear(self, others: str | None) -> str:
        """`others` says who was chosen for another reason than their gain."""
        best = self._best_buy()
        if best is None or self.policy in WITHOUT_MODEL:
            return f"the policy {self.policy} gave the budget to others"
        buy = f"this {self.words.arm}'s best buy, {best.name}, scores {_amount(best.gain)} for {money(best.cost)}"
        if best.cost > self.header.budget:
            return f"{buy}, which is more than the whole budget"
        if best.gain < (elsewhere := self.header.price * best.cost):
            return f"{buy}, and that much money scores about {_amount(elsewhere)} elsewhere"
        went = f", some of which went to {others}" if others else ""
        return f"{buy}, but {best.limit or f'it did not fit in what was left of the budget{went}'}"

    def _best_buy(self) -> _Option | None:
        """The most gain for its cost, among those that do good if any does, and that fit the budget if any does."""
        return max(
            (option for option in self.options if not option.bar),
            key=lambda each: (each.gain > 0, each.cost <= self.header.budget, each.gain / (each.cost or 1e-300)),
            default=None,
        )

    def _against(self, other: _Option, chosen: _Option) -> str:
        more, dearer = other.gain - chosen.gain, other.cost - chosen.cost
        worth = abs(dearer) * self.header.price  # of the money that lies between them
        if abs(more) <= _ALIKE * abs(chosen.gain):
            held_back = f", but {other.limit}" if dearer < 0 and other.limit else ""
            return f"scores about the same, at a cost of {money(other.cost)}{held_back}"
        if more < 0 <= dearer:
            return f"costs {'more' if dearer else 'the same'}, and scores less"
        if more < 0:
            saves = f"would save {money(-dearer)} but score {_amount(-more)} less"
            if worth <= -more:
                elsewhere = f"only about {_amount(worth)}" if worth else "nothing"
                return f"{saves}, and the money saved would score {elsewhere} elsewhere"
            return f"{saves}; {other.limit or 'the budget had room for the dearer one'}"
        adds = f"would score {_amount(more)} more " + (
            f"for {money(dearer)} more" if dearer > 0 else "for no more money"
        )
        if other.cost > self.header.budget:
            return f"{adds}, but costs more than the whole budget"
        if dearer > 0 and worth >= more:
            return f"{adds}, and that money scores about {_amount(worth)} elsewhere"
        return f"{adds}, but {other.limit or 'it did not fit in what was left of the budget'}"


def _amount(reward: float) -> str:
    return money(float(f"{reward:.3g}"))
