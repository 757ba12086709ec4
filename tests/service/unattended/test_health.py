"""Broken data raises an alert through every door, and sound data does not."""

import html
import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from cohorts import STATES, create, post
from serving import eventually, in_process, installed

ARMS, SOUND_STEPS = 400, 12
RULES = Path(__file__).parents[3] / "prometheus-alerts.yml"
FAULTS = {
    "frozen feed": ("frozen", lambda now, before: now | {"state": before["state"]}),
    "rows lost": ("few_reports", lambda now, _: {name: values[::10] for name, values in now.items()}),
    "empty batch": ("few_reports", lambda *_: []),
    "no one acts": ("not_followed", lambda now, _: now | {"was_activated": [False] * ARMS}),
    "inverted": ("surprising", lambda now, _: now | {"state": [STATES[each == STATES[0]] for each in now["state"]]}),
    "everyone lapsed": ("surprising", lambda now, _: now | {"state": STATES[:1] * ARMS}),
}


def weeks():
    """Half the arms are engaged, so that only their moves can show an inversion."""
    random = np.random.default_rng(0)
    engaged = random.random(ARMS) < 0.5
    while True:
        engaged ^= random.random(ARMS) < 0.2
        yield {"arm": list(range(ARMS)), "state": [STATES[each] for each in engaged.astype(int)]}


def codes(api, path):
    return [alert["code"] for alert in api.get(f"{path}/health").json()["alerts"]]


def test_each_fault_is_told_at_once_and_its_void_takes_the_alert_back(pushing, receiver):
    api, feed = pushing, weeks()
    path = create(api, budget=40, policy={"kind": "round-robin"}, webhook=receiver.webhook)
    for _ in range(SOUND_STEPS):
        before = next(feed)
        assert post(api, path, {"observations": before})["warnings"] == []
    now = next(feed)
    for number, (code, spoil) in enumerate(FAULTS.values(), 1):
        decision = post(api, path, {"observations": spoil(now, before)})
        (alert,) = api.get(f"{path}/health").json()["alerts"]
        assert (alert["code"], alert["step"], "Check that" in alert["detail"]) == (code, SOUND_STEPS + 1, True)
        assert f"{code}: {alert['detail']}" in decision["warnings"]
        assert html.escape(alert["detail"][:30]) in api.get("/").text
        assert f'nswhittle_alerting_cohorts{{code="{code}"}} 1.0' in api.get("/metrics").text
        eventually(lambda: len(receiver.data("decision")) == SOUND_STEPS + number)  # noqa: B023
        assert (receiver.data("alert")[-1], receiver.data("decision")[-1]) == (alert | {"cohort": "calls"}, decision)
        api.delete(f"{path}/steps/{decision['step']}").raise_for_status()
        assert codes(api, path) == []


def test_alert_lasts_as_long_as_its_cause_and_is_pushed_once(embedded_settings, receiver):
    feed, hosts = weeks(), {"webhook_hosts": "127.0.0.1"}
    with in_process(embedded_settings, **hosts) as api:
        path = create(api, policy={"kind": "random"}, webhook=receiver.webhook)
        for _ in range(6):
            post(api, path, {"observations": (stuck := next(feed))})
        for _ in range(30):
            post(api, path, {"observations": stuck})
        (alert,) = api.get(f"{path}/health").json()["alerts"]
        assert (alert["code"], alert["step"]) == ("frozen", 7)
        assert [each["step"] for each in api.get(f"{path}/deliveries").json()["items"] if each["type"] == "alert"] == [
            7
        ]
        post(api, path, {"observations": next(feed)})
        assert codes(api, path) == []


def test_imported_history_says_what_is_usual_from_the_first_step_on(embedded_api):
    feed, path, random = weeks(), create(embedded_api, budget=40, policy={"kind": "random"}), np.random.default_rng(1)
    lines = [
        f"{step},{arm},{state},{int(random.random() < 0.1)}"
        for step in range(6)
        for arm, state in enumerate(next(feed)["state"])
    ]
    embedded_api.post(f"{path}/trace", content="\n".join(["step,arm,state,action", *lines])).raise_for_status()
    post(embedded_api, path, {"observations": next(feed)})
    assert codes(embedded_api, path) == []
    post(embedded_api, path, {"observations": next(feed) | {"was_activated": [False] * ARMS}})
    assert codes(embedded_api, path) == ["not_followed"]


def test_arms_that_are_retired_are_not_missed(embedded_api):
    feed, path = weeks(), create(embedded_api, policy={"kind": "random"})
    for _ in range(5):
        post(embedded_api, path, {"observations": next(feed)})
    leaving = [{"arm": arm, "retired": True} for arm in range(40, ARMS)]
    embedded_api.post(f"{path}/register", json={"arms": leaving}).raise_for_status()
    post(embedded_api, path, {"observations": {name: values[:40] for name, values in next(feed).items()}})
    assert codes(embedded_api, path) == []


def test_metrics_and_logs_give_each_route_whole(embedded_api, caplog):
    caplog.set_level("INFO", "nswhittle")
    embedded_api.get(f"{create(embedded_api)}/health")
    route = "/v1/cohorts/{cohort}/health"
    assert caplog.records[-1].route == route
    metrics = embedded_api.get("/metrics").text
    assert f'route="{route}"' in metrics
    assert {name for name in re.findall(r"nswhittle_\w+", RULES.read_text()) if f"\n{name}" not in metrics} == set()


@pytest.mark.parametrize(
    ("series", "values", "alert"),
    [
        ('nswhittle_alerting_cohorts{code="frozen"}', "0x20", None),
        ('nswhittle_alerting_cohorts{code="frozen"}', "0x10 1x10", "NswhittleDataLooksBroken"),
        ('nswhittle_alerting_cohorts{code="overdue"}', "0x10 2x10", "NswhittleListIsLate"),
        ('nswhittle_requests_total{status="500"}', "_x15 1x5", "NswhittleHasErrors"),
        ('nswhittle_requests_total{status="500"}', "1x20", None),
        ('nswhittle_requests_total{status="503"}', "0+1x20", "NswhittleRefusesRequests"),
        ("nswhittle_database_up", "1x10 0x10", "NswhittleIsDown"),
    ],
)
def test_prometheus_fires_the_right_rule(series, values, alert, tmp_path):
    inputs = [
        {"series": name, "values": each} for name, each in {"nswhittle_database_up": "1x20", series: values}.items()
    ]
    firing = [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else []
    asked = {"expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "20m", "exp_samples": firing}
    test = {
        "rule_files": [str(RULES)],
        "tests": [{"interval": "1m", "input_series": inputs, "promql_expr_test": [asked]}],
    }
    (tmp_path / "test.yml").write_text(json.dumps(test))
    ended = subprocess.run(
        [installed("promtool"), "test", "rules", tmp_path / "test.yml"], capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr
