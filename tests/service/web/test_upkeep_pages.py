"""Changing a running cohort in the pages."""

import pytest
from cohorts import batch, create, post, rows
from pages import buttons, fields, follow, press, words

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


def save(api, button, typed=None):
    return press(api, api.get("/settings?cohort=calls"), button, typed)


def events(api):
    return [event["kind"] for event in api.get(f"{PATH}/events").json()["items"]]


def arm_page(api, arm):
    return api.get("/arm", params={"cohort": "calls", "arm": arm})


def test_forms_saved_as_they_stand_change_nothing(api):
    saves = [label for label in buttons(api.get("/settings?cohort=calls")) if label.startswith("Save")]
    assert len(saves) == 6
    for label in saves:
        assert "Saved" in words(save(api, label))
    assert events(api) == ["created"]


def test_budget_and_rules_change_and_the_record_says_how(api):
    save(api, "Save the budget and rules", {"budget": "5", "never:1": "", "cap:1": "0", "fill": "yes"})
    cohort = api.get(PATH).json()
    assert (cohort["budget"], cohort["rules"]["never_in"], cohort["rules"]["fill_budget"]) == (5, [], True)
    assert cohort["rules"]["groups"] == RULES["groups"] | {"west": {"floor": 0, "cap": 0}}
    assert "Boxes" in words(save(api, "Save the words", {"word:arm": "box"}))
    assert "Changed budget from 3 to 5." in words(api.get("/record?cohort=calls"))


def test_mistake_comes_back_with_what_was_typed(api):
    for button, typed, cause in [
        ("Save the budget and rules", {"budget": "²"}, "budget must be a whole number"),
        ("Save the budget and rules", {"floor:1": "9"}, "Nothing was saved"),
        ("Save the states", {"rest:0": "nan"}, "must be a number"),
        ("Save the states", {"state:new": "gone"}, 'what the state "gone" is worth'),
        ("Save the control share", {"control": "100"}, "under 100%"),
        ("Save how sheets are read", {"timezone": "Mars"}, "no time zone"),
    ]:
        page = save(api, button, typed)
        assert cause in words(page, 422)
        assert typed.items() <= fields(page, button).items()
    assert events(api) == ["created"]


def test_what_cannot_be_undone_asks_first(api):
    post(api, PATH, rows(twin="lapsed"))
    questions = {
        "Add it": save(api, "Save the states", {"state:new": "gone", "rest:new": "-1"}),
        "End it": save(api, "Save the control share", {"control": ""}),
        "Merge them": press(api, arm_page(api, "twin"), "Rename", {"name": "a1"}),
        "Erase for good": press(api, arm_page(api, "a2"), "Erase…"),
    }
    deletion = save(api, "Delete the cohort…")
    assert events(api) == ["created"]
    for answer, question in questions.items():
        words(press(api, question, answer))
    assert events(api) == ["created", "changed", "changed", "merged", "erased"]
    assert (api.get(PATH).json()["states"][-1], api.get(PATH).json()["control"]) == ("gone", None)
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
    assert "has not been taken" in words(press(api, page, "Correct it", {"step": "9", "state": "1"}), 422)
    assert "a3 in step 1: not seen in place of" in words(
        press(api, page, "Correct it", {"step": "1", "state": "unseen"})
    )
    assert "said so already" in words(press(api, page, "Correct it", {"step": "1", "state": "unseen"}))
    assert "Row 2" in words(press(api, page, "Upload the corrections", file="step,arm,state\n7,a4,lapsed"), 422)
    words(press(api, page, "Upload the corrections", file="step,arm,state,action\n2,a11,lapsed,yes"))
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
