"""Untidy files, corrections and settings in Chromium, as a hurried person goes back and forth among them."""

import re
import threading
import uuid
from contextlib import ExitStack

import pytest
import xlsxwriter
from browsing import CHROMIUM
from playwright.sync_api import expect
from pydantic import SecretStr
from serving import in_process, on_a_port, stores_of
from untidy import MONDAYS, score, status, table

from nswhittle.service.job_worker import run_job
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.store.drafts import Drafts

KEY = "a-key"
CALLS = "/v1/cohorts/calls"
WORDS = {"arm": "patient", "activation": "call", "step": "week"}
STATE_FIRST = "The state: we saw"
FLAG_OR_SETTING = re.compile(r"--[a-z]+|NSWHITTLE_\w+|(?<![a-z])(?![a-z]*was_activated)[a-z]+_[a-z]+")
SERVICES_WORD = re.compile(r".{0,40}\b(?:arms?|steps?|activat\w+)\b.{0,40}", re.IGNORECASE)

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH")]
expect.set_options(timeout=30_000)


class Site:
    """One service for all these tests. `api` is another worker of it, and no job runs until it is told to."""

    def __init__(self, settings, api):
        self.settings, self.api, self.running = settings, api, ExitStack()
        self.restart()

    def restart(self):
        self.running.close()
        self.url = self.running.enter_context(on_a_port(self.settings))

    def cohort(self, lines, **reading):
        settings = {"states": ["lapsed", "engaged"], "rewards": {"lapsed": 0, "engaged": 1}, "budget": 2}
        self.api.put(CALLS, json=settings | {"words": WORDS}).raise_for_status()
        headers = lines[0].split(",")
        columns = [
            f"{role}={header}" for role, header in zip(("arm", "step", "state", "action"), headers, strict=False)
        ]
        self.api.post(
            f"{CALLS}/trace", params={"column": columns} | reading, content="\n".join(lines)
        ).raise_for_status()

    def corrections(self):
        made = self.api.get(f"{CALLS}/corrections").json()["items"]
        return sorted((each["step"], each["arm"], each["state"], each["action"]) for each in made)

    def run_jobs(self):
        for job in stores_of(self.api).jobs.unfinished():
            run_job(stores_of(self.api), job.id, threading.Event())


class Tab:
    """Used with the mouse. No page that it reaches may name a flag or a setting."""

    def __init__(self, page, site):
        self.page, self.site = page, site

    def go(self, path):
        self.page.goto(self.site.url + path)

    def text(self):
        return " ".join(self.page.locator("main").text_content().split())

    def alert(self):
        return " ".join(self.page.get_by_role("alert").inner_text().split())

    def field(self, label):
        """By the start of its label. A fold that hides it is opened."""
        found = self.page.get_by_label(re.compile(rf"^\s*{re.escape(label)}")).first
        found.evaluate("(field) => { while (field = field.parentElement.closest('details')) field.open = true }")
        return found

    def set(self, answers):
        for label, answer in answers.items():
            field = self.field(label)
            if isinstance(answer, bool):
                field.set_checked(answer)
            elif field.evaluate("(field) => field.tagName") == "SELECT":
                field.select_option(answer)
            else:
                field.fill(answer)

    def shows(self, answers):
        return {label: self.field(label).input_value() for label in answers} == answers

    def offers(self, name):
        return bool(self._control(name).count())

    def press(self, name, answers=None):
        self.set(answers or {})
        with self.page.expect_navigation(timeout=240_000):  # a first step may have to compile its kernels
            self._control(name).first.click()
        assert not FLAG_OR_SETTING.findall(self.text())

    def upload(self, label, file, button):
        """`file` is a path, or the lines of a CSV file."""
        if isinstance(file, list):
            file = {"name": "calls.csv", "mimeType": "text/csv", "buffer": "\n".join(file).encode()}
        self.field(label).set_input_files(file)
        self.press(button)

    def start(self, file, at="/new"):
        self.go(at)
        self.upload("Your history", file, "Upload the history")

    def mend(self, file):
        self.upload("A mended file", file, "Upload the mended file")

    def sign_in(self, key=KEY):
        self.press("Sign in", {"API key": key})

    def _control(self, name):
        button, link = (self.page.get_by_role(role, name=name, exact=True) for role in ("button", "link"))
        return button.or_(link)


@pytest.fixture(scope="module")
def _site(valkey_url, tmp_path_factory):
    folder, prefix = tmp_path_factory.mktemp("hurried"), f"test-{uuid.uuid4().hex}"
    settings = Settings(data_dir=folder, redis_url=valkey_url, redis_prefix=prefix, api_key=SecretStr(KEY))
    with in_process(settings) as api:
        api.headers["Authorization"] = f"Bearer {KEY}"
        site = Site(settings, api)
        with site.running:
            yield site


@pytest.fixture
def site(_site):
    yield _site
    for kind, name in (("cohorts", "cohort"), ("replays", "id")):
        for each in _site.api.get(f"/v1/{kind}").json()["items"]:
            _site.api.delete(f"/v1/{kind}/{each[name]}")


@pytest.fixture(scope="module")
def _page(browser):
    with browser.new_context() as context:
        yield context.new_page()


@pytest.fixture
def tab(_page, site):
    _page.request.post(f"{site.url}/sign-in", form={"key": KEY}, max_redirects=0)
    return Tab(_page, site)


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, lines in sheets.items():
            sheet = book.add_worksheet(name)
            for row, line in enumerate(lines):
                sheet.write_row(row, 0, line.split(","))
    return path


LESS_IS_BETTER = {"Name of state 1": "mild", "How good is state 1": "1", "How good is state 2": "0.5"}
LESS_IS_BETTER |= {"How good is state 3": "0", "Start of state 2": "20", "Budget": "3", "Name of the cohort": "pain"}


def test_bands_outlast_going_back_a_code_for_not_seen_a_sign_in_and_a_restart(tab, site):
    lines = table("id,week,pain,called,age", lambda arm, week: f"{score(arm, week)},{20 + 3 * arm + week}")
    lines[5] = "p4,1,999,no,30"
    tab.start(lines)
    tab.press("Next", {"State": "pain", STATE_FIRST: True})
    assert tab.shows({"How good is state 1": ""})  # more pain is not guessed to be better
    tab.set(LESS_IS_BETTER)
    tab.page.go_back()
    tab.page.go_forward()
    expect(tab.field("Name of state 1")).to_have_value("mild")
    tab.press("Back to the columns")
    tab.press("Next", {"Codes for “not seen”": "999"})
    for column in ("age", "pain"):
        tab.press("Back to the columns")
        tab.press("Next", {"State": column})
    assert tab.shows(LESS_IS_BETTER)

    tab.page.context.clear_cookies()
    tab.press("Next", {"Budget": "4"})
    tab.sign_in()
    tab.press("Send it now")
    site.restart()
    tab.go("/new")
    tab.press("pain")
    mild = sum(int(line.split(",")[2]) < 20 for line in lines[1:])
    assert f"mild, from 0 to under 20, is worth 1: {mild} rows" in tab.text()
    tab.press("Create the cohort")
    cohort = site.api.get("/v1/cohorts/pain").json()
    assert (list(cohort["rewards"].values()), cohort["bands"]["mild"] < 20) == ([1, 0.5, 0], True)
    assert (cohort["budget"], cohort["reading"]["missing"]) == (4, ["999"])


def test_going_back_past_a_refusal_finds_her_answers_and_a_file_lost_to_a_sign_in_is_asked_for_again(tab):
    lines = table("id,week,status,called", status)
    tab.go("/new")
    tab.page.context.clear_cookies()
    tab.upload("Your history", lines, "Upload the history")
    tab.sign_in()
    assert "your file was not taken" in tab.text()
    tab.upload("Your history", lines, "Upload the history")
    tab.press("Next")
    tab.press("Next", {"Budget": "a few"})
    tab.press("Next", {"Budget": "5"})
    tab.page.go_back()
    expect(tab.field("Budget")).to_have_value("5")


def test_bands_outlast_naming_a_sheet(tab, tmp_path):
    scores = table("id,week,pain,called", score)
    tab.start(workbook(tmp_path / "book.xlsx", Scores=scores, Staff=["who,role", "Ann,nurse"]))
    tab.press("Next", {"State": "pain", STATE_FIRST: True})
    tab.press("Back to the columns", LESS_IS_BETTER)
    for sheet in ("Staff", "Scores"):
        tab.press("Read it again", {"Sheet": sheet})
    tab.press("Next")
    assert tab.shows(LESS_IS_BETTER)


def test_bands_and_kept_columns_outlast_a_mended_file_whose_headers_differ(tab):
    rows = table("", lambda arm, week: f"{score(arm, week)},555-010{arm}")[1:]
    tab.start(["id,week,Pain,called,Phone", *rows])
    tab.press("Next", {"State": "Pain", STATE_FIRST: True, "Keep Phone": "detail"})
    tab.press("Back to the columns", LESS_IS_BETTER)
    tab.mend(["id,week,Pain (%),called,PHONE", *rows])
    assert tab.shows({"State": "Pain (%)", "Keep PHONE": "detail"})
    tab.press("Next")
    assert tab.shows(LESS_IS_BETTER)


def test_repeated_row_and_bad_date_are_told_on_the_first_page_and_a_mended_file_keeps_every_answer(tab):
    lines, mine = table("id,date,status,called", status, MONDAYS), {"How good is engaged": "0.25", "Budget": "5"}
    tab.start(lines)
    tab.press("Next")
    tab.press("Back to the columns", mine)
    for fault, cause in (("p0,2025-01-06,lapsed,no", "p0"), ("p0,2025-13-45,lapsed,no", "2025-13-45")):
        tab.mend([*lines, fault])
        tab.press("Next")
        assert ("/new/columns" in tab.page.url, "66" in tab.alert(), cause in tab.alert()) == (True, True, True)
    tab.mend([*lines, "p9,2025-01-06,away,no"])
    tab.press("Next")
    assert tab.shows(mine | {"How good is away": ""})


def test_twenty_like_errors_are_one_with_a_count(tab):
    tab.start([*table("id,week,status,called", status), *(f"q{arm},soon,lapsed,no" for arm in range(25))])
    tab.press("Next")
    assert (tab.page.locator(".remark").count(), "(and 24 more)" in tab.alert()) == (1, True)


def test_scores_with_a_word_a_repeated_header_and_percent_signs_are_banded_and_the_word_is_named(tab):
    lines = table("id,week,score,called", lambda arm, week: score(arm, week).replace(",", "%,"))
    lines[3], lines[30:30] = "p2,1,DNA,no", [lines[0]]
    tab.start(lines)
    tab.press("Next", {STATE_FIRST: True})
    assert tab.page.get_by_label("How good is").count() == 5  # three bands, and two rows to spare
    tab.press("Read DNA as not seen")
    tab.press("Next")
    assert ("Read as not seen: DNA" in tab.text(), tab.offers("Create the cohort")) == (True, True)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_header_with_a_line_break_is_matched(tab, kind, tmp_path):
    lines = table('"Patient\r\nID",week,"Status\nat visit",called', status)
    unquoted = [lines[0].replace('"', "").replace("\r", ""), *lines[1:]]
    tab.start(lines if kind == "csv" else workbook(tmp_path / "calls.xlsx", Calls=unquoted))
    tab.press("Next")
    tab.press("Next")
    assert ("64 rows: 8 patients" in tab.text(), tab.offers("Create the cohort")) == (True, True)


def test_empty_cohort_presets_no_worth(tab, site):
    tab.go("/new")
    tab.press("Start empty")
    named = {"Name of state 1": "new", "Name of state 2": "failed", "Budget": "2", "Name of the cohort": "pumps"}
    tab.press("Next", named | {"How good is state 2": "Bad"})
    assert 'Say how good the state "new" is' in tab.alert()
    tab.press("Next", {"How good is state 1": "Good"})
    tab.press("Create the cohort")
    assert site.api.get("/v1/cohorts/pumps").json()["rewards"] == {"new": 1, "failed": 0}


def test_id_is_preferred_to_a_name(tab):
    lines = table("id,week,status,called", status)
    tab.start([f"Patient name,{lines[0]}", *(f"Ann {line[1]},{line}" for line in lines[1:])])
    assert tab.shows({"Who": "id"})


def test_column_that_holds_the_cohorts_states_is_not_taken_for_its_ids(tab, site):
    site.cohort(table("id,week,status,called", status, arms=2))
    tab.go("/step?cohort=calls")
    tab.upload("This week’s sheet", ["Doing,Who", "lapsed,p0", "engaged,p1"], "See the list")
    assert tab.shows({"Patient": "Who", "State": "Doing"})
    tab.press("Read it again")
    assert tab.offers("Confirm the list")


def test_file_without_a_header_keeps_its_first_row(tab):
    tab.start(table("", status, MONDAYS)[1:])
    assert "It has 64 rows" in tab.text()
    tab.press("Read it again", {"The file has no header": False})
    assert "It has 63 rows" in tab.text()
    tab.press("Read it again", {"The file has no header": True})
    menus = {"Who": "column A", "When": "column B", "State": "column C", "Action": "column D"}
    tab.press("Next", menus | {STATE_FIRST: True})
    tab.press("Next")
    assert "64 rows" in tab.text()


def test_score_far_from_the_rest_stops_the_cohort_until_she_has_answered_once(tab):
    lines = table("id,week,score,called", score)
    lines[5] = "p4,1,850,no"
    tab.start(lines)
    tab.press("Next", {STATE_FIRST: True})
    assert tab.offers("Read 850 as not seen")
    tab.press("Next")
    assert ("850" in tab.alert(), tab.offers("Create the cohort")) == (True, False)
    tab.press("It is right as it stands")
    tab.press("Back to the states and budget")
    tab.press("Next", {"Budget": "1"})
    assert tab.offers("Create the cohort")


def test_key_for_one_cohort_is_not_offered_the_example_and_starts_its_own(tab, site):
    Drafts(stores_of(site.api), None).add("a" * 32, '{"file_name": "from before the keys.csv"}')
    tab.go("/new")
    assert (tab.offers("Load the example"), tab.offers("from before the keys.csv")) == (True, True)
    tab.press("Sign out")
    tab.sign_in(stores_of(site.api).keys.create("nurse", cohorts=["north"]))
    tab.go("/new")
    assert (tab.offers("Load the example"), tab.offers("from before the keys.csv")) == (False, False)
    tab.upload("Your history", table("id,week,status,called", status), "Upload the history")
    for button in ("Next", "Next", "Create the cohort"):
        tab.press(button)
    assert site.api.get("/v1/cohorts/north").json()["step"] == 8


def test_lookalike_groups_and_states_become_one_at_a_press_which_can_be_taken_back(tab, site):
    lines = table("id,week,status,called,group", lambda arm, week: f"{status(arm, week)},Ward{' -'[arm == 7]}A")
    lines[2] = lines[2].replace("lapsed", "lapsd")
    tab.start(lines)
    tab.press("Next")
    tab.press('Read "lapsd" as "lapsed"')
    tab.press("Take that back")
    for button in ('Read "lapsd" as "lapsed"', "Next", "Next", 'Read "Ward-A" as "Ward A"'):
        tab.press(button)
    assert 'As you said, for the group: "Ward-A" is read as "Ward A".' in tab.text()
    tab.press("Create the cohort")
    assert site.api.get(CALLS).json()["states"] == ["engaged", "lapsed"]
    assert site.api.get(f"{CALLS}/arms/p7").json()["group"] == "Ward A"


def test_register_takes_a_lookalike_id_and_a_double_for_those_who_are_known(tab, site):
    site.cohort(table("id,week,status,called", status))
    site.api.patch(CALLS, json={"details": ["Name", "Phone"]}).raise_for_status()
    known = {"arm": "p2", "details": {"Name": "Bo", "Phone": "555-0102"}}
    site.api.post(f"{CALLS}/register", json={"arms": [known]}).raise_for_status()
    tab.go("/register?cohort=calls")
    lines = ["id,Name,Phone,opted out", "P01,Ann,555-0101,yes", "x7,Bo,555-0102,yes"]
    tab.upload("The sheet", lines, "See the changes")
    for button in ('Read "P01" as "p1"', 'They are the same: read "x7" as "p2"', "Make the changes"):
        tab.press(button)
    arms = site.api.get(f"{CALLS}/arms").json()["items"]
    assert (len(arms), sorted(each["arm"] for each in arms if each.get("opted_out"))) == (8, ["p1", "p2"])


def test_weeks_sheet_has_controls_for_a_lookalike_group_and_a_double(tab, site):
    site.cohort(table("id,week,status,called,group", lambda arm, week: f"{status(arm, week)},North"))
    site.api.patch(CALLS, json={"details": ["Name", "Phone"]}).raise_for_status()
    tab.go("/step?cohort=calls")
    lines = ["id,status,group,Name,Phone", "x6,lapsed,Nroth,Ann,555-0101", "x7,lapsed,North,Ann,555-0101"]
    tab.upload("This week’s sheet", lines, "See the list")
    for button in ('Read "Nroth" as "North"', 'They are the same: leave out the row of "x7"', "Confirm the list"):
        tab.press(button)
    assert site.api.get(f"{CALLS}/arms/x6").json()["group"] == "North"
    assert site.api.get(f"{CALLS}/arms/x7").status_code == 404


def correct(tab, when):
    tab.go("/corrections?cohort=calls")
    tab.press("Correct it", {"Patient": "p1", "Week": when, "The state then": "Not seen"})


def test_correction_goes_to_the_week_that_her_history_calls_so(tab, site):
    site.cohort(table("id,week,status,called", status, range(10, 40)))
    correct(tab, "3")
    assert ("Nothing was changed" in tab.alert(), "From 10 to 39" in tab.text()) == (True, True)
    correct(tab, "12")
    assert (site.corrections(), "p1 in week 12" in tab.text()) == ([(3, "p1", None, False)], True)
    tab.press("week 12")
    assert "week 12" in tab.page.title().lower()


@pytest.mark.parametrize(
    ("times", "reading", "meant"),
    [
        (MONDAYS, {}, {"2025-01-17": 2}),
        ([f"2025-01-06T{hour:02}:00:00+05:30" for hour in range(0, 24, 4)], {}, {"2025-01-06T04:00:00+05:30": 2}),
        (
            [f"2025-03-{day}T00:00:00+0{1 + (day > 30)}:00" for day in range(26, 32)],
            {},
            {"2025-03-30T00:00:00+01:00": 5, "2025-03-31T00:00:00+02:00": 6},
        ),
        ([f"2025-01-0{day}T00:00:00Z" for day in range(2, 8)], {"timezone": "America/Lima"}, {"2025-01-03": 3}),
    ],
    ids=["a Friday", "4 hours", "clocks change", "midnight UTC"],
)
def test_correction_by_a_date_or_a_time_goes_to_the_step_that_it_falls_in(tab, site, times, reading, meant):
    site.cohort(table("id,time,status,called", status, times), **reading)
    for time in meant:
        correct(tab, time)
    assert [step for step, *_ in site.corrections()] == list(meant.values())


def upload_corrections(tab, *lines):
    tab.go("/corrections?cohort=calls")
    tab.upload("Sheet of corrections", list(lines), "Upload the corrections")


def test_corrections_in_her_own_headers_are_reviewed_and_then_listed_with_dates_and_links(tab, site):
    site.cohort(table("id,date,status,called", status, MONDAYS))
    upload_corrections(
        tab, "Who,On,Really,Rang", "p1,2025-01-17,not seen,", "p2,2025-01-13,,yes", "p0,2025-01-06,engaged,"
    )
    tab.press("Read it again", {"Patient": "Who", "Week": "On", "State": "Really", "Had a call": "Rang"})
    assert ("2 corrections. For 1 row, the record says so already" in tab.text(), site.corrections()) == (True, [])
    tab.press("Confirm the corrections")
    assert site.corrections() == [(2, "p1", None, True), (2, "p2", "engaged", True)]
    assert tab.offers("p2")
    tab.press("week 2 (2025-01-13)")
    assert tab.page.url.endswith("/call-sheet?cohort=calls&step=2")


@pytest.mark.parametrize("header", ["called", "was_activated"])
def test_corrected_action_is_not_dropped_under_a_usual_header(tab, site, header):
    site.cohort(table("id,week,status,called", status))
    upload_corrections(tab, f"id,week,status,{header}", "p2,1,lapsed,yes")
    if header == "was_activated":  # which in a week's sheet speaks of the week before
        assert not tab.offers("Confirm the corrections")
        tab.press(tab.page.get_by_role("alert").get_by_role("button", name="Read").first.inner_text())
    tab.press("Confirm the corrections")
    assert site.corrections() == [(1, "p2", "lapsed", True)]


def test_settings_left_open_keep_a_colleagues_rules_and_save_every_card(tab, site):
    site.cohort(table("id,week,status,called", status))
    with tab.page.context.new_page() as page:
        colleague = Tab(page, site)
        for each in (tab, colleague):
            each.go("/settings?cohort=calls")
        colleague.press("Save the changes", {"Pause after": "2", "Budget": "3"})
    tab.press("Save the changes", {"Longest wait": "30", "Reward of lapsed": "0.25", "Budget": "4"})
    assert ('Someone else has just made this "3"' in tab.text(), site.api.get(CALLS).json()["budget"]) == (True, 3)
    tab.press("Save the changes")
    cohort = site.api.get(CALLS).json()
    assert (cohort["rules"]["cooldown"], cohort["rules"]["longest_wait"]) == (2, 30)
    assert (cohort["budget"], cohort["rewards"]["lapsed"]) == (4, 0.25)


def test_new_state_must_say_whether_it_may_be_chosen_and_look_like_no_other(tab, site):
    site.cohort(table("id,week,status,called", status))
    tab.go("/settings?cohort=calls")
    tab.press("Save the changes", {"Name of a new state": "Engaged", "Reward of the new state": "0"})
    assert "may be chosen" in tab.alert()
    tab.press("Save the changes", {"May a patient in the new state": "No, never"})
    tab.press("Save them")
    assert re.search("Nothing was saved.*engaged", tab.alert())
    tab.press("Save the changes", {"Name of a new state": "moved away"})
    tab.press("Save them")
    cohort = site.api.get(CALLS).json()
    assert (cohort["states"], cohort["rules"]["never_in"]) == (["lapsed", "engaged", "moved away"], ["moved away"])


def test_control_share_with_no_one_in_it_is_refused(tab, site):
    lines = table("id,week,status,called", status, arms=40)
    tab.start(lines)
    tab.press("Next")
    tab.press("Next", {"Control share": "0.2"})
    assert "leaves no one to compare" in tab.alert()
    site.cohort(lines)
    tab.go("/settings?cohort=calls")
    tab.press("Save the changes", {"Control share, in %": "0.2"})
    assert ("Control share: " in tab.alert(), site.api.get(CALLS).json()["control"]) == (True, None)


def percent(text):
    return float(re.search(r"([+-][\d.]+)%", text)[1])


def test_replay_compares_at_the_historys_spending_agrees_with_its_tables_and_names_its_cohort(tab, site):
    tab.go("/")
    tab.press("Load the example")
    site.api.patch("/v1/cohorts/example-calls", json={"budget": 20}).raise_for_status()
    asked = {"cohort": "example-calls", "policies": ["adaptive", "random"], "draws": 4}
    replay = site.api.post("/v1/replays", json=asked).json()["id"]
    site.run_jobs()
    tab.go(f"/replays/{replay}")
    assert tab.page.locator("h1").inner_text() == "Replay of example-calls"
    assert not SERVICES_WORD.findall(tab.text())
    gains = {row.split()[0]: percent(row) for row in tab.page.locator("tbody tr").all_inner_texts()}
    budget_adds = percent(tab.page.get_by_text("Apart from that, a budget of 20").inner_text())
    assert percent(tab.page.locator(".lead").inner_text()) == max(gains.values())
    assert abs(gains["random"]) < budget_adds / 2  # random lists gain by a larger budget, and by nothing else
    weeks = re.findall(r"((?:over )?[\d,]+) weeks", tab.text().partition("How long until you know?")[2])
    tab.press("Open the report")
    assert "A replay of the cohort example-calls" in tab.text()
    assert set() < set(weeks) <= set(tab.page.locator("table.narrow td").all_inner_texts())


def test_open_replay_of_a_deleted_cohort_stops_saying_that_it_runs(tab, site):
    site.cohort(table("id,week,status,called", status))
    tab.go(f"/replays/{site.api.post('/v1/replays', json={'cohort': 'calls'}).json()['id']}")
    assert "goes on if you leave" in tab.text()
    site.api.delete(CALLS).raise_for_status()
    expect(tab.page.locator("main")).to_contain_text("may have been deleted")
    assert "goes on if you leave" not in tab.text()


def test_upload_for_a_replay_gets_the_same_review_and_the_replay_bears_its_name(tab, site):
    lines = table("id,week,score,called", score)
    lines[5] = "p4,1,850,no"
    tab.start(lines, at="/replays")
    tab.press("Next", {STATE_FIRST: True})
    tab.press("Next", {"Name of the replay": "Spring scores"})
    assert ("850" in tab.alert(), tab.offers("Start the replay")) == (True, False)
    tab.press("It is right as it stands")
    assert ("64 rows" in tab.text(), site.api.get("/v1/replays").json()["total"]) == (True, 0)
    tab.press("Start the replay")
    assert tab.page.locator("h1").inner_text() == "Replay of Spring scores"
    tab.press("Replays")
    assert ("Spring scores" in tab.text(), site.api.get("/v1/cohorts").json()["total"]) == (True, 0)


def test_finished_replay_of_a_history_becomes_that_of_the_cohort_made_from_it(tab, site):
    tab.start(table("id,week,status,called", status))
    tab.press("Next")
    tab.press("Next")
    site.run_jobs()
    expect(tab.page.get_by_role("link", name="Open the report")).to_be_visible()
    tab.press("Create the cohort")
    (replay,) = site.api.get("/v1/replays").json()["items"]
    assert (replay["cohort"], replay["status"]) == ("calls", "done")


def test_pages_and_their_refusals_use_the_cohorts_words(tab, site):
    site.cohort(table("id,week,status,called", status))
    tab.go("/step?cohort=calls")
    tab.upload("This week’s sheet", ["id,status", "P1,lapsed", "p2,lapsd", "p2,engaged"], "See the list")
    texts = [tab.text()]
    tab.mend(["id,status", "P1,lapsed", "p2,engaged"])
    texts.append(tab.text())
    for button in ("It is right as it stands", "Confirm the list"):
        tab.press(button)
        texts.append(tab.text())
    pages = ["cohort", "indices", "arms", "absent", "register", "lists", "step", "corrections", "record", "settings"]
    queries = [f"{page}?" for page in (*pages, "report", "outlooks")]
    for query in (*queries, "arm?arm=p2&", "arm?arm=p99&", "call-sheet?step=99&", "report?from=50&"):
        tab.go(f"/{query}cohort=calls")
        texts.append(tab.text())
    assert [found for text in texts for each in (SERVICES_WORD, FLAG_OR_SETTING) for found in each.findall(text)] == []
