"""A cohort changes in place, its arms are renamed and merged, and it moves whole."""

import io
import json
import zipfile

import polars as pl
import pytest
from cohorts import SETTINGS, batch, create, everything_in_sql, post, problem, rows, take
from serving import in_process, stores_of

from nswhittle.service.cohorts.learners.verification import verify_cohort

CLOSED = {"states": ["lapsed", "engaged", "closed"], "rewards": {"lapsed": 0, "engaged": 1, "closed": 0}}
PAPER = {"kind": "paper", "window": 9, "widening": 0, "horizon": 1, "delta": 0.99}


def take_with_fixed_actions(api, path, steps):
    decisions = []
    for step in steps:
        request = batch(step)
        request["observations"]["was_activated"] = [step > 1 and (arm + step) % 4 == 0 for arm in range(12)]
        decisions.append(post(api, path, request))
    return [(each["activate"], each["indices"]) for each in decisions]


def rename(api, path, arm, name, **more):
    return api.patch(f"{path}/arm", params={"arm": arm}, json={"name": name, **more})


@pytest.mark.parametrize(
    "change", [CLOSED, {"features": ["age"]}, {"discount": 0.5}, {"rewards": {"lapsed": 40, "engaged": [-5, -8]}}]
)
def test_a_changed_cohort_decides_as_one_that_always_had_those_settings(embedded_api, change):
    api = embedded_api
    changed, always = create(api, "changed"), create(api, "always", **change)
    for path in (changed, always):
        take_with_fixed_actions(api, path, range(1, 6))
    assert api.patch(changed, json=change).json().items() >= change.items()
    assert take_with_fixed_actions(api, changed, [6, 7]) == take_with_fixed_actions(api, always, [6, 7])
    assert str(verify_cohort(stores_of(api), "changed")) == '"changed": 7 steps verified'
    assert api.put(changed, json=SETTINGS).status_code == 200
    assert {len(step["state_counts"]) for step in api.get(f"{changed}/steps").json()["items"]} == {
        len(change.get("states", "ab"))
    }


@pytest.mark.parametrize("policy", [{"kind": "adaptive"}, PAPER])
def test_rewards_in_other_units_give_the_same_lists_from_the_start_or_after_a_change(embedded_api, policy):
    api, money = embedded_api, {"lapsed": -64, "engaged": 192}
    plain, changed = create(api, "plain", policy=policy), create(api, "changed", policy=policy)
    paid = create(api, "paid", policy=policy, rewards=money)
    take(api, changed, range(1, 5))
    api.patch(changed, json={"rewards": money}).raise_for_status()
    expected = take(api, plain, range(1, 8))[4:]
    for found in (take(api, paid, range(1, 8))[4:], take(api, changed, range(5, 8))):
        assert [each["activate"] for each in found] == [each["activate"] for each in expected]
        assert [each["price"] for each in found] == pytest.approx([256 * each["price"] for each in expected])
    assert api.get(f"{paid}/arms/a0").json()["rewards"] == [[-64, -64], [192, 192]]
    first, second = (api.get(f"{path}/steps").json()["items"][0]["mean_reward"] for path in (plain, paid))
    assert second == pytest.approx(256 * first - 64)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"states": ["engaged", "lapsed"]}, ["states", "at the end", "lapsed, engaged"]),
        ({"states": ["lapsed"]}, ["states", "at the end"]),
        ({"states": CLOSED["states"]}, ["lacks", "closed"]),
        ({"rewards": {"gone": 1}}, ["gone"]),
        ({"features": []}, ["features", "age"]),
        ({"rules": {"never_in": ["closed"]}}, ["never_in", "closed"]),
        ({"bands": {"low": 0}}, ["bands", "low"]),
        ({"seed": 1}, ["seed", "unknown field"]),
    ],
)
def test_a_bad_change_is_named_and_changes_nothing(embedded_api, change, words):
    path = create(embedded_api, features=["age"])
    before = embedded_api.get(path).json()
    detail = problem(embedded_api.patch(path, json=change | {"budget": 1}), 422)["detail"]
    assert all(word in detail for word in words), detail
    assert embedded_api.get(path).json() == before


def test_a_new_state_can_be_one_in_which_nobody_is_chosen_and_extends_a_prior_and_own_rewards(embedded_api):
    api = embedded_api
    path = create(api, prior={"transitions": [[[0.5, 0.5]] * 2] * 2}, rules={"fill_budget": True})
    request = rows(a="lapsed", b="lapsed")
    request["observations"][0]["rewards"] = {"lapsed": 0, "engaged": 5}
    post(api, path, request)
    change = {
        "states": CLOSED["states"],
        "rewards": {"closed": -1},
        "rules": {"never_in": ["closed"], "fill_budget": True},
    }
    assert api.patch(path, json=change).json()["prior"]["transitions"][0][0] == [0.5, 0.5, 0]
    assert post(api, path, rows(a="closed", b="lapsed"))["activate"] == ["b"]
    arm = api.get(f"{path}/arms/a").json()
    assert (arm["rewards"], "nobody is chosen" in arm["explanation"]) == ([[0, 0], [5, 5], [-1, -1]], True)
    assert pl.read_csv(api.get(f"{path}/trace").content)["reward:engaged:rest"].to_list() == [5, None] * 2


def test_a_control_share_started_later_counts_its_benefit_from_then_until_it_ends(embedded_api):
    api, path = embedded_api, create(embedded_api)
    take(api, path, range(1, 4), arms=30)
    problem(api.get(f"{path}/benefit"), 409)
    api.patch(path, json={"control": {"share": 0.4}}).raise_for_status()
    assert any("control" in each["reasons"] for each in take(api, path, range(4, 8), arms=30))
    assert api.patch(path, json={"budget": 4}).json()["control"]["share"] == 0.4
    ended = api.patch(path, json={"control": None}).json()
    assert (ended["control"], ended["control_period"]["start"], ended["control_period"]["end"]) == (None, 4, 8)
    assert not any("control" in each["reasons"] for each in take(api, path, range(8, 11), arms=30))

    trace, benefit = pl.read_csv(api.get(f"{path}/trace").content), api.get(f"{path}/benefit").json()
    assert trace.filter(control=1)["step"].unique().to_list() == [4, 5, 6, 7]
    during = trace.filter(pl.col("step").is_between(4, 7))
    earned = [(during.filter(control=share)["state"] == "engaged").mean() for share in (0, 1)]
    assert [benefit["treated_reward"], benefit["control_reward"]] == pytest.approx(earned)
    assert str(verify_cohort(stores_of(api), "calls")) == '"calls": 10 steps verified'


def test_words_are_kept_and_a_plural_left_out_takes_an_s(embedded_api):
    path = create(embedded_api, words={"arm": "person", "arms": "people"})
    assert embedded_api.get(path).json()["words"]["arms"] == "people"
    words = embedded_api.patch(path, json={"words": {"step": "week"}}).json()["words"]
    assert (words["steps"], words["arms"]) == ("weeks", "arms")


def test_a_merge_gives_the_cohort_that_one_name_would_have_and_erasure_takes_every_name(api):
    one, two = create(api, "one"), create(api, "two")
    for step in range(1, 7):
        request = batch(step)
        request["observations"]["was_activated"] = [
            step > 1 and step != 4 and (arm + step) % 3 == 0 for arm in range(12)
        ]
        request["observations"]["eligible"] = [False] + [True] * 11
        post(api, one, request)
        request["observations"]["arm"][0] = "secret 1" if step < 4 else "secret 2"
        post(api, two, request)
    problem(rename(api, two, "secret 2", "secret 1"), 409)
    for _ in range(2):
        assert rename(api, two, "secret 1", "secret 2", merge=True).status_code == 204
    api.delete(f"{two}/steps/6").raise_for_status()
    api.delete(f"{one}/steps/6").raise_for_status()
    for _ in range(2):
        assert rename(api, two, "secret 2", "secret 3").status_code == 204

    whole, merged = api.get(f"{one}/arms/a0").json(), api.get(f"{two}/arms/secret 3").json()
    assert merged["counts"] == whole["counts"]
    assert [(each["state"], each["activated"]) for each in merged["history"]] == [
        (each["state"], each["activated"]) for each in whole["history"]
    ]
    assert api.get(two).json()["arm_count"] == 12
    events = [(each["kind"], each["detail"]) for each in api.get(f"{two}/events").json()["items"]]
    assert events[1] == ("merged", {"from": "secret 1", "to": "secret 2", "arm": "secret 3"})
    assert str(verify_cohort(stores_of(api), "two")) == '"two": 5 steps verified'

    assert "former name" in problem(api.delete(f"{two}/arms/secret 1"), 404)["detail"]
    api.delete(f"{two}/arms/secret 3").raise_for_status()
    assert b"secret" not in everything_in_sql(api)
    assert pl.read_csv(api.get(f"{two}/trace").content).height == 5 * 11


def test_a_merge_that_meets_two_states_at_one_step_is_refused_until_one_is_corrected(embedded_api):
    api, path = embedded_api, create(embedded_api)
    post(api, path, rows(a="lapsed", b=None))
    post(api, path, rows(a="lapsed", b="engaged"))
    api.patch(f"{path}/arms/b", json={"retired": True}).raise_for_status()
    detail = problem(rename(api, path, "b", "a", merge=True), 409)["detail"]
    assert 'at step 2 arm "b" was "engaged" and arm "a" was "lapsed"' in detail
    problem(rename(api, path, "b", "nobody", merge=True), 404)
    api.post(f"{path}/corrections", json={"corrections": [{"step": 2, "arm": "b", "state": None}]}).raise_for_status()
    rename(api, path, "b", "a", merge=True).raise_for_status()
    assert not api.get(f"{path}/arms/a").json()["retired"]


@pytest.fixture
def archived(embedded_api):
    api, path = embedded_api, create(embedded_api, rules={"cooldown": 1})
    request = batch(1)
    request["observations"] |= {"rewards": [{"lapsed": 0, "engaged": 9}] + [None] * 11, "group": ["north"] * 12}
    post(api, path, request)
    take(api, path, [2, 3, 4])
    api.delete(f"{path}/steps/4").raise_for_status()
    api.patch(path, json=CLOSED | {"control": {"share": 0.3}}).raise_for_status()
    api.patch(f"{path}/arms/a0", json={"retired": True}).raise_for_status()
    api.post(
        f"{path}/corrections", json={"corrections": [{"step": 2, "arm": "a1", "state": "closed"}]}
    ).raise_for_status()
    take(api, path, [4, 5])
    return api.get(f"{path}/archive").content


def test_an_archive_moves_a_cohort_whole_to_other_stores(embedded_api, archived, settings, tmp_path):
    with in_process(settings, data_dir=tmp_path / "other") as other:
        path = "/v1/cohorts/calls"
        assert [other.put(f"{path}/archive", content=archived).status_code for _ in range(2)] == [201, 200]
        for part in (
            "",
            "/steps",
            "/steps/2",
            "/steps/4/voided",
            "/corrections",
            "/arms?retired=true",
            "/benefit",
            "/trace",
        ):
            assert other.get(path + part).text == embedded_api.get(path + part).text, part
        assert other.get(f"{path}/events").json()["items"][:-1] == embedded_api.get(f"{path}/events").json()["items"]
        assert other.post(f"{path}/steps", json=batch(5)).status_code == 200
        assert take(other, path, [6]) == take(embedded_api, path, [6])
        assert str(verify_cohort(stores_of(other), "calls")) == '"calls": 6 steps verified'
    problem(embedded_api.put(f"{path}/archive", content=archived), 409)


def test_a_damaged_archive_is_refused_and_leaves_nothing(embedded_api, archived):
    def edited(name, edit):
        with zipfile.ZipFile(io.BytesIO(archived)) as source, zipfile.ZipFile(buffer := io.BytesIO(), "w") as target:
            for entry in source.namelist():
                lines = source.read(entry).splitlines(keepends=True)
                target.writestr(entry, b"".join(edit(lines) if entry == name else lines))
        return buffer.getvalue()

    def with_fields(**fields):
        return lambda lines: [json.dumps(json.loads(lines[0]) | fields).encode() + b"\n", *lines[1:]]

    for content in (
        b"arm,state\n",
        archived[:-30],
        edited("nswhittle-format", lambda _: [b"4"]),
        edited("steps.jsonl", lambda lines: lines[:-1]),
        edited("steps.jsonl", lambda lines: lines + lines[:1]),
        edited("step_chunks.jsonl", lambda lines: lines[1:]),
        edited("directory_chunks.jsonl", lambda _: []),
        edited("corrections.jsonl", lambda _: []),
        edited("amendments.jsonl", lambda _: []),
        edited("cohorts.jsonl", with_fields(settings="{}")),
        edited("cohorts.jsonl", with_fields(groups="[]")),
        edited("corrections.jsonl", with_fields(data="AAAA")),
    ):
        assert "archive" in problem(embedded_api.put("/v1/cohorts/moved/archive", content=content), 422)["detail"]
        problem(embedded_api.get("/v1/cohorts/moved"), 404)


def test_a_former_name_that_comes_back_stops_a_sheet_and_warns_in_json(embedded_api):
    path = create(embedded_api)
    post(embedded_api, path, rows(maiden="lapsed"))
    rename(embedded_api, path, "maiden", "married").raise_for_status()
    assert (
        "former name"
        in problem(embedded_api.post(f"{path}/lists", content="arm,state\nmaiden,lapsed\n"), 422)["detail"]
    )
    (warning,) = post(embedded_api, path, rows(maiden="lapsed", married="lapsed", other="lapsed"))["warnings"]
    assert 'the new arm "maiden" has a former name of "married"' in warning


def test_a_retry_gets_its_decision_after_states_and_features_are_added(embedded_api):
    path, request = create(embedded_api, features=["age"]), rows(a="lapsed") | {"step": 1}
    request["observations"][0] |= {"features": {"age": 30}, "rewards": {"lapsed": 0, "engaged": 2}}
    decision = post(embedded_api, path, request)
    embedded_api.patch(path, json=CLOSED | {"features": ["age", "height"]}).raise_for_status()
    retry = embedded_api.post(f"{path}/steps", json=request)
    assert (retry.status_code, retry.json()) == (200, decision)


def test_a_retry_of_numbers_gets_its_decision_after_the_bands_have_moved(embedded_api):
    path = create(embedded_api, bands={"lapsed": 0, "engaged": 50}, policy={"kind": "random"})
    decision = post(embedded_api, path, request := rows(ann=40) | {"step": 1})
    for bands in ({"lapsed": 0, "engaged": 30}, None):
        embedded_api.patch(path, json={"bands": bands}).raise_for_status()
        assert embedded_api.post(f"{path}/steps", json=request).json() == decision
