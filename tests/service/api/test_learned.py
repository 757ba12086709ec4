import numpy as np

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
