"""The weekly job in Chromium at a phone's width, against the real command: on PostgreSQL and Redis, if they are set."""

import io
import os
import subprocess
from contextlib import contextmanager
from urllib.parse import urlsplit

import httpx
import polars as pl
import pytest
from browsing import CHROMIUM, DESKTOP, PHONE, Person
from cohorts import create
from playwright.sync_api import expect
from serving import SHARED, installed, on_a_port, served
from weeks import PATH, WORDS, exported

from nswhittle.service.files.writing import workbook_bytes

BRIDGES = SHARED / "data" / "bridges.csv"
LONG = "Wolfeschlegelsteinhausenbergerdorff Venkatanarasimharajuvaripeta de la Santísima Trinidad"
PEOPLE = pl.DataFrame(
    {
        "arm": ["007", "=1", "'=1", " a", "a"],
        "state": ["lapsed"] * 3 + ["engaged"] * 2,
        "Name": [LONG, "Zoë", "Ali", "Bo", "Cy"],
        "Phone": ["+44 20 7946 0000", "0712345678", "555-0102", "555-0103", "555-0104"],
    }
)

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH")]


@pytest.fixture
def person(browser):
    with browser.new_context(viewport={"width": PHONE, "height": 700}) as context:
        yield Person(context.new_page(), browser.audited)


@pytest.fixture
def service(request, tmp_path):
    """Starts the command, on the same data each time."""
    env = {}
    if "NSWHITTLE_TEST_DATABASE_URL" in os.environ:
        settings = request.getfixturevalue("postgres_settings")
        env = {
            f"NSWHITTLE_{name.upper()}": getattr(settings, name).get_secret_value()
            for name in ("database_url", "redis_url")
        }
        env["NSWHITTLE_REDIS_PREFIX"] = settings.redis_prefix

    @contextmanager
    def start():
        with served(tmp_path / "service", env=env) as (_, url), httpx.Client(base_url=url, trust_env=False) as api:
            yield api, url

    return start


def upload(person, url, file):
    person.go(f"{url}/step?cohort=calls")
    person.choose_file(file)
    person.press("See the list")


def assert_in_sight(person, text):
    box = person.page.locator(".people").get_by_text(text).bounding_box()
    assert 0 <= box["x"] < box["x"] + box["width"] <= PHONE


def test_list_and_its_phones_outlast_a_restart_and_fit_a_phone(person, service, tmp_path):
    (file := tmp_path / "week.xlsx").write_bytes(workbook_bytes(PEOPLE, "Week"))
    with service() as (api, url):
        create(api, policy={"kind": "worst-first"}, words=WORDS)
        upload(person, url, file)
        for text in (LONG, "+44 20 7946 0000"):
            assert_in_sight(person, text)
        person.press("Keep Name")
        person.type("Budget for this week", "1")
        person.page.get_by_role("button", name="Confirm the list").click()
        expect(person.page.get_by_label("Budget for this week")).to_be_focused()  # or it would be lost
        person.type("Budget for this week", "3")
        person.press("Confirm the list")
        upload(person, url, file)
        person.press("Leave out '=1")
        review = urlsplit(person.page.url)
    with service() as (api, url):
        person.go(f"{url}/call-sheet?cohort=calls&step=1")
        for text in (LONG, "+44 20 7946 0000"):
            assert_in_sight(person, text)
        person.go(f"{url}/arms?cohort=calls")
        person.type("Id, name or phone", "zoe")
        person.press("Search")
        person.press("=1")
        person.press("Opt out")
        person.press("No, take them off the list")
        person.go(f"{url}/register?cohort=calls")
        person.go(f"{url}{review.path}?{review.query}")
        person.press("Confirm the list")
        listed = pl.read_excel(io.BytesIO(person.download("Download for Excel")))
        assert listed.select("patient", "Name", "Phone").row(0) == ("007", LONG, "+44 20 7946 0000")
        assert {arm for arm, row in exported(api, 1).items() if row["action"] == "1"} == {"007", "'=1"}
        assert not {"=1", "'=1"} & set(api.get(f"{PATH}/steps/2").json()["activate"])


def saved_by_libreoffice(file):
    folder = file.parent / "saved"
    profile = f"-env:UserInstallation={(file.parent / 'profile').as_uri()}"
    command = [installed("localc"), profile, "--headless", "--convert-to", "xlsx", "--outdir", folder, file]
    subprocess.run(command, check=True, capture_output=True, timeout=120)
    return folder / file.name


def test_blank_sheet_comes_back_whole_from_a_spreadsheet_program(person, embedded_settings, tmp_path):
    installed("localc")
    with on_a_port(embedded_settings) as url, httpx.Client(base_url=url, trust_env=False) as api:
        create(api, policy={"kind": "worst-first"}, words=WORDS, details=["Name", "Phone"])
        assert api.post(f"{PATH}/lists", content=workbook_bytes(PEOPLE, "Week"), timeout=120).is_success
        person.go(f"{url}/step?cohort=calls")
        (file := tmp_path / "blank.xlsx").write_bytes(person.download("Download a blank sheet"))
        opened = pl.read_excel(saved_by_libreoffice(file), drop_empty_cols=False)
        opened.with_columns(state=pl.lit("engaged")).write_excel(file)
        upload(person, url, saved_by_libreoffice(file))
        expect(person.page.locator("main")).to_contain_text("5 patients already known, and 0 new")
        person.press("Confirm the list")
        kept = [(row["arm"], *row["details"].values()) for row in api.get(f"{PATH}/arms").json()["items"]]
        assert sorted(kept) == sorted(PEOPLE.drop("state").rows())


@pytest.mark.skipif(not BRIDGES.exists(), reason="the bridges are absent")
def test_bridges_go_from_an_import_to_a_years_work_within_a_budget(person, embedded_settings, tmp_path):
    """The log says only that there was a project. Its kinds and their costs are made up."""
    costs, page = {"seal": 9000, "repair": 120_000, "replace": 800_000}, person.page
    kind = pl.col("state").replace({"good": "seal", "fair": "repair", "poor": "replace"})
    log = pl.read_csv(BRIDGES).select(
        "step", "arm", "state", action=pl.when(action=1).then(kind).otherwise(pl.lit("none"))
    )
    log.filter(pl.col("step") < 2016).write_csv(tmp_path / "bridges.csv")
    log.filter(step=2016).drop("action").write_csv(tmp_path / "inspections.csv")
    page.set_viewport_size({"width": DESKTOP, "height": 800})
    with on_a_port(embedded_settings) as url, httpx.Client(base_url=url, trust_env=False, timeout=120) as api:
        person.go(f"{url}/new")
        person.choose_file(tmp_path / "bridges.csv")
        person.press("Upload the history")
        page.get_by_label("The state: we saw").check()
        person.press("Next")
        for state, worth in {"good": "Good", "fair": "In between", "poor": "Bad"}.items():
            page.get_by_label(f"How good is {state}").select_option(label=worth)
        for action, cost in costs.items():
            page.get_by_label(f"Cost of {action}").fill(f"${cost:,}")
        page.get_by_label("At most, for seal").fill("40")
        for label, text in {"Budget": "$5,000,000.50", "One of them is": "bridge", "One round is": "year"}.items():
            page.get_by_label(label).fill(text)
        person.press("Next")
        person.press("Create the cohort")
        person.press("Start year 2016")
        person.choose_file(tmp_path / "inspections.csv")
        person.press("See the list")
        bridge = page.locator(".people tbody th bdi").first.text_content()
        page.get_by_label(f"Action for {bridge}", exact=True).select_option("replace")
        person.press(f"Set the action for {bridge}")
        page.get_by_role("link", name="Go to the end of the list").click()
        person.press("Confirm the list")
        work = pl.read_excel(io.BytesIO(person.download("Download for Excel")))
        spent = sum(costs[action] for action in work["action"])
        assert 4_000_000 < spent == work["cost"].sum() <= 5_000_000.5
        expect(page.locator("tfoot")).to_contain_text(f"{spent:,} of 5,000,000.5")
        assert (work["action"] == "seal").sum() <= 40
        assert bridge in pl.read_excel(io.BytesIO(person.download("Excel sheet for replace")))["arm"]
        decision = api.get("/v1/cohorts/bridges/steps/latest").json()
        assert work.select("arm", "action").rows() == list(zip(decision["activate"], decision["actions"], strict=True))
        page.get_by_role("link", name=bridge, exact=True).click()
        expect(page.get_by_text("What each action would do")).to_be_visible()
