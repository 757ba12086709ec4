"""Making a cohort in the pages."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from cohorts import create
from pages import EXAMPLES, buttons, fields, follow, press, words
from serving import in_process, stores_of

from nswhittle.service.store.drafts import Drafts
from nswhittle.service.web.starting import guesses


@pytest.fixture
def api(embedded_api):
    return embedded_api


def history(header="Patient ID,Week,Status,Called", states=("on track", "slipping", "-9")):
    rows = [
        f"p{arm},{week},{states[(arm + week * arm // 2) % len(states)]},{'yes' if (arm + week) % 3 == 0 else 'no'}"
        for week in range(1, 9)
        for arm in range(6)
    ]
    return "\n".join([header, *rows])


WORTHS = {"worth:0": "unseen", "worth:1": "1", "worth:2": "0"}


def upload(api, file):
    return press(api, api.get("/"), "Upload the history", file=file)


def checked(api):
    return press(api, press(api, upload(api, history()), "Next"), "Next", WORTHS | {"name": "calls"})


def test_example_file_needs_no_answer_but_the_guesses(api):
    page = press(api, press(api, upload(api, EXAMPLES / "calls.csv"), "Next"), "Next")
    assert "1,800 rows: 60 arms over 30 weeks, from 2025-01-06" in words(page)
    assert "The cohort is ready" in words(press(api, page, "Create the cohort"))
    cohort = api.get("/v1/cohorts/calls").json()
    assert (cohort["step"], cohort["budget"], cohort["rewards"]) == (30, 6, {"engaged": 1, "lapsed": 0})
    assert cohort["words"]["activations"] == "calls"


def test_one_click_loads_the_example_and_a_second_changes_nothing(api):
    home = api.get("/")
    assert follow(api, home, "See its file").content == (EXAMPLES / "calls.csv").read_bytes()
    for _ in range(2):
        assert "Latest week 30 2025-07-28 Patients 60" in words(press(api, home, "Load the example"))
    upload_page = follow(api, api.get("/cohort?cohort=example-calls"), "Start week 31")
    page = press(api, upload_page, "See the list", file=follow(api, upload_page, "download a filled sheet").text)
    assert "60 patients already known" in words(page)


def test_mistakes_keep_the_file_and_the_choices_on_another_worker(api, embedded_settings):
    create(api, "taken")
    page = press(api, api.get("/new"), "Upload the history", file=history())
    with in_process(embedded_settings) as other:
        page = press(other, page, "Next", {"column:state": "Called", "missing": "n.k."})
        assert 'column "Called" is chosen twice' in words(page)
        page = press(other, page, "Next", {"column:state": "Status"})
    page = press(api, page, "Next", {"budget": "4", "control": "20", "name": "taken", "word:arm": "family"})
    assert 'Say how good the state "-9" is' in words(page, 422)
    page = press(api, page, "Next", WORTHS)
    assert 'already a cohort called "taken"' in words(page, 422)
    page = press(api, press(api, page, "Back to the columns"), "Next")
    press(api, press(api, page, "Next", {"name": "mine"}), "Create the cohort")
    cohort = api.get("/v1/cohorts/mine").json()
    assert (cohort["step"], cohort["budget"], cohort["control"]["share"]) == (8, 4, 0.2)
    assert (cohort["rewards"], cohort["words"]["arms"]) == ({"on track": 1, "slipping": 0}, "families")
    assert cohort["reading"]["missing"] == ["n.k.", "-9"]


def test_numbers_are_banded_and_an_outcome_belongs_to_the_next_step(api):
    rows = [f"u{arm},{day},{(arm + day) % 2},{7 * day + arm}" for day in range(12) for arm in range(3)]
    page = press(api, upload(api, "\n".join(["user,day,sent,score", *rows])), "Next")
    assert "Say which came first" in words(page)
    page = press(api, page, "Next", {"timing": "outcome"})
    bands = {"state:0": "low", "from:0": "0", "state:1": "high", "from:1": "7", "worth:1": "1", "state:2": ""}
    assert "needs a name" in words(press(api, page, "Next", bands), 422)
    press(api, press(api, page, "Next", bands | {"from:2": "", "name": "scores"}), "Create the cohort")
    past = api.get("/v1/cohorts/scores/arms/u0").json()["history"]
    assert [entry["state"] for entry in past[:3]] == [None, "low", "high"]


def test_actions_in_the_files_own_words_are_sorted_in_menus(api):
    text = history("Patient ID,Week,Status,Contact").replace(",no", ",left alone").replace(",yes", ",phoned")
    page = press(api, press(api, upload(api, text), "Next"), "Next", WORTHS | {"budget": "2", "acted:0": "no"})
    assert 'Say whether "phoned" means that you acted' in words(page, 422)
    page = press(api, page, "Next", {"acted:1": "yes"})
    assert f"{text.count('phoned')} actions" in words(page)
    press(api, page, "Create the cohort")
    assert api.get("/v1/cohorts/sheet").json()["reading"]["yes"] == ["phoned"]


def test_doubt_offers_its_remedy_and_names_no_flag(api):
    page = upload(api, history("id,week,outcome score,called", ["0", "1"]))
    page = press(api, press(api, page, "Next", {"timing": "state"}), "Next")
    assert "may not mean what it seems to" in words(page)
    assert "--" not in words(page)
    assert "Create the cohort" not in buttons(page)
    (remedy,) = [label for label in buttons(page) if label.startswith("Read")]
    assert "outcome score as the state that followed" in words(press(api, page, remedy))


def test_replay_has_the_answers_and_the_budget_that_the_history_spent(api):
    page = checked(api)
    assert "It is waiting for" in words(page)
    page = press(api, follow(api, page, "Back to the states and budget"), "Next", {"worth:2": "0.25", "budget": "5"})
    (job,) = stores_of(api).jobs.unfinished()
    options = json.loads(job.options)
    assert (options["rewards"], options["budget"]) == ({"on track": 1, "slipping": 0.25}, None)
    press(api, page, "Cancel")
    assert not stores_of(api).jobs.unfinished()
    assert "no longer here" in words(api.get(page.url), 404)


def test_double_click_makes_one_cohort_and_leaves_no_file(api, tmp_path):
    page = checked(api)
    with ThreadPoolExecutor(2) as clicks:
        answers = list(clicks.map(lambda _: press(api, page, "Create the cohort"), range(2)))
    assert [answer.url.path for answer in answers] == ["/cohort"] * 2
    assert [event["kind"] for event in api.get("/v1/cohorts/calls/events").json()["items"]] == ["created", "imported"]
    kept = Drafts(stores_of(api), None)
    ((draft, note),) = kept.notes().items()
    assert ("slipping" in note, kept.fetch_file(draft, tmp_path / "file")) == (False, False)


def test_name_taken_at_the_last_moment_leaves_the_other_cohort_alone(api):
    page = checked(api)
    create(api)
    assert "already a cohort" in words(press(api, page, "Create the cohort"), 422)
    assert api.get("/v1/cohorts/calls").json()["step"] == 0


def test_import_that_fails_leaves_no_cohort(embedded_settings):
    with in_process(embedded_settings, max_arms=3) as api:
        assert "past a cohort's limit" in words(press(api, checked(api), "Create the cohort"), 422)
        assert api.get("/v1/cohorts").json()["total"] == 0


def test_empty_cohort_takes_typed_states(api):
    page = press(api, api.get("/"), "Start empty")
    typed = {"state:0": "worn", "state:1": "sound", "budget": "2", "name": "pumps", "word:step": "month"}
    assert 'Say how good the state "worn" is' in words(press(api, page, "Next", typed), 422)
    typed |= {"worth:0": "0", "worth:1": "1"}
    assert "must be better than another" in words(press(api, page, "Next", typed | {"worth:0": "1"}), 422)
    more = press(api, page, "More rows", typed | {"state:3": "new", "worth:3": "1"})
    assert "state:5" in fields(more, "Next")
    assert "Waiting for the first month" in words(press(api, press(api, more, "Next"), "Create the cohort"))
    assert api.get("/v1/cohorts/pumps").json()["rewards"] == {"worn": 0, "sound": 1, "new": 1}


def test_table_with_a_column_for_each_period_is_taken(api):
    rows = [f"p{arm},lapsed,yes,engaged,no,lapsed,no" for arm in range(4)]
    page = upload(api, "\n".join(["id,status_1,called_1,status_2,called_2,status_3,called_3", *rows]))
    assert "4 arms over 3 steps" in words(press(api, press(api, page, "Next"), "Next"))


def test_file_without_a_table_is_named_as_such(api):
    assert "not empty" in words(upload(api, ""), 422)
    page = api.post("/new", files={"file": ("report.pdf", b"%PDF-1.7\n\x00\x01\x02" * 9)})
    assert "could not be read" in words(page)
    assert "could not be read" in words(press(api, page, "Read it again"))


def test_name_that_may_mean_the_opposite_is_not_guessed():
    assert guesses.worths(["Engaged", "not engaged", "inactive", "high"]) == ["1", "", "0", ""]
    assert guesses.worths(["10", "2", "5"]) == ["1", "0", "0.5"]
