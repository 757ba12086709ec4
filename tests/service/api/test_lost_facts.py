"""Facts that must outlast a merge, a renaming, an erasure or a void."""

import polars as pl
import pytest
from cohorts import create, post, problem, rows

PLAIN = {"policy": {"kind": "worst-first"}}


def rename(api, path, arm, name, **more):
    api.patch(f"{path}/arms/{arm}", json={"name": name, **more}).raise_for_status()


def export(api, path):
    return pl.read_csv(api.get(f"{path}/trace").content)


def test_a_fact_said_again_after_a_typo_holds_again_once_the_two_are_merged(embedded_api):
    api, path = embedded_api, create(embedded_api, features=["age"], **PLAIN)
    for arm, group, number in (("p1", "north", 1), ("p1x", "south", 2), ("p1", "north", 1)):
        facts = {"group": group, "features": {"age": number}, "rewards": {"lapsed": 0, "engaged": number + 1}}
        post(api, path, {"observations": [{"arm": arm, "state": "lapsed", **facts}]})
    rename(api, path, "p1x", "p1", merge=True)
    table = export(api, path).select("group", "age", "reward:engaged:rest")
    assert table.rows() == [("north", 1, 2), ("south", 2, 3), ("north", 1, 2)]
    assert api.get(f"{path}/arms/p1").json()["group"] == "north"


def test_erasing_an_arm_spares_the_one_that_now_has_its_former_name(embedded_api):
    api, path = embedded_api, create(embedded_api, **PLAIN)
    post(api, path, rows(x="lapsed"))
    post(api, path, rows(x="lapsed"))
    api.delete(f"{path}/steps/2").raise_for_status()
    rename(api, path, "x", "y")
    for _ in range(2):
        post(api, path, rows(x="engaged", y="lapsed"))
    api.delete(f"{path}/steps/3").raise_for_status()
    api.delete(f"{path}/arms/y").raise_for_status()
    assert [api.get(f"{path}/steps/{step}/voided").json()[0]["observations"]["arm"] for step in (2, 3)] == [[], ["x"]]


@pytest.mark.parametrize(("retired", "stays_retired"), [("duplicate", False), ("real", True)])
def test_a_merged_arm_is_retired_only_if_the_one_whose_name_it_keeps_was(embedded_api, retired, stays_retired):
    api, path = embedded_api, create(embedded_api, **PLAIN)
    post(api, path, rows(duplicate=None, real="lapsed"))
    api.patch(f"{path}/arms/{retired}", json={"retired": True}).raise_for_status()
    rename(api, path, "duplicate", "real", merge=True)
    assert api.get(f"{path}/arms/real").json()["retired"] == stays_retired
    events = api.get(f"{path}/events").json()["items"]
    assert [event["detail"]["arm"] for event in events if event["kind"] == "retired"] == [retired]


def test_a_merged_arm_that_was_listed_was_eligible_and_is_listed_once(embedded_api):
    api, path = embedded_api, create(embedded_api, **PLAIN)
    post(api, path, rows(a="lapsed", b="lapsed"))
    api.patch(f"{path}/arms/b", json={"retired": True}).raise_for_status()
    post(api, path, {"observations": [{"arm": "a", "state": "lapsed"}, {"arm": "b", "state": None, "eligible": False}]})
    api.patch(f"{path}/arms/b", json={"retired": False}).raise_for_status()
    rename(api, path, "b", "a", merge=True)
    assert export(api, path).select("eligible", "decided").rows() == [(1, 1), (1, 1)]
    assert api.get(f"{path}/steps/1").json()["activate"] == ["a"]


@pytest.mark.parametrize(("arm", "name"), [("a", "z"), ("a", "b"), ("b", "a")])
def test_an_identical_retry_outlasts_a_renaming_or_a_merge(embedded_api, arm, name):
    api, path = embedded_api, create(embedded_api, **PLAIN)
    post(api, path, request := rows(a="lapsed", b=None) | {"step": 1, "force_in": ["a"]})
    rename(api, path, arm, name, merge=name != "z")
    assert api.post(f"{path}/steps", json=request).status_code == 200
    problem(api.post(f"{path}/steps", json=request | rows(a="engaged", b=None)), 409)


def test_a_void_forgets_the_columns_that_its_sheet_taught(embedded_api):
    api, path = embedded_api, create(embedded_api, **PLAIN)
    sheet = "arm,now,before\na,lapsed,engaged\n"
    api.post(f"{path}/lists?column=state=now", content=sheet).raise_for_status()
    before = api.get(path).json()["reading"]
    api.post(f"{path}/lists?column=state=before", content=sheet).raise_for_status()
    assert api.get(path).json()["reading"] != before
    api.delete(f"{path}/steps/2").raise_for_status()
    assert api.get(path).json()["reading"] == before
