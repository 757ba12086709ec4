"""Untidy files in the pages: no answer is lost, and nothing is misread."""

import re
from datetime import date, timedelta

import pytest
import xlsxwriter
from pages import buttons, fields, follow, press, words
from serving import in_process, stores_of


@pytest.fixture
def api(calls_api):
    yield calls_api
    for each in calls_api.get("/v1/cohorts").json()["items"]:
        calls_api.delete(f"/v1/cohorts/{each['cohort']}")


def table(header, cells, weeks=range(1, 9), arms=8):
    """`cells(arm, week)` gives what follows the id and the week."""
    return [header, *(f"p{arm},{week},{cells(arm, place)}" for place, week in enumerate(weeks) for arm in range(arms))]


def status(arm, week):
    return f"{'lapsed' if (arm + week) % 3 else 'engaged'},{'yes' if (arm - week) % 4 == 0 else 'no'}"


def score(arm, week):
    return f"{(37 * arm + 11 * week) % 101},{'yes' if (arm - week) % 4 == 0 else 'no'}"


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


def test_bands_outlast_a_code_for_not_seen_another_column_and_a_restart(api):
    lines = table("id,week,pain,called,age", lambda arm, week: f"{score(arm, week)},{20 + 3 * arm + week}")
    lines[5] = "p4,1,999,no,30"
    page = press(api, upload(api, lines), "Next", {"column:state": "pain", "timing": "state"})
    assert fields(page, "Next")["worth:0"] == ""  # more pain is not guessed to be better
    mine = {"state:0": "mild", "worth:0": "1", "worth:1": "0.5", "worth:2": "0", "budget": "3", "name": "pain"}
    page = press(api, press(api, page, "Back to the columns", mine), "Next", {"missing": "999"})
    page = press(api, press(api, page, "Back to the columns"), "Next", {"column:state": "age"})
    page = press(api, press(api, page, "Back to the columns"), "Next", {"column:state": "pain"})
    with in_process(stores_of(api).settings, redis_prefix="emptied") as restarted:
        page = follow(restarted, restarted.get("/new"), "pain")
        assert mine.items() <= fields(page, "Next").items()
        create(restarted, press(restarted, page, "Next"))
        cohort = restarted.get("/v1/cohorts/pain").json()
    assert (next(iter(cohort["rewards"].items())), cohort["reading"]["missing"]) == (("mild", 1), ["999"])


@pytest.mark.parametrize("fault", ["p0,2025-01-06,lapsed,no", "p0,2025-13-45,lapsed,no"], ids=["repeated", "date"])
def test_fault_is_told_on_the_first_page_and_a_mended_file_keeps_every_answer(api, fault):
    lines = table("id,date,status,called", status, [date(2025, 1, 6) + timedelta(weeks=week) for week in range(8)])
    page = press(api, upload(api, lines), "Next")
    page = press(api, page, "Back to the columns", {"worth:0": "0.25", "worth:1": "1", "name": "mine"})
    page = press(api, press(api, page, "Upload the mended file", file="\n".join([*lines, fault])), "Next")
    assert (page.url.path, "66" in words(page)) == ("/new/columns", True)
    page = press(api, page, "Upload the mended file", file="\n".join([*lines, "p9,2025-01-06,away,no"]))
    shown = fields(press(api, page, "Next"), "Next")
    worths = {shown[f"state:{row}"]: shown[f"worth:{row}"] for row in range(3)}
    assert (worths, shown["name"]) == ({"away": "", "engaged": "0.25", "lapsed": "1"}, "mine")


def test_word_among_scores_is_named_with_its_control_and_the_scores_are_banded(api):
    lines = table("id,week,score,called", lambda arm, week: score(arm, week).replace(",", "%,"))
    lines[3], lines[30:30] = "p2,1,DNA,no", [lines[0]]
    page = press(api, upload(api, lines), "Next", {"timing": "state"})
    assert "DNA" in words(page)
    page = press(api, page, "Read DNA as not seen")
    assert "Group them into a few bands" in words(page)
    assert "Create the cohort" in buttons(press(api, page, "Next"))


def test_twenty_like_errors_are_one_with_a_count(api):
    lines = table("id,week,status,called", status)
    page = press(api, upload(api, [*lines, *(f"q{arm},soon,lapsed,no" for arm in range(25))]), "Next")
    assert (page.text.count('class="stack remark"'), "25" in words(page)) == (1, True)


def test_score_far_from_the_rest_stops_the_cohort_until_she_has_answered_once(api):
    lines = table("id,week,score,called", score)
    lines[5] = "p4,1,850,no"
    page = press(api, upload(api, lines), "Next", {"timing": "state"})
    assert "Read 850 as not seen" in buttons(page)
    page = press(api, page, "Next")
    assert ("850" in words(page), "Create the cohort" in buttons(page)) == (True, False)
    page = press(api, page, "It is right as it stands")
    page = press(api, follow(api, page, "Back to the states and budget"), "Next", {"budget": "1"})
    create(api, page)


def test_id_is_preferred_to_a_name_and_details_are_kept_only_if_she_asks(api):
    lines = table("id,week,status,called,Phone,Language", lambda arm, week: f"{status(arm, week)},555-020{arm},Urdu")
    lines[-5] = lines[-5].replace("Urdu", "urdu ")
    page = upload(api, [f"Patient name,{lines[0]}", *(f"Ann {line[1]},{line}" for line in lines[1:])])
    shown = fields(page, "Next")
    assert (shown["column:arm"], [shown[f"use:{row}"] for row in range(3)]) == ("id", [""] * 3)
    page = press(api, press(api, page, "Next", {"use:1": "detail", "use:2": "label"}), "Next", {"name": "calls"})
    create(api, press(api, page, "Read such spellings as one"))
    arm = api.get("/v1/cohorts/calls/arms/p3").json()
    assert (arm["details"], arm["labels"]) == ({"Phone": "555-0203"}, {"Language": "Urdu"})


def test_file_without_a_header_keeps_its_first_row(api):
    page = upload(api, table("", status, [date(2025, 1, 6) + timedelta(weeks=week) for week in range(8)])[1:])
    menus = {
        f"column:{role}": f"column {letter}"
        for role, letter in zip(("arm", "step", "state", "action"), "ABCD", strict=True)
    }
    assert "It has 64 rows" in words(page)
    page = press(api, page, "Read it again", {"no_header": ""})
    assert "It has 63 rows" in words(page)
    page = press(api, page, "Read it again", {"no_header": "yes"})
    assert "64 rows" in words(press(api, press(api, page, "Next", menus | {"timing": "state"}), "Next"))


def test_mistake_in_one_file_setting_loses_neither_it_nor_the_others(api):
    typed = {"timezone": "Mars", "missing": "n.k."}
    page = press(api, upload(api, table("id,week,status,called", status)), "Next", typed)
    assert ("no time zone" in words(page), typed.items() <= fields(page, "Next").items()) == (True, True)
    assert press(api, page, "Next", {"timezone": ""}).url.path == "/new/states"


def test_header_with_a_line_break_is_matched_in_a_csv_file(api):
    page = upload(api, table('"Patient\r\nID",week,"Status\nat visit",called', status))
    assert "64 rows: 8 patients" in words(press(api, press(api, page, "Next"), "Next"))


def test_control_share_with_no_one_in_it_is_refused(api):
    page = press(api, upload(api, table("id,week,status,called", status)), "Next")
    assert "leaves no one to compare" in words(press(api, page, "Next", {"control": "0.2"}), 422)


def test_column_that_holds_the_cohorts_states_is_not_taken_for_its_ids(api):
    made(api, table("id,week,status,called", status, arms=2))
    page = press(api, api.get("/step?cohort=calls"), "See the list", file="Doing,Who\nlapsed,p0\nengaged,p1")
    shown = fields(page, "Read it again")
    assert (shown["column:arm"], shown["column:state"]) == ("Who", "Doing")
    assert "Confirm the list" in buttons(press(api, page, "Read it again"))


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


def test_bands_outlast_a_look_at_another_sheet(api, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        for name, lines in (("Scores", table("id,week,score,called", score)), ("Staff", ["who,role", "Ann,nurse"])):
            sheet = book.add_worksheet(name)
            for row, line in enumerate(lines):
                sheet.write_row(row, 0, line.split(","))
    page = press(api, api.get("/new"), "Upload the history", file=tmp_path / "book.xlsx")
    page = press(api, page, "Read it again", {"sheet": "Scores"})
    mine = {"worth:0": "1", "worth:2": "0", "from:1": "20"}
    page = press(api, press(api, page, "Next", {"timing": "state"}), "Back to the columns", mine)
    page = press(api, press(api, page, "Read it again", {"sheet": "Staff"}), "Read it again", {"sheet": "Scores"})
    assert mine.items() <= fields(press(api, page, "Next"), "Next").items()


def corrections(api, path):
    return [
        (each["step"], each["arm"], each["state"], each["action"])
        for each in api.get(f"{path}/corrections").json()["items"]
    ]


def test_correction_goes_to_the_week_that_her_history_calls_so(api):
    path = made(api, table("id,week,status,called", status, range(10, 40)))
    page = api.get("/corrections?cohort=calls")
    assert "From 10 to 39" in words(page)
    page = press(api, page, "Correct it", {"arm": "p1", "step": "12", "state": "unseen"})
    assert (corrections(api, path), "p1 in week 12" in words(page)) == ([(3, "p1", None, False)], True)
    words(press(api, page, "Correct it", {"arm": "p1", "step": "3", "state": "unseen"}), 422)


@pytest.mark.parametrize(
    "times",
    [
        [f"2025-01-06T{hour:02}:00:00+05:30" for hour in range(0, 24, 4)],
        [f"2025-03-{day}T00:00:00+0{1 + (day > 30)}:00" for day in range(26, 32)],
    ],
    ids=["4 hours", "clocks change"],
)
def test_correction_by_a_steps_own_timestamp_goes_to_that_step(api, times):
    path = made(api, table("id,time,status,called", status, times))
    for time in times:
        press(api, api.get("/corrections?cohort=calls"), "Correct it", {"arm": "p1", "step": time, "state": "unseen"})
    assert [step for step, *_ in corrections(api, path)] == [1, 2, 3, 4, 5, 6]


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


def test_sheet_of_corrections_in_her_own_headers_is_reviewed_and_then_applied_once(api):
    path = made(
        api, table("id,date,status,called", status, [date(2025, 1, 6) + timedelta(weeks=week) for week in range(8)])
    )
    sheet = "Who,On,Really,Rang\np1,2025-01-17,not seen,\np2,2025-01-13,,yes\np0,2025-01-06,engaged,"
    page = press(api, api.get("/corrections?cohort=calls"), "Upload the corrections", file=sheet)
    menus = {"column:arm": "Who", "column:step": "On", "column:state": "Really", "column:action": "Rang"}
    page = press(api, page, "Read it again", menus)
    assert ("2 corrections. For 1 row, the record says so already" in words(page), corrections(api, path)) == (True, [])
    for _ in range(2):
        listed = press(api, page, "Confirm the corrections")
    assert sorted(corrections(api, path)) == [(2, "p1", None, True), (2, "p2", "engaged", True)]
    assert re.search(r'href="/call-sheet\?cohort=calls&amp;step=2">[^<]*2025-01-13', listed.text)


@pytest.mark.parametrize("header", ["called", "was_activated"])
def test_corrected_action_is_not_dropped_under_another_usual_header(api, header):
    path = made(api, table("id,week,status,called", status))
    page = press(
        api,
        api.get("/corrections?cohort=calls"),
        "Upload the corrections",
        file=f"id,week,status,{header}\np2,1,lapsed,yes",
    )
    if header == "was_activated":  # which in a week's sheet speaks of the week before
        assert "Confirm the corrections" not in buttons(page)
        page = press(api, page, button(page, "Read"))
    press(api, page, "Confirm the corrections")
    assert corrections(api, path) == [(1, "p2", "lapsed", True)]


def test_erasure_takes_that_person_and_no_one_else_out_of_an_upload(api, tmp_path):
    path = made(api, table("id,week,status,called", status))
    sheet = "id,week,status,note\np1,2,lapsed,Ann 555-0101\np2,2,lapsed,p1\np3,2,engaged,Cy 555-0103"
    page = press(api, api.get("/corrections?cohort=calls"), "Upload the corrections", file=sheet)
    assert "555-0101" in page.text
    api.delete(f"{path}/arms/p1").raise_for_status()
    page = api.get(page.url)
    assert ("555-0101" in page.text, "555-0103" in page.text) == (False, True)
    assert not any(b"555-0101" in file.read_bytes() for file in stores_of(api).settings.data_dir.glob("audit*"))
    press(api, page, "Confirm the corrections")
    assert [each[:3] for each in corrections(api, path)] == [(2, "p2", "lapsed"), (2, "p3", "engaged")]
