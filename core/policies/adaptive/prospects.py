"""Some arms as the planner sees them: hopeful rows, and rewards in each arm's own units.

No arm's numbers are scaled by another's, so one arm's rewards or weight cannot move the rest.
"""

from functools import cached_property

import numpy as np

from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.model.cohort_model import CohortModel
from nswhittle.core.model.fit_types import reachable_rewards, state_values
from nswhittle.core.policies.adaptive import optimism, planner
from nswhittle.core.policies.adaptive.situations import Chain, Outline, chain_of
from nswhittle.core.roster import Roster
from nswhittle.core.whittle.indices import solve_indices


class Prospects:
    """What it gives back is on the policies' scale."""

    def __init__(self, model: CohortModel, outline: Outline, roster: Roster, arms: Ints) -> None:
        self._model, self._outline, self._roster, self._arms, cohort = model, outline, roster, arms, model.cohort
        given = roster.given_rewards[arms] if roster.rewards.ndim == 3 else roster.given_rewards[:1]
        rewards = reachable_rewards(given, cohort.types.occurred)
        rewards = rewards - rewards[:, :, :1].min(1, keepdims=True)
        units = abs(rewards).max((1, 2)).clip(1e-200)[:, None]
        self._rewards, self._units = rewards / units[..., None], units / roster.scale.span
        self.values = state_values(cohort.types, self._rewards)
        posterior = model.rows(roster, arms, self.values, optimism.FEATURE_HOPE)
        optimism.make_hopeful(posterior.means, posterior.doubt, self.values, cohort)
        self.rows, self._types = posterior.means.reshape(len(arms), *model.problem.rewards.shape, -1), posterior.types

    def indices(self) -> tuple[Floats, Bools]:
        """With one action: the Whittle indices[place, state], and whether each arm is known to be indexable."""
        problem, following = self._model.problem, self._outline.following
        if len(following) == 1 and all(action.only_in is None for action in problem.actions):
            indices, indexable = solve_indices(self.rows, self._rewards, problem.discount)
            return indices * self._units, indexable
        indices = planner.indices_of(self._chain, following, problem.discount, self._allowed)
        return self._by_state(indices), np.ones(len(indices.T), np.bool_)

    def gains(self, costs: Floats, price: float, cap_prices: Floats) -> tuple[Floats, Floats]:
        """costs[place or 1, action] -> the best gain[place, state] for one unit of cost, and gains[place, action]."""
        problem = self._model.problem
        with np.errstate(over="ignore"):
            charges = ((price * costs + cap_prices) / self._units).T
        gains = planner.gains_at(self._chain, self._outline.following, problem.discount, charges, self._allowed)
        cheapest = min((cost for cost in problem.costs if cost), default=1.0)  # stands in for a cost of nothing
        best = (gains * self._allowed / np.where(costs > 0, costs, cheapest).T).max(1)
        return self._by_state(best), np.einsum("oai,oi->ia", gains, self._chain.beliefs) * self._units

    def _by_state(self, by_origin: Floats) -> Floats:
        """Where states are hidden, only what is believed now counts."""
        origins = [-1] * self._model.problem.state_count if self._outline.hidden else slice(None)
        return np.asarray(by_origin[origins].T * self._units)

    @cached_property
    def _chain(self) -> Chain:
        states, (count, state_count, actions, _) = self._roster.states[self._arms, None], self.rows.shape
        beliefs = np.where(states < 0, self._model.arms.beliefs[self._arms], states == np.arange(state_count))
        rewards = np.broadcast_to(self._rewards, (count, state_count, actions))
        return chain_of(self._outline, self._model, self._arms, self.rows, self._types, rewards, beliefs)

    @cached_property
    def _allowed(self) -> Bools:
        """[origin, action, place]. Whether it is allowed at this very step is the allocation's to say."""
        problem = self._model.problem
        allowed = np.ones((*self._outline.following.shape[1:], len(self._arms)), np.bool_)
        shown = np.arange(len(allowed) - self._outline.hidden)
        for code, action in enumerate(problem.actions, 1):
            allowed[:, code] = action.offered
            if action.only_in is not None:
                allowed[shown[~np.isin(shown % problem.state_count, list(action.only_in))], code] = False
        if (barred := self._roster.arrays.get("barred")) is not None:
            allowed &= ~barred[self._arms].T
        return allowed
