"""What every arm of a cohort shares."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nswhittle.core.actions import MOST_ACTIONS, PLAIN, Action
from nswhittle.core.arrays import ACTION_COUNT, Bools, Floats
from nswhittle.core.checks import check_discount

LARGEST_REWARD = 1e100  # in size; sums of their squares must stay finite


class Scale(NamedTuple):
    """Between the user's rewards and the 0 to 1 that policies see: given = low + span * scaled.

    An index, a price or a gain is a difference of rewards, so it is only multiplied by `span`.
    """

    low: float = 0.0
    span: float = 1.0

    @classmethod
    def covering(cls, *rewards: Floats) -> "Scale":
        """Rewards that lie within 0 to 1 stay as they are. Otherwise the lowest becomes 0 and the highest 1."""
        tables = [table for table in rewards if table.size]
        low, high = min(float(table.min()) for table in tables), max(float(table.max()) for table in tables)
        return cls() if low >= 0 and high <= 1 else cls(low, (high - low) or 1.0)

    def scaled(self, rewards: Floats) -> Floats:
        return rewards if self == (0, 1) else (rewards - self.low) / self.span


@dataclass(frozen=True, eq=False)
class Problem:
    """rewards[state, action] in any units, or rewards[state] where the action does not matter.

    `prior[state, action, next_state]` is the user's guess at the transitions, worth `prior_strength` observations
    of each row. Action 0 is rest. Without `actions` there is one more, and a budget counts arms.
    """

    rewards: Floats
    discount: float = 0.9
    seed: int = 0
    feature_count: int = 0
    prior: Floats | None = None
    prior_strength: float = 4.0
    actions: tuple[Action, ...] = ()

    def __post_init__(self) -> None:
        check_discount(self.discount)
        object.__setattr__(self, "actions", tuple(self.actions))
        rewards, count = np.array(self.rewards, dtype=np.float64), self.action_count
        if rewards.ndim == 1:
            rewards = np.repeat(rewards[:, None], count, axis=1)
        if rewards.ndim != 2 or rewards.shape[1] != count or not len(rewards):
            raise ValueError(f"rewards has shape {rewards.shape}; it must be (states,) or (states, {count})")
        _check_actions(self.actions, len(rewards))
        if not (abs(rewards) <= LARGEST_REWARD).all():
            raise ValueError(f"rewards are {rewards.tolist()}; each must be a finite number within ±{LARGEST_REWARD}")
        object.__setattr__(self, "rewards", rewards)
        object.__setattr__(self, "discount", float(self.discount))
        if self.prior is not None:
            if not 0 < self.prior_strength < np.inf:
                raise ValueError(f"prior_strength is {self.prior_strength}; it must be a positive number")
            prior = np.array(self.prior, dtype=np.float64)
            if prior.shape != (*rewards.shape, len(rewards)):
                raise ValueError(f"prior has shape {prior.shape}; it must be {(*rewards.shape, len(rewards))}")
            if not ((prior >= 0).all() and np.allclose(prior.sum(-1), 1)):
                raise ValueError("each row of prior must be non-negative and sum to 1")
            object.__setattr__(self, "prior", prior)

    @property
    def state_count(self) -> int:
        return len(self.rewards)

    @property
    def action_count(self) -> int:
        """With rest."""
        return max(len(self.actions) + 1, ACTION_COUNT)

    @property
    def costs(self) -> Floats:
        """[action]: what each costs for an arm with no costs of its own."""
        return np.array([0.0, *(action.cost for action in self.actions or [PLAIN])])

    @property
    def allowed(self) -> Bools:
        """[state, action]: offered, and within its `only_in`."""
        allowed = np.ones(self.rewards.shape, np.bool_)
        for code, action in enumerate(self.actions, 1):
            if action.only_in is not None:
                allowed[:, code] = np.isin(range(self.state_count), list(action.only_in))
            allowed[:, code] &= action.offered
        return allowed

    @property
    def scale(self) -> Scale:
        return Scale.covering(self.rewards)

    @cached_property
    def scaled(self) -> "Problem":
        """The problem as policies see it, with rewards from 0 to 1."""
        return self if self.scale == Scale() else replace(self, rewards=self.scale.scaled(self.rewards))

    def random(self, step: int, purpose: str) -> np.random.Generator:
        """The only source of randomness: the same numbers for the same seed, step and purpose."""
        return np.random.default_rng([self.seed, step, *purpose.encode()])


def _check_actions(actions: tuple[Action, ...], state_count: int) -> None:
    if len(actions) > MOST_ACTIONS:
        raise ValueError(f"there are {len(actions)} actions; the most is {MOST_ACTIONS}")
    for place, action in enumerate(actions):
        if any(action.name == other.name for other in actions[:place]):
            raise ValueError(f"two actions are called {action.name!r}")
        for state in (*(action.only_in or ()), action.leads_to):
            if state is not None and not 0 <= state < state_count:
                raise ValueError(f"{action.name!r} names the state {state}; the states are 0 to {state_count - 1}")
