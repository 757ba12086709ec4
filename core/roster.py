"""The facts about each arm that hold whatever the policy."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nswhittle.core.actions import NO_LABEL, PLAIN, REST, label_profile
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
    action: Ints  # its code; 0 is rest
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
    def chosen_actions(self) -> Ints:
        """The action that the last recorded decision gave the arm; 0 for rest."""
        return self.arrays.get("chosen_actions", self.chosen.view(np.int8))

    @property
    def last_actions(self) -> Ints:
        """The action at `activated_at`; 0 if there was none."""
        if "last_actions" in self.arrays:
            return self.arrays["last_actions"]
        return np.where(self.activated_at == NEVER, np.int8(REST), np.int8(1))

    @property
    def costs(self) -> Floats:
        """[arm, action], read-only, in money. Rest costs 0."""
        usual = self.problem.costs
        if (own := self.arrays.get("costs")) is None:
            return np.broadcast_to(usual, (len(self), len(usual)))
        costs = np.where(np.isnan(own), usual, own)
        costs[:, REST] = 0
        return costs

    @property
    def activation_cost(self) -> float:
        """The first action's mean cost for the arms present: what turns money into activations, and back."""
        if "costs" in self.arrays and (present := self.states != ABSENT).any():
            return float(self.costs[present, 1].mean())
        return float(self.problem.costs[1])

    @property
    def weights(self) -> Floats:
        """What each arm's rewards were multiplied by, to give `rewards`."""
        return self._profile("weight")

    @property
    def barred(self) -> Bools:
        """[arm, action]: the actions that it may never get."""
        barred: Bools = self._profile("barred") & (np.arange(self.problem.action_count) != REST)
        return barred

    @property
    def allowed(self) -> Bools:
        """[arm, action]: offered, not barred, and within `only_in` in the state last seen. Rest always is."""
        never_seen = [True, *(action.offered and action.only_in is None for action in self.problem.actions or [PLAIN])]
        allowed: Bools = np.vstack([self.problem.allowed, never_seen]).take(self.last_states, 0)
        return allowed & ~self.barred if "barred" in self.arrays else allowed

    @property
    def opted_out(self) -> Bools:
        """Such an arm is never chosen, even if it is forced."""
        return self._profile("opted_out")

    def labels(self, label: str) -> Ints:
        """The code of each arm's value of a label, or NO_LABEL."""
        return self._profile(label_profile(label))

    @property
    def groups(self) -> Ints:
        return self.arrays["group"]

    @property
    def features(self) -> Floats:
        """[arm, feature]; NaN where not given."""
        return self.arrays["features"]

    @property
    def rewards(self) -> Floats:
        """[arm, state, action] once any arm has a weight or rewards of its own; until then [state, action]."""
        return self._rewards

    @property
    def arm_rewards(self) -> Floats:
        """`rewards` as a read-only [arm, state, action], whether or not any arm has its own."""
        return np.broadcast_to(self.rewards, (len(self), *self.problem.rewards.shape))

    @property
    def given_rewards(self) -> Floats:
        """`arm_rewards` in the user's units."""
        return np.broadcast_to(self._weighted, (len(self), *self._given.rewards.shape))

    @property
    def price(self) -> float:
        """Of one unit of cost, at the previous decision."""
        return self.given_price / self.scale.span

    @price.setter
    def price(self, price: float) -> None:
        self.given_price = price * self.scale.span

    def admit(self, batch: Batch) -> Moves:
        """Advance one step."""
        self.step += 1
        if (joining := len(batch.states) - len(self)) > 0:
            blank = self._blank(joining)
            unset = {name: self._unset(name, joining) for name in self.arrays if name not in blank}
            self.arrays = extended(self.arrays, blank | unset)
        for name, profile in batch.profiles.items():
            if name not in self.arrays:
                self.arrays[name] = self._unset(name, len(self)).copy()
            self.arrays[name][profile.arms] = profile.values
        if joining > 0 or "rewards" in batch.profiles or "weight" in batch.profiles:
            self._scale_rewards()
        action = self.chosen_actions.copy()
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
        np.copyto(self.activated_at, self.step - 1, where=action != REST)
        if "last_actions" in self.arrays:
            np.copyto(self.last_actions, action, where=action != REST)
        return moves

    def record(self, activate: Ints, price: float, actions: Ints | None = None) -> None:
        """Without `actions`, each arm gets the first."""
        self.chosen[:] = False
        self.chosen[activate] = True
        if "chosen_actions" in self.arrays:
            self.chosen_actions[:] = REST
            self.chosen_actions[activate] = 1 if actions is None else actions
        self.given_price = price

    def restore(self, step: int, price: float, arrays: Arrays) -> None:
        self.step, self.given_price, self.arrays = step, price, arrays
        self._scale_rewards()

    def _scale_rewards(self) -> None:
        """One scale covers the cohort's rewards and every arm's own, so that all indices compare."""
        rewards = self.arrays.get("rewards", self._given.rewards)
        self._weighted = rewards * self.weights[:, None, None] if "weight" in self.arrays else rewards
        self.scale = Scale.covering(self._given.rewards, self._weighted)
        self._rewards = self.scale.scaled(self._weighted)

    def _blank(self, count: int) -> Arrays:
        several = ("chosen_actions", "last_actions") if self.problem.action_count > 2 else ()
        return {name: np.zeros(count, np.int8) for name in several} | {
            "states": np.full(count, ABSENT, np.int16),
            "last_states": np.full(count, UNSEEN, np.int16),
            "seen_at": np.full(count, NEVER, np.int32),
            "joined_at": np.full(count, self.step, np.int32),
            "activated_at": np.full(count, NEVER, np.int32),
            "chosen": np.zeros(count, np.bool_),
            "group": np.full(count, NO_GROUP, np.int16),
            "features": np.full((count, self.problem.feature_count), np.nan, np.float32),
        }

    def _profile(self, name: str) -> NDArray[Any]:
        return self.arrays[name] if name in self.arrays else self._unset(name, len(self))

    def _unset(self, name: str, count: int) -> NDArray[Any]:
        """Read-only rows of one of the profiles that take memory only in a cohort that uses them."""
        defaults = {
            "rewards": self._given.rewards,
            "weight": np.array(1.0),
            "costs": np.full(self.problem.action_count, np.nan),
            "barred": np.zeros(self.problem.action_count, np.bool_),
            "opted_out": np.array(False),
            "tuning": np.full(3, np.nan),
        }
        default = np.array(NO_LABEL, np.int32) if name.startswith(label_profile("")) else defaults[name]
        return np.broadcast_to(default, (count, *default.shape))
