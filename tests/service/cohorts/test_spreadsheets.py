import csv
import io
import json
import os
import random
import uuid
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import unquote

import fastexcel
import numpy as np
import polars as pl
import pytest
from cohorts import SETTINGS, STATES, create, post, problem, rows
from tables import as_text

from nswhittle.service.cohorts.stepping.batches import encode
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.observations import StepRequest
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.store.directory import Directory
from nswhittle.service.traces.reading import read_history
from nswhittle.service.traces.sheets import read_sheet

EXAMPLES = Path(__file__).parents[3] / "examples"
WORST_FIRST = {"policy": {"kind": "worst-first"}, "budget": 1}
WEEK = "arm,state\na,lapsed\nb,engaged\nc,engaged\n"


@pytest.fixture
def api(embedded_api):
    return embedded_api


def upload(api, path, text, query=""):
    return api.post(f"{path}/lists?format=json&{query}", content=text)


def taken(api, path, text, query=""):
    response = upload(api, path, text, query)
    assert response.is_success, response.text
    return response.json()


def doubts(api, path, text, query=""):
    return problem(upload(api, path, text, query), 422)["doubts"]


def export(api, path):
    return list(csv.DictReader(io.StringIO(api.get(f"{path}/trace").text)))


def test_receipt_counts_who_was_there_and_what_was_assumed(api):
    path = create(api, **WORST_FIRST)
    taken(api, path, WEEK)
    sheet = "Arm,state,is_eligible,vip\na,?,,n\nb,engaged,no,n\nb,engaged,no,n\nd,lapsed,,n\n"
    tried, real = (taken(api, path, sheet, query)["receipt"] for query in ("dry_run=true", ""))
    assert tried == real == api.get(f"{path}/steps/2").json()["receipt"]
    counts = {name: count for name, count in real.items() if isinstance(count, int)}
    arms = {"known_arms": 2, "new_arms": 1, "absent_arms": 1, "unseen_arms": 1, "ineligible_arms": 1}
    assert counts == {"rows": 4, **arms, "activations": 1, "assumed_activations": 1}
    assert (real["columns"], real["ignored_columns"]) == (
        {"arm": "Arm", "state": "state", "eligible": "is_eligible"},
        ["vip"],
    )
    assert real["warnings"] == ['the column "vip" holds yes and no, and was ignored']
    assert json.loads(unquote(api.get(f"{path}/lists/2").headers["NSWhittle-Receipt"])) == real


@pytest.mark.parametrize(
    ("cells", "actions"), [(",x,", "010"), ("no,,no", "010"), (",,", "100"), (",yes,no", "110"), ("?,yes,", "110")]
)
def test_blank_is_the_other_value_where_only_one_is_written(cells, actions, api):
    path = create(api, **WORST_FIRST)
    taken(api, path, WEEK)
    taken(
        api, path, as_text([["arm", "state", "was_activated"], *zip("abc", STATES * 2, cells.split(","), strict=False)])
    )
    assert "".join(row["action"] for row in export(api, path)[:3]) == actions


def test_doubt_stops_a_file_and_only_warns_of_json(api):
    path = create(api, **WORST_FIRST, rules={"groups": {"north": {"cap": 0}}})
    many_blanks = "".join(f"n{arm},lapsed,\n" for arm in range(9))
    taken(api, path, f"arm,state,group\n007,lapsed,north\nb,lapsed,south\n{many_blanks}")
    files = {
        "arm,state\n7,lapsed\n": "arm",
        "arm,state,group\nc,lapsed,North\n": "group",
        "arm,state,action\nb,lapsed,1\n": "header",
        "arm,state,Eligable\nb,lapsed,no\n": "header",
        "arm,state,was_actived\nb,lapsed,no\n": "header",
        "arm,state,ineligible\nb,lapsed,x\n": "header",
        "step,arm,state\n2,b,lapsed\n1,007,lapsed\n": "step",
        "arm,state,eligible\nb,lapsed,#N/A\n": "cell",
        f"arm,state,was_activated\nb,lapsed,no\n{many_blanks}": "blank",
    }
    for text, kind in files.items():
        assert [doubt["kind"] for doubt in doubts(api, path, text)] == [kind], text
        assert taken(api, path, text, "accept=true&dry_run=true")["warnings"]
    assert doubts(api, path, "arm,state,action\nb,lapsed,1\n")[0]["remedy"] == {
        "option": "column",
        "value": "was_activated=action",
    }
    assert api.get(path).json()["step"] == 1
    decision = post(api, path, {"observations": [{"arm": 7, "state": "lapsed", "group": "North"}]})
    assert ['"007"' in decision["warnings"][0], '"north"' in decision["warnings"][1]] == [True, True]
    assert api.delete(f"{path}/arms/007").status_code == 204
    assert "007" not in api.get(f"{path}/steps/2").text


def test_cohort_remembers_how_its_files_are_read_and_keeps_their_dates(api):
    path = create(api, **WORST_FIRST)
    log = "Week,Id,Score,Called\n" + "".join(f"{day}/01/2025,a,{day},1\n{day}/01/2025,b,-1,0\n" for day in (13, 20, 27))
    columns = "column=step=Week&column=arm=Id&column=state=Score&column=action=Called"
    imported = api.post(f"{path}/trace?{columns}&bands=lapsed=0,engaged=50&missing=-1", content=log).json()
    assert (imported["receipt"]["period"], imported["receipt"]["last_step"]) == ("7 days", "2025-01-27")
    assert doubts(api, path, "Week,Id,Score\n27/01/2025,a,10\n")[0]["kind"] == "step"
    assert doubts(api, path, "Id,Score,Called\na,10,1\n")[0]["kind"] == "header"
    decision = taken(api, path, "Week,Id,Score\n03/02/2025,a,50\n04/02/2025,b,-1\n03/02/2025,c,49.5\n")
    assert (decision["date"], decision["warnings"], decision["receipt"]["unseen_arms"]) == ("2025-02-03", [], 1)
    assert (decision["call_sheet"]["state"], decision["call_sheet"]["Score"]) == (["lapsed"], ["49.5"])
    assert post(api, path, rows(a=80, b=12.5, c="engaged"))["activate"] == ["b"]
    assert "below the lowest band" in problem(api.post(f"{path}/steps", json=rows(a=-3)), 422)["detail"]
    corrected = api.post(
        f"{path}/corrections/file", content="Week,Id,Score,Called\n20/01/2025,a,70,\n13/01/2025,b,,1\n"
    )
    assert (corrected.status_code, corrected.json()["changed"]) == (201, 2)
    assert [(row["date"], row["state"], row["action"]) for row in export(api, path)[1:3]] == [
        ("2025-01-13", "", "1"),
        ("2025-01-20", "engaged", "1"),
    ]
    assert problem(api.post(f"{path}/corrections/file", content="step,arm,state\n9,a,70\n1,z,70\n"), 422)["rows"] == [
        2,
        3,
    ]


def test_step_column_may_go_on_from_the_historys_own_numbers(api):
    path = create(api, **WORST_FIRST)
    api.post(f"{path}/trace", content="step,arm,state,action\n3,a,lapsed,1\n4,a,lapsed,0\n5,a,lapsed,0\n")
    assert doubts(api, path, "step,arm,state\n4,a,lapsed\n")[0]["kind"] == "step"
    assert pl.read_csv(api.get(f"{path}/sheet").content)["step"].to_list() == [6]
    for number in (6, 7):
        assert taken(api, path, f"step,arm,state\n{number},a,lapsed\n")["warnings"] == []


def test_daily_sheets_are_told_apart_by_their_day_and_not_their_hour(api):
    path = create(api, **WORST_FIRST, bands={"lapsed": 0, "engaged": 50})
    for day in (5, 6, 7, 10):  # the 8th and the 9th are a weekend
        assert taken(api, path, f"step,arm,state\n2025-03-{day:02} 22:00,a,10\n")["warnings"] == []
    assert doubts(api, path, "step,arm,state\n2025-03-10 22:00,a,10\n")[0]["kind"] == "step"
    assert doubts(api, path, "arm,state\na,10\nTotal,10\n")[0]["kind"] == "arm"


def test_history_is_held_against_the_groups_of_the_rules(api):
    path = create(api, **WORST_FIRST, rules={"groups": {"north": {"cap": 0}}})
    log = "step,arm,state,action,group\n1,a,lapsed,1,North\n2,a,lapsed,0,North\n"
    assert problem(api.post(f"{path}/trace", content=log), 422)["doubts"][0]["kind"] == "group"


def test_call_sheet_passes_other_columns_through_and_stores_none(api, embedded_settings):
    path = create(api, **WORST_FIRST)
    sheet = "Name,arm,state,Phone,Rank\nBo,8,engaged,1,x\nZoë;=1+1,007,lapsed,+44 0123,Major\n"
    first = api.post(f"{path}/lists?step=1", content=sheet).text.splitlines()
    assert first[0] == "step,rank,arm,index,reason,state,Name,Phone,Rank (sheet)"
    assert first[1].endswith(",lapsed,Zoë;'=1+1,'+44 0123,Major")
    book = fastexcel.read_excel(api.post(f"{path}/lists?step=1&format=xlsx", content=sheet).content).load_sheet(0)
    assert book.to_polars().select("arm", "Name", "Phone").rows() == [("007", "Zoë;=1+1", "+44 0123")]
    assert api.get(f"{path}/lists/1").text.splitlines()[1].endswith(",lapsed")
    stored = [file.read_bytes() for file in embedded_settings.data_dir.rglob("*") if file.is_file()]
    assert stored
    assert not any(b"Major" in content for content in stored)


def test_blank_sheet_once_filled_is_the_next_step_and_only_that(api):
    path = create(api, **WORST_FIRST)
    taken(api, path, WEEK.replace("arm", "Id"), "column=arm=Id")
    filled = pl.read_csv(api.get(f"{path}/sheet").content).with_columns(state=pl.lit("lapsed"))
    assert filled.select("Id", "was_activated").rows() == [("a", "yes"), ("b", "no"), ("c", "no")]
    assert taken(api, path, filled.write_csv())["receipt"]["warnings"] == []
    assert doubts(api, path, filled.write_csv())[0]["kind"] == "step"


def test_export_reads_back_whole_with_no_settings(api, tmp_path):
    path, again = (create(api, name, **WORST_FIRST) for name in ("first", "again"))
    own = {"arm": "7", "state": None, "rewards": {"lapsed": [0.25, 0], "engaged": 2}, "eligible": False}
    for observations in ([], [{"arm": "007", "state": "lapsed"}], [], [own], [own | {"previous_state": "engaged"}], []):
        post(api, path, {"observations": observations})
    (file := tmp_path / "export").write_bytes(api.get(f"{path}/trace").content)
    found = read_history(file, Reading(), states=STATES)
    assert (found.trace.steps.tolist(), len(found.trace.step_labels), found.receipt.warnings) == ([1, 3, 4], 6, [])
    assert (found.trace.previous_state.tolist(), found.trace.eligible.tolist()) == ([-1, -1, 1], [True, False, False])
    np.testing.assert_array_equal(found.trace.rewards, [np.full((2, 2), np.nan), [[0.25, 0], [2, 2]]])
    assert api.post(f"{again}/trace", content=file.read_bytes()).status_code == 201
    facts = ["step", "arm", "state", "action", "eligible", "previous_state", "reward:lapsed:rest"]
    before, after = ([[row[fact] for fact in facts] for row in export(api, each)] for each in (path, again))
    assert before == after


def test_retry_with_force_in_outlives_a_lower_budget(api):
    path, request = create(api, **WORST_FIRST), rows(a="lapsed", b="engaged") | {"step": 1, "force_in": ["b"]}
    decision = post(api, path, request)
    api.patch(path, json={"budget": 0})
    assert api.post(f"{path}/steps", json=request).json() == decision
    problem(api.post(f"{path}/steps", json=request | {"step": 2}), 422)


def test_example_files_raise_no_doubt_and_no_warning(api):
    path = create(api, **WORST_FIRST)
    assert api.post(f"{path}/trace", content=(EXAMPLES / "calls.csv").read_bytes()).json()["receipt"]["warnings"] == []
    assert taken(api, path, (EXAMPLES / "this-week.csv").read_bytes())["warnings"] == []


IDS = [str, "{:06}".format, "P-{:03}".format, "pt {}".format, "44770090{:04}".format, "12345678901234{:04}".format]
IDS += [lambda number: str(uuid.UUID(int=hash((number, 1)) % 2**128)), "{:x}".format, lambda n: f"{n // 12}.{n % 12}a"]
GROUPS = [
    ["north", "south", "east", "west", "north east", "central"],
    [f"Ward {number}" for number in (1, 2, 10, 11, 12, 21)],
    [f"team_{letter}" for letter in "ABCDGH"],
    ["Pune", "Thane", "Nagpur", "Kanpur", "Jaipur", "Raipur"],
]
OTHERS = {
    "name": "Ann",
    "phone": "0123",
    "notes": "call back",
    "status": "open",
    "next action": "ring",
    "date": "2020-01-01",
}


def test_clean_sheets_with_newcomers_pass_without_a_murmur(tmp_path):
    """CLEAN_SHEETS=1000 in the environment tries more."""
    chance, settings = random.Random(0), CohortSettings(**SETTINGS)
    for _ in range(int(os.environ.get("CLEAN_SHEETS", 100))):
        names, groups = [*map(chance.choice(IDS), range(1, chance.randint(10, 150)))], chance.choice(GROUPS)
        known = names[: -chance.randint(1, 8)] if chance.random() < 0.5 else chance.sample(names, len(names) - 5)
        others = dict(chance.sample(list(OTHERS.items()), 3))
        table = [
            [name, chance.choice([*STATES, ""]), chance.choice(["yes", "no"]), chance.choice(groups), *others.values()]
            for name in names
            if name not in known or chance.random() < 0.8
        ]
        (file := tmp_path / "sheet").write_text(as_text([["arm", "state", "was_activated", "group", *others], *table]))
        sheet = read_sheet(file, Reading(), states=STATES)
        cohort = SimpleNamespace(settings=settings, groups=tuple(chance.sample(groups, 3)), step=1)
        request = StepRequest(observations=sheet.observations)
        incoming = encode(request, sheet.observations, cohort, Directory.of(known, frozenset()), Settings())
        assert incoming.receipt.new_arms == len(names) - len(known)
        assert not [*sheet.remarks.settle(False), *incoming.receipt.warnings, *incoming.receipt.lookalikes]


def test_action_corrected_for_an_absent_arm_is_exported(embedded_api):
    path = create(embedded_api, budget=0)
    for text in ("a,lapsed,\nb,lapsed,", "a,lapsed,", "a,lapsed,no\nb,lapsed,yes", "a,lapsed,", "a,lapsed,"):
        assert embedded_api.post(f"{path}/lists?accept=true", content=f"arm,state,was_activated\n{text}").is_success
    assert embedded_api.post(f"{path}/corrections/file", content="step,arm,action\n4,b,yes").status_code == 201
    rows = [line.split(",")[:4] for line in embedded_api.get(f"{path}/trace").text.splitlines() if ",b," in line]
    assert rows == [["1", "b", "lapsed", "0"], ["3", "b", "lapsed", "0"], ["4", "b", "", "1"]]
    report = embedded_api.get(f"{path}/report?from=4&to=4").json()
    assert (report["total"]["done"], report["total"]["start"]["unseen"], report["notes"]) == (1, 1, [])


def test_correction_in_utc_needs_the_zone_where_that_decides_its_step(embedded_api):
    path = create(api := embedded_api)
    rows = "".join(f"2025-03-0{day}T02:00+05:30,a,lapsed,{day % 2}\n" for day in range(1, 8))
    assert api.post(f"{path}/trace", content=f"step,arm,state,action\n{rows}").is_success
    text = "step,arm,state\n2025-03-02T20:30Z,a,engaged"
    [doubt] = problem(api.post(f"{path}/corrections/file", content=text), 422)["doubts"]
    assert doubt["code"] == "time_zone"
    assert api.post(f"{path}/corrections/file?timezone=Asia/Kolkata", content=text).json()["first_step"] == 3
    local = "step,arm,state\n2025-03-05T02:00+05:30,a,engaged"
    assert api.post(f"{path}/corrections/file", content=local).json()["first_step"] == 5


def test_usual_takes_an_arms_own_cost_away(embedded_api):
    path = create(api := embedded_api, actions={"call": {"cost": 2}}, budget=4)
    rows = "1,a,lapsed,call,3\n2,a,lapsed,rest,Usual\n3,a,lapsed,call,4"
    assert api.post(f"{path}/trace", content=f"step,arm,state,action,cost:call\n{rows}").is_success
    assert api.post(f"{path}/lists", content="arm,state,cost:call\na,lapsed,usual").is_success
    assert [row["cost:call"] for row in export(api, path)] == ["3.0", "2.0", "4.0", "2.0"]


def test_correction_of_an_unknown_arm_offers_the_known_id_or_to_leave_it_out(embedded_api):
    path = create(embedded_api)
    assert embedded_api.post(f"{path}/lists", content="arm,state\n0004,lapsed").is_success
    for arm, answer in (("4", '{"arm": {"4": "0004"}}'), ("99", '{"arm": {"99": null}}')):
        refusal = problem(
            embedded_api.post(f"{path}/corrections/file", content=f"step,arm,state\n1,{arm},engaged"), 422
        )
        assert refusal["faults"][0]["choices"][0]["value"] == answer


def test_order_that_a_historys_dates_show_is_remembered(embedded_api):
    path, rows = create(embedded_api), [f"{day}.01.2027,a,lapsed,{day % 2}" for day in (7, 14, 21)]
    assert embedded_api.post(f"{path}/trace", content="\n".join(["step,arm,state,action", *rows])).is_success
    answer = embedded_api.post(f"{path}/lists?format=json", content="step,arm,state\n04.02.2027,a,lapsed").json()
    assert "more than one period after" in answer["receipt"]["warnings"][0]


def test_consent_that_was_turned_round_is_not_remembered_as_opting_out(embedded_api):
    path = create(api := embedded_api)
    text = "arm,state,OK to call\na,lapsed,no\nb,lapsed,yes"
    turned = {"column": "opted_out=OK to call", "read_as": json.dumps({"opted_out": {"yes": "no", "no": "yes"}})}
    assert api.post(f"{path}/lists", content=text, params=turned).is_success
    assert [doubt["choices"][0]["value"] for doubt in doubts(api, path, text)] == ["eligible=OK to call"]
    assert "OK to call" not in api.get(f"{path}/sheet").text
