"""Whatever happens to a cohort, its learner is the one that a plain loop over the final facts would give.

NSWHITTLE_TEST_PROGRAMMES sets how many seeded programmes are tried for each policy and pair of stores.
"""

import os
import random
import uuid
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pytest
from serving import in_process, redis_keys, stores_of

from nswhittle.core import ABSENT, POLICIES, UNSEEN, Batch, Control, Learner, Problem, Profile, Rules
from nswhittle.service.cohorts.learners.loading import load_directory, reading
from nswhittle.service.cohorts.learners.verification import verify_cohort

PROGRAMMES = int(os.environ.get("NSWHITTLE_TEST_PROGRAMMES", 1))
PAPER = {"window": 6, "widening": 0}
MAKERS = {"adaptive": POLICIES["adaptive"], "paper": partial(POLICIES["paper"], **PAPER)}


@dataclass
class Facts:
    """One step, by the arms' positions."""

    width: int
    states: dict = field(default_factory=dict)
    previous: dict = field(default_factory=dict)
    was_activated: set = field(default_factory=set)
    features: dict = field(default_factory=dict)
    rewards: dict = field(default_factory=dict)
    chosen: set = field(default_factory=set)
    done: dict = field(default_factory=dict)  # corrected actions
    scaled_price: float = 0.0

    def tables(self):
        return self.states, self.previous, self.features, self.rewards, self.done

    def acted(self):
        return {arm for arm in {*self.chosen, *self.done} if self.done.get(arm, True)}


class Programme:
    """Each operation acts on the service, and on plain tables of the facts."""

    def __init__(self, workers, restart, policy):
        self.workers, self.restart_worker, self.policy, self.name = workers, restart, policy, uuid.uuid4().hex
        self.rewards, self.features, self.discount = {"s0": 0.0, "s1": 1.0}, ["f0"], 0.9
        self.control, self.never_in = None, []
        self.arms, self.retired, self.steps, self.width, self.named = {}, set(), [], 0, 0
        settings = {"states": self.states, "rewards": self.rewards, "budget": 2, "features": self.features}
        self.ask("PUT", "", 201, settings | {"policy": {"kind": policy, **(PAPER if policy == "paper" else {})}})

    @property
    def states(self):
        return list(self.rewards)

    def operations(self):
        """Each with whether it can be done now."""
        return {
            self.take_steps: True,
            self.void: self.steps,
            self.correct: self.steps and self.arms,
            self.change: True,
            self.rename_or_retire: self.arms,
            self.merge: len(self.arms) > 1,
            self.erase: len(self.arms) > 3,
            self.restart_or_move: True,
        }

    def live(self, draw):
        plan = [*self.operations(), self.take_steps, self.correct] * (3 if PROGRAMMES > 1 else 2)
        for operation in [self.take_steps, *draw.sample(plan, len(plan)), self.take_steps]:
            if self.operations()[operation]:
                if operation == self.erase:  # after which most earlier steps cannot be checked
                    self.verify()
                operation(draw)
                self.compare()
        self.verify()

    def ask(self, method, path, status, body=None, **options):
        self.workers.reverse()
        response = self.workers[0].request(method, f"/v1/cohorts/{self.name}{path}", json=body, **options)
        assert response.status_code == status, response.text
        return response

    def new_name(self):
        self.named += 1
        return f"arm {self.named}"

    def plain_learner(self):
        problem = Problem(list(self.rewards.values()), self.discount, feature_count=len(self.features))
        learner = Learner(problem, MAKERS[self.policy], self.control)
        for step, facts in enumerate(self.steps, 1):
            self.observe(learner, step, facts)
            learner.record(np.array(sorted(facts.chosen), int), facts.scaled_price * learner.roster.scale.span)
        return learner

    def observe(self, learner, step, facts):
        width = max(len(learner.roster), facts.width, *(arm + 1 for arm in {*facts.states, *facts.done}))
        held, arms = learner.roster.features, range(width)
        profiles = {}
        if facts.features:
            rows = np.full((len(facts.features), len(self.features)), np.nan, np.float32)
            for row, (arm, values) in zip(rows, facts.features.items(), strict=True):
                row[:] = held[arm] if arm < len(held) else np.nan
                row[: len(values)] = values
            profiles["features"] = Profile(np.array(list(facts.features)), rows)
        if facts.rewards:
            tables = [[[reward] * 2 for reward in (self.rewards | own).values()] for own in facts.rewards.values()]
            profiles["rewards"] = Profile(np.array(list(facts.rewards)), np.array(tables))
        batch = Batch(
            np.array([facts.states.get(arm, ABSENT) for arm in arms], int),
            2,
            np.array([arm in facts.was_activated for arm in arms]),
            profiles=profiles,
            previous_state=np.array([facts.previous.get(arm, UNSEEN) for arm in arms]),
        )
        learner.observe(batch)
        for arm in range(facts.width, width):  # it has not joined yet, unless a correction says that it was there
            if not any(arm in earlier.states for earlier in self.steps[:step]):
                learner.roster.joined_at[arm] = step + 1
        return batch

    def take_steps(self, draw):
        learner = self.plain_learner()
        for _ in range(draw.randint(1, 5)):
            for _ in range(draw.choice([0, 0, 1, 2]) if self.arms else 4):
                self.arms[self.new_name()], self.width = self.width, self.width + 1
            known = self.steps[-1].width if self.steps else 0
            facts = Facts(self.width, was_activated=self.steps[-1].acted() if self.steps else set())
            present = [name for name, arm in self.arms.items() if arm >= known or draw.random() < 0.6]
            rows = [self.observation(draw, name, facts) for name in present]
            self.steps.append(facts)
            decision = self.ask("POST", "/steps", 201, {"observations": rows}).json()
            rules = Rules(never_in=[self.states.index(state) for state in self.never_in])
            expected = learner.decide(self.observe(learner, len(self.steps), facts), rules)
            assert [self.arms[name] for name in decision["activate"]] == expected.activate.tolist()
            assert decision["indices"] == pytest.approx(expected.indices.tolist(), abs=1e-6)
            learner.record(expected.activate, expected.price)
            facts.chosen, facts.scaled_price = (
                set(expected.activate.tolist()),
                expected.price / learner.roster.scale.span,
            )

    def observation(self, draw, name, facts):
        arm, state = self.arms[name], draw.randrange(-1, len(self.states))
        row = {"arm": name, "state": self.states[state] if state >= 0 else None}
        if arm not in self.retired:
            facts.states[arm] = state
        if draw.random() < 0.1:
            row["previous_state"] = draw.choice(self.states)
            if arm not in self.retired:
                facts.previous[arm] = self.states.index(row["previous_state"])
        if draw.random() < 0.2:
            row["was_activated"] = draw.random() < 0.5
            (facts.was_activated.add if row["was_activated"] else facts.was_activated.discard)(arm)
        if draw.random() < 0.2:
            facts.features[arm] = [draw.random() for _ in self.features]
            row["features"] = dict(zip(self.features, facts.features[arm], strict=True))
        if draw.random() < 0.03:
            row["rewards"] = facts.rewards[arm] = {state: draw.uniform(-1, 3) for state in self.states}
        return row

    def void(self, _draw):
        self.ask("DELETE", f"/steps/{len(self.steps)}", 204)
        self.steps.pop()
        stores = stores_of(self.workers[0])
        directory = load_directory(stores, stores.audit.cohort(self.name))
        must_stay = self.retired.union(*({*each.states, *each.done} for each in self.steps))
        assert {name: arm for name, arm in self.arms.items() if arm in must_stay}.items() <= directory.positions.items()
        assert directory.positions.items() <= self.arms.items()
        self.arms, self.width = dict(directory.positions), len(directory.names)
        if control := self.control:
            start, end = (each and min(each, len(self.steps) + 1) for each in (control.start, control.end))
            self.control = Control(control.share, control.policy, start, end)

    def correct(self, draw):
        corrections = []
        steps = [len(self.steps), *(draw.randint(1, len(self.steps)) for _ in range(6))]
        for step, name in dict.fromkeys((step, draw.choice(list(self.arms))) for step in steps[draw.randrange(4) :]):
            arm, facts, following = self.arms[name], self.steps[step - 1], self.steps[step : step + 1]
            corrections.append(correction := {"step": step, "arm": name})
            if draw.random() < 0.7 or arm not in facts.states:
                state = facts.states[arm] = draw.randrange(-1, len(self.states))
                correction["state"] = self.states[state] if state >= 0 else None
                for later in following:
                    later.previous.pop(arm, None)
            if draw.random() < 0.5 or len(correction) == 2:
                action = correction["action"] = draw.random() < 0.5
                if action != (arm in (following[0].was_activated if following else facts.acted())):
                    facts.done[arm] = action
                for later in following:
                    (later.was_activated.add if action else later.was_activated.discard)(arm)
        first = self.workers[0].post(f"/v1/cohorts/{self.name}/corrections", json={"corrections": corrections})
        assert first.is_success, first.text
        assert self.ask("POST", "/corrections", 200, {"corrections": corrections}).json()["changed"] == 0

    def change(self, draw):
        change, kinds = {}, draw.sample(["states", "features", "rewards", "discount", "control", "rules"], 2)
        if "states" in kinds and len(self.states) < 4:
            change["rewards"] = {f"s{len(self.states)}": draw.random()}
            self.rewards = self.rewards | change["rewards"]
            change["states"] = self.states
        if "features" in kinds and len(self.features) < 3:
            change["features"] = self.features = [*self.features, f"f{len(self.features)}"]
        if "rewards" in kinds:
            change["rewards"] = self.rewards = {state: draw.uniform(-50, 200) for state in self.states}
        if "discount" in kinds:
            change["discount"] = self.discount = draw.uniform(0.5, 0.95)
        if "rules" in kinds:
            self.never_in = draw.sample(self.states, draw.randrange(2))
            change["rules"] = {"never_in": self.never_in}
        if "control" in kinds and self.control and self.control.end is None:
            change["control"] = None
            self.control = Control(self.control.share, self.control.policy, self.control.start, len(self.steps) + 1)
        elif "control" in kinds:
            change["control"] = {"share": 0.4}
            self.control = Control(0.4, POLICIES["round-robin"], len(self.steps) + 1)
        self.ask("PATCH", "", 200, change)

    def rename_or_retire(self, draw):
        name = draw.choice(list(self.arms))
        if draw.random() < 0.5:
            self.retired ^= {self.arms[name]}
            self.ask("PATCH", "/arm", 204, {"retired": self.arms[name] in self.retired}, params={"arm": name})
        else:
            self.arms[other := self.new_name()] = self.arms.pop(name)
            self.ask("PATCH", "/arm", 204, {"name": other}, params={"arm": name})

    def clash(self, one, other):
        for facts, following in zip(self.steps, [*self.steps[1:], Facts(0)], strict=False):
            for states in (facts.states, facts.states | following.previous):
                if len({states.get(one, ABSENT), states.get(other, ABSENT)} - {ABSENT, UNSEEN}) > 1:
                    return True
        return False

    def merge(self, draw):
        for _ in range(5):
            name, into = draw.sample(list(self.arms), 2)
            kept, gone = sorted([self.arms[name], self.arms[into]])
            clash = self.clash(kept, gone)
            self.ask("PATCH", "/arm", 409 if clash else 204, {"name": into, "merge": True}, params={"arm": name})
            if not clash:
                break
        else:
            return
        del self.arms[name]
        self.arms[into] = kept
        for facts in self.steps:
            if {kept, gone} & facts.done.keys():
                facts.done[kept] = facts.done[gone] = bool({kept, gone} & facts.acted())
            for table in (facts.states, facts.previous):
                if gone in table:
                    table[kept] = max(table[gone], table.get(kept, ABSENT))
            for table in facts.tables():
                if gone in table:
                    table.setdefault(kept, table.pop(gone))
        for arms in (self.retired, *(each for facts in self.steps for each in (facts.chosen, facts.was_activated))):
            if gone in arms:
                arms.remove(gone)
                arms.add(kept)

    def erase(self, draw):
        arm = self.arms.pop(name := draw.choice(list(self.arms)))
        self.ask("DELETE", "/arm", 204, params={"arm": name})
        self.retired.discard(arm)
        for facts in self.steps:
            facts.chosen.discard(arm)
            facts.was_activated.discard(arm)
            for table in facts.tables():
                table.pop(arm, None)

    def restart_or_move(self, draw):
        if draw.random() < 0.3:
            archive, self.name = self.ask("GET", "/archive", 200).content, uuid.uuid4().hex
            self.ask("PUT", "/archive", 201, content=archive)
        elif draw.random() < 0.5 and (keys := redis_keys(self.workers[0])):
            stores_of(self.workers[0]).windows.client.delete(*keys)
        self.restart_worker()

    def compare(self):
        expected = self.plain_learner()
        with reading(stores_of(self.workers[0]), self.name) as (cohort, learner):
            for record, facts in zip(stores_of(self.workers[0]).audit.records(cohort), self.steps, strict=True):
                states, done = record.columns["state"].tolist(), record.columns["was_activated"]
                assert {arm: state for arm, state in enumerate(states) if state != ABSENT} == facts.states
                assert set(np.flatnonzero(done).tolist()) == facts.was_activated
            arms = sorted(arm for arm in self.arms.values() if arm < len(expected.roster))
            for name in ("states", "last_states", "seen_at", "activated_at", "chosen", "features", "given_rewards"):
                found, wanted = (getattr(each.roster, name)[arms] for each in (learner, expected))
                np.testing.assert_array_equal(found, wanted, err_msg=name)
            if arms:
                np.testing.assert_allclose(learner.forecast()[arms], expected.forecast()[arms], atol=1e-6)
            if self.control:
                assert vars(learner.benefit()) == pytest.approx(vars(expected.benefit()))

    def verify(self):
        result = verify_cohort(stores_of(self.workers[0]), self.name)
        assert result.sound, str(result)
        assert set(result.unchecked) <= {"held an arm since erased"}


@pytest.mark.parametrize("policy", list(MAKERS))
def test_a_changing_programme_learns_what_a_plain_learner_does_from_the_final_facts(settings, policy):
    with ExitStack() as stack:
        workers = [stack.enter_context(in_process(settings, snapshot_interval=3)) for _ in range(2)]

        def restart():
            """A worker keeps nothing but its memory."""
            stores = stores_of(workers[0])
            stores.memory = type(stores.memory)(settings.memory_cache_bytes)

        for number in range(PROGRAMMES):
            Programme(workers, restart, policy).live(random.Random(f"{policy} {bool(settings.database_url)} {number}"))
