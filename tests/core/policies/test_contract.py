import numpy as np
import pytest

from nswhittle.core import POLICIES, Action, Batch, Control, Learner, Policy, Problem, Ranking, check_policy

SEVERAL = Problem([0, 1], actions=[Action("text"), Action("call", 4)])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", POLICIES)
def test_every_policy_keeps_the_contract(name):
    check_policy(name)


class Sound(Policy):
    def rank(self, roster, budget):
        return Ranking(np.full((len(roster), self.problem.state_count), self.index()))

    def index(self):
        return 1.0


class Infinite(Sound):
    def index(self):
        return np.inf


class LearnsAsItRanks(Sound):
    def index(self):
        self.shared["ranked"] = np.array(True)
        return 1.0


class Unseeded(Sound):
    def index(self):
        return np.random.default_rng().random()


class KeepsItToItself(Sound):
    steps = 0

    def observe(self, moves, roster):
        self.steps += 1

    def index(self):
        return self.steps


class MisplacesAnArray(Sound):
    def observe(self, moves, roster):
        self.arms = {"total": np.zeros(3)}


class ForgetsItsPart(Sound):
    """It keeps arrays of its own beside `arms`, as `adaptive` does, and adds no rows to them when arms join."""

    def dump(self):
        return super().dump() | {"model.arms.total": np.zeros(0)}


class PaysForRest(Sound):
    several_actions = True

    def rank(self, roster, budget):
        return Ranking(super().rank(roster, budget).indices, gains=np.ones(roster.costs.shape))


@pytest.mark.parametrize(
    ("policy", "complaint"),
    [
        (Infinite, "not a finite number"),
        (LearnsAsItRanks, "changed policy.shared.ranked"),
        (Unseeded, "two answers"),
        (KeepsItToItself, r"restored from its dump.*at step 2"),
        (MisplacesAnArray, "^arms.total has not one row for each arm"),
        (ForgetsItsPart, "^model.arms.total has not one row for each arm"),
        (PaysForRest, "gain for rest.*the actions call"),
    ],
)
def test_each_broken_promise_is_named(policy, complaint):
    with pytest.raises(AssertionError, match=complaint):
        check_policy(policy)


@pytest.mark.parametrize(
    ("policy", "control", "name"),
    [("paper", None, "paper"), (Sound, None, "Sound"), ("myopic", Control(0.5, Sound), "Sound")],
)
def test_policy_that_knows_one_action_refuses_several(policy, control, name):
    with pytest.raises(ValueError, match=f"the policy {name} knows one action, and there are 2; keep one, or use"):
        Learner(SEVERAL, policy, control)


@pytest.mark.parametrize("name", ["paper", "ucwhittle", "round-robin", "worst-first", "random", "myopic"])
def test_one_action_at_a_cost_gives_the_lists_of_a_head_count(name):
    counted, paid = Learner(Problem([0, 1]), name), Learner(Problem([0, 1], actions=[Action("call", 0.1)]), name)
    for states in np.random.default_rng(0).integers(2, size=(30, 12)):
        expected, decision = counted.step(Batch(states, 3)), paid.step(Batch(states, 0.3))
        assert decision.activate.tolist() == expected.activate.tolist()
        assert decision.price == pytest.approx(expected.price / 0.1)


def test_unknown_name_is_refused_with_the_names():
    with pytest.raises(ValueError, match="'best' is not a policy; give a class or one of adaptive, paper"):
        Learner(SEVERAL, "best")
