"""The register in the pages: details, newcomers, changes and opt-outs, one at a time or from a sheet."""

import polars as pl
import pytest
from cohorts import create
from pages import buttons, fields, follow, press, words
from weeks import PATH, WORDS, arm_page, blank, cells_of, confirm, exported, filled, upload

PEOPLE = "arm,state,Name,Phone,Notes\n" + "".join(
    f"a{arm},{'lapsed' if arm < 3 else 'engaged'},Person {'ABCDEF'[arm]},555-010{arm},private\n" for arm in range(6)
)


@pytest.fixture
def api(calls_api):
    """Week 1 listed a0, a1 and a2, and she asked to keep names and phones."""
    api = calls_api
    create(api, policy={"kind": "worst-first"}, words=WORDS)
    page = press(api, press(api, press(api, upload(api, PEOPLE), "Keep Name"), "Keep Notes"), "Keep Phone")
    press(api, press(api, page, "Do not keep Notes"), "Confirm the list")
    return api


def arm(api, name):
    return api.get(f"{PATH}/arms/{name}").json()


def register_page(api):
    return follow(api, api.get("/arms?cohort=calls"), "Add or change patients")


def test_details_that_she_kept_reach_later_lists_in_the_pages_and_the_api(api):
    assert api.get(PATH).json()["details"] == ["Name", "Phone"]
    page = upload(api, "arm,state\na4,lapsed\na5,engaged")
    assert "a4 Person E 555-0104" in words(page)
    press(api, page, "Confirm the list")
    assert cells_of(api.get(f"{PATH}/lists/2")).row(0)[-2:] == ("Person E", "555-0104")
    answer = api.post(f"{PATH}/lists", content="arm,state,Phone\na5,lapsed,999\na4,engaged,")
    assert cells_of(answer).row(0)[6:] == ("Person F", "999")


def test_people_are_found_and_forced_in_by_name_or_phone(api):
    for text in ("person e", "555 0104"):
        assert "1 patient, as of" in words(api.get("/arms", params={"cohort": "calls", "search": text}))
    page = upload(api, filled(blank(api), "engaged"))
    assert "could be a0, a1" in words(press(api, page, "Force in", {"arm": "Person"}), 422)
    assert "Take back the choice for a4" in buttons(press(api, page, "Force in", {"arm": "Person E"}))
    page = upload(api, "arm,state,Name\na0,lapsed,\na1,lapsed,\na2,lapsed,\nn1,engaged,Zoë Núñez")
    page = press(api, page, "Force in", {"arm": "zoe nunez"})
    (displaced,) = (arm for arm in ("a0", "a1", "a2") if f"Leave out {arm}" not in buttons(page))
    assert f"That took {displaced} off the list" in words(page)


def test_newcomer_is_added_once_and_is_on_the_next_blank_sheet(api):
    typed = {"arm": "n1", "details:Name": "Nia", "details:Phone": "+44 20"}
    assert "Added" in words(press(api, register_page(api), "Add", typed))
    assert "already one" in words(press(api, register_page(api), "Add", typed | {"details:Name": "Other"}), 422)
    slip = press(api, press(api, register_page(api), "Add", typed | {"arm": "N1"}), "No, go back")
    assert fields(slip, "Add")["details:Name"] == "Nia"
    assert blank(api, "Download a blank sheet").row(-1)[1:4] == ("n1", "Nia", "+44 20")
    assert "Patients 7" in words(api.get("/cohort?cohort=calls"))


def test_page_left_open_saves_only_what_was_changed_in_it(api):
    hers, his = arm_page(api, "a4"), arm_page(api, "a4")
    press(api, his, "Save", {"details:Phone": ""})
    press(api, hers, "Save", {"details:Name": "Eve"})
    assert arm(api, "a4")["details"] == {"Name": "Eve", "Phone": None}


def test_sheet_of_people_shows_each_change_before_it_is_made(api):
    assert "nothing to change" in words(
        press(api, register_page(api), "See the changes", file=follow(api, register_page(api), "as CSV").text)
    )
    file = "arm,Phone,opted_out,retired\na0,,yes,\na4,777,,\na5,,,yes\nn1,888,,"
    page = press(api, register_page(api), "See the changes", file=file)
    for fact in ("1 patient to add, 3 to change", "Phone: from 555-0104 to 777", "On the list for week 1: a0."):
        assert fact in words(page)
    assert (arm(api, "a4")["details"]["Phone"], api.get(PATH).json()["arm_count"]) == ("555-0104", 6)
    press(api, arm_page(api, "a4"), "Save", {"details:Phone": "666"})
    page = press(api, page, "Make the changes", {"already_done": "no"})
    assert ("Nothing was done" in words(page), "from 666 to 777" in words(page)) == (True, True)
    for _ in range(2):  # a double click
        assert "6 patients, as of" in words(press(api, page, "Make the changes", {"already_done": "no"}))
    assert [arm(api, name)["details"]["Phone"] for name in ("a0", "a4", "n1")] == ["555-0100", "777", "888"]
    assert (arm(api, "a0")["opted_out"], arm(api, "a5")["retired"]) == (True, True)
    assert exported(api, 1)["a0"]["action"] == "0"


def test_weeks_sheet_names_who_joins_who_is_missing_and_what_it_overwrites(api):
    rows = blank(api).filter(pl.col("arm") != "a5").with_columns(pl.col("Phone").replace("555-0101", "123"))
    shown = words(upload(api, filled(rows) + ",n1,Nia,9,lapsed,,\n"))
    for fact in ("New: n1.", "but not in this one: a5.", "a1 Phone: from 555-0101 to 123"):
        assert fact in shown


def test_opt_out_outlasts_sheets_until_it_is_lifted(api):
    press(api, arm_page(api, "a4"), "Opt out")
    only_one_needs_a_call = "arm,state,eligible\na4,lapsed,yes"
    assert "Nobody was chosen" in words(confirm(api, only_one_needs_a_call))
    press(api, arm_page(api, "a4"), "Lift the opt-out")
    assert "Person E" in words(confirm(api, filled(blank(api))))


def test_newcomer_with_no_row_is_not_said_to_have_been_in_the_last_sheet(api):
    rows = blank(api).filter(pl.col("arm") != "a5")
    press(api, register_page(api), "Add", {"arm": "n1"})
    assert "but not in this one: a5. Added to the register, but with no row in this sheet: n1." in words(
        upload(api, filled(rows))
    )


def test_blank_sheet_does_not_call_the_opted_out_eligible_nor_outlast_their_opt_out(api):
    press(api, arm_page(api, "a4"), "Opt out")
    rows = blank(api)
    assert rows.select("eligible", "opted_out").rows()[3:5] == [("yes", None), (None, "yes")]
    press(api, arm_page(api, "a4"), "Lift the opt-out")
    page = upload(api, filled(rows.drop("opted_out"), "engaged"))
    assert "Leave out a4" in buttons(press(api, page, "Force in", {"arm": "a4"}))


def test_newcomer_with_a_known_name_and_phone_is_doubted_but_a_shared_phone_is_not(api):
    typed = {"arm": "n1", "details:Name": "person  e", "details:Phone": "(555) 0104"}
    warning = 'The new patient "n1" has the same name and phone as "a4"'
    assert warning in words(press(api, register_page(api), "Add", typed))
    assert warning in words(upload(api, "arm,state,Name,Phone\na0,lapsed,,\nn1,lapsed,Person E,555-0104"))
    assert "Added" in words(press(api, register_page(api), "Add", typed | {"details:Name": "Her son"}))
