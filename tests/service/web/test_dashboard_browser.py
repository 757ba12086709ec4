"""The dashboard in Chromium, against the real command. One browser and one service serve all these journeys."""

import io
import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import polars as pl
import pytest
from browsing import CHROMIUM, DESKTOP, PHONE, Person
from cohorts import STATES, batch
from pages import EXAMPLES
from playwright.sync_api import expect
from serving import SHARED, served

from nswhittle import Client

ORALYTICS = SHARED / "data" / "as_published" / "oralytics.csv"
KEY = "a key; with=marks%41"
HTML = '<img src=x onerror="alert(1)">&amp;'
ARMS = [HTML, "</a><script>alert(1)</script>", "..", "100%25 + #?", "two\nlines", "W" * 256]
PATIENCE = 240_000  # milliseconds; a replay may first have to compile its kernels

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH")]
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with served(tmp_path_factory.mktemp("dashboard"), env={"NSWHITTLE_API_KEY": KEY}) as (_, address):
        yield address


@pytest.fixture(scope="module")
def client(url):
    with Client(url, KEY) as client:
        yield client


@pytest.fixture
def tab(browser):
    """A console error, a dialog or a request to another host fails the test."""
    with browser.new_context(viewport={"width": PHONE, "height": 700}) as context:
        tab, faults = context.new_page(), []
        tab.refusals = {"401"}  # Chromium logs a page's own error status

        def note_error(message):
            status = re.search(r"status of (\d+)", message.text)
            if message.type == "error" and not (status and status[1] in tab.refusals):
                faults.append(message.text)

        def keep_local(route):
            faults.append(route.request.url)
            route.abort()

        context.route(re.compile(r"^https?://(?!127\.0\.0\.1[:/])"), keep_local)
        tab.on("console", note_error)
        tab.on("pageerror", lambda error: faults.append(error))
        tab.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        yield tab
    assert not faults


@pytest.fixture
def person(browser, tab, url):
    tab.context.request.post(f"{url}/sign-in", form={"key": KEY}, max_redirects=0)
    return Person(tab, browser.audited)


def feed(client, name, steps):
    client.create_cohort(name, states=STATES, rewards={"lapsed": 0, "engaged": 1}, budget=3)
    return [client.step(name, batch(step)["observations"]) for step in steps][-1]


def take_a_step_and_undo_it(person, client, name, sheet, step):
    """`step` is as the pages name it."""
    before = client.cohort(name).step
    person.choose_file(sheet)
    person.press("See the list")
    left_out = person.page.locator("#list tbody th bdi").first.text_content()
    person.press(f"Leave out {left_out}")
    person.press("Confirm the list")
    person.page.reload()
    listed = pl.read_excel(io.BytesIO(person.download("Download for Excel")))
    assert client.cohort(name).step == before + 1
    assert listed[:, 2].to_list() == client.decision(name, before + 1).activate != []
    assert left_out not in listed[:, 2]
    person.press(f"Undo {step}")
    person.press(f"Undo {step}")
    assert client.cohort(name).step == before


def test_example_goes_from_an_empty_service_to_a_call_sheet_and_an_undo(person, client, url, width=DESKTOP):
    person.page.set_viewport_size({"width": width, "height": 800})
    person.go(url)
    person.choose_file(EXAMPLES / "calls.csv")
    person.press("Upload the history")
    person.press("Next")
    person.type("Name of the cohort", "clinic")
    person.type("One of them is a", "patient")
    person.press("Next")
    expect(person.page.locator("#replay .lead")).to_contain_text("than you did", timeout=PATIENCE)
    person.press("Create the cohort")
    person.press("Start week 31")
    take_a_step_and_undo_it(person, client, "clinic", EXAMPLES / "this-week.csv", "week 31")
    person.go(f"{url}/replays/{next(client.replays()).id}")


@pytest.mark.skipif(not ORALYTICS.exists(), reason="the published trial is absent")
def test_published_trial_goes_to_a_call_sheet_and_an_undo(person, client, url, tmp_path, width=PHONE):
    person.page.set_viewport_size({"width": width, "height": 700})
    person.go(f"{url}/new")
    person.choose_file(ORALYTICS)
    person.press("Upload the history")
    person.reach(person.page.get_by_label("The state: we saw"))
    person.page.keyboard.press("ArrowDown")
    person.press("Next")
    bands = {"Name of state 1": "skipped", "Name of state 2": "brushed", "Start of state 2": "1"}
    for label, text in (bands | {"How good is state 2": "Good", "Name of state 3": "", "Start of state 3": ""}).items():
        person.type(label, text)
    person.press("Next")
    expect(person.page.locator("main")).to_contain_text("quality as the state that followed")
    person.press("Create the cohort")
    cohort = client.cohort("oralytics")
    assert (cohort.arm_count, cohort.rewards) == (9, {"skipped": 0, "brushed": 1})
    step = person.page.locator("#next a").inner_text().removeprefix("Start ")
    person.press(f"Start {step}")
    everyone = [each.arm for each in client.arms("oralytics")]
    pl.DataFrame({"arm": everyone, "state": [0, 120, 45] * 3}).write_excel(tmp_path / "filled.xlsx")
    take_a_step_and_undo_it(person, client, "oralytics", tmp_path / "filled.xlsx", step)


def test_names_stay_text_on_every_page(person, client, url, tmp_path):
    page, states = person.page, [HTML, "$x$"]
    own = {"arm": "<i>arm", "activation": "<img src=x>", "step": "</p><i>"}
    client.create_cohort(HTML, states=states, rewards={HTML: 0, "$x$": 1}, budget=len(ARMS), words=own)
    client.step(HTML, {"arm": ARMS, "state": [HTML] * len(ARMS), "group": [HTML] * len(ARMS)}, force_in=ARMS)
    client.correct(HTML, [{"step": 1, "arm": HTML, "state": "$x$"}])
    page.goto(url)
    person.press(HTML)
    assert page.locator("h1").text_content() == HTML
    links = {link.text_content(): link.get_attribute("href") for link in page.locator("#list tbody a").all()}
    assert sorted(links) == sorted(ARMS)
    for address in page.locator(".head .tabs a, [href^='/indices']").evaluate_all("(all) => all.map((a) => a.href)")[
        1:
    ]:
        person.go(address)
    for arm, address in links.items():
        person.go(url + address)
        assert page.locator("h1").text_content() == arm
        assert page.locator(".lead").text_content() == client.arm(HTML, arm).explanation
    person.press("Erase…")
    person.go(url + links[HTML])
    person.press("Start </p><i> 2")
    sheet = tmp_path / "<img src=x>.csv"
    pl.DataFrame({"arm": ARMS, "state": HTML, "<i>note": HTML}).write_csv(sheet)
    person.choose_file(sheet)
    person.press("See the list")
    person.type("on the list", HTML)
    person.press("Force in")
    person.press("Confirm the list")
    expect(page.locator(".sheet tbody tr").filter(has=page.get_by_role("link", name=HTML)).locator("bdi")).to_have_text(
        [HTML] * 3
    )
    page.emulate_media(media="print")
    expect(page.locator("button:visible, .tabs:visible")).to_have_count(0)
    expect(page.get_by_text("Done, and notes")).to_be_visible()


def test_sign_in_returns_to_the_page_asked_for_and_hides_the_key(browser, tab, url):
    person = Person(tab, browser.audited)
    tab.goto(f"{url}/replays?offset=0")
    for key in ("wrong", KEY):
        person.type("API key", key)
        person.press("Sign in")
        expect(tab.get_by_text("wrong or revoked")).to_have_count(int(key != KEY))
    assert (tab.url, tab.evaluate("document.cookie")) == (f"{url}/replays?offset=0", "")
    person.press("Sign out")
    expect(tab.get_by_label("API key")).to_be_focused()


def test_live_page_keeps_the_focus_and_can_be_paused(person, client, url):
    page = person.page
    feed(client, "live", [1])
    page.clock.install()
    page.goto(f"{url}/cohort?cohort=live")
    step, first_arm = page.locator("#summary dd").first, page.locator("#list tbody a").first
    first_arm.focus()
    feed(client, "live", [2])
    page.clock.run_for(2000)
    expect(step).to_have_text(re.compile(r"^2added"))
    expect(first_arm).to_be_focused()
    expect(page.locator("#list h2")).to_have_text("List for step 1")

    page.get_by_role("button", name="Pause").press("Enter")
    decision = feed(client, "live", [3])
    page.clock.run_for(60_000)
    page.wait_for_timeout(500)
    expect(step).to_have_text(re.compile(r"^2added"))
    page.get_by_role("button", name="Resume").press("Enter")
    expect(page.locator("#list h2")).to_have_text("List for step 3")
    assert page.locator("#list tbody a").all_text_contents() == decision.activate


def test_page_of_another_origin_cannot_post(person, client, url, tmp_path):
    """Another port of the same host is the same site, so its form is sent with the cookie."""
    feed(client, "guarded", [1])
    form = (
        f'<form method="post" action="{url}/delete?cohort=guarded"><button name="sure" value="yes">Go</button></form>'
    )
    (tmp_path / "index.html").write_text(f'<link rel="icon" href="data:,">{form}')
    person.page.refusals.add("403")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        person.page.goto(f"http://127.0.0.1:{other.server_port}/")
        person.press("Go")
        other.shutdown()
    expect(person.page.locator("main")).to_contain_text("came from another site's page")
    assert client.cohort("guarded").step == 1


def test_api_docs_work_offline_and_run_their_first_example(tab, client, url):
    tab.set_extra_http_headers({"Authorization": f"Bearer {KEY}"})
    tab.goto(f"{url}/docs")
    tab.locator(".opblock-summary-control").first.click()
    tab.get_by_role("button", name="Execute").click()
    expect(tab.locator(".live-responses-table tbody .response-col_status")).to_have_text("201")
    assert client.cohort("example").states == STATES
