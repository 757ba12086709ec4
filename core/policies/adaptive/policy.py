"""The default policy: learn the cohort's model, be hopeful where it is in doubt, and plan for each arm at a price."""

from dataclasses import replace

import numpy as np

from nswhittle.core.allocation.prices import clearing_prices
from nswhittle.core.arrays import ABSENT, UNSEEN, Arrays, Floats, Ints, prefixed, unprefixed
from nswhittle.core.model.cohort_model import CohortModel
from nswhittle.core.model.findings import findings_of
from nswhittle.core.model.fit_shifts import shifts_of
from nswhittle.core.model.fitting import curves_for
from nswhittle.core.policies.adaptive import optimism, silence
from nswhittle.core.policies.adaptive.prospects import Prospects
from nswhittle.core.policies.adaptive.situations import Outline, outline_of
from nswhittle.core.policy import Drift, Estimate, Findings, Policy, Ranking
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Moves, Roster

_PRICED_ARMS, _PRICE_ROUNDS = 512, 3  # prices are found on a sample of this size, in so many rounds
_NUDGE = 1e-6  # a limit that is met exactly has a range of prices, and rounding would choose among them


class Adaptive(Policy):
    """Hierarchical Bayes with memory and change points, and nothing to tune. See docs/how-it-works/adaptive.md."""

    version = 3
    several_actions = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.model = CohortModel(problem)
        self.shared = {"reports": np.zeros((2, 3))}

    def blank_arms(self, count: int) -> Arrays:
        return silence.blank_silence(count)

    def join(self, count: int) -> None:
        super().join(count)
        self.model.join(count)

    def dump(self) -> Arrays:
        return super().dump() | prefixed("model", self.model.dump())

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        self.model.restore(unprefixed("model", arrays))

    def observe(self, moves: Moves, roster: Roster) -> None:
        if len(roster):
            found = self.model.observe(moves, roster)
            self.shared["reports"] = silence.note_reports(self.shared["reports"], self.arms, moves, found, roster)

    def rank(self, roster: Roster, budget: float) -> Ranking:
        (states, actions), outline, costs = self.problem.rewards.shape, self._outline(), roster.costs
        present, unseen = np.flatnonzero(roster.states != ABSENT), np.flatnonzero(roster.states == UNSEEN)
        indices, indexable = np.zeros((len(roster), states)), np.ones(len(roster), np.bool_)
        gains = np.zeros((len(roster), actions)) if actions > 2 else None
        prices = None if gains is None else self._prices(roster, outline, present, costs, budget)

        def plan(arms: Ints) -> None:
            prospects = Prospects(self.model, outline, roster, arms)
            if gains is None or prices is None:
                indices[arms], indexable[arms] = prospects.indices()
            else:
                own = costs[arms] if "costs" in roster.arrays else costs[:1]
                indices[arms], found = prospects.gains(own, *prices)
                gains[arms] = found * optimism.trial_factors(self.model.cohort, self.problem, own, budget)

        self.model.in_blocks(present, plan, len(outline.following))
        ranking = Ranking(indices, non_indexable=int((~indexable).sum()), gains=gains)
        if not len(unseen):
            return ranking
        for table in (indices,) if gains is None else (indices, gains):
            table[unseen] = self._reached(roster, unseen, table[unseen])
        beliefs, silent = self.model.arms.beliefs.copy(), self._silent(roster, unseen)
        return replace(ranking, beliefs=beliefs, silent=len(silent), silent_arms=silent)

    def forecast(self, roster: Roster, arms: Ints) -> Floats:
        return self.model.forecast(roster, np.array(arms, np.int64))

    def estimate(self, roster: Roster, arm: int) -> Estimate:
        """With several actions, its indices are at the price of the last decision."""
        arms, shape = np.array([arm], np.int64), self.problem.rewards.shape
        prospects, indexable = Prospects(self.model, self._outline(), roster, arms), np.ones(1, np.bool_)
        if shape[1] == 2:
            indices, indexable = prospects.indices()
        else:
            indices = prospects.gains(roster.costs[arms], roster.price, np.zeros(shape[1]))[0]
        if roster.states[arm] == UNSEEN:
            indices = self._reached(roster, arms, indices)
        rows, hopeful = self.model.rows(roster, arms, prospects.values), prospects.rows[0]
        means, resting = rows.means.reshape(*shape, -1), roster.arm_rewards[arm, :, 0]
        ahead = (means * resting).sum(2)
        doubt = (rows.doubt + optimism.prior_doubt(self.model.cohort)).clip(max=1).reshape(shape)
        variance = doubt * (means * (resting - ahead[..., None]) ** 2).sum(2)
        radii = np.maximum(np.sqrt(doubt) * np.sqrt(means * (1 - means)).sum(2), abs(hopeful - means).sum(2))
        effects, spreads = ahead - ahead[:, :1], np.sqrt(variance + variance[:, :1]) * (np.arange(shape[1]) > 0)
        counts = self.model.arms.counts[arm].reshape(means.shape).copy()
        found = counts, means, hopeful, radii.clip(max=2), indices[0], bool(indexable[0])
        return Estimate(*found, effects[:, 1], spreads[:, 1], effects, spreads)

    def drift(self, roster: Roster) -> Drift:
        arms = self.model.arms
        return Drift(arms.span.astype(np.float64), arms.changed_at.copy(), int(self.model.cohort.changes.changed_at))

    def findings(self, roster: Roster) -> Findings | None:
        if not len(roster) or roster.activated_at.max() < 0:
            return None
        cohort = self.model.cohort
        shifts = shifts_of(cohort.changes, roster.step)
        silent = self._silent(roster, np.flatnonzero(roster.states == UNSEEN))
        return findings_of(cohort, curves_for(self.problem), shifts, len(silent))

    def _outline(self) -> Outline:
        return outline_of(self.model, silence.sight_of(self.shared["reports"]))

    def _silent(self, roster: Roster, unseen: Ints) -> Ints:
        return silence.silent_arms(self.arms, unseen, self.shared["reports"], roster)

    def _reached(self, roster: Roster, unseen: Ints, gains: Floats) -> Floats:
        """gains[place, :], less as far as these arms may be silent. A loss stays a loss, unless a look is due."""
        reports = self.shared["reports"]
        gains = gains * np.where(gains > 0, silence.reach(self.arms, unseen, reports, roster)[:, None], 1)
        return np.where(silence.is_due_a_look(unseen, reports, roster)[:, None], gains.clip(0), gains)

    def _prices(
        self, roster: Roster, outline: Outline, arms: Ints, costs: Floats, budget: float
    ) -> tuple[float, Floats]:
        """Of money and of each cap: those at which a sample of these arms would just use up its share of them."""
        prices: tuple[float, Floats] = 0.0, np.zeros(self.problem.action_count)
        if len(arms := arms[~roster.opted_out[arms]]):
            sample = arms[:: -(-len(arms) // _PRICED_ARMS)]
            prospects, share = Prospects(self.model, outline, roster, sample), len(sample) / len(arms) + _NUDGE
            caps = np.array([np.inf, *(np.inf if each.cap is None else each.cap for each in self.problem.actions)])
            allowed = roster.allowed[sample]
            for _ in range(_PRICE_ROUNDS):
                gains = prospects.gains(costs[sample], *prices)[1]
                prices = clearing_prices(gains, costs[sample], share * budget, share * caps, allowed)
        return prices
