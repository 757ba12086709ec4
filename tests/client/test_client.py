import asyncio
import codecs
import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cohorts import SETTINGS
from serving import run

import nswhittle
from nswhittle import AsyncClient, Client

EXAMPLES = Path(__file__).parents[2] / "examples"
COLUMNS = {"arm": [7, 8, 9], "state": ["lapsed", None, "engaged"], "age": [30, None, 41.5]}


@pytest.fixture
def client(service_url):
    with Client(service_url) as client:
        yield client


@pytest.fixture
def cohort(client):
    return client.create_cohort(uuid.uuid4().hex, **SETTINGS, features=["age"], policy={"kind": "random"}).cohort


def test_rows_columns_and_frames_are_the_same_batch(client, cohort):
    rows = [
        {"arm": arm, "state": state, "features": {"age": age}}
        for arm, state, age in zip(*COLUMNS.values(), strict=True)
    ]
    first = client.step(cohort, iter(rows))
    arrays = COLUMNS | {"arm": np.array([7.0, 8, 9])}
    for same in (
        COLUMNS,
        arrays,
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).convert_dtypes(),
        pl.DataFrame(COLUMNS, strict=False),
    ):
        assert client.step(cohort, same, step=1) == first
    assert (client.cohort(cohort).step, client.arm(cohort, 9).features) == (1, {"age": 41.5})


def test_problem_documents_become_exceptions(client, cohort):
    with pytest.raises(nswhittle.Invalid, match="lapsed, engaged") as refusal:
        client.step(cohort, [{"arm": "a", "state": "gone"}])
    assert refusal.value.facts["arm"] == "a"
    with pytest.raises(nswhittle.Conflict) as refusal:
        client.step(cohort, COLUMNS, step=5)
    assert refusal.value.facts["expected_step"] == 1
    with pytest.raises(nswhittle.NotFound):
        client.decision(cohort, 1)


def test_async_client_follows_pages(service_url, client, cohort):
    async def use():
        async with AsyncClient(service_url) as client:
            await client.step(cohort, {"arm": range(2500), "state": ["lapsed"] * 2500})
            return [arm async for arm in client.arms(cohort)]

    arms = asyncio.run(use())
    assert [arm.rank for arm in arms] == list(range(1, 2501))
    assert arms == list(client.arms(cohort))


def test_an_arms_life_under_any_name(client, cohort):
    names = ["..", "a/../b", "50%"]
    batch = {"arm": names, "state": ["lapsed"] * 3}
    assert client.dry_run(cohort, batch, budgets=[0]).gains == [{"budget": 0, "gain": 0}]
    client.step(cohort, batch)
    assert [client.arm(cohort, name).arm for name in names] == names
    client.retire_arm(cohort, "50%")
    client.erase_arm(cohort, "..")
    assert client.change_cohort(cohort, budget=1).arm_count == 1
    client.void_step(cohort, client.step(cohort, batch).step)
    assert [step["step"] for step in client.steps(cohort)] == [1]
    assert client.agreement(cohort)["rate"] is None
    assert (client.learned(cohort).step, client.learned(cohort).memory) == (1, None)
    assert [event["kind"] for event in client.events(cohort)] == ["created", "retired", "erased", "changed", "voided"]


def test_past_is_corrected_from_rows_or_a_frame_whose_gaps_change_nothing(client, cohort):
    for _ in range(2):
        client.step(cohort, {"arm": [7, 8], "state": ["lapsed"] * 2}, budget=0)
    frame = pd.DataFrame({"step": [1, 1], "arm": [7, 8], "state": ["engaged", np.nan], "action": [np.nan, 1]})
    assert client.correct(cohort, frame).changed == 2
    assert client.correct(cohort, frame.to_dict("records")).unchanged == 2
    client.correct(cohort, [{"step": 2, "arm": 8, "state": None}])
    assert [(each["step"], each["arm"], each["state"], each["action"]) for each in client.corrections(cohort)] == [
        (1, "7", "engaged", False),
        (1, "8", "lapsed", True),
        (2, "8", None, False),
    ]
    with pytest.raises(nswhittle.Invalid, match="list of rows"):
        client.correct(cohort, {"step": 1, "arm": "7", "state": "lapsed"})


def test_cohort_and_its_arms_change_in_place(client, cohort):
    client.step(cohort, {"arm": ["a/1"], "state": ["lapsed"]})
    assert client.change_cohort(cohort, control={"share": 0.5}, discount=0.5).control["share"] == 0.5
    client.step(cohort, {"arm": ["A 1"], "state": ["engaged"]})
    assert client.change_cohort(cohort, budget=1).control["share"] == 0.5
    assert client.change_cohort(cohort, control=None).control is None
    client.merge_arms(cohort, "A 1", "a/1")
    client.rename_arm(cohort, "a/1", np.int64(17))
    assert [entry["state"] for entry in client.arm(cohort, 17).history] == ["lapsed", "engaged"]


def test_archive_makes_a_cohort_that_decides_the_same(client, cohort, tmp_path):
    client.step(cohort, COLUMNS)
    client.archive_cohort(cohort, tmp_path / "cohort.zip")
    assert client.restore_cohort(f"{cohort}-copy", tmp_path / "cohort.zip").step == 1
    assert client.step(f"{cohort}-copy", COLUMNS).activate == client.step(cohort, COLUMNS).activate


def test_sheet_gives_a_call_sheet_with_its_receipt_as_text_or_a_workbook(client, cohort, tmp_path):
    (sheet := tmp_path / "week.csv").write_text("id,score,name\na,10,Zoë\nb,99,Al\n", encoding="utf-8")
    reading = {"columns": {"arm": "id", "state": "score"}, "bands": {"lapsed": 0, "engaged": 50}, "missing": [99]}
    book = client.step_from_file(cohort, sheet, dry_run=True, format="xlsx", force_out=["b"], **reading)
    book.save(tmp_path / "list.xlsx")
    assert pl.read_excel(tmp_path / "list.xlsx")["name"].to_list() == ["Zoë"]

    text = client.step_from_file(cohort, sheet, force_out=["b"], **reading)
    text.save(tmp_path / "list.csv")
    assert (tmp_path / "list.csv").read_bytes() == codecs.BOM_UTF8 + text.encode()
    assert (text.step, text.receipt["unseen_arms"], text.receipt["ignored_columns"]) == (1, 1, ["name"])
    assert text.splitlines()[1].startswith(client.call_sheet(cohort, 1).splitlines()[1])
    assert pl.read_csv(client.blank_sheet(cohort))["id"].to_list() == ["a", "b"]

    (late := tmp_path / "late.csv").write_text("step,id,score\n1,b,70\n")
    assert client.correct_from_file(cohort, late, **reading).changed == 1
    assert client.arm(cohort, "b").state == "engaged"


@pytest.mark.slow
def test_spreadsheets_go_from_history_to_a_list_and_a_replay(service_url, client, tmp_path):
    name, url = uuid.uuid4().hex, ("--url", service_url)
    wrong = run("import", name, EXAMPLES / "calls.csv", "--rewards", "low=0,high=1", "--budget", 5, *url)
    assert (wrong.returncode, "low, high" in wrong.stderr) == (2, True), wrong.stderr
    client.create_cohort(name, **SETTINGS | {"budget": 5})
    assert client.import_trace(name, EXAMPLES / "calls.csv").receipt["transitions"] == 60 * 29
    assert run("decide", name, EXAMPLES / "this-week.csv", "-o", tmp_path / "none" / "list.csv", *url).returncode == 2
    decided = run("decide", name, EXAMPLES / "this-week.csv", "-o", tmp_path / "list.csv", *url)
    assert decided.stderr.startswith("Took step 31.\nRead 60 rows: 60 known arms, 0 new. 6 activations recorded.")
    assert pl.read_csv(tmp_path / "list.csv")["arm"].to_list() == client.decision(name, 31).activate

    (tmp_path / "trace").write_bytes(client.export_trace(name, format="parquet"))
    started = [
        client.replay_cohort(name, policies=["random"], draws=2),
        client.replay_file(tmp_path / "trace", rewards=SETTINGS["rewards"], policies=["random"], draws=2),
    ]
    own, uploaded = (client.replay(job.id, wait=True) for job in started)
    assert (own.status, own.result["step_count"]) == ("done", 31)
    assert own.result["policies"] == uploaded.result["policies"]
    assert list(uploaded.result["policies"]) == ["logged", "random"]
    assert own.result["verdict"] in ("better", "unclear", "worse")
    assert "random" in client.replay_report(own.id)
    client.delete_replay(own.id)
    assert {own.id, uploaded.id} & {job.id for job in client.replays()} == {uploaded.id}


def test_example_script_prints_its_choices(service_url):
    output = subprocess.check_output([sys.executable, EXAMPLES / "feed_cohort.py", service_url], text=True)
    assert [line.count(" p") for line in output.splitlines()] == [4] * 8
