"""Starting, correcting and changing a cohort in Chromium, behind nginx with TLS and under a path prefix."""

from datetime import date, timedelta

import httpx
import pytest
import xlsxwriter
from browsing import CHROMIUM, PHONE, Person, chromium
from nginx import manuals_block, proxied
from playwright.sync_api import expect
from pydantic import SecretStr
from serving import on_a_port

KEY = "a-key"
WORK = ["none", "call", "none", "visit", "none"]

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH")]
expect.set_options(timeout=60_000)


def workbook(path, *more):
    """Its headers have line breaks, and one pain score is a code."""
    rows = [
        [
            f"p{arm}",
            f"{date(2025, 1, 6) + timedelta(weeks=week)}",
            (37 * arm + 11 * week) % 101,
            WORK[(arm + week) % 5],
            f"555-010{arm}",
        ]
        for week in range(8)
        for arm in range(8)
    ]
    rows[4][2] = 999
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([["Patient\nID", "Date", "Pain\nscore", "Contact", "Phone"], *rows, *more]):
            sheet.write_row(number, 0, row)
    return path


@pytest.fixture
def site(settings, tmp_path):
    """A person at the dashboard, its address, and the API beside it. Nothing may be asked for outside the prefix."""
    block = manuals_block().replace("location / {", "location /lists/ { proxy_set_header X-Forwarded-Prefix /lists;")
    with (
        on_a_port(settings, api_key=SecretStr(KEY)) as service,
        proxied(block, service, tmp_path) as (host, _),
        httpx.Client(base_url=service, headers={"Authorization": f"Bearer {KEY}"}, trust_env=False) as api,
        chromium() as browser,
    ):
        context = browser.new_context(viewport={"width": PHONE, "height": 700}, ignore_https_errors=True)
        strays = []
        context.on(
            "response",
            lambda got: (got.url.startswith(f"{host}/lists/") and got.status != 404) or strays.append(got.url),
        )
        yield Person(context.new_page(), set()), f"{host}/lists", api
    assert not strays


def sign_in(person):
    person.type("API key", KEY)
    person.press("Sign in")


def start_a_cohort(person, folder):
    page = person.page
    person.choose_file(workbook(folder / "pain.xlsx", ["p0", "2025-01-06", 77, "none"]))
    person.press("Upload the history")
    page.get_by_label("The state: we saw").check()
    page.get_by_label("Keep Phone").select_option("detail")
    person.press("Next")
    expect(page.get_by_role("alert")).to_contain_text("66")
    page.get_by_label("A mended file").set_input_files(workbook(folder / "pain.xlsx"))
    person.press("Upload the mended file")
    person.press("Next")

    for row, worth in enumerate(["Good", "In between", "Bad"], 1):
        page.get_by_label(f"How good is state {row}").select_option(label=worth)
    page.go_back()
    person.press("Next")
    person.press("Read 999 as not seen")
    for label, text in {
        "Cost of call": "$4",
        "Cost of visit": "$30",
        "Budget": "40",
        "One of them is": "patient",
    }.items():
        page.get_by_label(label).fill(text)
    page.context.clear_cookies()
    person.press("Next")
    sign_in(person)
    person.press("Send it now")
    person.press("Create the cohort")


def change_settings_in_two_tabs(person):
    person.press("Settings")
    colleague = Person(person.page.context.new_page(), set())
    colleague.page.goto(person.page.url)
    colleague.page.get_by_label("Pause after").fill("2")
    colleague.page.get_by_role("button", name="Save the changes").click()
    expect(colleague.page.get_by_role("status")).to_contain_text("Saved")
    colleague.page.close()
    may_be_chosen = person.page.get_by_label("in the new state be chosen")
    expect(may_be_chosen).to_be_hidden()
    for label, text in {
        "Cost of visit": "25",
        "Name of a new state": "moved away",
        "Reward of the new state": "0",
    }.items():
        person.page.get_by_label(label, exact=True).fill(text)
    may_be_chosen.select_option(label="No, never")
    person.press("Save the changes")
    person.press("Save them")


def correct_from_a_sheet(person, folder):
    person.press("Corrections")
    (folder / "late.csv").write_text("Patient ID,Date,Contact\np0,2025-01-17,visit")
    person.choose_file(folder / "late.csv")
    person.press("Upload the corrections")
    expect(person.page.locator(".events")).to_contain_text("had visit in place of call")
    person.press("Confirm the corrections")


@pytest.mark.parametrize("settings", ["postgres"], indirect=True)  # test_hurried_browser.py runs on SQLite
def test_hurried_person_behind_a_proxy_loses_no_answer(site, tmp_path):
    person, address, api = site
    person.go(f"{address}/new")
    sign_in(person)
    (cookie,) = person.page.context.cookies()
    assert (cookie["path"], cookie["secure"], KEY in cookie["value"]) == ("/lists", True, False)
    start_a_cohort(person, tmp_path)
    change_settings_in_two_tabs(person)
    correct_from_a_sheet(person, tmp_path)

    cohort = api.get("/v1/cohorts/pain").json()
    assert (list(cohort["rewards"].values()), cohort["reading"]["missing"][0]) == ([1, 0.5, 0, 0], "999")
    assert {name: action["cost"] for name, action in cohort["actions"].items()} == {"call": 4, "visit": 25}
    assert (cohort["budget"], cohort["details"]) == (40, ["Phone"])
    assert (cohort["rules"]["cooldown"], cohort["rules"]["never_in"]) == (2, ["moved away"])
    (made,) = api.get("/v1/cohorts/pain/corrections").json()["items"]
    assert (made["step"], made["arm"], made["action"]) == (2, "p0", "visit")
    person.page.goto(f"{address}/docs")
    expect(person.page.locator(".opblock-summary-control").first).to_be_visible()
