import numpy as np
import pytest

SETTINGS = {"states": ["lapsed", "engaged"], "rewards": {"lapsed": 0, "engaged": 10}, "budget": 0}


def test_a_cohort_says_in_its_own_words_that_a_repeated_call_does_little(embedded_api):
    words = {"arm": "patient", "activation": "call", "step": "week"}
    embedded_api.put("/v1/cohorts/calls", json=SETTINGS | {"words": words}).raise_for_status()
    empty = embedded_api.get("/v1/cohorts/calls/learned").json()
    assert empty["memory"] is None
    assert empty["sentences"][0].startswith("Nothing has been learned yet of what calls do")

    random, called, engaged = np.random.default_rng(0), np.zeros(400, bool), np.zeros(400, bool)
    for _ in range(30):
        states = [None, *np.where(engaged, "engaged", "lapsed").tolist()[1:]]
        columns = {"arm": list(range(400)), "state": states, "was_activated": called.tolist()}
        embedded_api.post("/v1/cohorts/calls/steps", json={"observations": columns}).raise_for_status()
        tired, called = called, random.random(400) < 0.3
        engaged = random.random(400) < 0.2 + 0.6 * (called & ~tired)
    learned = embedded_api.get("/v1/cohorts/calls/learned").json()
    assert learned["memory"]["found"] == ["repeat"]
    assert learned["memory"]["repeat"][0]["high"] < 0.3
    assert 3 < learned["response"]["mean"] < 6 < learned["response"]["best_tenth"] + 1
    points = f"by about {10 * learned['response']['mean']:+.0f} in 100 on average"
    assert f"One call now changes the chance of being engaged next week {points}" in learned["sentences"][0]
    assert "Calls made one week after another do next to nothing." in learned["sentences"]
    assert "One patient has stopped reporting, and is tried ever less often." in learned["sentences"]


def test_a_cohort_says_what_each_action_does_for_whom_and_for_its_cost(embedded_api):
    """A call adds 0.5 for a lapsed arm only, a text 0.2 for any, and a leaflet nothing. Hardly anyone got a visit."""
    costs = {"call": 5, "text": 0.5, "leaflet": 1, "visit": 20}
    settings = SETTINGS | {"actions": {name: {"cost": cost} for name, cost in costs.items()}}
    embedded_api.put("/v1/cohorts/calls", json=settings).raise_for_status()
    random, lines, engaged = np.random.default_rng(0), ["step,arm,state,action"], np.zeros(600, bool)
    for step in range(16):
        done = random.choice(["rest", *costs], 600, p=[0.498, 0.2, 0.15, 0.15, 0.002])
        lines += [f"{step},{arm},{SETTINGS['states'][int(engaged[arm])]},{done[arm]}" for arm in range(600)]
        engaged = random.random(600) < 0.2 + 0.4 * engaged + 0.5 * ((done == "call") & ~engaged) + 0.2 * (
            done == "text"
        )
    embedded_api.post("/v1/cohorts/calls/trace", content="\n".join(lines)).raise_for_status()
    learned = embedded_api.get("/v1/cohorts/calls/learned").json()
    call, text, leaflet = (learned["actions"][name] for name in ("call", "text", "leaflet"))
    assert call["by_state"] == pytest.approx({"lapsed": 5, "engaged": 0}, abs=1)
    assert (text["per_cost"], leaflet["mean"]) == pytest.approx((4, 0), abs=1)
    about_call, _, about_leaflet, about_visit, best = learned["sentences"][:5]
    assert f"by about {10 * call['mean']:+.0f} in 100" in about_call
    assert 'It does most for those in the state "lapsed".' in about_call
    assert "It does most" not in about_leaflet
    assert "too few to say" in about_visit
    assert best.startswith('For the same money, "text" does most')
