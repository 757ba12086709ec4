"""Changing a running cohort in the pages."""

import re

import pytest
from cohorts import batch, create, post, rows
from pages import buttons, fields, follow, press, words
from serving import in_process

PATH = "/v1/cohorts/calls"
RULES = {"cooldown": 1, "groups": {"east": {"floor": 1, "cap": 2}}, "exploration_share": 0.07, "never_in": ["engaged"]}


@pytest.fixture
def api(embedded_api):
    control = {"share": 0.29, "policy": {"kind": "random"}}
    rewards, bands = {"lapsed": [0, -0.1], "engaged": 1 / 3}, {"lapsed": 0, "engaged": 50}
    settings = {"rules": RULES, "control": control, "rewards": rewards, "bands": bands}
    create(
        embedded_api, policy={"kind": "random"}, reading={"columns": {"arm": "ID"}, "yes": ["rang, twice"]}, **settings
    )
    for step in (1, 2):
        request = batch(step)
        request["observations"]["group"] = ["east", "west"] * 6
        post(embedded_api, PATH, request)
    return embedded_api


def settings_page(api):
    return api.get("/settings?cohort=calls")


def save(api, typed=None, page=None):
    return press(api, page or settings_page(api), "Save the changes", typed)


def events(api):
    return [event["kind"] for event in api.get(f"{PATH}/events").json()["items"]]


def arm_page(api, arm):
    return api.get("/arm", params={"cohort": "calls", "arm": arm})


def test_form_saved_as_it_stands_changes_nothing(api):
    assert "Saved" in words(save(api))
    assert events(api) == ["created"]


def test_edits_in_several_cards_are_all_saved_and_the_record_says_how(api):
    edits = {"budget": "5", "never:1": "", "cap:west": "0", "fill": "yes", "word:arm": "box", "yes": "rang, twice, met"}
    assert "Boxes" in words(save(api, edits))
    cohort = api.get(PATH).json()
    assert (cohort["budget"], cohort["rules"]["never_in"], cohort["rules"]["fill_budget"]) == (5, [], True)
    assert cohort["rules"]["groups"] == RULES["groups"] | {"west": {"floor": 0, "cap": 0}}
    assert cohort["reading"]["yes"] == ["rang, twice", "met"]
    assert "from 3 to 5." in words(api.get("/record?cohort=calls"))
    press(api, save(api, {"control": "50"}), "Save them")
    assert "control share from 29%, chosen by random to 50%" in words(api.get("/record?cohort=calls"))


def test_mistake_comes_back_with_what_was_typed_and_names_no_setting(api):
    for typed, cause in [
        ({"budget": "²"}, "budget must be a whole number"),
        ({"floor:west": "9"}, "Nothing was saved"),
        ({"rest:0": "nan"}, "must be a number"),
        ({"state:new": "gone"}, 'what the state "gone" is worth'),
        ({"control": "100"}, "under 100%"),
        ({"timezone": "Mars"}, "no time zone"),
        ({"cron": "every Monday"}, "Schedule: "),
        ({"action:new": "visit", "cost:new": "9"}, "name the action that your activations so far have been"),
        ({"action:past": "call", "cost:past": "40", "money": "6"}, "same money as the costs"),
    ]:
        page = save(api, typed)
        if "Save them" in buttons(page):
            page = press(api, page, "Save them")
        alert = words(page, 422).partition("Nothing was saved")[2].partition("Budget and rules")[0]
        assert cause in f"Nothing was saved{alert}"
        assert not re.search(r"[a-z]_[a-z]|[a-z]\.[a-z]|--", alert), alert
        assert typed.items() <= fields(page, "Save the changes").items()
    assert events(api) == ["created"]


def test_one_action_becomes_several_which_then_change(api):
    several = {
        "action:past": "call",
        "cost:past": "4",
        "action:new": "visit",
        "cost:new": "$1,200.50",
        "money": "2,500",
    }
    question = save(api, several)
    assert 'activations so far become "call"' in words(question)
    back = press(api, question, "No, go back")
    assert several.items() <= fields(back, "Save the changes").items()
    press(api, save(api, page=back), "Save them")
    edits = {
        "offered:0": "",
        "most:1": "2",
        "not_in:1:1": "yes",
        "leads_to:1": "1",
        "action:new": "text",
        "cost:new": "0",
    }
    press(api, save(api, edits), "Save them")
    cohort = api.get(PATH).json()
    assert (cohort["budget"], list(cohort["actions"])) == (2500, ["call", "visit", "text"])
    assert (
        cohort["actions"]["visit"].items()
        >= {"cost": 1200.5, "cap": 2, "only_in": ["lapsed"], "leads_to": "engaged"}.items()
    )
    assert (cohort["actions"]["call"]["offered"], cohort["actions"]["text"]["cost"]) == (False, 0)
    record = words(api.get("/record?cohort=calls"))
    assert 'Set the action "text": cost 0, offered.' in record
    assert 'Changed the action "call" (offered) from yes to no.' in record
    before = events(api)
    save(api)
    assert events(api) == before
    page = press(api, api.get("/corrections?cohort=calls"), "Correct it", {"arm": "a1", "step": "1", "action": "2"})
    assert "had visit in place of" in words(page)


def test_register_workers_and_schedule_are_set_and_taken_away(api):
    press(
        api, save(api, {"details": "Name, Phone", "labels": "Language, Household", "retire_after": "40"}), "Save them"
    )
    worker = {"worker:+1": "Asha / B", "capacity:+1": "2", "serves:+1:0": "Urdu, Hindi", "worker:+2": "Tom"}
    api.post(f"{PATH}/register", json={"arms": [{"arm": "a1", "labels": {"Language": "urdu"}}]}).raise_for_status()
    question = save(api, worker | {"one_per": "Household", "cron": "0 6 * * 1", "cron_zone": "Asia/Kolkata"})
    assert '"Urdu", which no one has, though some have "urdu"' in words(question)
    press(api, question, "Save them")
    cohort = api.get(PATH).json()
    assert (cohort["details"], cohort["retire_after"], cohort["rules"]["one_per"]) == (
        ["Name", "Phone"],
        40,
        "Household",
    )
    assert cohort["workers"]["Asha / B"].items() >= {"capacity": 2, "serves": {"Language": ["Urdu", "Hindi"]}}.items()
    assert cohort["schedule"] == {"cron": "0 6 * * 1", "timezone": "Asia/Kolkata"}
    question = save(api, {"detail:Phone": "", "worker:Tom": "", "retire_after": "", "one_per": "", "cron": ""})
    assert '"Phone" is deleted' in words(question)
    press(api, question, "Save them")
    after = api.get(PATH).json()
    assert (after["details"], after["workers"]) == (["Name"], {"Asha / B": cohort["workers"]["Asha / B"]})
    assert [after.get("retire_after"), after.get("schedule"), after["rules"].get("one_per")] == [None] * 3


def test_webhook_is_set_and_its_secret_is_not_shown_again(embedded_settings):
    secret = "whsec_" + "c2VjcmV0" * 4
    with in_process(embedded_settings, webhook_hosts="127.0.0.1") as api:
        create(api)
        assert secret not in save(api, {"webhook": "http://127.0.0.1/lists", "secret": secret}).text
        assert "Saved" in words(save(api, {"webhook": "http://127.0.0.1/other"}))
        assert api.get(PATH).json()["webhook"] == {"url": "http://127.0.0.1/other"}
        save(api, {"webhook": ""})
        assert "webhook" not in api.get(PATH).json()


def test_what_cannot_be_undone_asks_first(api):
    post(api, PATH, rows(twin="lapsed", **{f"a{arm}": "lapsed" for arm in range(3, 12)}))
    questions = [
        ("Save them", save(api, {"state:new": "gone", "rest:new": "-1", "never:new": "yes"})),
        ("Save them", save(api, {"control": ""})),
        ("Merge them", press(api, arm_page(api, "twin"), "Rename", {"name": "a1"})),
        ("Erase for good", press(api, arm_page(api, "a2"), "Erase…")),
    ]
    deletion = press(api, settings_page(api), "Delete the cohort…")
    assert events(api) == ["created"]
    for answer, question in questions:
        words(press(api, question, answer))
    assert events(api) == ["created", "changed", "changed", "merged", "erased"]
    assert (api.get(PATH).json()["states"][-1], api.get(PATH).json()["control"]) == ("gone", None)
    assert api.get(PATH).json()["rules"]["never_in"] == ["engaged", "gone"]
    assert 'Merged "twin" into "a1".' in words(api.get("/record?cohort=calls"))
    assert "The control share ran from step 1 until step 4" in words(api.get("/cohort?cohort=calls"))
    assert "The cohort is deleted" in words(press(api, deletion, "Delete it for good"))
    assert api.get(PATH).status_code == 404


def test_arm_is_renamed_retired_and_brought_back(api):
    page = press(api, press(api, arm_page(api, "a1"), "Rename", {"name": "a/../b & c"}), "Retire")
    assert api.get(f"{PATH}/arm", params={"arm": "a/../b & c"}).json()["retired"]
    press(api, page, "Bring back")
    assert events(api) == ["created", "renamed", "retired", "reinstated"]


def test_corrections_come_one_by_one_or_from_a_file_and_reach_the_export(api):
    page = follow(api, arm_page(api, "a3"), "Correct something in it")
    assert "Nothing was changed" in words(press(api, page, "Correct it", {"step": "9", "state": "1"}), 422)
    assert "a3 in step 1: not seen in place of" in words(
        press(api, page, "Correct it", {"step": "1", "state": "unseen"})
    )
    assert "said so already" in words(press(api, page, "Correct it", {"step": "1", "state": "unseen"}))
    review = press(api, page, "Upload the corrections", file="step,arm,state\n7,a4,lapsed")
    assert ("row 2" in words(review).lower(), "Confirm the corrections" in buttons(review)) == (True, False)
    review = press(api, review, "Upload the mended file", file="step,arm,state,action\n2,a11,lapsed,yes")
    words(press(api, review, "Confirm the corrections"))
    record = api.get("/record?cohort=calls")
    export = follow(api, record, "Download the export").text
    assert export == api.get(f"{PATH}/trace").text
    assert "\n1,a3,," in export
    assert "\n2,a11,lapsed,1," in export
    archive = follow(api, record, "Download the archive").content
    assert api.put("/v1/cohorts/copy/archive", content=archive).json()["step"] == 2


def test_record_pages_run_from_the_newest_to_the_first(api):
    for budget in range(4, 26):
        api.patch(PATH, json={"budget": budget})
    first = api.get("/record?cohort=calls")
    assert words(first).index("from 24 to 25") < words(first).index("from 5 to 6")
    second = words(follow(api, first, "Next"))
    assert [text in second for text in ("from 5 to 6", "from 4 to 5", "Created the cohort")] == [False, True, True]
