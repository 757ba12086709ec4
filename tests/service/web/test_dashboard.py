"""What the pages say, without a browser."""

import codecs
import html
import re
import subprocess
import sys

import pytest
from cohorts import batch, create, post, rows, take
from pages import EXAMPLES, press, words
from serving import in_process, stores_of

from nswhittle.service.cohorts import lifecycle
from nswhittle.service.schemas.cohort_settings import Words
from nswhittle.service.schemas.views import ArmView
from nswhittle.service.web.common.plots import effect_intervals
from nswhittle.service.web.common.wording import in_words


@pytest.fixture
def api(embedded_api):
    return embedded_api


def linked_arms(response):
    return re.findall(r'href="/arm\?cohort=calls&amp;arm=(\w+)"', response.text)


def next_page(api, response):
    found = re.search(r'rel="next" href="([^"]+)"', response.text)
    return found and api.get(html.unescape(found[1]))


def test_pages_of_a_list_add_up_to_the_decision_even_when_a_step_comes_between(api):
    path = create(api, budget=45, policy={"kind": "random"})
    decision = post(api, path, batch(1, arms=60))
    page, listed = api.get("/cohort?cohort=calls"), []
    post(api, path, batch(2, arms=60))
    while page:
        listed += linked_arms(page)
        page = next_page(api, page)
    assert listed == decision["activate"]
    assert api.get("/list?cohort=calls&step=1").content == codecs.BOM_UTF8 + api.get(f"{path}/lists/1").content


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
    assert f"The longest wait was passed for {decision['conflicts'][0]['count']}." in text
    benefit = api.get(f"{path}/benefit").json()
    low, high = (f"{benefit[f'anytime_{end}']:+.3f}".replace("-", "−") for end in ("low", "high"))
    assert "It is not clear yet" in text
    assert f"likely between {low} and {high}" in text
    assert f"{api.get(f'{path}/agreement').json()['rate']:.0%} of the 18 activations that you reported" in text


def test_alert_stands_on_the_first_page_and_the_overview(api):
    path = create(api, policy={"kind": "random"})
    for step in range(1, 7):
        post(api, path, batch(step, arms=200))
    assert "note warn" not in api.get("/").text
    post(api, path, batch(7, arms=10))
    (alert,) = api.get(f"{path}/health").json()["alerts"]
    for address in ("/", "/cohort?cohort=calls", "/call-sheet?cohort=calls&step=7"):
        shown = words(api.get(address))
        assert (shown.count(alert["detail"][1:]), alert["code"] in shown) == (1, False)


def test_charts_draw_nothing_that_was_not_so(api):
    api.post("/new/example")
    path, where = "/v1/cohorts/example-calls", "cohort=example-calls"
    assert "price goes from" not in api.get(f"/indices?{where}").text + api.get(f"/arm?{where}&arm=p001").text
    price = post(api, path, rows(**{f"p00{arm}": "lapsed" for arm in range(1, 10)}))["price"]
    drawn = re.search(r"price goes from \S+ to (\S+), and stays between (\S+)", api.get(f"/arm?{where}&arm=p001").text)
    assert (float(drawn[1]), float(drawn[2]) > 0) == (pytest.approx(price, rel=0.01), True)
    overview = api.get(f"/cohort?{where}").text
    assert " ".join(api.get(f"{path}/learned").json()["sentences"]) in words(api.get(f"/cohort?{where}"))
    assert ("Drift" in overview, "2025-01-06" in overview) == (False, True)


def test_interval_of_an_effect_stops_at_what_is_possible():
    arm = ArmView.model_construct(effect=[8, -1], effect_sd=[3, 1], rewards=[[0, 0], [10, 10]])
    assert [(each.low, each.high) for each in effect_intervals(arm, ["a", "b"])] == [
        (pytest.approx(8 - 3 * 1.645), 10),
        (pytest.approx(-2.645), pytest.approx(0.645)),
    ]


def test_messages_take_the_cohorts_words_but_leave_names_alone():
    own = Words(arm="engine", activation="repair", step="month")
    message = 'a new arm "arm 1" had an activation; Arms rest for 2 steps, as an arm does'
    assert in_words(message, own) == 'A new engine "arm 1" had a repair; Engines rest for 2 months, as an engine does.'
    assert in_words("give a column called arm", own) == "Give a column called arm."
    message = "give a column called eligible for an arm; if it is that step's sheet, check the step column"
    assert in_words(message, own) == (
        "Give a column called eligible for an engine; if it is that month's sheet, check the step column."
    )


def test_long_history_is_sampled_up_to_its_last_step(api):
    path = create(api, policy={"kind": "random"})
    trace = "step,arm,state,action\n" + "".join(f"{step},a,lapsed,0\n" for step in range(449)) + "449,a,engaged,1\n"
    assert api.post(f"{path}/trace", content=trace).status_code == 201
    page = api.get("/cohort?cohort=calls")
    assert "one step in 3." in words(page)
    assert "engaged goes from 0 to 100," in page.text
    assert "the last 200 steps" in words(api.get("/cohort?cohort=calls&recent=true"))
    assert "Chosen for step 449: the imported history says so" in words(api.get("/arm?cohort=calls&arm=a"))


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
    assert "has had none" in words(api.get("/arms?cohort=calls"))
    for observed in (rows(a=None, b=None), rows(b="s8"), rows(a=None, c="s1")):
        post(api, path, observed)
    assert "4 others" in words(api.get("/cohort?cohort=calls"))
    assert "Never seen" in words(api.get("/arm?cohort=calls&arm=a"))
    assert "this arm was absent" in words(api.get("/arm?cohort=calls&arm=b"))
    assert "Past the end of 3" in words(api.get("/arms?cohort=calls&offset=40"))


def test_errors_are_pages(api):
    create(api)
    for path, status, cause in [
        ("/cohort?cohort=none", 404, 'There is no cohort "none"'),
        ("/cohort", 422, "wrong in its cohort"),
        ("/arms?cohort=calls&offset=-1", 422, "wrong in its offset"),
        ("/arm?cohort=calls&arm=x", 404, 'has no arm "x"'),
        ("/list?cohort=calls&step=4", 404, "has no step 4"),
        ("/replays/abc/report", 404, "There is no replay"),
        ("/nowhere", 404, "There is no page"),
    ]:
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


def checked_for_a_replay(api):
    page = press(api, api.get("/replays"), "Upload the history", file=EXAMPLES / "calls.csv")
    return press(api, press(api, page, "Next"), "Next", {"budget": "4"})


def test_upload_reaches_one_job_after_its_review_and_the_job_can_be_cancelled(api):
    create(api)  # under the name that the replay gets
    checked = checked_for_a_replay(api)
    assert not stores_of(api).jobs.unfinished()
    for _ in range(2):
        page = press(api, checked, "Start the replay")
    (job,) = stores_of(api).jobs.unfinished()
    for part in ('"budget":4', '"group":"group"', '"engaged":1', '"random"'):
        assert part in job.options
    assert "Cancelled" in words(press(api, page, "Cancel the replay"))


def test_upload_has_the_limits_of_the_api(embedded_settings):
    with in_process(embedded_settings, max_upload_bytes=100_000, max_queued_jobs=1) as api:
        assert "limit of 100,000 bytes" in words(api.post("/replays", files={"file": b"x" * 100_001}), 413)
        assert "cannot be read" in words(api.post("/replays", content=b"x"), 422)
        assert "not empty" in words(api.post("/replays", files={"file": b""}), 422)
        press(api, checked_for_a_replay(api), "Start the replay")
        assert "which is the limit." in words(press(api, checked_for_a_replay(api), "Start the replay"), 429)
