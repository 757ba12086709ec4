from cohorts import batch, create, post, rows


def test_an_activation_of_an_arm_that_the_last_step_lacked_is_not_dropped_in_silence(embedded_api):
    path = create(embedded_api, budget=0)
    post(embedded_api, path, rows(known="lapsed", back="lapsed"))
    post(embedded_api, path, rows(known="lapsed"))
    said = {"known": True, "back": True, "newcomer": True, "rested": False, "unsaid": None, "found": True}
    columns = {"arm": list(said), "state": ["lapsed"] * 6, "was_activated": list(said.values())}
    columns["previous_state"] = [None] * 5 + ["lapsed"]
    assert post(embedded_api, path, {"observations": columns})["warnings"] == [
        "was_activated reports an activation that is not recorded, for 2 arms that the last step did not have: "
        '"back", "newcomer"'
    ]


def test_a_step_says_when_its_date_goes_back(embedded_api):
    path = create(embedded_api)
    goes_back = {
        "2026-03-09": False,
        "2026-03-02": True,
        "2026-03-02T09:00:00+05:30": False,
        "2026-03-02T04:00:00Z": False,
        "2026-03-02T03:59:00Z": True,
        "2026-03-02T08:00:00": False,
    }
    for step, (date, expected) in enumerate(goes_back.items(), 1):
        warnings = post(embedded_api, path, batch(step) | {"date": date})["warnings"]
        assert any("is before the last step's" in warning for warning in warnings) == expected, date
    assert not post(embedded_api, path, batch(7) | {"date": "2026-03-02"})["warnings"]
