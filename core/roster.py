"""The facts about each arm that hold whatever the policy."""

from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import ABSENT, UNSEEN, Arrays, Bools, Floats, Ints, extended
from nswhittle.core.batch import AS_DECIDED, Batch
from nswhittle.core.problem import Problem, Scale

NEVER = -(2**30)  # a step so long ago that every wait has passed
NO_GROUP = -1


class Moves(NamedTuple):
    """What each arm did between the previous step and this one. A state may be UNSEEN or ABSENT.

    `before` holds all that is now known of the previous step, a batch's `previous_state` included.
    """

    before: Ints
    action: Ints
    after: Ints

    @property
    def complete(self) -> Bools:
        """The arms seen at both ends: only these made a transition that can be counted."""
        return (self.before >= 0) & (self.after >= 0)


class Roster:
    """Policies read it; only the learner writes it. Most properties are arrays over arms.

    `problem`, `rewards` and `price` are on the policies' scale of 0 to 1; the `given_` ones are in the user's units.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self._given = problem.scaled, problem
        self.step = 0
        self.given_price = 0.0
        self.arrays = self._blank(0)
        self._scale_rewards()

    def __len__(self) -> int:
        return len(self.states)

    @property
    def states(self) -> Ints:
        """The state at this step, UNSEEN or ABSENT."""
        return self.arrays["states"]

    @property
    def last_states(self) -> Ints:
        """The state last seen, at step `seen_at`; UNSEEN if there is none."""
        return self.arrays["last_states"]

    @property
    def seen_at(self) -> Ints:
        return self.arrays["seen_at"]

    @property
    def joined_at(self) -> Ints:
        return self.arrays["joined_at"]

    @property
    def activated_at(self) -> Ints:
        """The last step before this one at which the arm was really activated, or NEVER."""
        return self.arrays["activated_at"]

    @property
    def chosen(self) -> Bools:
        """Whether the last recorded decision chose the arm."""
        return self.arrays["chosen"]

    @property
    def groups(self) -> Ints:
        return self.arrays["group"]

    @property
    def features(self) -> Floats:
        """[arm, feature]; NaN where not given."""
        return self.arrays["features"]

    @property
    def rewards(self) -> Floats:
        """[arm, state, action] once any arm has rewards of its own; until then [state, action]."""
        return self._rewards

    @property
    def arm_rewards(self) -> Floats:
        """`rewards` as a read-only [arm, state, action], whether or not any arm has its own."""
        return np.broadcast_to(self.rewards, (len(self), *self.problem.rewards.shape))

    @property
    def given_rewards(self) -> Floats:
        """`arm_rewards` in the user's units."""
        shared = self._given.rewards
        return np.broadcast_to(self.arrays.get("rewards", shared), (len(self), *shared.shape))

    @property
    def price(self) -> float:
        """Of the previous decision."""
        return self.given_price / self.scale.span

    @price.setter
    def price(self, price: float) -> None:
        self.given_price = price * self.scale.span

    def admit(self, batch: Batch) -> Moves:
        """Advance one step."""
        self.step += 1
        if (joining := len(batch.states) - len(self)) > 0:
            blank = self._blank(joining) | self._unset_profiles(joining)
            self.arrays = extended(self.arrays, blank)
        for name, profile in batch.profiles.items():
            if name not in self.arrays:
                self.arrays[name] = self._unset_profiles(len(self))[name].copy()
            self.arrays[name][profile.arms] = profile.values
        if joining > 0 or "rewards" in batch.profiles:
            self._scale_rewards()
        action = self.chosen.astype(np.int8)
        if batch.was_activated is not None:
            np.copyto(action, batch.was_activated, where=batch.was_activated != AS_DECIDED, casting="unsafe")
        before = self.states
        if batch.previous_state is not None:
            found = batch.previous_state >= 0
            before = np.where(found, batch.previous_state, before).astype(np.int16)
            np.copyto(self.last_states, before, where=found)
            np.copyto(self.seen_at, self.step - 1, where=found)
        moves = Moves(before, action, batch.states.astype(np.int16))
        seen = moves.after >= 0
        self.arrays["states"] = moves.after
        np.copyto(self.last_states, moves.after, where=seen)
        np.copyto(self.seen_at, self.step, where=seen)
        np.copyto(self.activated_at, self.step - 1, where=action == 1)
        return moves

    def record(self, activate: Ints, price: float) -> None:
        self.chosen[:] = False
        self.chosen[activate] = True
        self.given_price = price

    def restore(self, step: int, price: float, arrays: Arrays) -> None:
        self.step, self.given_price, self.arrays = step, price, arrays
        self._scale_rewards()

    def _scale_rewards(self) -> None:
        """One scale covers the cohort's rewards and every arm's own, so that all indices compare."""
        rewards = self.arrays.get("rewards", self._given.rewards)
        self.scale = Scale.covering(self._given.rewards, rewards)
        self._rewards = self.scale.scaled(rewards)

    def _blank(self, count: int) -> Arrays:
        return {
            "states": np.full(count, ABSENT, np.int16),
            "last_states": np.full(count, UNSEEN, np.int16),
            "seen_at": np.full(count, NEVER, np.int32),
            "joined_at": np.full(count, self.step, np.int32),
            "activated_at": np.full(count, NEVER, np.int32),
            "chosen": np.zeros(count, np.bool_),
            "group": np.full(count, NO_GROUP, np.int16),
            "features": np.full((count, self.problem.feature_count), np.nan, np.float32),
        }

    def _unset_profiles(self, count: int) -> Arrays:
        """The profiles that take memory only in a cohort that uses them."""
        rewards = self._given.rewards
        return {
            "rewards": np.broadcast_to(rewards, (count, *rewards.shape)),
            "tuning": np.broadcast_to(np.nan, (count, 3)),
        }
