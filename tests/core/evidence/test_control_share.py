import numpy as np
import pytest
from programmes import batch_of, learner_of, scripted

from nswhittle.core import Batch, Problem
from nswhittle.core.actions import Action
from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.decision import Reason
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.learner import Learner
from nswhittle.core.policies import POLICIES
from nswhittle.core.worlds import WorldSpec
from nswhittle.core.worlds.single_run import play

RISING = np.arange(2000.0)
BACKWARDS = Control(0.25, scripted(1 / (1 + RISING)))


def controls(seed, sizes):
    learner = learner_of(RISING, seed, BACKWARDS)
    for size in sizes:
        learner.observe(batch_of(size, 0))
    return learner.in_control


def test_control_arms_depend_on_the_seed_and_not_on_how_arms_join():
    at_once = controls(1, [2000])
    assert (at_once == controls(1, [1, 2, 2, 700, 2000])).all()
    assert at_once.mean() == pytest.approx(0.25, abs=0.03)
    assert (at_once & controls(2, [2000])).mean() == pytest.approx(0.25**2, abs=0.02)


def test_each_share_is_served_by_its_own_policy_with_its_part_of_the_budget():
    learner, batch, counts = learner_of(RISING, 0, BACKWARDS), batch_of(50, 7, absent=range(40, 50)), []
    for _ in range(400):
        decision = learner.step(batch)
        treated, control = (np.flatnonzero(learner.in_control[:40] == share) for share in (False, True))
        counts.append(count := (decision.reasons == Reason.CONTROL).sum())
        assert set(decision.activate[decision.reasons == Reason.CONTROL]) == set(control[:count])
        assert set(decision.activate[decision.reasons == Reason.INDEX]) == set(treated[count - 7 :])
    assert np.ptp(counts) == 1
    assert np.mean(counts) == pytest.approx(7 * len(control) / 40, abs=0.07)


@pytest.mark.parametrize(
    "rules", [Rules(caps={0: 3}), Rules(floors={0: 8}), Rules(2, 6), Rules(exploration_share=0.5)], ids=str
)
def test_rules_favour_neither_share_whatever_the_scale_of_its_indices(rules):
    served = expected = 0
    for seed in range(30):
        learner = learner_of(RISING, seed, BACKWARDS)
        for _ in range(12):
            activate = learner.step(batch_of([0] * 40, 8), rules).activate
            served += learner.in_control[activate].sum()
            expected += learner.in_control.mean() * len(activate)
    assert served == pytest.approx(expected, rel=0.08)


@pytest.mark.parametrize(("rules", "spent"), [(NO_RULES, False), (Rules(fill_budget=True), True)])
def test_budget_that_one_share_leaves_does_not_pass_to_the_other(rules, spent):
    learner = learner_of(-1 - RISING, 0, BACKWARDS)
    activate = learner.step(batch_of(100, 20), rules).activate
    assert learner.in_control[activate].sum() == pytest.approx(20 * learner.in_control.mean(), abs=1)
    assert (len(activate) == 20) == spent


def test_restored_learner_decides_and_reports_the_same():
    world = WorldSpec("adherence", arms=30, budget=6, steps=10).draw(0)
    first, second = (Learner(world.problem, POLICIES["myopic"], Control(0.5, POLICIES["thompson"])) for _ in range(2))
    list(play(world, first))
    second.restore({name: array.copy() for name, array in first.dump().items()})
    assert first.step(batch_of(35, 12)).activate.tolist() == second.step(batch_of(35, 12)).activate.tolist()
    assert first.benefit() == second.benefit()


def test_cohort_without_a_control_share_keeps_nothing_for_one():
    learner = learner_of(RISING)
    learner.step(batch_of(3, 1))
    assert learner.in_control.tolist() == [False] * 3
    assert not [name for name in learner.dump() if name.startswith("control")]
    with pytest.raises(ValueError, match="control share"):
        learner.benefit()


@pytest.mark.parametrize("share", [0, 1, np.nan])
def test_share_that_leaves_nothing_to_compare_is_refused(share):
    with pytest.raises(ValueError, match="control share"):
        Control(share, POLICIES["random"])


def test_benefit_with_several_actions_counts_the_reward_of_the_action_really_taken():
    problem = Problem([[0, 1, 10]], actions=(Action("text", 1), Action("visit", 2)))
    learner = Learner(problem, "random", Control(0.5, POLICIES["random"]))
    learner.step(Batch(np.zeros(40, int), 0))
    learner.step(Batch(np.zeros(40, int), 0, was_activated=np.where(learner.in_control, 1, 2)))
    assert (learner.benefit().treated_reward, learner.benefit().control_reward) == (10, 1)
