import numpy as np
import pytest
from programmes import batch_of, broken_rules, learner_of, scripted

from nswhittle.core.allocation.feasibility import check_feasible
from nswhittle.core.allocation.rules import Rules
from nswhittle.core.arrays import ABSENT
from nswhittle.core.decision import Conflict, Reason
from nswhittle.core.evidence.control_share import Control


def reasons(decision):
    return list(zip(decision.activate.tolist(), map(Reason, decision.reasons), strict=True))


def test_each_arm_carries_its_reason():
    batch = batch_of([0, 0, 1, 1, 2, 2], 5, forced=[0, 5])
    decision = learner_of([9, 8, -1, -4, -2, -3]).step(batch, Rules(floors={0: 1, 1: 1}, fill_budget=True))
    assert reasons(decision) == [
        (0, Reason.INDEX),
        (1, Reason.INDEX),
        (2, Reason.FLOOR),
        (4, Reason.FILL_BUDGET),
        (5, Reason.FORCED),
    ]


def test_floor_that_does_not_bind_is_not_given_as_a_reason():
    decision = learner_of([3, 2, 1]).step(batch_of([0, 0, 1], 2), Rules(floors={1: 1}, caps={0: 1}))
    assert reasons(decision) == [(0, Reason.INDEX), (2, Reason.INDEX)]


@pytest.mark.parametrize(
    ("rules", "batch", "chosen", "conflict"),
    [
        (Rules(), batch_of(3, 1, forced=[1, 2]), [1], Conflict("forced", 1)),
        (Rules(), batch_of(3, 1, forced=[2], ineligible=[2]), [0], Conflict("forced", 1)),
        (Rules(cooldown=1), batch_of(3, 1, forced=[0]), [0], Conflict("cooldown", 1)),
        (Rules(caps={0: 1}), batch_of([1, 0, 0], 2, forced=[1, 2]), [1, 2], Conflict("cap", 1, 0)),
        (Rules(cooldown=1, floors={0: 1}), batch_of([0, 1, 1], 1), [1], Conflict("floor", 1, 0)),
        (Rules(floors={0: 2}, caps={0: 1}), batch_of([0, 0, 1], 2), [0, 2], Conflict("floor", 1, 0)),
        (Rules(longest_wait=2, floors={0: 1}), batch_of([0, 1, 1], 2), [0, 1], Conflict("longest_wait", 1)),
    ],
)
def test_lower_rule_gives_way_and_is_reported(rules, batch, chosen, conflict):
    learner = learner_of([3, 2, 1])
    learner.step(batch_of(3, 1))
    decision = learner.step(batch, rules)
    assert (decision.activate.tolist(), decision.conflicts) == (chosen, (conflict,))


def test_cooldown_follows_what_really_happened():
    learner, rules = learner_of([3, 2, 1]), Rules(cooldown=5)
    learner.step(batch_of(3, 1), rules)
    assert learner.step(batch_of(3, 2, was_activated=np.array([0, 1, 0])), rules).activate.tolist() == [0, 2]


def test_floor_keeps_arms_back_for_the_cooldown():
    learner, rules = learner_of([9, 8, 7, 1, 1]), Rules(cooldown=2, floors={0: 1})
    firsts = [learner.step(batch_of([0, 0, 0, 1, 1], 3), rules).activate[0] for _ in range(6)]
    assert firsts == [0, 1, 2, 0, 1, 2]


@pytest.mark.parametrize(
    "bad",
    [{"cooldown": -1}, {"longest_wait": 0}, {"exploration_share": np.nan}, {"floors": {0: -1}}, {"caps": {-1: 1}}],
)
def test_rule_out_of_range_is_refused_by_name(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Rules(**bad)


def random_learner(random, seed):
    """Steady indices starve the same arms for ever; noisy ones scramble the order of deadlines."""
    noise = random.choice([0, 0.3, 3])
    indices = (random.normal(random.choice([-1, 0, 2]), 1, 80) + noise * random.normal(size=(60, 80))).round(1)
    control = Control(0.4, scripted(lambda step: indices[-step])) if random.random() < 0.4 else None
    return learner_of(lambda step: indices[step], seed, control)


def tight_programme(random):
    """Rules at or near the edge of what the cohort can keep."""
    wait = int(random.integers(1, 9))
    cooldown = int(random.choice([0, wait - 1, random.integers(wait)]))
    sizes = random.integers(1, 16, random.integers(1, 5))
    floors = {g: int(random.integers(n // (cooldown + 1) + 1)) for g, n in enumerate(sizes) if random.random() < 0.6}
    rates = [max(floors.get(group, 0) * wait, size) for group, size in enumerate(sizes)]
    caps = {
        g: int(-(-rate // wait) + random.choice([0, 0, 1])) for g, rate in enumerate(rates) if random.random() < 0.6
    }
    budget = int(-(-sum(rates) // wait) + random.choice([0, 0, 0, 1, 4]))
    fill, share = random.random() < 0.3, random.choice([0, 0, 0.15, 0.5, 1])
    rules = Rules(cooldown, wait if random.random() < 0.85 else None, floors, caps, fill, share)
    return rules, budget, random.permutation(np.repeat(np.arange(len(sizes)), sizes))


def judged(learner, rules, batches):
    """Each step's batch, choice and broken rules, after the checks that hold whatever happens."""
    joined_at, activated_at, chosen = {}, {}, set()
    for step, batch in enumerate(batches, 1):
        joined_at = dict.fromkeys(range(len(batch.states)), step) | joined_at
        if batch.was_activated is not None:
            chosen = {arm for arm, was in enumerate(batch.was_activated) if was == 1 or (was and arm in chosen)}
        activated_at |= dict.fromkeys(chosen, step - 1)
        decision = learner.step(batch, rules)
        chosen = set(decision.activate.tolist())
        assert len(chosen) == len(decision.activate) <= batch.budget
        assert (batch.eligible & (batch.states != ABSENT))[decision.activate].all()
        assert (np.diff(decision.indices) <= 0).all()
        assert (decision.indices[decision.reasons == Reason.INDEX] >= 0).all()
        if rules.exploration_share:
            assert (decision.probabilities[decision.activate] > 0).all()
            assert set(np.flatnonzero(decision.probabilities > 1 - 1e-9)) <= chosen
        broken = broken_rules(rules, batch, chosen, step, joined_at, activated_at)
        assert set(decision.conflicts) == broken
        resting = {arm for arm, at in activated_at.items() if step - at <= rules.cooldown}
        yield batch, chosen, resting, broken


@pytest.mark.parametrize("seeds", np.arange(120).reshape(2, -1))
def test_fixed_cohort_never_breaks_feasible_rules(seeds):
    for seed in seeds:
        random = np.random.default_rng(seed)
        rules, budget, groups = tight_programme(random)
        check_feasible(rules, budget, groups, "abcd")
        for *_, broken in judged(random_learner(random, seed), rules, [batch_of(groups, budget)] * 24):
            assert not broken, (seed, rules)


def changing_batches(random, groups, budget):
    for _ in range(20):
        groups = np.append(groups, random.integers(-1, 4, random.poisson(0.4)))[:80]
        absent, forced, ineligible = (np.flatnonzero(random.random(len(groups)) < p) for p in (0.1, 0.04, 0.1))
        really = random.choice([-1, 0, 1], len(groups), p=[0.9, 0.05, 0.05])
        now = budget if random.random() < 0.6 else int(random.integers(2 * budget + 1))
        yield batch_of(groups, now, absent, forced, ineligible, was_activated=really)


@pytest.mark.parametrize("seeds", np.arange(120).reshape(2, -1))
def test_in_a_changing_cohort_a_rule_gives_way_only_to_a_higher_one(seeds):
    seen = set()
    for seed in seeds:
        random = np.random.default_rng(seed)
        rules, budget, groups = tight_programme(random)
        batches = changing_batches(random, groups, budget)
        for batch, chosen, resting, broken in judged(random_learner(random, seed), rules, batches):
            groups, forced = batch.profiles["group"].values, set(np.flatnonzero(batch.forced))
            left_out = set(np.flatnonzero(batch.eligible & (batch.states != ABSENT))) - chosen
            members = {group: {arm for arm in chosen if groups[arm] == group} for group in range(-1, 4)}
            above_floor = [arms for group, arms in members.items() if len(arms) > rules.floors.get(group, 0)]
            all_spoken_for = len(chosen) == batch.budget and all(arms <= forced for arms in above_floor)
            assert chosen & resting <= forced
            assert not left_out & forced or (len(chosen) == batch.budget and chosen <= forced)
            for conflict in broken:
                seen.add(conflict.rule)
                if conflict.rule == "cap":
                    assert members[conflict.group] <= forced
                if conflict.rule == "floor":
                    assert all_spoken_for or all(groups[arm] != conflict.group for arm in left_out - resting)
            if rules.fill_budget and len(chosen) < batch.budget:
                assert all(groups[arm] in {*rules.caps, *rules.floors} for arm in left_out - resting)
    assert seen == {"forced", "cooldown", "cap", "floor", "longest_wait"}
