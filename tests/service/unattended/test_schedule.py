"""Steps that the service takes by itself."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from cohorts import SETTINGS, create, problem
from pydantic import SecretStr
from serving import eventually, in_process, stores_of

from nswhittle.service.schemas.unattended import Schedule
from nswhittle.service.store.tables import schedules

DAY = timedelta(days=1)


def daily():
    """It was last due at least an hour ago, and is not due again within the test."""
    last = (datetime.now(UTC) - timedelta(hours=2)).replace(minute=0, second=0, microsecond=0)
    return {"cron": f"0 {last.hour} * * *"}, last


def fall_behind(api, due):
    """As if the service had been down since then."""
    with stores_of(api).database.write() as connection:
        connection.execute(schedules.update().values(due_at=due, try_at=due))


@pytest.mark.parametrize(
    ("cron", "zone", "start", "expected"),
    [
        ("0 6 * * 1", "Asia/Kolkata", "2026-03-01T00:00", ["03-02 00:30", "03-09 00:30"]),
        ("0 6 * * 1", "Europe/London", "2026-03-22T00:00", ["03-23 06:00", "03-30 05:00"]),
        ("30 2 * * *", "America/New_York", "2026-03-07T12:00", ["03-08 07:00", "03-09 06:30"]),  # 2:30 is skipped
        ("30 1 * * *", "America/New_York", "2026-10-31T12:00", ["11-01 05:30", "11-02 06:30"]),  # 1:30 comes twice
        ("30 1 * * *", "America/New_York", "2026-11-01T06:10", ["11-02 06:30"]),  # set during the second 1:10
        ("0 * * * *", "America/New_York", "2026-11-01T04:30", ["11-01 05:00", "11-01 06:00", "11-01 07:00"]),
    ],
)
def test_due_times_are_right_across_changes_of_the_clocks(cron, zone, start, expected):
    schedule, due, found = Schedule(cron=cron, timezone=zone), datetime.fromisoformat(f"{start}Z"), []
    for _ in expected:
        found.append(f"{(due := schedule.due_after(due)):%m-%d %H:%M}")
    assert found == expected
    assert schedule.date_of(due).startswith(f"{due.astimezone(ZoneInfo(zone)):%Y-%m-%d}")


def test_schedule_that_cannot_run_is_refused(embedded_api):
    for schedule, said in [
        ({"cron": "0 6 * *"}, "number of fields"),
        ({"cron": "0 25 * * 1"}, "bad hour"),
        ({"cron": "0 6 30 2 *"}, "bad day-of-month"),
        ({"cron": "0 0 6 * * 1"}, "sixth field"),
        ({"cron": "0 6 * * 1", "timezone": "kolkata"}, "Asia/Kolkata"),
    ]:
        assert said in problem(embedded_api.put("/v1/cohorts/c", json=SETTINGS | {"schedule": schedule}), 422)["detail"]


def test_missed_periods_are_steps_with_no_list_and_two_workers_take_each_once(settings, receiver):
    (schedule, last), hosts = daily(), {"webhook_hosts": "127.0.0.1"}
    free = {"policy": {"kind": "random"}, "actions": {"text": {"cost": 0}, "call": {}}}
    with in_process(settings, **hosts) as api, in_process(settings, **hosts):
        path = create(api, **free, schedule=schedule, webhook=receiver.webhook)
        states = {-3.5: "lapsed", -1.5: "engaged", -0.5: "lapsed", 0.01: "engaged"}
        events = [{"arm": "a", "state": state, "at": (last + days * DAY).isoformat()} for days, state in states.items()]
        api.post(f"{path}/observations", json={"observations": events}).raise_for_status()
        fall_behind(api, last - 3 * DAY)
        (pushed,) = eventually(lambda: receiver.data("decision"))
        steps, health = api.get(f"{path}/steps").json()["items"], api.get(f"{path}/health").json()
        assert pushed == api.get(f"{path}/steps/latest").json()
        assert [entry["state"] for entry in api.get(f"{path}/arms/a").json()["history"]] == [
            "lapsed",
            None,
            "engaged",
            "lapsed",
        ]
    assert [(each["date"], each["activation_count"]) for each in steps] == [
        (f"{last - days * DAY:%Y-%m-%d}", int(days == 0)) for days in (3, 2, 1, 0)
    ]
    assert (datetime.fromisoformat(health["next_step_at"]), health["waiting"]) == (last + DAY, 1)
    assert pushed["warnings"][-1].startswith("overdue: 3 steps before this one had no list")


def test_step_that_cannot_be_taken_is_overdue_and_is_taken_once_it_can_be(embedded_settings, receiver, tmp_path):
    (schedule, last), no_redis = daily(), SecretStr(f"unix://{tmp_path}/none")
    with in_process(embedded_settings, redis_url=no_redis, webhook_hosts="127.0.0.1") as api:
        path = create(api, schedule=schedule, webhook=receiver.webhook)
        for _ in range(2):
            fall_behind(api, last)
            eventually(lambda: "Redis is unreachable" in api.get(f"{path}/health").text)
        (pushed,) = eventually(lambda: receiver.data("alert"))
        assert (pushed["code"], datetime.fromisoformat(pushed["since"])) == ("overdue", last)
        assert 'nswhittle_alerting_cohorts{code="overdue"} 1.0' in api.get("/metrics").text
        assert api.get(f"{path}/deliveries").json()["total"] == 1
    with in_process(embedded_settings, webhook_hosts="127.0.0.1") as api:
        fall_behind(api, last)
        eventually(lambda: receiver.data("decision"))
        assert api.get(f"{path}/health").json()["alerts"] == []


def test_schedule_runs_by_the_clock_until_it_is_removed(embedded_api):
    path = create(embedded_api, policy={"kind": "random"})
    embedded_api.patch(path, json={"schedule": {"cron": "* * * * * *"}}).raise_for_status()
    eventually(lambda: embedded_api.get(path).json()["step"], 10)
    embedded_api.patch(path, json={"schedule": None}).raise_for_status()
    assert embedded_api.get(f"{path}/health").json()["next_step_at"] is None
