"""An explanation says what activating changes, in the cohort's words."""

import pytest
from cohorts import create, post, take

from nswhittle.service.cohorts.explaining.explanation import _change
from nswhittle.service.schemas.cohort_settings import CohortSettings


def test_explanation_gives_the_forecast_in_the_cohorts_words(embedded_api):
    path = create(embedded_api, words={"arm": "patient", "activation": "call", "step": "week"})
    moves = [(step, arm, (step + arm) % 3 == 0, (step + arm) % 3 == 1) for step in range(20) for arm in range(12)]
    lines = [f"{step},a{arm},{'engaged' if well else 'lapsed'},{called:d}" for step, arm, called, well in moves]
    embedded_api.post(f"{path}/trace", content="\n".join(["step,arm,state,action", *lines]))
    first = take(embedded_api, path, [21])[0]["activate"][0]
    arm = embedded_api.get(f"{path}/arms/{first}").json()
    chances = [arm["forecast"][action]["engaged"] for action in ("rest", "activate")]
    rested, called = ("under 1%" if each < 0.005 else "over 99%" if each > 0.995 else f"{each:.0%}" for each in chances)
    assert arm["explanation"].startswith("Chosen for week 21: this patient ranks 1, with room for 3 calls.")
    assert f"A call now raises the chance of being engaged next week from {rested} to {called}" in arm["explanation"]


@pytest.mark.parametrize(
    ("activate", "sentence"),
    [
        ([0.3, 0.6, 0.1], "An activation now lowers the chance of being good at the next step from 20% to 10%"),
        ([0.0, 0.8, 0.2], 'lowers the chance of being in the state "0-5" at the next step from 30% to under 1%'),
        ([0.3, 0.5, 0.2], "makes no known difference to the chance of being good at the next step, which is 20%."),
    ],
)
def test_sentence_speaks_of_the_end_that_moves(activate, sentence):
    rewards = {"0-5": 0, "fair": 1, "good": 2}
    settings = CohortSettings(states=list(rewards), rewards=rewards, budget=1)
    assert sentence in _change("an activation", [0.3, 0.5, 0.2], activate, settings, list(settings.rewards.values()))


def arms_of(api, path):
    names = [arm["arm"] for arm in api.get(f"{path}/arms").json()["items"]]
    return {name: api.get(f"{path}/arms/{name}").json() for name in names}


def ranked(names, **columns):
    """For `worst-first`, with the worst first."""
    return {"arm": list(names), "state": list(GRADES)[: len(names)], **columns}


GRADES = {f"s{grade}": grade for grade in range(8)}
RANKING = {"states": list(GRADES), "rewards": GRADES, "policy": {"kind": "worst-first"}}


def test_reason_names_what_really_kept_each_arm_off(embedded_api):
    api, path = embedded_api, create(embedded_api, budget=2, **RANKING)
    post(api, path, {"observations": ranked("abcdefgh")})
    api.patch(f"{path}/arms/g", json={"retired": True})
    observations = ranked("abcdefgh", eligible=[False, *[None] * 7], opted_out=[None, None, True, *[None] * 5])
    decision = post(api, path, {"observations": observations, "force_out": ["b"]})
    assert decision["activate"] == ["d", "e"]
    api.patch(f"{path}/arms/g", json={"retired": False})
    said = {name: arm["explanation"] for name, arm in arms_of(api, path).items()}
    assert said["a"].endswith("was marked as not eligible.")
    assert said["b"].endswith("was left out on request, for that step only.")
    assert said["c"].endswith("has opted out.")
    assert said["d"].endswith("ranks 4, with room for 2 activations, and some who rank higher could not be chosen.")
    assert said["g"].endswith("was retired or absent then, and has been brought back since.")


def test_place_that_went_to_a_forced_arm_is_told_and_ranks_count_only_active_arms(embedded_api):
    api, path = embedded_api, create(embedded_api, budget=2, **RANKING)
    post(api, path, {"observations": ranked("abcd"), "force_in": ["d"]})
    assert arms_of(api, path)["b"]["explanation"].endswith("but the room also went to 1 arm forced in.")
    api.patch(f"{path}/arms/a", json={"retired": True})
    assert {name: arm["rank"] for name, arm in arms_of(api, path).items()} == {"b": 1, "c": 2, "d": 3}


def test_reason_names_the_household_and_the_workers(embedded_api):
    workers = {"w1": {"capacity": 1, "serves": {"language": ["Urdu"]}}, "w2": {"serves": {"language": ["Hindi"]}}}
    settings = {"labels": ["language", "household"], "workers": workers, "rules": {"one_per": "household"}}
    api, path = embedded_api, create(embedded_api, budget=4, details=["Phone"], **settings | RANKING)
    labels = {"language": ["Urdu", "Hindi", "Urdu", "Tamil", "Hindi"], "household": ["h1", "h1", "h2", "h3", None]}
    details = {"Phone": [None, None, "+91 98765 43210", None, None]}
    post(api, path, {"observations": ranked("abcde", labels=labels, details=details)})
    arms = arms_of(api, path)
    chosen = {name: arm["worker"] for name, arm in arms.items() if arm["reason"]}
    assert chosen in ({"a": "w1", "e": "w2"}, {"b": "w2", "c": "w1", "e": "w2"})
    assert "same household is on the list" in arms["b" if "a" in chosen else "a"]["explanation"]
    assert "c" in chosen or "every worker who serves this arm was full" in arms["c"]["explanation"]
    assert 'no worker serves this arm, whose language is "Tamil"' in arms["d"]["explanation"]
    (found,) = api.get(f"{path}/arms", params={"search": "9876543210"}).json()["items"]
    assert (found["arm"], found["labels"], found["opted_out"]) == ("c", {"language": "Urdu", "household": "h2"}, False)


def test_reason_weighs_the_action_against_a_cheaper_and_a_dearer_one(embedded_api):
    """A text, a call and a visit add 0.2, 0.6 and 0.8, times the arm's weight; the prior is too strong to move."""
    rows = [[1 - engaged, engaged] for engaged in (0.1, 0.3, 0.7, 0.9)]
    actions = {"text": {"cost": 1}, "call": {"cost": 4}, "visit": {"cost": 10}}
    prior = {"transitions": [rows, rows], "strength": 1e6}
    api, path = embedded_api, create(embedded_api, actions=actions, budget=15, prior=prior)
    facts = {"weight": [10, 1, 0.6, 0.1, 1], "barred": [None] * 4 + [list(actions)]}
    decision = post(api, path, {"observations": {"arm": list("abcde"), "state": ["lapsed"] * 5} | facts})
    assert dict(zip(decision["activate"], decision["actions"], strict=True)) == {"a": "visit", "b": "call", "c": "text"}
    arms = arms_of(api, path)
    gains, said = arms["b"]["gains"], arms["b"]["explanation"]
    assert [gain / gains["text"] for gain in gains.values()] == pytest.approx([1, 3, 4], rel=0.01)
    assert f'gets "call", at a cost of 4, which scores {gains["call"]:.3g}' in said
    assert f'"text" would save 3 but score {gains["call"] - gains["text"]:.3g} less, and the money saved' in said
    assert (
        f'"visit" would score {gains["visit"] - gains["call"]:.3g} more for 6 more, and that money scores about' in said
    )
    assert 'The action "call" now raises the chance of being engaged at the next step from 10% to 70%' in said
    assert "trial" not in said
    assert 'best buy, "text", scores' in arms["d"]["explanation"]
    assert '"visit" is barred for this arm' in arms["e"]["explanation"]


def test_action_that_the_forecast_does_not_justify_is_called_a_trial(embedded_api):
    path = create(embedded_api, actions={"text": {"cost": 1}, "visit": {"cost": 5}}, budget=7)
    arm = embedded_api.get(f"{path}/arms/{take(embedded_api, path, [1])[0]['activate'][0]}").json()
    assert arm["forecast"][arm["action"]] == pytest.approx(arm["forecast"]["rest"], abs=0.01)
    assert "it is a trial" in arm["explanation"]
    assert "expected" not in arm["explanation"]
