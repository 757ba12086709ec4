"""Files through the routes, for cohorts with actions, a register, and steps of their own names."""

import csv
import io

import pytest
from cohorts import create, problem
from serving import stores_of

from nswhittle.service.cohorts.learners.verification import verify_cohort

ACTIONS = {"call": {"cost": 4}, "visit": {"cost": 20}}
LOG = """Week,Id,state,Done,cost:visit,weight,barred,probability:call,probability:visit,Phone,language,opted_out
10,a,lapsed,Visit,"$1,000",,,0.25,0.5,0123,Urdu,
10,b,lapsed,none,30,2,call,0,0.5,0456,Hindi,
10,c,lapsed,call,20,,,0.5,0,,,
11,a,engaged,none,12.5,,,0.25,0.5,0999,,
11,b,lapsed,visit,,,none,0.5,0.5,,,
11,c,lapsed,none,,,,0,0,,,2025-03-01
12,a,lapsed,CALL,,,,1,0,,,
12,b,engaged,none,,,,0,0,,,
12,c,lapsed,none,,,,0,0,,,
"""
COLUMNS = "column=step=Week&column=arm=Id&column=action=Done"


@pytest.fixture
def api(embedded_api):
    return embedded_api


def programme(api, name="calls"):
    settings = {"actions": ACTIONS, "budget": 40.5, "details": ["Phone"], "labels": ["language"]}
    return create(api, name, policy={"kind": "worst-first"}, **settings)


def imported(api):
    path = programme(api)
    response = api.post(f"{path}/trace?{COLUMNS}", content=LOG)
    assert response.status_code == 201, response.text
    return path


def export(api, path, *columns):
    return [[row[column] for column in columns] for row in csv.DictReader(io.StringIO(api.get(f"{path}/trace").text))]


def test_import_keeps_each_action_cost_and_person_and_its_export_imports_alike(api):
    path, again = imported(api), programme(api, "again")
    assert export(api, path, "action", "cost:visit")[:5] == [
        ["visit", "1000.0"],
        ["rest", "30.0"],
        ["call", "20.0"],
        ["rest", "12.5"],
        ["visit", "30.0"],
    ]
    assert [api.get(f"{path}/steps/{step}").json()["spent"] for step in (1, 2, 3)] == [1004, 30, 4]
    a, b, c = (api.get(f"{path}/arms/{arm}").json() for arm in "abc")
    assert (a["details"], a["labels"], b["weight"], c["opted_out"]) == (
        {"Phone": "0999"},
        {"language": "Urdu"},
        2,
        True,
    )
    assert api.post(f"{again}/trace", content=api.get(f"{path}/trace").content).status_code == 201
    facts = ("step", "arm", "state", "action", "cost:visit", "weight", "barred", "probability:call", "language")
    assert export(api, again, *facts) == export(api, path, *facts)


def test_sheet_takes_actions_costs_and_people_and_a_refusal_names_the_row(api):
    path = imported(api)
    top = "Week,Id,state,was_activated,cost:visit,Phone,opted_out\n"
    for rows, words in (
        ("13,a,lapsed,no,,,\n13,b,lapsed,yes,,,", "row 3"),
        ("13,a,lapsed,no,7,,\n13,new,lapsed,,,,", "row 3: the cost:visit cell gives no cost"),
        ("13,c,lapsed,no,,,no", 'would lift the opt-out of "c"'),
        ("12,a,lapsed,no,,,", "mend or clear its step column"),
    ):
        assert words in problem(api.post(f"{path}/lists", content=top + rows), 422)["detail"]
    assert api.get(path).json()["step"] == 3
    rows = "13,a,lapsed,visit,,0777,\n13,b,lapsed,no,£36.50,,\n13,c,lapsed,,,,"
    taken = api.post(f"{path}/lists?format=json&force_in=b=visit&cap=visit=1&budget=39.75", content=top + rows).json()
    assert (taken["activate"], taken["actions"], taken["spent"]) == (["b"], ["visit"], 36.5)
    assert api.get(f"{path}/arms/a").json()["details"] == {"Phone": "0777"}
    assert verify_cohort(stores_of(api), "calls").verified == 1
    assert (export(api, path, "action")[6], taken["call_sheet"]["Phone"]) == (["visit"], ["0456"])


def test_corrections_go_by_the_files_own_steps_and_drop_no_column(api):
    path = imported(api)

    def correct(text, query=""):
        return api.post(f"{path}/corrections/file?{query}", content=text)

    assert correct("Week,Id,state,Done\n11,a,not seen,\n10,b,,CALL\n10,a,,none").json()["changed"] == 3
    assert export(api, path, "state", "action")[:4] == [["lapsed", "rest"], *[["lapsed", "call"]] * 2, ["", "rest"]]
    [doubt] = problem(correct("step,arm,state,was_activated\n12,b,lapsed,visit"), 422)["doubts"]
    assert doubt["remedy"] == {"option": "column", "value": "action=was_activated"}
    assert problem(correct("step,arm,called\n12,b,no"), 422)["remedy"]["value"] == "action=called"
    assert "they run from 10 to 12" in problem(correct("step,arm,state\n13,b,lapsed"), 422)["detail"]
    assert correct("step,rank,arm,index,action\n3,1,a,0.5,visit").json()["first_step"] == 3
    assert "nothing would change" in problem(correct("step,arm,state\n12,b,"), 422)["detail"]


def test_register_takes_a_sheet_and_stops_at_a_slip_in_an_id(api):
    path = imported(api)
    text = "Id,Phone,Language,Opted out,cost:call,Notes\na,,Tamil,yes,5,moved\nnew,0161,,,$6,\n"
    tried = api.post(f"{path}/register/file?dry_run=true", content=text).json()
    assert (tried["added"], tried["changed"], tried["receipt"]["ignored_columns"]) == (1, 1, ["Notes"])
    assert api.get(f"{path}/arms/new").status_code == 404
    assert api.post(f"{path}/register/file", content=text).json() == tried
    a = api.get(f"{path}/arms/a").json()
    assert (a["details"], a["labels"], a["opted_out"]) == ({"Phone": "0999"}, {"language": "Tamil"}, True)
    assert problem(api.post(f"{path}/register/file", content="Id,opted_out\nB,yes"), 422)["doubts"][0]["rows"] == [2]
    assert (
        'looks like "Hindi"'
        in problem(api.post(f"{path}/register/file", content="Id,language\nc,HINDI"), 422)["detail"]
    )


def test_correction_by_a_rows_own_timestamp_lands_on_that_row(api):
    path, times = create(api, policy={"kind": "worst-first"}), [f"2025-03-03T{4 * at:02}:00+05:30" for at in range(5)]
    api.post(f"{path}/trace", content="step,arm,state,action\n" + "".join(f"{time},a,lapsed,0\n" for time in times))
    api.post(f"{path}/corrections/file", content=f"step,arm,state\n{times[2]},a,engaged")
    assert export(api, path, "state", "date")[2] == ["engaged", "2025-03-03 08:00:00+05:30"]


def test_cohort_remembers_which_rows_count_until_that_step_is_voided(api):
    path = create(api, policy={"kind": "worst-first"}, budget=2)
    text = "who,state,Review\na,lapsed,turned down\nb,lapsed,fine\n"
    assert api.post(f"{path}/lists?column=arm=who&where=review=fine", content=text).status_code == 201
    again = api.post(f"{path}/lists?format=json&dry_run=true", content=text).json()
    assert (again["activate"], again["receipt"]["skipped_rows"]) == (["b"], 1)
    assert api.post(f"{path}/lists?dry_run=true", content="who,state\nb,lapsed\n").status_code == 200
    api.delete(f"{path}/steps/1")
    assert problem(api.post(f"{path}/lists", content=text), 422)["faults"][0]["ask"] == {
        "option": "column",
        "role": "arm",
    }
