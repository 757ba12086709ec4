"""Untidy weeks in the pages: what a manager does between two lists is neither lost nor misreported."""

import polars as pl
import pytest
from cohorts import create, post, rows
from pages import buttons, fields, follow, press, words
from serving import in_process, stores_of
from weeks import PATH, WORDS, arm_page, blank, cells_of, confirm, exported, filled, sheet, upload


@pytest.fixture
def api(calls_api):
    """Week 1 listed a0, a1 and a2."""
    create(calls_api, policy={"kind": "worst-first"}, words=WORDS)
    confirm(calls_api)
    return calls_api


def listed(api, step):
    return sorted(api.get(f"{PATH}/steps/{step}").json()["activate"])


def call_sheet(api, step=1):
    return api.get(f"/call-sheet?cohort=calls&step={step}")


def test_list_says_when_it_was_made(api):
    assert f"Made {api.get(f'{PATH}/steps').json()['items'][0]['at'][:10]} " in words(call_sheet(api))


def test_newcomer_with_only_an_id_and_a_state_can_be_chosen(api):
    confirm(api, filled(blank(api), "engaged") + ",new,lapsed,,\n")
    assert "new" in listed(api, 2)


@pytest.mark.parametrize("is_stale", [False, True])
def test_blank_sheet_keeps_a_correction_even_one_made_after_its_download(api, is_stale):
    early = blank(api)
    api.post(f"{PATH}/corrections", json={"corrections": [{"step": 1, "arm": "a1", "action": False}]})
    page = upload(api, filled(early if is_stale else blank(api)))
    assert ('a correction still stands for 1 patient: "a1"' in words(page)) == is_stale
    press(api, page, "Confirm the list")
    assert [arm for arm, row in exported(api, 1).items() if row["action"] == "1"] == ["a0", "a2"]


def test_blank_sheet_keeps_who_is_not_eligible_but_not_who_was_left_out_once(api):
    page = upload(api, "arm,state,eligible\na0,lapsed,no\na1,lapsed,yes\na2,lapsed,yes")
    press(api, press(api, page, "Leave out a1"), "Confirm the list")
    assert dict(blank(api).select("arm", "eligible").rows()) == {"a0": "no", "a1": "yes", "a2": "yes"}


def test_blank_sheet_leaves_out_the_absent_and_the_page_offers_to_retire_them(api):
    confirm(api, sheet(arms=range(5)))
    confirm(api, sheet(arms=range(4)))
    assert blank(api)["arm"].to_list() == ["a0", "a1", "a2", "a3"]
    assert blank(api, "with them too").height == 12
    only_one_has_a_state = "arm,state\na0,lapsed\na9,"
    assert "On this list with no state in the sheet: a9." in words(upload(api, only_one_has_a_state))
    page = follow(api, api.get("/step?cohort=calls"), "Retire those who have left")
    question = press(api, api.get(f"{page.url}&steps=2"), "Retire all 7")
    assert api.get(PATH).json()["arm_count"] == 12
    press(api, question, "Retire them")
    assert [row["arm"] for row in api.get(f"{PATH}/arms?sort=arm").json()["items"]] == ["a0", "a1", "a2", "a3", "a4"]


def test_phones_on_a_list_outlast_a_restart_a_renaming_and_the_erasure_of_another(api):
    api.delete(f"{PATH}/arms/a1")
    api.patch(f"{PATH}/arms/a2", json={"name": "b2"})
    stores_of(api).windows.delete(stores_of(api).audit.cohort("calls").uid)
    with in_process(stores_of(api).settings) as restarted:
        phones = cells_of(follow(restarted, call_sheet(restarted), "Download CSV")).select("arm", "Phone")
    assert sorted(phones.rows()) == [("a0", "555-0100"), ("b2", "555-0102")]


@pytest.mark.parametrize(("button", "mark"), [("Retire", "Retired"), ("Opt out", "Opted out")])
def test_one_who_leaves_is_struck_off_the_list_and_counts_as_called_only_if_she_says_so(api, button, mark):
    press(api, press(api, arm_page(api, "a0"), button), "No, take them off the list")
    press(api, press(api, arm_page(api, "a1"), button), "Yes, it was done")
    assert words(call_sheet(api)).count(f"{mark}: skip") == 2
    notes = (
        cells_of(follow(api, call_sheet(api), "Download for Excel")).select("patient", "note", "Phone").sort("patient")
    )
    assert notes.rows() == [("a0", f"{mark}: skip", None), ("a1", f"{mark}: skip", None), ("a2", None, "555-0102")]
    page = press(api, upload(api), "Force in", {"arm": "a0"})
    assert (mark.lower() in words(page, 422), "Forced in" in words(page, 422)) == (True, False)
    press(api, page, "Confirm the list")
    assert [arm for arm, row in exported(api, 1).items() if row["action"] == "1"] == ["a1", "a2"]


def test_two_who_are_listed_and_then_merged_stand_once(api):
    api.patch(f"{PATH}/arms/a1", json={"name": "a0", "merge": True})
    assert sorted(cells_of(follow(api, call_sheet(api), "Download CSV"))["arm"]) == ["a0", "a2"]


def test_excel_blank_sheet_reads_back_every_id(calls_api, tmp_path):
    api, names = calls_api, ["a", " a", "a ", "=1", "'=1", "\ufeffa", "007", "7"]
    post(api, create(api, policy={"kind": "worst-first"}), rows(**dict.fromkeys(names, "lapsed")))
    blank(api, "Download a blank sheet").with_columns(state=pl.lit("engaged")).write_excel(tmp_path / "filled.xlsx")
    assert "8 arms already known, and 0 new" in words(upload(api, tmp_path / "filled.xlsx"))


def test_ids_that_lost_their_zeros_are_matched_at_a_press_and_an_opt_out_is_kept(calls_api):
    api, ids = calls_api, [f"{arm:04}" for arm in range(1, 31)]
    post(api, create(api, policy={"kind": "worst-first"}), rows(**dict.fromkeys(ids, "engaged")))
    api.patch(f"{PATH}/arms/0005", json={"opted_out": True})
    lines = (f"{arm},lapsed,{'yes' if arm == 6 else 'no'}" for arm in range(1, 31))
    page = upload(api, "\n".join(["arm,state,opted_out", *lines]))
    assert fields(page, "Read it again")["column:opted_out"] == "opted_out"
    assert words(page).index("They are the same") < words(page).index("A mended file")
    page = press(api, press(api, page, "They are the same: use the known ids"), "Keep the opt-outs")
    assert '30 ids matched, as you said: "1" as "0001"' in words(page)
    press(api, page, "Confirm the list")
    assert list(exported(api, 2)) == ids
    assert blank(api).filter(opted_out="yes").select("arm", "eligible").rows() == [("0005", None), ("0006", None)]
    assert "The opt-out of 0006 came with it, and goes too" in words(press(api, call_sheet(api, 2), "Undo step 2"))


def test_sheet_with_no_states_is_doubted(api):
    page = upload(api, blank(api).write_csv())
    assert "Confirm the list" not in buttons(page)
    assert "state" in words(page)


def test_newcomers_call_is_not_dropped_without_a_word(api):
    page = upload(api, filled(blank(api)) + ",newcomer,lapsed,yes,\n")
    assert 'a call that is not recorded, for 1 patient that the last week did not have: "newcomer"' in words(page)


def test_last_weeks_sheet_is_blamed_on_its_step_column(api):
    confirm(api, old := filled(blank(api)))
    page = upload(api, old)
    assert "Confirm the list" not in buttons(page)
    assert "as corrections" not in words(page)


def test_change_in_a_second_tab_after_the_confirmation_leads_to_the_list(api):
    page = upload(api)
    press(api, page, "Confirm the list")
    assert "already confirmed, so nothing was changed" in words(press(api, page, "Leave out a1"))
    assert listed(api, 2) == ["a0", "a1", "a2"]


def test_reasons_say_what_she_did(api):
    page = press(api, press(api, upload(api), "Leave out a0"), "Force in", {"arm": "a7"})
    press(api, press(api, page, "Force in", {"arm": "a8"}), "Confirm the list")
    (displaced,) = {"a1", "a2"} - set(listed(api, 2))
    assert "left out" in words(arm_page(api, "a0"))
    assert "ineligible" not in words(arm_page(api, "a0"))
    assert "a rule or a share" not in words(arm_page(api, displaced))
    api.patch(f"{PATH}/arms/a0", json={"retired": True})
    assert max(row["rank"] for row in api.get(f"{PATH}/arms").json()["items"]) == 11


def test_warning_names_the_retired_who_are_still_in_the_sheet(api):
    api.patch(f"{PATH}/arms/a9", json={"retired": True})
    assert '"a9"' in words(upload(api))


def test_choice_that_cannot_be_met_is_refused_in_the_pages_words(api):
    page = press(api, upload(api), "Force in", {"arm": "a7"})
    assert 'This sheet has no patient "nobody"' in words(press(api, page, "Force in", {"arm": "nobody"}), 422)
    assert "The budget is too small" in words(press(api, page, "Change", {"budget": "0"}), 422)
    page = press(api, page, "Upload the mended file", file=sheet(arms=range(5)))
    assert 'You forced in "a7", but this sheet has no such id' in words(page)
    assert "Confirm the list" in buttons(press(api, page, "Take back the choice for a7"))


def test_callers_list_has_words_and_no_index(api):
    table = cells_of(follow(api, call_sheet(api), "Download for Excel"))
    assert (table.columns, set(table["reason"])) == (
        ["week", "rank", "patient", "reason", "state when listed", "Phone"],
        {"Ranks high"},
    )


def test_her_own_numbers_name_the_weeks(calls_api):
    api = calls_api
    create(api, policy={"kind": "worst-first"}, words=WORDS)
    history = pl.DataFrame({"step": [38, 39], "arm": "a0", "state": "lapsed", "action": [1, 0]})
    assert api.post(f"{PATH}/trace", content=history.write_csv()).status_code == 201
    assert "Start week 40" in words(api.get("/cohort?cohort=calls"))
    page = confirm(api, filled(blank(api)))
    assert ("List for week 40" in words(page), "Undo week 40" in buttons(page)) == (True, True)
    for address in ("/lists?cohort=calls", "/arm?cohort=calls&arm=a0", "/cohort?cohort=calls", "/"):
        assert "eek 3 " not in words(api.get(address)).replace(":", " ")
