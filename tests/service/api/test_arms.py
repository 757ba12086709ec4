import numpy as np
import pytest
from cohorts import arm_path, batch, create, everything_in_sql, post, problem, rows, take
from serving import in_process, redis_keys, stores_of

NAMES = ["a/b", "a:b", "{a}", "007", " a ", "a\nb\n", "a\0b", "?q#r", "病人", "<b>", "A/B/"]


def test_any_text_is_an_arms_name(settings):
    with in_process(settings) as api:
        path = create(api, budget=99, policy={"kind": "random"})
        assert sorted(post(api, path, rows(**dict.fromkeys(NAMES, "lapsed")))["activate"]) == sorted(NAMES)
    with in_process(settings) as api:
        assert [api.get(arm_path(path, name)).json()["arm"] for name in NAMES] == NAMES
        problem(api.get(arm_path(path, "7")), 404)


@pytest.mark.parametrize("kind", ["adaptive", "paper"])
def test_counts_follow_real_actions_and_skip_gaps(embedded_api, kind):
    path = create(embedded_api, policy={"kind": kind}, budget=0)
    for observations in (
        [{"arm": "a", "state": "lapsed"}],
        [{"arm": "a", "state": "engaged", "was_activated": True}],
        [{"arm": "a", "state": "engaged"}],
        [],
        [{"arm": "a", "state": "lapsed"}],
        [{"arm": "a", "state": None}],
        [{"arm": "a", "state": "lapsed"}],
    ):
        post(embedded_api, path, {"observations": observations})
    arm = embedded_api.get(f"{path}/arms/a").json()
    assert arm["counts"] == [[[0, 0], [0, 1]], [[0, 1], [0, 0]]]
    assert [(each["step"], each["activated"]) for each in arm["history"]] == [
        (1, True),
        *[(n, False) for n in (2, 3, 5, 6, 7)],
    ]
    assert np.sum(arm["transitions"], axis=2) == pytest.approx(np.ones((2, 2)))
    assert arm["index"] == pytest.approx(arm["indices"][0], abs=1e-6)


def test_paper_takes_each_arms_own_window(embedded_api):
    path = create(embedded_api, policy={"kind": "paper", "window": 4, "widening": 0})
    request = rows(own="lapsed", other="lapsed")
    request["observations"][0]["tuning"] = {"window": 2}
    for _ in range(8):
        post(embedded_api, path, request)
    assert [np.sum(embedded_api.get(f"{path}/arms/{arm}").json()["counts"]) for arm in ("own", "other")] == [2, 4]
    request["observations"][0]["tuning"] = {"window": 3}
    assert problem(embedded_api.post(f"{path}/steps", json=request), 422)["arm"] == "own"


def test_list_ranks_as_the_decision_did_across_chunks(api):
    path = create(api, budget=5)
    decision = take(api, path, [1, 2, 3], arms=5000)[-1]
    page = api.get(f"{path}/arms?limit=5").json()
    assert [(arm["arm"], arm["index"]) for arm in page["items"]] == list(
        zip(decision["activate"], decision["indices"], strict=True)
    )
    assert (page["total"], [arm["rank"] for arm in page["items"]]) == (5000, [1, 2, 3, 4, 5])
    assert [arm["arm"] for arm in api.get(f"{path}/arms?search=A499&sort=arm&limit=2").json()["items"]] == [
        "a499",
        "a4990",
    ]
    history = api.get(f"{path}/arms/a4999?history=2").json()["history"]
    assert [each["state"] for each in history] == [batch(step, 5000)["observations"]["state"][-1] for step in (2, 3)]


def test_group_and_features_hold_until_given_again(api):
    path = create(api, features=["age", "visits"])
    post(api, path, {"observations": [{"arm": "a", "state": "lapsed", "group": "north", "features": {"age": 31.7}}]})
    post(api, path, {"observations": {"arm": ["a"], "state": [None], "features": {"visits": [2]}}})
    arm = api.get(f"{path}/arms/a").json()
    assert (arm["group"], arm["features"], arm["state"], arm["seen_at"]) == (
        "north",
        {"age": 31.7, "visits": 2},
        "lapsed",
        1,
    )


def test_explanation_gives_the_cause(embedded_api):
    path = create(embedded_api, policy={"kind": "worst-first"}, budget=1, rules={"cooldown": 1})
    post(embedded_api, path, rows(tired="lapsed", gone="engaged"))
    post(embedded_api, path, rows(tired="lapsed", next="lapsed", out="lapsed", fine="engaged") | {"force_out": ["out"]})
    causes = {
        "tired": "cooling down",
        "gone": "was absent",
        "out": "left out on request",
        "next": "Chosen",
        "fine": "ranks 4",
    }
    for arm, cause in causes.items():
        assert cause in embedded_api.get(f"{path}/arms/{arm}").json()["explanation"]


def test_retired_arm_is_not_chosen_until_reinstated(api):
    path = create(api, policy={"kind": "random"})
    post(api, path, rows(a="lapsed", b="lapsed"))
    assert api.patch(f"{path}/arms/a", json={"retired": True}).status_code == 204
    assert post(api, path, rows(a="lapsed", b="lapsed"))["activate"] == ["b"]
    assert api.get(path).json()["arm_count"] == api.get(f"{path}/arms").json()["total"] == 1
    assert api.get(f"{path}/arms?retired=true").json()["items"][0]["arm"] == "a"
    api.patch(f"{path}/arms/a", json={"retired": False})
    assert len(post(api, path, rows(a="lapsed", b="lapsed"))["activate"]) == 2
    assert api.get(f"{path}/events").json()["items"][1]["detail"] == {"arm": "a"}


def test_erased_arm_leaves_no_trace(settings):
    with in_process(settings, snapshot_interval=2) as api, in_process(settings) as other_worker:
        path = create(api, features=["age"], budget=9, policy={"kind": "random"})
        request = rows(kept="lapsed", secret="engaged")
        request["observations"][1]["features"] = {"age": 1234.5}
        for _ in range(4):
            post(api, path, request)
        api.delete(f"{path}/steps/4")
        other_worker.get(f"{path}/arms/secret").raise_for_status()
        traces = [b"secret", np.float32(1234.5).tobytes()]
        assert all(trace in everything_in_sql(api) for trace in traces)

        assert api.delete(f"{path}/arms/secret").status_code == 204

        assert not any(trace in everything_in_sql(api) for trace in traces)
        assert redis_keys(api)
        assert not any(traces[1] in stores_of(api).windows.client.get(key) for key in redis_keys(api))
        problem(other_worker.get(f"{path}/arms/secret"), 404)
        problem(api.delete(f"{path}/arms/secret"), 404)
        assert api.get(f"{path}/steps/1").json()["activate"] == ["kept"]
        assert [arm["arm"] for arm in api.get(f"{path}/arms").json()["items"]] == ["kept"]
        post(other_worker, path, rows(secret="lapsed"))
        returned = api.get(f"{path}/arms/secret").json()
        assert (len(returned["history"]), returned["features"]) == (1, {"age": None})


def test_paper_sums_the_arms_own_variation_budgets(embedded_api):
    path = create(embedded_api, policy={"kind": "paper", "horizon": 400})
    tuning = [{"variation_budget": 1}, {"variation_budget": 4}]
    post(embedded_api, path, {"observations": {"arm": ["a", "b"], "state": ["lapsed"] * 2, "tuning": tuning}})
    unwidened = np.sqrt(2 * 2 * np.log(2 * 2 * 400 / 0.05))
    for arm, window in (("a", 40), ("b", 20)):  # 2 √(400 / its own budget)
        radius = embedded_api.get(f"{path}/arms/{arm}").json()["radii"][0][0]
        assert radius - unwidened == pytest.approx(np.sqrt(5 * window / 400))
