"""Lists with several actions and with workers, in the pages."""

import re

import pytest
from cohorts import create
from pages import buttons, fields, follow, press, words
from weeks import PATH, WORDS, arm_page, blank, cells_of, confirm, exported, filled, upload

ACTIONS = {"text": {"cost": 0.5, "cap": 2}, "visit": {"cost": 1200, "only_in": ["lapsed"]}}
WORKERS = {
    "Asha": {"capacity": 1, "actions": ["visit"], "serves": {"language": ["Urdu"]}},
    "Ben": {"capacity": 5, "actions": ["visit"], "serves": {"language": ["Hindi"]}},
}
SHEET = "arm,state,language,Phone\nu,lapsed,Urdu,1\nh,lapsed,Hindi,2\ne,engaged,Hindi,3\nf,engaged,Urdu,4"


@pytest.fixture
def api(calls_api):
    settings = {"actions": ACTIONS, "budget": 2401, "workers": WORKERS, "labels": ["language"], "details": ["Phone"]}
    create(calls_api, policy={"kind": "random"}, words=WORDS, **settings)
    return calls_api


def planned(api):
    page = upload(api, SHEET)
    for arm, action in {"u": "visit", "h": "visit", "e": "text", "f": "text"}.items():
        page = press(api, page, "Force in", {"arm": arm, "action": action})
    return page


def test_list_has_totals_and_a_sheet_for_each_action_and_worker(api):
    page = press(api, planned(api), "Confirm the list")
    assert "text 2 of at most 2 1 Excel visit 2 2,400 Excel All 4 2,401 of 2,401" in words(page)
    assert "Asha 1 of at most 1 1,200" in words(page)
    own = api.get("/call-sheet?cohort=calls&step=1&worker=Ben")
    table = cells_of(follow(api, own, "Download for Excel")).select("patient", "action", "cost", "worker", "Phone")
    assert table.rows() == [("h", "visit", "1200", "Ben", "2")]
    assert "u 1 Urdu" in words(upload(api, "arm,state,language\nu,lapsed,"))
    assert sorted(cells_of(api.get(f"{PATH}/lists/1?action=text"))["arm"]) == ["e", "f"]
    assert "it has Asha, Ben" in api.get(f"{PATH}/lists/1?worker=Cy").json()["detail"]


def test_one_persons_action_is_changed_unless_it_cannot_be_done(api):
    page = press(api, press(api, planned(api), "Leave out f"), "Set the action for u", {"action": "text"})
    assert "The list stays as it was" in words(press(api, page, "Set the action for e", {"action": "visit"}), 422)
    assert "too small for" in words(press(api, page, "Change", {"budget": "$1,100.50"}), 422)
    assert "no room for h" in words(press(api, page, "Change", {"capacity:Ben": "0"}), 422)
    press(api, page, "Confirm the list")
    decided = {arm: row["decided"] for arm, row in exported(api, 1).items()}
    assert decided == {"u": "text", "h": "visit", "e": "text", "f": "rest"}


def test_limits_for_one_week_hold_for_that_week_alone(api):
    page = press(api, upload(api, SHEET), "Change", {"cap:text": "0", "capacity:Asha": "0", "capacity:Ben": "0"})
    assert not [label for label in buttons(page) if label.startswith("Leave out")]
    press(api, page, "Confirm the list")
    assert fields(upload(api, SHEET), "Change") == {
        **{"budget": "2401", "cap:text": "2", "cap:visit": ""},
        **{"capacity:Asha": "1", "capacity:Ben": "5"},
    }


def test_blank_sheet_names_each_action_and_takes_another(api):
    press(api, planned(api), "Confirm the list")
    rows = blank(api)
    assert dict(rows.select("arm", "was_activated").rows()) == {"u": "visit", "h": "visit", "e": "text", "f": "text"}
    assert rows["language"].to_list() == ["Urdu", "Hindi", "Hindi", "Urdu"]  # so that a newcomer gets one too
    confirm(api, filled(rows.with_columns(rows["was_activated"].replace("visit", "Text"))))
    assert {row["action"] for row in exported(api, 1).values()} == {"text"}


def test_arms_page_compares_the_actions_and_takes_its_own_costs(api):
    press(api, planned(api), "Confirm the list")
    page = press(api, arm_page(api, "e"), "Save", {"costs:visit": "1.500,50", "barred:text": "yes"})
    assert "text Listed never for this patient 0.5 visit not in this state 1,500.5" in words(page)
    api.patch(f"{PATH}/arms/h", json={"retired": True})
    assert "Ben 1 of at most 5 1 of them to skip" in words(api.get("/call-sheet?cohort=calls&step=1"))
    assert "Worker Asha" in words(arm_page(api, "u"))


def test_forcing_in_names_the_housemate_whom_it_takes_off(calls_api):
    api = calls_api
    create(api, policy={"kind": "worst-first"}, words=WORDS, labels=["Home"], rules={"one_per": "Home"})
    page = upload(api, "arm,state,Home\na,lapsed,1\nb,engaged,1\nc,lapsed,2")
    shown = words(press(api, page, "Force in", {"arm": "b"}))
    assert "That took a off the list, to stay within the limits, such as one for each Home" in shown


def test_little_tried_action_is_called_a_trial_and_gets_no_figure(calls_api):
    api = calls_api
    create(api, actions={"text": {"cost": 1}, "visit": {"cost": 50, "cap": 1}}, budget=52, words=WORDS)
    done = ["visit", *["text", "rest"] * 20]
    rows = [
        f"{week},a{arm},{['lapsed', 'engaged'][(arm + week) % 3 > 0]},{done[(arm + week) % 41]}"
        for week in range(10)
        for arm in range(41)
    ]
    api.post(f"{PATH}/trace", content="\n".join(["step,arm,state,action", *rows])).raise_for_status()
    page = upload(api, "arm,state\na0,lapsed\na1,lapsed")
    for arm, action in {"a0": "visit", "a1": "text"}.items():
        page = press(api, page, "Force in", {"arm": arm, "action": action})
    press(api, page, "Confirm the list")
    overview = words(api.get("/cohort?cohort=calls"))
    for shown in (words(page), overview):
        assert ('spends 50 on "visit"' in shown, shown.count("These are trials")) == (True, 1)
    assert re.search(r"visit (\w+ )?\d+% Too early to say", overview) and re.search(r"text( (\w+ )?\d+%){2}", overview)


def test_warning_gives_the_spelling_that_shuts_people_out(api):
    page = upload(api, SHEET.replace("Urdu", "urdu") + "\nt,lapsed,Tamil,5")
    shown = words(press(api, page, "It is right as it stands"))
    assert 'No worker serves 3 patients; some have the language "urdu", and a worker serves "Urdu". Spell' in shown


def test_warning_names_those_whose_pause_is_cut_short(calls_api):
    api = calls_api
    create(api, policy={"kind": "worst-first"}, words=WORDS, rules={"cooldown": 1})
    confirm(api)
    shown = words(press(api, upload(api), "Force in", {"arm": "a1"}))
    assert re.findall(r"cut short for (.*?)\.", shown) == ['1 on this list: "a1"']


def test_proposal_says_when_the_workers_can_take_less_than_the_budget(calls_api):
    create(calls_api, budget=3, policy={"kind": "random"}, workers={"Ann": {"capacity": 1}, "Bo": {"capacity": 1}})
    page = press(calls_api, calls_api.get("/step?cohort=calls"), "See the list", file="arm,state\na,lapsed\nb,lapsed")
    assert "The workers can take 2 activations in all" in words(page)
