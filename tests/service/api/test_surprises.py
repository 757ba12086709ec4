from cohorts import create, post, rows


def test_an_activation_of_an_arm_that_the_last_step_lacked_is_not_dropped_in_silence(embedded_api):
    path = create(embedded_api, budget=0)
    post(embedded_api, path, rows(known="lapsed", back="lapsed"))
    post(embedded_api, path, rows(known="lapsed"))
    said = {"known": True, "back": True, "newcomer": True, "rested": False, "unsaid": None}
    columns = {"arm": list(said), "state": ["lapsed"] * 5, "was_activated": list(said.values())}
    assert post(embedded_api, path, {"observations": columns})["warnings"] == [
        "was_activated reports an activation that is not recorded, for 2 arms that the last step did not have: "
        '"back", "newcomer"'
    ]
