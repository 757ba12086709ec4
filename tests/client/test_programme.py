"""Actions, the register, the inbox, outlooks and the report, through the client."""

import asyncio
import io
import uuid
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cohorts import SETTINGS
from typer.testing import CliRunner

import nswhittle
from nswhittle import AsyncClient, Client
from nswhittle.service.cli import app

PROGRAMME = SETTINGS | {
    "actions": {"text": {"cost": 0.5}, "call": {"cost": 4}},
    "budget": 8.5,
    "details": ["Phone"],
    "labels": ["language"],
    "workers": {"w1": {"actions": ["call"], "serves": {"language": ["Urdu"]}}},
    "policy": {"kind": "random"},
}
WEEK = {"arm": ["a", "b", "c"], "state": ["lapsed"] * 3}
FACTS = {
    "cost:call": [2.5, None, None],
    "weight": [None, 3, None],
    "barred": ["", "call; text", None],
    "Phone": [5550101, None, 5550103],
    "language": ["Urdu", "Urdu", None],
}


@pytest.fixture
def client(service_url, monkeypatch):
    monkeypatch.setenv("NSWHITTLE_URL", service_url)
    with Client() as client:
        yield client


@pytest.fixture
def cohort(client):
    return client.create_cohort(uuid.uuid4().hex, **PROGRAMME).cohort


@pytest.mark.parametrize("shape", [dict, pd.DataFrame, pl.DataFrame, lambda t: pd.DataFrame(t).to_dict("records")])
@pytest.mark.parametrize("door", ["step", "register", "observe"])
def test_columns_named_as_in_a_file_become_the_arms_facts(client, cohort, shape, door):
    getattr(client, door)(cohort, shape({"arm": WEEK["arm"]} | FACTS if door == "register" else WEEK | FACTS))
    if door != "step":
        client.step(cohort, WEEK) if door == "register" else client.step(cohort, inbox=True)
    a, b, c = (client.arm(cohort, arm) for arm in "abc")
    assert (a.costs["call"], a.details, a.labels) == (2.5, {"Phone": "5550101"}, {"language": "Urdu"})
    assert (b.costs["call"], b.weight, b.barred) == (4, 3, ["text", "call"])
    assert (bool(a.barred), bool(c.barred), c.details) == (False, False, {"Phone": "5550103"})


def test_barred_actions_stay_through_an_empty_cell_until_they_are_lifted(client, cohort):
    for cell, barred in [(["call"], ["call"]), ("", ["call"]), ("none", []), ("all", ["text", "call"])]:
        client.step(cohort, pl.DataFrame({"arm": ["a"], "state": ["lapsed"], "barred": [cell]}))
        assert (client.arm(cohort, "a").barred or []) == barred


def test_cost_of_an_action_that_the_cohort_lacks_is_refused_by_name(client, cohort):
    with pytest.raises(nswhittle.Invalid, match="cost:visit"):
        client.step(cohort, WEEK | {"cost:visit": [1, 2, 3]})
    with pytest.raises(nswhittle.Invalid, match="observations"):
        client.step(cohort)
    assert client.cohort(cohort).step == 0


def test_forcing_caps_and_workers_mean_the_same_for_a_table_and_a_file(client, cohort, tmp_path):
    (sheet := tmp_path / "people.csv").write_text("arm,language,site\na,Urdu,N\nb,Urdu,N\nc,Urdu,N\nd,Urdu,S\n")
    assert client.register_from_file(cohort, sheet, where={"site": ["N"]}, accept=True).added == 3
    assert client.register(cohort, [{"arm": "e"}], dry_run=True).added == 1
    client.opt_out(cohort, "c")
    pl.DataFrame(WEEK).write_csv(sheet)
    options = {
        "force_in": [{"arm": "b", "action": "call"}, {"arm": "a", "action": "text"}],
        "caps": {"call": 1},
        "budget": Decimal("4.75"),
    }

    tried = client.dry_run(cohort, WEEK, **options, workers={"w2": {"actions": ["call"]}})
    assert sorted(zip(tried.activate, tried.actions, tried.workers, strict=True)) == [
        ("a", "text", None),
        ("b", "call", "w2"),
    ]
    client.step_from_file(cohort, sheet, **options)
    taken = client.decision(cohort)
    assert (taken.step, taken.actions, taken.spent, taken.caps["call"]) == (1, tried.actions, 4.5, 1)
    assert pl.read_csv(io.StringIO(client.call_sheet(cohort, 1, worker="w1")))["arm"].to_list() == ["b"]
    assert pl.read_csv(io.StringIO(client.call_sheet(cohort, 1, action="text")))["arm"].to_list() == ["a"]
    assert [(arm.arm, bool(arm.opted_out)) for arm in client.arms(cohort, sort="arm")][2:] == [("c", True)]


def test_commands_register_and_opt_out(client, cohort, tmp_path):
    (sheet := tmp_path / "people.csv").write_text("arm,Phone\na,0123\nb,0456\n")
    assert "2 added" in CliRunner().invoke(app, ["register", cohort, str(sheet)]).output
    assert CliRunner().invoke(app, ["opt-out", cohort, "b"]).exit_code == 0
    assert [(arm.arm, arm.opted_out) for arm in client.arms(cohort, search="0456")] == [("b", True)]


def test_report_covers_the_steps_asked_for_by_label(client, cohort):
    for _ in range(3):
        client.step(
            cohort, WEEK | {"language": ["Urdu", "Urdu", "Hindi"]}, budget=4, force_in=[{"arm": "a", "action": "call"}]
        )
    report = client.report(cohort, since=2, to=2, by="language")
    assert (report.first_step, report.last_step, report.total["money"]["done"]) == (2, 2, 4)
    assert {part["value"]: part["listed"] for part in report.parts} == {"Urdu": 1, "Hindi": 0}
    assert client.export_report(cohort).startswith(b"PK")
    assert b"Hindi" in client.export_report(cohort, format="html", by="language")


def test_events_with_dates_go_through_the_inbox_once(service_url, cohort):
    times = np.array(["2026-03-02T09:00", "2026-03-02T08:00", "NaT"], "datetime64[ns]")
    events = {"id": [1, 2, 3], "arm": ["a", "a", "b"], "state": ["engaged", "lapsed", "lapsed"]}
    frame = pd.DataFrame(events | {"at": pd.to_datetime(times, utc=True)})

    async def use():
        async with AsyncClient(service_url) as client:
            assert (await client.observe(cohort, frame)).accepted == 3
            assert (await client.observe(cohort, frame)).repeated == 3
            assert [event["id"] async for event in client.inbox(cohort)] == ["1", "2", "3"]
            assert (await client.health(cohort)).waiting == 3
            taken = await client.step(cohort, inbox=True, date=datetime.now(UTC))
            assert (await client.decision(cohort)).activate == taken.activate
            assert (await client.arm(cohort, "a")).state == "engaged"
            assert len([event async for event in client.inbox(cohort, step=1)]) == 3
            assert ([each async for each in client.deliveries(cohort)], await client.resend(cohort)) == ([], 0)

    asyncio.run(use())


@pytest.mark.slow
def test_outlook_is_started_awaited_and_deleted(client):
    cohort, random = (
        client.create_cohort(uuid.uuid4().hex, **SETTINGS, policy={"kind": "random"}).cohort,
        np.random.default_rng(0),
    )
    for _ in range(12):
        client.step(cohort, {"arm": range(30), "state": random.choice(SETTINGS["states"], 30)})
    done = client.outlook(cohort, client.start_outlook(cohort, steps=2, budgets=[0, [1, 2]]).id, wait=True)
    assert done.status == "done", done.error
    assert [scenario["budget"] for scenario in done.result["scenarios"]][:2] == [0, [1, 2]]
    assert cohort in client.outlook_report(cohort, done.id)
    assert [each.id for each in client.outlooks(cohort)] == [done.id]
    client.delete_outlook(cohort, done.id)
    with pytest.raises(nswhittle.NotFound):
        client.cancel_outlook(cohort, done.id)
