import numpy as np
import pytest
from programmes import learner_of
from scipy.optimize import linear_sum_assignment
from spending import batch_with, best_total, check_hard_limits, gained, listed, serves, spender

from nswhittle.core import Rules, Worker
from nswhittle.core.decision import Conflict


def speakers(random, count, most, actions=(None,)):
    """Some serve any language, and some only one district."""
    workers = []
    for place in range(count):
        serving = {"language": random.choice(6, random.integers(1, 3)).tolist()} if random.random() < 0.9 else {}
        serving |= {"district": [int(random.integers(2))]} if random.random() < 0.3 else {}
        workers.append(Worker(int(random.integers(most + 1)), actions[place % len(actions)], serving))
    return workers


def labels(random, count):
    return {"label:language": random.integers(-1, 6, count), "label:district": random.integers(2, size=count)}


def test_with_one_action_the_total_is_that_of_an_exact_assignment():
    for seed in range(60):
        random = np.random.default_rng(seed)
        indices, workers, budget = random.random(60).round(1), speakers(random, 12, 5), int(random.integers(10, 40))
        learner = learner_of(indices, seed)
        decision = learner.step(batch := batch_with(60, budget, labels(random, 60), workers=workers))
        check_hard_limits(learner, batch, decision)
        seats = [worker for worker in workers for _ in range(worker.capacity)]
        worth = np.array(
            [[(1 + indices[arm]) * serves(seat, learner.roster, arm, 1) for seat in seats] for arm in range(60)]
        )
        worth = np.vstack([worth, np.full((max(len(seats) - budget, 0), len(seats)), 9)])  # seats past the budget
        arms, places = linear_sum_assignment(worth, maximize=True)
        assert (1 + decision.indices).sum() == pytest.approx(worth[arms, places][arms < 60].sum())


@pytest.mark.parametrize("rules", [Rules(one_per="home"), Rules(caps={0: 4, 1: 6})])
def test_with_households_or_caps_too_it_is_still_exact(rules):
    for seed in range(15):
        random = np.random.default_rng(seed)
        facts = labels(random, 60) | {"label:home": random.integers(25, size=60), "group": random.integers(3, size=60)}
        learner, batch = (
            spender(random.random((60, 1)), [2]),
            batch_with(60, 44, facts, workers=speakers(random, 12, 4)),
        )
        decision = learner.step(batch, rules)
        check_hard_limits(learner, batch, decision)
        assert not decision.conflicts
        assert gained(decision) == pytest.approx(best_total(learner, batch, decision.gains, rules), rel=1e-5)


def test_action_that_is_no_workers_needs_none_and_work_is_shared_evenly():
    workers = [Worker(4, [2]), Worker(4, [2])]
    decision = spender([[1, 3]] * 6, [1, 3]).step(batch_with(6, 14, workers=workers))
    assert sorted(zip(decision.actions, decision.workers, strict=True)) == [(1, -1)] * 2 + [(2, 0)] * 2 + [(2, 1)] * 2


def test_forced_arm_that_no_worker_has_room_for_is_a_conflict():
    batch = batch_with(
        3, 3, {"label:language": [0, 1, 1]}, forced=[1, 1, 1], workers=[Worker(1, serves={"language": [1]})]
    )
    decision = learner_of([3, 1, 2]).step(batch)
    assert (decision.activate.tolist(), decision.conflicts) == ([2], (Conflict("forced", 2),))


def test_household_gets_one_action_unless_forced_and_an_opt_out_beats_forcing():
    learner, rules, facts = (
        learner_of([6, 5, 4, 3, 2, 1]),
        Rules(one_per="home"),
        {"label:home": [2**30, 2**30, -1, -1, 7, 7]},
    )
    assert learner.step(batch_with(6, 6, facts), rules).activate.tolist() == [0, 2, 3, 4]
    decision = learner.step(batch_with(6, 6, {"opted_out": np.arange(6) == 0}, forced=[1, 0, 0, 0, 1, 1]), rules)
    assert decision.activate.tolist() == [1, 2, 3, 4, 5]
    assert decision.conflicts == (Conflict("forced", 1), Conflict("one_per", 1))


def test_household_sends_the_member_and_action_that_gain_most():
    learner = spender([[2, 2.1], [0.1, 9]], [1, 5])
    assert listed(learner.step(batch_with(2, 6, {"label:home": [0, 0]}), Rules(one_per="home"))) == {1: 2}


@pytest.mark.parametrize("rules", [Rules(), Rules(one_per="home"), Rules(caps={0: 6, 1: 20})])
@pytest.mark.parametrize("budget", [200, 5000])
def test_several_actions_with_workers_come_within_two_percent_of_the_linear_bound(rules, budget):
    random = np.random.default_rng(budget)
    learner = spender(random.gamma(1, 1, (300, 3)) * [0.4, 1.1, 1.6], [1, 4, 10], {1: 60})
    facts = labels(random, 300) | {"label:home": random.integers(150, size=300), "group": random.integers(3, size=300)}
    batch = batch_with(300, budget, facts, workers=speakers(random, 9, 12, [[2], [3], [2, 3]]))
    decision = learner.step(batch, rules)
    check_hard_limits(learner, batch, decision)
    assert not decision.conflicts
    assert gained(decision) >= 0.98 * best_total(learner, batch, decision.gains, rules, whole=False)


def test_every_arm_may_have_a_value_of_its_own():
    workers = [Worker(serves={"id": range(first, 5000, 50)}) for first in range(49)]
    batch = batch_with(5000, 5000, {"label:id": np.arange(5000)}, workers=workers)
    decision = learner_of(np.ones(5000)).step(batch, Rules(one_per="id"))
    assert len(decision.activate) == 4900
    assert (decision.workers == decision.activate % 50).all()
