"""The default policy: learn the cohort's model, be hopeful where it is in doubt, and plan for each arm at a price."""

from typing import NamedTuple

import numpy as np

from nswhittle.core.allocation.prices import clearing_prices
from nswhittle.core.arrays import ABSENT, UNSEEN, Arrays, Bools, Floats, Ints, prefixed, unprefixed
from nswhittle.core.model.cohort_model import CohortModel
from nswhittle.core.model.findings import findings_of
from nswhittle.core.model.fit_shifts import shifts_of
from nswhittle.core.model.fit_types import reachable_rewards, state_values
from nswhittle.core.model.fitting import curves_for
from nswhittle.core.model.own_rows import Rows
from nswhittle.core.policies.adaptive import optimism, planner, silence
from nswhittle.core.policies.adaptive.situations import Chain, Outline, chain_of, outline_of
from nswhittle.core.policy import Drift, Estimate, Findings, Policy, Ranking
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Moves, Roster
from nswhittle.core.whittle.indices import solve_indices

_PRICED_ARMS, _PRICE_ROUNDS = 512, 4  # prices are found on a sample of this size, in so many rounds


class _Hoped(NamedTuple):
    """Some arms, as they are planned for."""

    arms: Ints
    posterior: Rows
    rows: Floats  # [place, state, action, next_state], optimistic
    rewards: Floats  # [place or 1, state, action], in the arm's own units
    units: Floats  # [place or 1]: one of those, on the policies' scale
    beliefs: Floats  # [place, state]


class Adaptive(Policy):
    """Hierarchical Bayes with memory and change points, and nothing to tune. See docs/how-it-works/adaptive.md."""

    version = 3
    several_actions = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.model = CohortModel(problem)
        self.shared = {"reports": np.zeros((2, 2))}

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
        states, actions = self.problem.rewards.shape
        present, unseen = np.flatnonzero(roster.states != ABSENT), np.flatnonzero(roster.states == UNSEEN)
        indices, indexable = np.zeros((len(roster), states)), np.ones(len(roster), np.bool_)
        gains, outline = np.zeros((len(roster), actions)) if actions > 2 else None, self._outline()
        if gains is None:

            def plan(arms: Ints) -> None:
                indices[arms], indexable[arms] = self._indices(roster, outline, self._hoped(roster, arms))
        else:
            costs = roster.costs
            prices = self._prices(roster, outline, present, budget)

            def plan(arms: Ints) -> None:
                indices[arms], gains[arms] = self._gains(
                    roster, outline, self._hoped(roster, arms), costs[arms], prices
                )

        self.model.in_blocks(present, plan, len(outline.following))
        beliefs = self.model.arms.beliefs.copy() if len(unseen) else None
        silent = self._silent(roster)
        return Ranking(
            indices, beliefs, non_indexable=int((~indexable).sum()), silent=len(silent), gains=gains, silent_arms=silent
        )

    def forecast(self, roster: Roster, arms: Ints) -> Floats:
        return self.model.forecast(roster, np.array(arms, np.int64))

    def estimate(self, roster: Roster, arm: int) -> Estimate:
        arms, outline, shape = np.array([arm], np.int64), self._outline(), self.problem.rewards.shape
        hoped, rows = self._hoped(roster, arms), self._hoped(roster, arms, 0.0).posterior
        if shape[1] == 2:
            indices, indexable = self._indices(roster, outline, hoped)
        else:
            costs = roster.costs[arms]
            indices, indexable = (
                self._gains(roster, outline, hoped, costs, (roster.price, np.zeros(shape[1])))[0],
                [True],
            )
        means, resting = rows.means.reshape(*shape, -1), roster.arm_rewards[arm, :, 0]
        ahead = (means * resting).sum(2)
        doubt = (rows.doubt + optimism.prior_doubt(self.model.cohort)).clip(max=1).reshape(shape)
        variance = doubt * (means * (resting - ahead[..., None]) ** 2).sum(2)
        radii = np.maximum(np.sqrt(doubt) * np.sqrt(means * (1 - means)).sum(2), abs(hoped.rows[0] - means).sum(2))
        effects, spreads = ahead - ahead[:, :1], np.sqrt(variance + variance[:, :1]) * (np.arange(shape[1]) > 0)
        counts = self.model.arms.counts[arm].reshape(means.shape).copy()
        found = counts, means, hoped.rows[0], radii.clip(max=2), indices[0], bool(indexable[0])
        return Estimate(*found, effects[:, 1], spreads[:, 1], effects, spreads)

    def drift(self, roster: Roster) -> Drift:
        arms = self.model.arms
        return Drift(arms.span.astype(np.float64), arms.changed_at.copy(), int(self.model.cohort.changes.changed_at))

    def findings(self, roster: Roster) -> Findings | None:
        if not len(roster) or roster.activated_at.max() < 0:
            return None
        cohort = self.model.cohort
        shifts = shifts_of(cohort.changes, roster.step)
        return findings_of(cohort, curves_for(self.problem), shifts, len(self._silent(roster)))

    def _outline(self) -> Outline:
        return outline_of(self.model, silence.is_hidden(self.shared["reports"]))

    def _silent(self, roster: Roster) -> Ints:
        return silence.silent_arms(self.arms, np.flatnonzero(roster.states == UNSEEN), self.shared["reports"], roster)

    def _hoped(self, roster: Roster, arms: Ints, feature_hope: float | None = None) -> _Hoped:
        cohort, given = self.model.cohort, roster.given_rewards
        rewards = reachable_rewards(given[arms] if roster.rewards.ndim == 3 else given[:1], cohort.types.occurred)
        rewards = rewards - rewards[:, :, :1].min(1, keepdims=True)
        units = abs(rewards).max((1, 2)).clip(1e-300)
        rewards /= units[:, None, None]
        values = state_values(cohort.types, rewards)
        posterior = self.model.rows(
            roster, arms, values, optimism.FEATURE_HOPE if feature_hope is None else feature_hope
        )
        rows = optimism.optimistic_rows(posterior.means, optimism.hopes(posterior.doubt, cohort, roster.step), values)
        states = roster.states[arms, None]
        beliefs = np.where(states < 0, self.model.arms.beliefs[arms], states == np.arange(self.problem.state_count))
        shape = len(arms), *self.problem.rewards.shape, -1
        return _Hoped(arms, posterior, rows.reshape(shape), rewards, units / roster.scale.span, beliefs)

    def _chain(self, roster: Roster, outline: Outline, hoped: _Hoped) -> tuple[Chain, Bools]:
        """With what is allowed[origin, action, place]."""
        rewards = np.broadcast_to(hoped.rewards, (len(hoped.arms), *self.problem.rewards.shape))
        chain = chain_of(outline, self.model, hoped.arms, hoped.rows, hoped.posterior.types, rewards, hoped.beliefs)
        allowed = np.ones((*outline.following.shape[1:], len(hoped.arms)), np.bool_)
        for code, action in enumerate(self.problem.actions, 1):
            within = np.array(
                [action.only_in is None or state in action.only_in for state in range(self.problem.state_count)]
            )
            allowed[:, code] = np.append(within, within.any())[: len(allowed), None] & action.offered
        if (barred := roster.arrays.get("barred")) is not None:
            allowed &= ~barred[hoped.arms].T
        return chain, allowed

    def _indices(self, roster: Roster, outline: Outline, hoped: _Hoped) -> tuple[Floats, Bools]:
        """With one action: indices[place, state], and indexable[place]."""
        indexable = np.ones(len(hoped.arms), np.bool_)
        if len(outline.following) == 1 and all(action.only_in is None for action in self.problem.actions):
            indices, indexable = solve_indices(hoped.rows, hoped.rewards, self.problem.discount)
        else:
            chain, allowed = self._chain(roster, outline, hoped)
            indices = planner.indices_of(chain, outline.following, self.problem.discount, allowed).T
            indices = np.repeat(indices[:, -1:], self.problem.state_count, 1) if outline.hidden else indices
        return self._reached(roster, hoped, indices), indexable

    def _gains(
        self,
        roster: Roster,
        outline: Outline,
        hoped: _Hoped,
        costs: Floats,
        prices: tuple[float, Floats],
        chain: tuple[Chain, Bools] | None = None,
    ) -> tuple[Floats, Floats]:
        """With several: the best gain[place, state] for one unit of cost, and gains[place, action]."""
        made, allowed = chain or self._chain(roster, outline, hoped)
        with np.errstate(over="ignore"):
            charges = ((prices[0] * costs + prices[1]) / hoped.units[:, None]).T
        by_origin = planner.gains_at(made, outline.following, self.problem.discount, charges, allowed)
        gains = self._reached(roster, hoped, np.einsum("oai,oi->ia", by_origin, made.beliefs))
        gains *= optimism.trial_factors(self.model.cohort, self.problem)
        least = min((cost for cost in self.problem.costs if cost), default=1.0)
        ratios = (by_origin * allowed / np.where(costs > 0, costs, least).T).max(1).T
        ratios = np.repeat(ratios[:, -1:], self.problem.state_count, 1) if outline.hidden else ratios
        return self._reached(roster, hoped, ratios), gains

    def _prices(self, roster: Roster, outline: Outline, present: Ints, budget: float) -> tuple[float, Floats]:
        """Of money and of each cap: those at which a sample of the arms would just use up its share of them."""
        prices = 0.0, np.zeros(self.problem.action_count)
        if len(arms := present[~roster.opted_out[present]]):
            sample = arms[:: -(-len(arms) // _PRICED_ARMS)]
            hoped, costs, allowed, share = (
                self._hoped(roster, sample),
                roster.costs[sample],
                roster.allowed[sample],
                len(sample) / len(arms),
            )
            caps = np.array([np.inf, *(np.inf if each.cap is None else each.cap for each in self.problem.actions)])
            chain = self._chain(roster, outline, hoped)
            for _ in range(_PRICE_ROUNDS):
                gains = self._gains(roster, outline, hoped, costs, prices, chain)[1]
                prices = clearing_prices(gains, costs, share * budget, share * caps, allowed)
        return prices

    def _reached(self, roster: Roster, hoped: _Hoped, gains: Floats) -> Floats:
        """gains[place, :] on the policies' scale, and less for arms that may be silent."""
        gains = gains * hoped.units[:, None]
        if len(places := np.flatnonzero(roster.states[hoped.arms] == UNSEEN)):
            reach = silence.reach(self.arms, hoped.arms[places], self.shared["reports"], roster)
            gains[places] *= np.where(gains[places] > 0, reach[:, None], 1)
        return gains
