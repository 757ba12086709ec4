"""Voids, erasures and retries lose nothing that they should keep, and keep nothing that they should lose."""

import sqlite3
from contextlib import closing
from functools import partial

import pytest
from cohorts import batch, create, everything_in_sql, post, problem, rows, take
from serving import eventually, in_process, stores_of

from nswhittle.service.cohorts.learners import loading
from nswhittle.service.cohorts.learners.verification import verify_cohort
from nswhittle.service.cohorts.sheets.spreadsheets import step_from_sheet
from nswhittle.service.errors import Unavailable
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.store.copies.snapshots import snapshot_steps


def grouped(**groups):
    return {"observations": [{"arm": arm, "state": "lapsed", "group": group} for arm, group in groups.items()]}


@pytest.mark.parametrize("earlier_steps", [0, 1])
def test_voiding_the_step_at_which_an_arm_joined_keeps_its_retirement(api, earlier_steps):
    path = create(api, budget=9, policy={"kind": "round-robin"})
    for _ in range(earlier_steps):
        post(api, path, rows(old="lapsed"))
    post(api, path, rows(typo="lapsed", withdrawn="lapsed", other="lapsed"))
    api.patch(f"{path}/arms/withdrawn", json={"retired": True}).raise_for_status()
    api.delete(f"{path}/steps/{earlier_steps + 1}").raise_for_status()

    assert [arm["arm"] for arm in api.get(f"{path}/arms?retired=true").json()["items"]] == ["withdrawn"]
    assert api.get(f"{path}/arms/withdrawn").json()["history"] == []
    problem(api.get(f"{path}/arms/typo"), 404)
    decision = post(api, path, rows(new="lapsed", next="lapsed", withdrawn="lapsed"))
    assert sorted(decision["activate"]) == ["new", "next"]
    events = api.get(f"{path}/events").json()["items"]
    assert [event["detail"]["arm"] for event in events if event["kind"] == "retired"] == ["withdrawn"]


def test_a_void_frees_the_groups_that_came_with_its_step(api):
    path = create(api, rules={"groups": {"ruled": {"cap": 1}}})
    post(api, path, grouped(a="north"))
    post(api, path, grouped(**{f"id{number}": f"id{number}" for number in range(998)}))
    api.delete(f"{path}/steps/2").raise_for_status()
    post(api, path, grouped(b="south"))
    assert stores_of(api).audit.cohort("calls").groups == ("ruled", "north", "south")


def test_an_erasure_takes_the_arms_own_group_and_leaves_the_others_theirs(api):
    path = create(api)
    post(api, path, grouped(a="northside", secret="secret household", shared="south", b="south"))
    post(api, path, grouped(secret="northsidee"))  # which a stored warning quotes
    for arm in ("secret", "shared"):
        api.delete(f"{path}/arms/{arm}").raise_for_status()
    assert not any(name in everything_in_sql(api) for name in (b"secret", b"northsidee"))
    post(api, path, grouped(c="east"))
    groups = {arm["arm"]: arm["group"] for arm in api.get(f"{path}/arms").json()["items"]}
    assert groups == {"a": "northside", "b": "south", "c": "east"}


def test_an_erasure_says_so_while_a_reader_keeps_the_name_in_sqlites_files(embedded_api):
    api, stores = embedded_api, stores_of(embedded_api)
    stores.database.forget_deleted = partial(stores.database.forget_deleted, patience=0.1)
    path, folder = create(api), stores.settings.data_dir
    post(api, path, grouped(kept="north", secret="secret household"))

    def on_disk():
        return any(b"secret household" in file.read_bytes() for file in folder.glob("audit.sqlite*"))

    with closing(sqlite3.connect(folder / "audit.sqlite")) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM cohorts").fetchall()
        assert "still hold" in problem(api.delete(f"{path}/arms/secret"), 503)["detail"]
        assert post(api, path, rows(kept="lapsed"))["step"] == 2
    assert api.delete(f"{path}/arms/secret").status_code == 204
    assert not on_disk()
    problem(api.delete(f"{path}/arms/secret"), 404)


def test_an_erasure_leaves_a_snapshot(settings):
    with in_process(settings, snapshot_interval=2) as api:
        path, stores = create(api), stores_of(api)
        take(api, path, range(1, 6))
        api.delete(f"{path}/arms/a3").raise_for_status()
        assert snapshot_steps(stores.database, stores.audit.cohort("calls"))[0] == 4


@pytest.mark.parametrize("finished_by", ["request", "start"])
def test_an_erasure_lets_other_cohorts_write_and_is_finished_if_cut_short(settings, monkeypatch, finished_by):
    with in_process(settings) as api:
        path, whole, other = (create(api, name, budget=12) for name in ("cut", "whole", "other"))
        for each in (path, whole):
            take(api, each, range(1, 6))
        api.delete(f"{whole}/arms/a3").raise_for_status()
        transactions, beside = [], loading.beside

        def failing_beside(*arguments):
            transactions.append(post(api, other, batch(len(transactions) + 1)))
            if len(transactions) == 3:
                raise Unavailable("the worker died here")
            return beside(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(loading, "_SCRUB_SECONDS", 0)
            patch.setattr(loading, "beside", failing_beside)
            problem(api.delete(f"{path}/arms/a3"), 503)
        assert stores_of(api).audit.cohort("cut").erasing == [3]
        if finished_by == "start":
            with in_process(settings):
                eventually(lambda: stores_of(api).audit.cohort("cut").erasing is None)
        assert api.get(f"{path}/trace").text == api.get(f"{whole}/trace").text
        assert take(api, path, [6]) == take(api, whole, [6])


def test_a_retry_that_forces_arms_in_gets_its_decision_after_the_budget_is_lowered(embedded_api):
    path, request = create(embedded_api), batch(1) | {"force_in": ["a1", "a2", "a3"]}
    decision = post(embedded_api, path, request)
    embedded_api.patch(path, json={"budget": 1}).raise_for_status()
    retry = embedded_api.post(f"{path}/steps", json=request)
    assert (retry.status_code, retry.json()) == (200, decision)


def test_every_route_that_writes_refuses_a_query_parameter_that_it_does_not_know(embedded_api):
    api, path = embedded_api, create(embedded_api)
    found = problem(api.post(f"{path}/lists?dry-run=true", content="arm,state\na,lapsed\n"), 422)
    assert "did you mean dry_run?" in found["detail"]
    for route, methods in api.get("/openapi.json").json()["paths"].items():
        url = route.format(cohort="calls", step=1, arm="a", replay="0" * 32, outlook="0" * 32, delivery=1)
        for method in methods.keys() - {"get"}:
            assert problem(api.request(method, f"{url}?dryrun=1"), 422)["field"] == "dryrun", (method, route)
    problem(api.post(f"{path}/lists?dry_run=true&dry_run=false", content="arm,state\na,lapsed\n"), 422)
    api.post(
        f"{path}/lists?dry_run=true&force_in=a&force_in=b", content="arm,state\na,lapsed\nb,lapsed\n"
    ).raise_for_status()
    assert api.get(f"{path}?cache=1").json()["step"] == 0


def test_a_name_in_the_query_reaches_only_its_own_arm(embedded_api):
    api, path = embedded_api, create(embedded_api)
    names = ["ward/7", "ward//7", "../../calls", "a&b=c #+%2F"]
    post(api, path, rows(**dict.fromkeys(names, "lapsed")))
    for name in names[1:]:
        assert api.get(f"{path}/arm", params={"arm": name}).json()["arm"] == name
        api.delete(f"{path}/arm", params={"arm": name}).raise_for_status()
    assert [arm["arm"] for arm in api.get(f"{path}/arms").json()["items"]] == ["ward/7"]
    assert verify_cohort(stores_of(api), "calls").sound


@pytest.mark.parametrize("change", [None, {"name": "ann", "merge": True}], ids=["erased", "merged"])
def test_voiding_a_step_does_not_retire_an_arm_that_is_gone_since(embedded_api, change):
    api, path = embedded_api, create(embedded_api, policy={"kind": "round-robin"})
    post(api, path, rows(ann="lapsed", bob="lapsed"))
    api.patch(f"{path}/arms/bob", json={"retired": True}).raise_for_status()
    post(api, path, {"observations": [{"arm": "bob", "state": "lapsed", "retired": False}]})
    api.request("PATCH" if change else "DELETE", f"{path}/arms/bob", json=change).raise_for_status()
    api.delete(f"{path}/steps/2").raise_for_status()

    assert api.get(path).json()["arm_count"] == 1
    assert api.get(f"{path}/arms?retired=true").json()["items"] == []


def test_voiding_the_sheet_that_brought_a_detail_takes_that_detail_out_of_the_inbox(embedded_api, tmp_path):
    api, path = embedded_api, create(embedded_api, policy={"kind": "round-robin"})
    (sheet := tmp_path / "sheet.csv").write_text("arm,state,Phone\nann,lapsed,555\n")
    step_from_sheet(stores_of(api), "calls", sheet, Reading(), None, remember={"details": ["Phone"]})
    event = {"arm": "ann", "details": {"Phone": "secret"}}
    api.post(f"{path}/observations", json={"observations": [event]}).raise_for_status()
    api.delete(f"{path}/steps/1").raise_for_status()

    assert "details" not in api.get(path).json()
    assert b"secret" not in everything_in_sql(api)
