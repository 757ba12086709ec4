"""Untidy files in the pages, without a browser: their actions, costs, codes and other columns."""

import html
import re

import polars as pl
import pytest
import xlsxwriter
from pages import buttons, fields, follow, press, words
from serving import stores_of
from untidy import score, status, table


@pytest.fixture
def api(calls_api):
    yield calls_api
    for each in calls_api.get("/v1/cohorts").json()["items"]:
        calls_api.delete(f"/v1/cohorts/{each['cohort']}")
    for each in calls_api.get("/v1/replays").json()["items"]:
        calls_api.delete(f"/v1/replays/{each['id']}")


def upload(api, lines):
    return press(api, api.get("/new"), "Upload the history", file="\n".join(lines))


def create(api, page):
    """Without going on to the cohort's page, whose charts are slow to start."""
    api.follow_redirects = False
    assert press(api, page, "Create the cohort").headers["location"].endswith("done=created")
    api.follow_redirects = True


def made(api, lines, **typed):
    page = press(api, press(api, upload(api, lines), "Next"), "Next", {"name": "calls", "word:step": "week"} | typed)
    create(api, page)
    return "/v1/cohorts/calls"


def button(page, start):
    return next(label for label in buttons(page) if label.startswith(start))


def test_details_are_kept_only_if_she_asks(api):
    lines = table("id,week,status,called,Phone,Language", lambda arm, week: f"{status(arm, week)},555-020{arm},Urdu")
    lines[-5] = lines[-5].replace("Urdu", "urdu ")
    page = upload(api, [f"Patient name,{lines[0]}", *(f"Ann {line[1]},{line}" for line in lines[1:])])
    shown = fields(page, "Next")
    assert [shown[f"use:{row}"] for row in range(3)] == [""] * 3
    page = press(api, press(api, page, "Next", {"use:1": "detail", "use:2": "label"}), "Next", {"name": "calls"})
    create(api, press(api, page, button(page, 'Read "urdu"')))
    arm = api.get("/v1/cohorts/calls/arms/p3").json()
    assert (arm["details"], arm["labels"]) == ({"Phone": "555-0203"}, {"Language": "Urdu"})


def test_mistake_in_one_file_setting_loses_neither_it_nor_the_others(api):
    typed = {"timezone": "Mars", "missing": "n.k."}
    page = press(api, upload(api, table("id,week,status,called", status)), "Next", typed)
    assert ("no time zone" in words(page), typed.items() <= fields(page, "Next").items()) == (True, True)
    assert press(api, page, "Next", {"timezone": ""}).url.path == "/new/states"


WORK = ["none", "Seal", "none", "replace", "none", "sealing", "none"]


def test_actions_are_found_and_given_costs_and_a_budget_in_money(api):
    lines = table(
        "id,year,condition,work", lambda arm, year: f"{['poor', 'good'][(arm + year) % 2]},{WORK[(arm + 2 * year) % 7]}"
    )
    page = press(api, upload(api, lines), "Next", {"column:action": "work"})
    shown = fields(page, "Next")
    row = {shown[f"value:{row}"]: row for row in range(4)}
    assert (shown["budget"], shown[f"acted:{row['none']}"]) == ("", "no")
    typed = {f"cost:{row['Seal']}": "$9,000", f"acted:{row['sealing']}": "as:Seal", f"acted:{row['replace']}": "yes"}
    page = press(api, page, "Next", typed | {"budget": "6", "name": "bridges"})
    assert 'Give the cost of "replace"' in words(page, 422)
    page = press(api, page, "Next", {f"cost:{row['replace']}": "80.000,50 €", f"most:{row['replace']}": "1"})
    assert "same money as the costs" in words(page, 422)
    create(api, press(api, page, "Next", {"budget": "100,000"}))
    cohort = api.get("/v1/cohorts/bridges").json()
    assert {name: (each["cost"], each.get("cap")) for name, each in cohort["actions"].items()} == {
        "Seal": (9000, None),
        "replace": (80000.5, 1),
    }
    export = api.get("/v1/cohorts/bridges/trace").text
    done = [line.split(",")[3] for line in export.splitlines()[1:]]
    assert (cohort["budget"], done.count("Seal")) == (100_000, sum("eal" in line for line in lines))


def test_costs_are_offered_from_the_historys_own_column_until_she_types_her_own(api):
    work = ["none,", "text,$50", "none,$0", 'visit,"$12,500"', "Text,$50", "text,$90", "none,"]
    lines = table(
        "id,week,status,Contact,Cost", lambda arm, week: f"{status(arm, week).split(',')[0]},{work[(arm + week) % 7]}"
    )
    page = press(api, upload(api, lines), "Next")
    shown = fields(page, "Next")
    row = {shown[f"value:{row}"].lower(): row for row in range(3)}
    assert {name: shown[f"cost:{at}"] for name, at in row.items()} == {"none": "", "text": "50", "visit": "12500"}
    assert "the usual one in the column Cost" in words(page)
    assert "Create the cohort" in buttons(press(api, page, "Next", {f"acted:{row['text']}": "no", "budget": "30,000"}))
    create(api, press(api, page, "Next", {f"cost:{row['text']}": "60", "budget": "30,000"}))
    assert sorted(each["cost"] for each in api.get("/v1/cohorts/sheet").json()["actions"].values()) == [60, 12500]


def test_impossible_date_is_told_under_its_own_header(api):
    lines = table("id,Week of,status,called", status, ["2026-02-14", "2026-02-21", "2026-02-31"])
    shown = words(press(api, upload(api, lines), "Next")).replace(" :", ":")
    assert 'Week of: Row 18 (and 7 more): "2026-02-31" is not a date; February has no such day. Dates of' in shown


def test_column_for_each_action_is_found(api):
    flags = ["0,0", "1,0", "0,0", "0,1", "0,0"]
    lines = table(
        "id,year,condition,repaired,replaced",
        lambda arm, year: f"{['poor', 'good'][(arm + year) % 2]},{flags[(arm + year) % 5]}",
    )
    page = press(api, press(api, upload(api, lines), "Next"), "Next", {"cost:0": "1", "cost:1": "9", "budget": "20"})
    create(api, page)
    assert list(api.get("/v1/cohorts/sheet").json()["actions"]) == ["repaired", "replaced"]


def test_actions_given_as_codes_are_named(api):
    lines = table("id,week,status,action", lambda arm, week: f"{['lapsed', 'engaged'][arm % 2]},{(arm + week) % 3}")
    page = press(api, upload(api, lines), "Next", {"column:action": "action"})
    page = press(api, page, "Next", {"cost:1": "1", "cost:2": "8", "budget": "20"})
    assert 'Give the action "1" a name' in words(page, 422)
    create(api, press(api, page, "Next", {"called:1": "text", "called:2": "visit"}))
    done = [line.split(",")[3] for line in api.get("/v1/cohorts/sheet/trace").text.splitlines()[1:4]]
    assert done == ["rest", "text", "visit"]


def test_menu_set_to_none_holds_even_for_a_column_that_bears_the_roles_name(api):
    lines = table("id,week,status,called,Group,Weight", lambda arm, week: f"{status(arm, week)},g{arm % 2},{60 + arm}")
    page = press(api, upload(api, lines), "Next", {"column:group": ""})
    page = press(api, page, "Next", {"action:new0": "call", "cost:new0": "1", "name": "calls"})
    assert "Not read: Group, Weight." in words(page)
    create(api, page)
    page = press(api, api.get("/step?cohort=calls"), "See the list", file="id,status,Weight,eligible\np0,lapsed,70,no")
    assert fields(page, "Read it again")["column:eligible"] == "eligible"
    page = press(api, page, "Read it again", {"column:eligible": ""})
    assert "Only passed on to the list: Weight, eligible." in words(page)


def test_answer_about_a_sheet_adds_to_the_cohorts_codes_for_not_seen(api):
    lines = table("id,week,score,called", score)
    lines[5] = "p4,1,DNA,no"
    page = press(api, upload(api, [*lines, lines[1]]), "Next", {"timing": "state", "missing": "DNA, 9"})
    page = press(api, page, "Next", {"name": "calls"})
    assert "Read as not seen: DNA, 9. Exact repeats of an earlier row, which count once: 1." in words(page)
    create(api, page)
    page = press(api, api.get("/step?cohort=calls"), "See the list", file="id,score\np0,DNA\np1,9\np2,away\np3,50")
    page = press(api, page, button(page, 'Read "away"'))
    assert fields(page, "Read it again")["missing"] == "DNA, 9, away"
    assert "Without a state in this sheet: 3" in words(page)


def test_history_of_yes_and_no_may_be_given_a_cost(api):
    page = press(api, upload(api, table("id,week,status,called", status)), "Next")
    page = press(api, page, "Next", {"action:new0": "call", "cost:new0": "4.50", "budget": "20"})
    assert "your history spent about 9" in words(page)  # two calls a week
    create(api, page)
    assert api.get("/v1/cohorts/sheet").json()["actions"]["call"]["cost"] == 4.5


def corrections(api, path):
    return [
        (each["step"], each["arm"], each["state"], each["action"])
        for each in api.get(f"{path}/corrections").json()["items"]
    ]


def test_date_finds_a_week_whose_sheet_had_none_and_a_near_id_is_offered(api):
    path = made(api, table("id,date,status,called", status, ["2025-01-06", "2025-01-13", "2025-01-20"]))
    for dated in ({}, {"date": "2025-02-03"}):
        api.post(f"{path}/steps", json={"observations": [{"arm": "p1", "state": "lapsed"}], **dated}).raise_for_status()
    page, late = api.get("/corrections?cohort=calls"), {"step": "2025-01-31", "state": "unseen"}
    assert 'did you mean "p1"?' in words(press(api, page, "Correct it", late | {"arm": "P01"}), 422)
    for query, steps in (("to=2025-01-26", (1, 3)), ("to=2025-01-27", (1, 4)), ("from=2025-01-28", (5, 5))):
        report = api.get(f"{path}/report?{query}").json()
        assert (report["first_step"], report["last_step"]) == steps
    assert "The latest correction p1 in week 4" in words(press(api, page, "Correct it", late | {"arm": "p1"}))


def test_erasure_takes_that_person_and_no_one_else_out_of_an_upload(api, tmp_path):
    path = made(api, table("id,week,status,called", status))
    sheet = "id,week,status,note\nP01,2,lapsed,Ann 555-0101\np2,2,lapsed,p1\np3,2,engaged,Cy 555-0103"
    page = press(api, api.get("/corrections?cohort=calls"), "Upload the corrections", file=sheet)
    page = press(api, page, button(page, 'Read "P01"'))
    assert "555-0101" in page.text
    api.delete(f"{path}/arms/p1").raise_for_status()
    page = api.get(page.url)
    assert ("555-0101" in page.text, "P01" in page.text, "555-0103" in page.text) == (False, False, True)
    assert not any(b"555-0101" in file.read_bytes() for file in stores_of(api).settings.data_dir.glob("audit*"))
    press(api, page, "Confirm the corrections")
    assert [each[:3] for each in corrections(api, path)] == [(2, "p2", "lapsed"), (2, "p3", "engaged")]


PHONES = table("id,week,status,called,Phone", lambda arm, week: f"{status(arm, week)},555-020{arm}")


def stored_uploads(api):
    with stores_of(api).database.read() as connection:
        return connection.exec_driver_sql("SELECT count(*) FROM replay_uploads").scalar()


def test_erasure_reaches_a_cohort_that_is_still_being_made_and_its_page_says_so(api):
    path = made(api, PHONES)
    checked = press(api, press(api, upload(api, PHONES), "Next"), "Next", {"name": "again"})
    unmatched, others = upload(api, PHONES), upload(api, [line.replace("p1,", "q1,") for line in PHONES])
    api.delete(f"{path}/arms/p1").raise_for_status()
    assert stored_uploads(api) == 0
    page = press(api, checked, "Create the cohort")
    assert "8 rows with their id went" in words(page)
    assert "56 rows: 7 " in words(page)
    page = api.get(unmatched.url)
    assert ("upload it again" in words(page), "Upload the mended file" in buttons(page)) == (True, True)
    assert ("It has 64 rows" in words(api.get(others.url)), "erased" in words(api.get(others.url))) == (True, False)


def test_erasure_reaches_a_sheet_that_is_not_being_read(api, tmp_path):
    path = made(api, PHONES)
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        for lines in ([line.replace("p1,", "q1,") for line in PHONES], ["p1,moved away"]):
            sheet = book.add_worksheet()
            for row, line in enumerate(lines):
                sheet.write_row(row, 0, line.split(","))
    page = press(api, api.get("/new"), "Upload the history", file=tmp_path / "book.xlsx")
    assert "It has 64 rows" in words(page)
    api.delete(f"{path}/arms/p1").raise_for_status()
    assert "dropped when someone was erased" in words(api.get(page.url))


@pytest.mark.parametrize("timing", ["state", "outcome"])
def test_state_can_be_the_same_as_another_that_is_the_same_as_a_third(api, timing):
    lines = table("id,week,status,called", status)
    lines[2], lines[3] = (line.replace("lapsed", word) for line, word in zip(lines[2:], ("gone", "OOS"), strict=False))
    page = press(api, upload(api, lines), "Next", {"timing": timing})
    row = {state: name.replace("state", "worth") for name, state in fields(page, "Next").items()}
    page = press(api, page, "Next", {row["gone"]: "as:OOS", row["OOS"]: "as:lapsed"})
    assert f"lapsed is worth 0: {sum('engaged' not in line for line in lines[1:])} rows" in words(
        press(api, page, "Next")
    )


def test_untouched_bands_are_guessed_again_without_a_code_for_not_seen(api):
    def cells(arm, week):
        return f"{20 + 9 * arm + week}%,no" if week < 5 else f"0.{2 + arm},no"

    lines = table("id,week,adherence,called", cells)
    page = press(api, upload(api, [*lines, "p9,8,999,yes"]), "Next", {"timing": "state"})
    assert 20 < float(fields(press(api, page, "Read 999 as not seen"), "Next")["from:1"]) < 60


def test_last_page_tells_of_an_empty_band_and_of_a_budget_far_above_the_history(api):
    page = press(api, upload(api, table("id,week,score,called", score)), "Next", {"timing": "state"})
    assert "Please check" not in words(press(api, page, "Next"))
    said = words(press(api, page, "Next", {"from:2": "200", "budget": "8", "word:step": "week"}))
    assert 'No row is in the state "high"' in said
    assert "The budget is 4 times what your history used in a week" in said


def test_cell_that_names_no_state_has_a_menu_of_them(api):
    made(api, table("id,week,status,called", status))
    page = press(api, api.get("/step?cohort=calls"), "See the list", file="id,status\np1,OOS\np2,engaged")
    assert "Save the changes" in buttons(follow(api, page, "add it in the settings"))
    choice = html.unescape(re.search(r'value="([^"]+)"[^>]*>lapsed<', page.text)[1])
    page = press(api, page, "Use this state for OOS", {"choice": choice})
    assert '"OOS" is read as "lapsed"' in words(page)
    assert "not one of the states" not in words(page)


def test_column_that_was_turned_round_is_not_read_backwards_from_the_next_sheet(api):
    lines = table("id,week,status,called,OK to call", lambda arm, week: f"{status(arm, week)},{'yes' if arm else 'no'}")
    page = press(api, upload(api, lines), "Next", {"column:action": "called", "column:opted_out": "OK to call"})
    create(api, press(api, press(api, page, "Next", {"name": "calls"}), "Read yes as no, and no as yes"))
    assert "OK to call" not in api.get("/v1/cohorts/calls").json()["reading"]["columns"].values()
    sheet = "id,status,OK to call\np0,lapsed,no\np1,lapsed,yes"
    page = press(api, api.get("/step?cohort=calls"), "See the list", file=sheet)
    said = words(press(api, page, 'Read "OK to call" as who may be chosen'))
    assert ("Not to be chosen: 1 " in said, "lift" in said) == (True, False)


def test_page_of_an_error_has_no_notice_of_success(api):
    made(api, table("id,week,status,called", status))
    assert "is confirmed" not in words(api.get("/call-sheet?cohort=calls&step=9&done=taken"), 404)


def test_cell_that_is_neither_yes_nor_no_goes_by_her_header(api):
    made(api, table("id,week,status,called", status))
    page = press(api, api.get("/step?cohort=calls"), "See the list", file="id,status,Done?\np1,lapsed,no answer")
    page = press(api, page, "Read it again", {"column:was_activated": "Done?"})
    assert 'Done?: Row 2: "no answer" is neither' in words(page)


def test_ringing_is_a_call(api):
    page = press(api, upload(api, table("id,week,status,Rang?", status)), "Next")
    assert fields(page, "Next")["word:activation"] == "call"


def test_waiting_replay_gives_up_its_upload_when_its_cohort_is_made_and_goes_with_the_cohort(api):
    page = press(api, press(api, upload(api, PHONES), "Next"), "Next", {"name": "calls"})
    assert stored_uploads(api) == 1
    create(api, page)
    assert ([job.cohort for job in stores_of(api).jobs.unfinished()], stored_uploads(api)) == (["calls"], 0)
    api.delete("/v1/cohorts/calls").raise_for_status()
    assert api.get("/v1/replays").json()["total"] == 0


def test_list_for_excel_has_her_words_and_cannot_pass_for_the_next_sheet(api, tmp_path):
    made(api, table("Pt No.,week,status,called", status), **{"word:arm": "patient"})
    (tmp_path / "list.xlsx").write_bytes(api.get("/list?cohort=calls&step=8&format=xlsx").content)
    assert pl.read_excel(tmp_path / "list.xlsx").columns == ["week", "rank", "Pt No.", "reason", "state when listed"]
    page = press(api, api.get("/step?cohort=calls"), "See the list", file=tmp_path / "list.xlsx")
    assert "Confirm the list" not in buttons(page)
