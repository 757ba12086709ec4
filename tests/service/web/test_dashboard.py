"""What the pages say, without a browser."""

import html
import os
import re
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from cohorts import batch, create, post, rows, take
from serving import in_process, served, stores_of

from nswhittle.service.cohorts import lifecycle

TRACE = Path(__file__).parents[3] / "examples" / "calls.csv"


@pytest.fixture
def api(embedded_api):
    return embedded_api


def words(response, status=200):
    assert response.status_code == status, response.text
    assert response.headers["content-type"].startswith("text/html")
    assert "frame-ancestors 'none'" in response.headers["content-security-policy"]
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", response.text)).split())


def linked_arms(response):
    return re.findall(r'href="/arm\?cohort=calls&amp;arm=(\w+)"', response.text)


def next_page(api, response):
    found = re.search(r'rel="next" href="([^"]+)"', response.text)
    return found and api.get(html.unescape(found[1]))


def test_commands_on_the_empty_page_make_a_cohort_and_take_a_step(tmp_path):
    key = {"NSWHITTLE_API_KEY": "a-key"}
    with served(tmp_path, "--job-workers", 0, env=key) as (_, url):
        client = httpx.Client(base_url=url, headers={"Authorization": "Bearer a-key"}, trust_env=False)
        commands = re.findall(r"<pre>(.*?)</pre>", client.get("/").text, re.DOTALL)
        for command in commands:
            environment = os.environ | key | {"no_proxy": "*"}
            subprocess.run(html.unescape(command), shell=True, check=True, env=environment, capture_output=True)
        assert "calls Step 1 Arms 2" in words(client.get("/"))


def test_pages_of_a_list_add_up_to_the_decision_even_when_a_step_comes_between(api):
    path = create(api, budget=45, policy={"kind": "random"})
    decision = post(api, path, batch(1, arms=60))
    page, listed = api.get("/cohort?cohort=calls"), []
    post(api, path, batch(2, arms=60))
    while page:
        listed += linked_arms(page)
        page = next_page(api, page)
    assert listed == decision["activate"]
    assert api.get("/list?cohort=calls&step=1").content == api.get(f"{path}/lists/1").content


def test_pages_of_a_search_keep_its_text_and_order(api):
    take(api, create(api), [1], arms=130)
    page, listed = api.get("/arms?cohort=calls&search=A1&sort=arm"), []
    while page:
        listed += linked_arms(page)
        page = next_page(api, page)
    assert listed == sorted(f"a{arm}" for arm in range(130) if str(arm).startswith("1"))


def test_cohort_shows_rule_conflicts_benefit_and_agreement(api):
    path = create(api, control={"share": 0.3}, rules={"longest_wait": 4})
    for step in range(1, 8):
        request = batch(step) | {"budget": 3 if step < 7 else 0}
        request["observations"]["was_activated"] = [arm < 3 for arm in range(12)]
        decision = post(api, path, request)
    text = words(api.get("/cohort?cohort=calls"))
    assert decision["warnings"][0].capitalize() in text
    assert f"Treated {api.get(f'{path}/benefit').json()['treated_reward']:.3f}" in text
    assert f"Agreement {api.get(f'{path}/agreement').json()['rate']:.0%}" in text


def test_long_history_is_sampled_up_to_its_last_step(api):
    path = create(api, policy={"kind": "random"})
    trace = "step,arm,state,action\n" + "".join(f"{step},a,lapsed,0\n" for step in range(449)) + "449,a,engaged,1\n"
    assert api.post(f"{path}/trace", content=trace).status_code == 201
    page = api.get("/cohort?cohort=calls")
    assert "one step in 3." in words(page)
    assert "reward goes from 0 to 1," in page.text
    assert "the last 200 steps" in words(api.get("/cohort?cohort=calls&recent=true"))
    assert "the imported trace says that it was activated" in words(api.get("/arm?cohort=calls&arm=a"))


def test_unchanged_cohort_is_not_drawn_again(api):
    path = create(api)
    revision = html.unescape(re.search(r'data-revision="([^"]+)"', api.get("/cohort?cohort=calls").text)[1])
    assert api.get("/cohort?cohort=calls", headers={"If-None-Match": revision}).status_code == 304
    take(api, path, [1])
    assert api.get("/cohort?cohort=calls", headers={"If-None-Match": revision}).status_code == 200


def test_pages_bear_many_states_unseen_arms_and_gaps(api):
    states = [f"s{number}" for number in range(9)]
    path = create(api, states=states, rewards=dict.fromkeys(states, 0.5))
    assert "Waiting for the first step" in words(api.get("/cohort?cohort=calls"))
    assert "has taken none" in words(api.get("/arms?cohort=calls"))
    for observed in (rows(a=None, b=None), rows(b="s8"), rows(a=None, c="s1")):
        post(api, path, observed)
    assert "4 others" in words(api.get("/cohort?cohort=calls"))
    assert "Never seen" in words(api.get("/arm?cohort=calls&arm=a"))
    assert "it was not in the batch" in words(api.get("/arm?cohort=calls&arm=b"))
    assert "Past the end of 3" in words(api.get("/arms?cohort=calls&offset=40"))


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/cohort?cohort=none", 404, 'There is no cohort "none"'),
        ("/cohort", 422, "wrong in its cohort"),
        ("/arms?cohort=calls&offset=-1", 422, "wrong in its offset"),
        ("/arm?cohort=calls&arm=x", 404, 'has no arm "x"'),
        ("/list?cohort=calls&step=4", 404, "has no step 4"),
        ("/replays/abc/report", 404, "There is no replay"),
        ("/nowhere", 404, "There is no page"),
    ],
)
def test_errors_are_pages(api, path, status, cause):
    create(api)
    assert cause in words(api.get(path, headers={"Accept": "text/html"}), status)


def test_crash_is_a_page_that_keeps_its_details_for_the_log(api, monkeypatch, caplog):
    monkeypatch.setattr(lifecycle, "list_cohorts", lambda *_: 1 / 0)
    assert "division" not in words(api.get("/"), 500)
    assert "ZeroDivisionError" in caplog.text


def test_api_keeps_its_problem_documents_and_its_openapi_document(api):
    assert api.get("/v1/nowhere", headers={"Accept": "text/html"}).json()["status"] == 404
    paths = set(api.get("/openapi.json").json()["paths"]) - {"/healthz", "/readyz", "/metrics"}
    assert all(path.startswith("/v1/") for path in paths)


def test_worker_that_shows_no_chart_never_loads_matplotlib():
    code = "import sys, nswhittle.service.app; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_upload_form_reaches_the_job_which_can_be_cancelled(api):
    fields = {"rewards": "lapsed=0, engaged=1", "budget": "4", "arm": "patient", "date_order": "dmy"}
    page = api.post("/replays", data=fields, files={"file": TRACE.read_bytes()})
    assert "waiting for a job worker" in words(page)
    (job,) = stores_of(api).replays.unfinished()
    for part in ('"budget":4', '"columns":{"arm":"patient"}', '"engaged":1.0', '"date_order":"dmy"'):
        assert part in job.options
    assert "Cancelled" in words(api.post(f"{page.url.path}/cancel"))


@pytest.mark.parametrize(
    ("fields", "file", "cause"),
    [({"rewards": "lapsed"}, b"x", "cannot read"), ({"budget": "few"}, b"x", "whole number"), ({}, b"", "not empty")],
)
def test_bad_form_comes_back_with_its_cause_and_what_was_typed(api, fields, file, cause):
    page = api.post("/replays", data=fields | {"state": "mood"}, files={"file": file})
    assert cause in words(page, 422)
    assert 'value="mood"' in page.text
    assert not stores_of(api).replays.unfinished()


def test_upload_has_the_limits_of_the_api(embedded_settings):
    with in_process(embedded_settings, max_upload_bytes=1000, max_queued_jobs=1) as api:
        assert "limit of 1,000 bytes" in words(api.post("/replays", files={"file": b"x" * 1001}), 413)
        assert "cannot be read" in words(api.post("/replays", content=b"x"), 422)
        words(api.post("/replays", files={"file": b"x"}))
        assert "NSWHITTLE_MAX_QUEUED_JOBS" in words(api.post("/replays", files={"file": b"x"}), 429)
