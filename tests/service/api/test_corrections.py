"""Corrections, and what a step reports of the one before."""

import io

import polars as pl
import pytest
from cohorts import batch, create, everything_in_sql, post, problem, rows, take
from serving import in_process, stores_of

from nswhittle.service.cohorts.learners.verification import verify_cohort
from nswhittle.service.runtime import metrics


def correct(api, path, *corrections):
    return api.post(f"{path}/corrections", json={"corrections": list(corrections)})


def exported(api, path):
    return pl.read_csv(io.BytesIO(api.get(f"{path}/trace").content))


def test_late_reports_give_the_decision_that_timely_ones_would_and_old_decisions_stand(api):
    timely, late, corrections = create(api, "timely"), create(api, "late"), []
    for step in range(1, 9):
        request = batch(step)
        request["observations"]["was_activated"] = [step > 1 and (arm + step) % 4 == 0 for arm in range(12)]
        post(api, timely, request)
        columns = request["observations"]
        corrections += [{"step": step, "arm": f"a{arm}", "state": columns["state"][arm]} for arm in range(6)]
        corrections += [{"step": step, "arm": f"a{arm}", "action": (arm + step + 1) % 4 == 0} for arm in range(12)]
        columns["state"][:6], columns["was_activated"] = [None] * 6, [False] * 12
        post(api, late, request)
    stood = api.get(f"{late}/steps/5").json()

    assert correct(api, late, *corrections).status_code == 201
    correct(api, timely, *corrections[-12:]).raise_for_status()

    assert correct(api, late, *corrections).json() | {"receipt": 0} == {
        "changed": 0,
        "unchanged": 96,
        "first_step": None,
        "receipt": 0,
    }
    assert api.get(f"{late}/steps/5").json() == stood
    facts = ["step", "arm", "state", "action"]
    assert exported(api, late)[facts].equals(exported(api, timely)[facts])
    for found, expected in zip(take(api, late, [9, 10]), take(api, timely, [9, 10]), strict=True):
        assert found | {"receipt": None} == expected | {"receipt": None}  # which counts the activations assumed
    assert str(verify_cohort(stores_of(api), "late")) == '"late": 10 steps verified'


def test_the_audit_keeps_what_was_first_said_and_who_corrected_it(embedded_api):
    api, path = embedded_api, create(embedded_api, budget=0)
    post(api, path, rows(a="lapsed", b=None))
    post(api, path, rows(a="lapsed", b="lapsed", late="engaged"))
    api.headers["Authorization"] = f"Bearer {stores_of(api).keys.create('nurse')}"
    correct(
        api,
        path,
        {"step": 1, "arm": "a", "state": "engaged", "action": True},
        {"step": 1, "arm": "late", "state": "lapsed"},
    )
    correct(api, path, {"step": 1, "arm": "a", "state": None})

    page = api.get(f"{path}/corrections").json()
    assert [
        [each[name] for name in ("arm", "former_state", "state", "former_action", "action", "key")]
        for each in page["items"]
    ] == [
        ["a", "lapsed", "engaged", False, True, "nurse"],
        ["late", None, "lapsed", False, False, "nurse"],
        ["a", "engaged", None, True, True, "nurse"],
    ]
    assert api.get(f"{path}/corrections?offset=1&limit=2").json()["items"] == page["items"][1:]
    history = api.get(f"{path}/arms/late").json()["history"]
    assert [(each["state"], each["corrected"]) for each in history] == [("lapsed", True), ("engaged", False)]
    assert [event["kind"] for event in api.get(f"{path}/events").json()["items"]][1:] == ["corrected"] * 2


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"step": 3, "arm": "a1", "state": "lapsed"}, ["corrections[1]", "step 3", "last is 2"]),
        ({"step": 0, "arm": "a1", "state": "lapsed"}, ["corrections[1].step"]),
        ({"step": 1, "arm": "nobody", "state": "lapsed"}, ["corrections[1]", '"nobody"']),
        ({"step": 1, "arm": "a1", "state": "Lapsd"}, ["corrections[1]", "Lapsd", "lapsed, engaged"]),
        ({"step": 1, "arm": "a1"}, ["corrections[1]", "neither"]),
        ({"step": 1, "arm": "a0", "state": "lapsed"}, ["corrections[1]", "two different states"]),
        ({"step": 1, "arm": "a1", "was_activated": True}, ["corrections[1].was_activated", "action"]),
    ],
)
def test_one_bad_correction_is_named_and_none_is_applied(embedded_api, bad, words):
    path = create(embedded_api)
    take(embedded_api, path, [1, 2])
    detail = problem(correct(embedded_api, path, {"step": 1, "arm": "a0", "state": None}, bad), 422)["detail"]
    assert all(word in detail for word in words), detail
    assert embedded_api.get(f"{path}/corrections").json()["total"] == 0


def test_a_correction_to_one_of_the_last_ten_steps_relives_at_most_twenty(embedded_settings):
    with in_process(embedded_settings) as api:
        path = create(api, policy={"kind": "thompson"})
        take(api, path, range(1, 40), arms=3)
        for step in range(40, 53):
            take(api, path, [step], arms=3)
            before = metrics.rebuilt_steps._value.get()
            assert correct(api, path, {"step": step - 10, "arm": "a0", "state": None}).status_code == 201
            assert 11 <= metrics.rebuilt_steps._value.get() - before <= 20
        assert str(verify_cohort(stores_of(api), "calls")) == '"calls": 52 steps verified'


def test_a_correction_survives_a_database_put_back_from_before_another(embedded_settings, tmp_path):
    """Redis then holds a learner for the same step, with the lost correction in it."""
    with in_process(embedded_settings) as api:
        path = create(api, budget=0)
        for _ in range(2):
            post(api, path, rows(a="lapsed"))
        with stores_of(api).database.read() as connection:
            connection.exec_driver_sql("VACUUM INTO ?", (str(tmp_path / "audit.sqlite"),))
        correct(api, path, {"step": 1, "arm": "a", "state": "engaged"}).raise_for_status()
    with in_process(embedded_settings, data_dir=tmp_path) as api:
        correct(api, path, {"step": 2, "arm": "a", "state": "engaged"}).raise_for_status()
        assert api.get(f"{path}/arms/a").json()["counts"] == [[[0, 1], [0, 0]], [[0, 0], [0, 0]]]


def test_previous_state_is_learned_from_audited_exported_and_erased(settings):
    with in_process(settings) as api:
        path = create(api, budget=0, policy={"kind": "paper", "window": 9, "widening": 0})
        post(api, path, rows(secret=None, other=None))
        request = rows(secret="engaged", other=None)
        request["observations"][0] |= {"previous_state": "lapsed", "was_activated": True}
        post(api, path, request)
        stores_of(api).windows.delete(stores_of(api).audit.cohort("calls").uid)
    with in_process(settings) as api:
        arm = api.get(f"{path}/arms/secret").json()
        assert arm["counts"] == [[[0, 0], [0, 1]], [[0, 0], [0, 0]]]
        assert [each["previous_state"] for each in arm["history"]] == [None, "lapsed"]
        assert [sum(chances.values()) for chances in arm["forecast"].values()] == pytest.approx([1, 1])
        assert exported(api, path)["previous_state"].to_list() == [None, None, "lapsed", None]
        assert verify_cohort(stores_of(api), "calls").verified == 2
        correct(api, path, {"step": 1, "arm": "secret", "state": "engaged"}).raise_for_status()
        assert api.get(f"{path}/arms/secret").json()["counts"] == [[[0, 0], [0, 0]], [[0, 0], [0, 1]]]

        api.delete(f"{path}/arms/secret").raise_for_status()
        assert api.get(f"{path}/corrections").json()["total"] == 0
        stores = stores_of(api)
        assert stores.audit.latest(stores.audit.cohort("calls")).columns["previous_state"].tolist() == [-1, -1]
        assert b"secret" not in everything_in_sql(api)


def test_a_step_that_goes_against_an_earlier_report_wins_and_says_so(embedded_api):
    path, request = create(embedded_api, budget=0), rows(a="lapsed", b="lapsed")
    post(embedded_api, path, request)
    correct(embedded_api, path, *({"step": 1, "arm": arm, "action": True} for arm in "ab")).raise_for_status()
    request["observations"][0] |= {"was_activated": False, "previous_state": "engaged"}
    assert post(embedded_api, path, request)["warnings"] == [
        "previous_state replaces the state seen at step 1 for 1 arm",
        "was_activated overrides the action corrected at step 1 for 1 arm",
    ]
    assert exported(embedded_api, path)["action"].to_list()[:2] == [0, 1]


def test_a_step_can_be_voided_whose_newcomer_was_corrected_before_it_joined_and_then_erased(embedded_api):
    api, path = embedded_api, create(embedded_api)
    post(api, path, rows(a="lapsed"))
    post(api, path, rows(a="lapsed", b="lapsed", late="lapsed"))
    correct(api, path, {"step": 1, "arm": "late", "state": "engaged"}).raise_for_status()
    api.delete(f"{path}/arms/late").raise_for_status()
    api.delete(f"{path}/steps/2").raise_for_status()
    assert post(api, path, rows(a="lapsed"))["step"] == 2
