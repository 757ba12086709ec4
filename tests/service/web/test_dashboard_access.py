"""The dashboard is behind the API's keys."""

import logging
import re

import pytest
from cohorts import create, take
from pages import buttons, press, words
from pydantic import SecretStr
from serving import in_process, stores_of

from nswhittle.service.web import dashboard

PAGES = ["/cohort?cohort=calls", "/arms?cohort=calls", "/arm?cohort=calls&arm=a1", "/list?cohort=calls&step=1"]
PAGES += [f"/{page}?cohort=calls" for page in ("indices", "lists", "corrections", "record", "settings")]
PAGES += [
    "/call-sheet?cohort=calls&step=1",
    *(f"/{file}?cohort=calls" for file in ("blank-sheet", "export", "archive")),
]


@pytest.fixture
def api(embedded_api):
    """Two cohorts and a replay, from before there was a key."""
    for name in ("calls", "other"):
        take(embedded_api, create(embedded_api, name), [1])
    embedded_api.replay = embedded_api.post("/replays/history?cohort=calls").url.path
    embedded_api.follow_redirects = False
    return embedded_api


def sign_in(api, then="/", headers=None, **rights):
    key = stores_of(api).keys.create("visitor", **rights)
    return key, api.post("/sign-in", params={"then": then}, data={"key": key}, headers=headers)


def posts(api):
    """Every address that takes a form, but those of signing in and out."""
    routes = [route for pages in dashboard.PAGES for route in pages.router.routes if "POST" in route.methods]
    paths = [route.path.replace("/replays/{replay}", api.replay) for route in routes if "/sign-" not in route.path]
    assert len(paths) > 20
    return [f"{path}?cohort=calls&arm=a1&step=1&retired=true&form=words&what=in&draft={'0' * 32}" for path in paths]


def unchanged(api):
    stores = stores_of(api)
    cohort = stores.audit.cohort("calls")
    return (cohort.step, stores.audit.events(cohort, 0, 9)[1], len(stores.jobs.unfinished())) == (1, 1, 1)


def test_every_page_asks_for_a_key_and_takes_a_bearer_header(api):
    bearer = {"Authorization": f"Bearer {stores_of(api).keys.create('script')}"}
    for path in ["/", "/replays", api.replay, *PAGES]:
        assert (answer := api.get(path)).status_code == 401
        assert 'name="key"' in answer.text
        assert api.get(path, headers=bearer).status_code == 200
    assert api.get(f"{api.replay}/report").status_code == 401
    assert {api.post(path).status_code for path in posts(api)} == {401}


def test_cookie_opens_the_pages_but_not_the_api_until_the_key_is_revoked(api, caplog):
    caplog.set_level(logging.DEBUG)
    key, answer = sign_in(api, then=PAGES[2])
    assert answer.headers["location"] == PAGES[2]
    assert set(answer.headers["set-cookie"].lower().split("; ")[1:]) == {"httponly", "samesite=strict", "path=/"}
    assert (page := api.get(PAGES[2])).status_code == 200
    assert key not in page.text + answer.headers["set-cookie"] + str([vars(record) for record in caplog.records])
    assert [api.get(path).status_code for path in ("/v1/cohorts", "/metrics")] == [401, 401]
    stores_of(api).keys.revoke("visitor")
    assert api.get("/").status_code == 401


def test_token_is_no_key_and_ends_with_the_sign_out(api):
    sign_in(api)
    (token,) = api.cookies.values()
    assert api.get("/v1/cohorts", headers={"Authorization": f"Bearer {token}"}).status_code == 401
    api.post("/sign-out")
    assert api.get("/", headers={"Cookie": f"nswhittle_session={token}"}).status_code == 401


def test_session_outlives_a_restart_but_not_a_change_of_the_environments_key(embedded_settings):
    with in_process(embedded_settings, api_key=SecretStr("first")) as api:
        answer = api.post("/sign-in", data={"key": "first"}, headers={"Cookie": "nswhittle_key=first"})
        assert 'nswhittle_key=""' in answer.history[0].headers["set-cookie"]
        cookie = {"Cookie": f"nswhittle_session={api.cookies['nswhittle_session']}"}
    for key, status in (("first", 200), ("second", 401)):
        with in_process(embedded_settings, api_key=SecretStr(key)) as api:
            assert api.get("/", headers=cookie).status_code == status


def test_form_that_meets_a_sign_in_is_kept_and_sent_afterwards(api):
    api.follow_redirects = True
    page = api.get("/corrections?cohort=calls")
    key = stores_of(api).keys.create("visitor")
    page = press(api, page, "Correct it", {"arm": "a3", "step": "1", "state": "unseen"})
    page = press(api, press(api, page, "Sign in", {"key": "wrong"}), "Sign in", {"key": key})
    assert (key in page.text, stores_of(api).audit.cohort("calls").amendments) == (False, 0)
    assert "not seen in place of" in words(press(api, page, "Send it now"))


def test_cookie_is_secure_behind_https(api):
    assert "Secure" in sign_in(api, headers={"Origin": "https://127.0.0.1"})[1].headers["set-cookie"]


def test_wrong_or_huge_key_sets_no_cookie(api):
    stores_of(api).keys.create("someone")
    assert [api.post("/sign-in", data={"key": key}).status_code for key in ("", "é", "x" * 5000)] == [401, 401, 413]
    assert not api.cookies


def test_sign_in_leads_only_to_the_dashboards_own_pages(api):
    key, _ = sign_in(api)
    for then in ("//other.test", "https://other.test", "/\\other.test", "/\t/other.test", "/?\r\nX: y", ""):
        assert api.post("/sign-in", params={"then": then}, data={"key": key}).headers["location"] == "/"


def test_read_only_key_sees_no_control_and_can_post_to_none(api):
    sign_in(api, read_only=True)
    for path in ["/", "/replays", api.replay, *PAGES[:3], *PAGES[4:-3]]:
        assert (page := api.get(path)).status_code == 200
        assert set(buttons(page)) <= {"Sign out", "Search"}
        assert not re.search(r'href="/(new|step)', page.text)
    assert [api.get(path).status_code for path in ("/new", "/step?cohort=calls")] == [403, 403]
    assert {api.post(path, data={"sure": "yes"}).status_code for path in posts(api)} == {403}
    assert unchanged(api)
    assert api.post("/sign-out").status_code == 303
    assert api.get("/").status_code == 401


def test_limited_key_sees_only_its_cohorts(api):
    sign_in(api, cohorts=["other"])
    assert "cohort=other" in api.get("/").text
    assert "calls" not in api.get("/").text + api.get("/replays").text
    for path in PAGES:
        assert api.get(path).status_code == 403
        assert api.get(path.replace("?", "?cohort=other&")).status_code == 403
        assert "calls" not in api.get(f"{path}&cohort=other").text
    assert [api.get(path).status_code for path in (api.replay, f"{api.replay}/report")] == [404, 404]
    assert {api.post(path, data={"sure": "yes"}).status_code for path in posts(api)} == {403}
    assert [api.post(path).status_code for path in (f"{api.replay}/cancel", "/new/example")] == [404, 403]
    api.follow_redirects = True
    typed = {"state:0": "a", "worth:0": "0", "state:1": "b", "worth:1": "1", "budget": "1", "name": "third"}
    assert "Load the example" not in buttons(api.get("/new"))
    page = press(api, press(api, api.get("/new"), "Start empty"), "Next", typed)
    assert "is limited to the cohort" in words(page, 422)
    api.post(f"/new/confirm?{page.url.query.decode()}")
    assert (stores_of(api).audit.cohorts(None, 0, 9)[1], unchanged(api)) == (2, True)


def test_uploads_belong_to_the_key_that_sent_them(api):
    api.follow_redirects = True
    sign_in(api)
    sheet = "arm,state,phone\n" + "".join(f"a{arm},lapsed,555-0100\n" for arm in range(12))
    new = press(api, api.get("/new"), "Upload the history", file=sheet)
    pending, confirmed = (press(api, api.get("/step?cohort=calls"), "See the list", file=sheet) for _ in "12")
    confirmed = press(api, press(api, confirmed, "Force in", {"arm": "a1"}), "Confirm the list")
    assert "555-0100" in confirmed.text
    api.post("/sign-in", data={"key": stores_of(api).keys.create("colleague")})
    assert [api.get(page.url).status_code for page in (new, pending)] == [404, 404]
    assert "555-0100" not in words(api.get(confirmed.url))


def test_no_form_is_taken_from_another_origin_even_with_the_cookie(api):
    sign_in(api)
    for origin in ("http://127.0.0.1:81", "null"):
        for path in [*posts(api), "/sign-in", "/sign-out"]:
            assert "another site" in words(api.post(path, headers={"Origin": origin}, data={"sure": "yes"}), 403)
    assert unchanged(api)
