import uuid
from dataclasses import replace

import numpy as np
import pytest
from cohorts import STATES, create, post, take
from hypothesis import HealthCheck, given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from serving import stores_of

from nswhittle.core.policies import POLICIES
from nswhittle.service.cohorts.learners.verification import verify_cohort
from nswhittle.service.store.packing import pack, unpack
from nswhittle.service.store.tables import step_chunks, steps


def tamper(api, table, column, change):
    with stores_of(api).database.write() as connection:
        value = connection.execute(table.select().where(table.c.step == 3)).mappings().one()[column]
        connection.execute(table.update().where(table.c.step == 3), {column: change(value)})


def altered(name, change):
    return lambda data: pack(unpack(data) | {name: change(unpack(data)[name])})


@pytest.mark.parametrize(
    ("table", "column", "change", "words"),
    [
        (steps, "activations", altered("arms", lambda arms: (arms + 1) % 12), "recomputed, it activates"),
        (steps, "activations", altered("indices", lambda indices: indices + 1), "indices"),
        (steps, "price", lambda price: price + 0.1, "price"),
        (step_chunks, "data", altered("index", lambda index: index + 0.1), 'arm "a0"'),
        (step_chunks, "data", altered("state", lambda states: 1 - states), "recomputed"),
        (step_chunks, "data", lambda data: data[:-9], "damaged"),
    ],
)
def test_verify_names_the_first_step_that_was_tampered_with(embedded_api, table, column, change, words):
    take(embedded_api, create(embedded_api), range(1, 6))
    assert verify_cohort(stores_of(embedded_api), "calls").verified == 5
    tamper(embedded_api, table, column, change)
    result = verify_cohort(stores_of(embedded_api), "calls")
    assert (result.verified, result.first_difference) == (2, 3)
    assert words in result.difference


def test_verify_goes_on_past_indices_that_another_processor_rounds_otherwise(embedded_api, monkeypatch):
    """Myopic ties arms with like histories, so the noise changes lists too."""
    api, policy = embedded_api, POLICIES["myopic"]
    exact = take(api, create(api, "exact", policy={"kind": "myopic"}), range(1, 7))
    rank = policy.rank

    def noisy(size):
        def ranked(*arguments):
            ranking = rank(*arguments)
            return replace(ranking, indices=ranking.indices + size * np.linspace(0, 1, 12)[:, None])

        return ranked

    for name, size in (("rounded", 4e-4), ("wrong", 0.02)):
        with monkeypatch.context() as patch:
            patch.setattr(policy, "rank", noisy(size))
            lists = take(api, create(api, name, policy={"kind": "myopic"}), range(1, 7))
        assert lists[0]["activate"] != exact[0]["activate"]
    assert str(verify_cohort(stores_of(api), "rounded")) == '"rounded": 6 steps verified, 6 of them but for rounding'
    assert verify_cohort(stores_of(api), "wrong").first_difference == 1


def unlisted(change):
    return lambda data: pack((columns := unpack(data)) | change(columns, columns["reason"] < 0))


@pytest.mark.parametrize(
    ("table", "column", "change", "words"),
    [
        (steps, "budget", lambda _: 2, "spends 3 of a budget of 2"),
        (steps, "budget", lambda _: 4, "passes over"),
        (steps, "rules", lambda _: '{"cooldown": 2}', "breaks the rule cooldown"),
        (step_chunks, "data", unlisted(lambda columns, out: {"index": columns["index"] + 9 * out}), "passes over"),
        (step_chunks, "data", unlisted(lambda _, out: {"eligible": out}), "could not be chosen"),
    ],
)
def test_a_step_of_an_older_policy_is_held_against_its_indices_and_rules(
    embedded_api, monkeypatch, table, column, change, words
):
    take(embedded_api, create(embedded_api, policy={"kind": "worst-first"}), range(1, 6))
    monkeypatch.setattr(POLICIES["worst-first"], "version", 99)
    result = verify_cohort(stores_of(embedded_api), "calls")
    assert (result.sound, result.verified, result.checked) == (True, 0, 5)
    tamper(embedded_api, table, column, change)
    result = verify_cohort(stores_of(embedded_api), "calls")
    assert (result.checked, result.first_difference) == (2, 3)
    assert words in result.difference


@pytest.mark.parametrize("name", ["actions", "costs", "workers"])
def test_verify_finds_an_action_a_cost_or_a_worker_that_was_tampered_with(embedded_api, name):
    actions, workers = {"text": {"cost": 0.5}, "call": {"cost": 1}}, {"Asha": {"capacity": 2}, "Ben": {}}
    take(embedded_api, create(embedded_api, policy={"kind": "random"}, actions=actions, workers=workers), range(1, 5))
    tamper(embedded_api, steps, "activations", altered(name, lambda values: 3 - values))
    result = verify_cohort(stores_of(embedded_api), "calls")
    assert (result.first_difference, result.difference) == (3, f"its {name} are not the recomputed ones")


def test_erasure_leaves_unchecked_only_the_steps_from_the_arms_joining(api):
    path = create(api)
    take(api, path, [1, 2], arms=11)
    take(api, path, [3, 4, 5])
    api.delete(f"{path}/arms/a11")
    take(api, path, [6], arms=11)
    result = verify_cohort(stores_of(api), "calls")
    assert (result.verified, result.unchecked, result.difference) == (3, {"held an arm since erased": 3}, None)


limits = st.fixed_dictionaries({"floor": st.integers(0, 1), "cap": st.none() | st.integers(1, 3)})
rules = st.fixed_dictionaries(
    {},
    optional={
        "cooldown": st.integers(0, 2),
        "longest_wait": st.integers(4, 8),
        "groups": st.dictionaries(st.sampled_from("xy"), limits),
        "fill_budget": st.booleans(),
        "exploration_share": st.sampled_from([0.0, 0.3]),
    },
)
observation = st.fixed_dictionaries(
    {"arm": st.sampled_from("abcdefgh"), "state": st.sampled_from([*STATES, None])},
    optional={
        "was_activated": st.booleans(),
        "eligible": st.booleans(),
        "group": st.sampled_from("xyz"),
        "features": st.fixed_dictionaries({"age": st.integers(0, 9)}),
        "rewards": st.just({"lapsed": [0.2, 0.1], "engaged": 0.7}),
    },
)
moments = st.tuples(
    st.lists(observation, max_size=8, unique_by=lambda row: row["arm"]),
    st.none() | st.integers(0, 5),
    st.sampled_from(["", "", "", "force", "void", "retire"]),
    st.none() | rules,
)


@hypothesis_settings(derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(["adaptive", "paper", "thompson"]), st.booleans(), st.lists(moments, min_size=4, max_size=10))
def test_any_life_of_a_cohort_keeps_its_rules_and_verifies(embedded_api, kind, controlled, life):
    api, name = embedded_api, uuid.uuid4().hex
    path = create(api, name, policy={"kind": kind}, features=["age"], control={"share": 0.3} if controlled else None)
    for observations, budget, event, new_rules in life:
        if new_rules is not None:
            assert api.patch(path, json={"rules": new_rules}).status_code in (200, 422)
        eligible = [row["arm"] for row in observations if row.get("eligible", True)]
        forced = eligible[:1] if event == "force" and budget != 0 else []
        decision = post(api, path, {"observations": observations, "budget": budget, "force_in": forced})
        assert len(decision["activate"]) <= (3 if budget is None else budget)
        assert set(decision["activate"]) <= set(eligible)
        groups = [arm["group"] for arm in api.get(f"{path}/arms").json()["items"] if arm["reason"]]
        excused = {(conflict["rule"], conflict["group"]) for conflict in decision["conflicts"]}
        for group, limit in api.get(path).json()["rules"]["groups"].items():
            assert groups.count(group) >= limit["floor"] or ("floor", group) in excused
            assert groups.count(group) <= (limit["cap"] or 9) or ("cap", group) in excused
        if event == "void":
            api.delete(f"{path}/steps/{decision['step']}").raise_for_status()
        if event == "retire" and eligible:
            api.patch(f"{path}/arms/{eligible[0]}", json={"retired": True}).raise_for_status()
    result = verify_cohort(stores_of(api), name)
    assert (result.difference, result.verified) == (None, api.get(path).json()["step"])
