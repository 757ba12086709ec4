"""What is pushed, to whom, and how often. Every receiver is one that the test starts on loopback."""

import threading
import time
from datetime import timedelta

import pytest
from cohorts import SETTINGS, batch, create, everything_in_sql, post, problem, rows
from serving import eventually, in_process
from webhooks import SECRET, receiving

from nswhittle.service.cohorts.unattended import delivering, health, posting
from nswhittle.service.runtime.settings import Settings

RANDOM = {"policy": {"kind": "random"}}


def deliveries(api, path, **query):
    return api.get(f"{path}/deliveries", params=query).json()["items"]


def tried(api, path):
    return eventually(lambda: [each["tries"] for each in deliveries(api, path) if each["tries"]])[0]


def resend(api, path, **body):
    return api.post(f"{path}/deliveries/resend", json=body).raise_for_status().json()["queued"]


def test_decision_is_signed_and_sent_until_it_is_taken_under_one_id(settings, receiver):
    receiver.answers = [500]
    with in_process(settings, webhook_hosts="127.0.0.1") as api:
        path = create(api, **RANDOM, webhook=receiver.webhook)
        decision = post(api, path, batch(1))
        assert api.post(f"{path}/steps", json=batch(1)).status_code == 200
        (delivery,) = eventually(lambda: deliveries(api, path, status="delivered"))
        assert [each["status"] for each in delivery["tries"]] == [500, 204]
        assert (resend(api, path), resend(api, path, id=delivery["id"])) == (0, 1)
        eventually(lambda: len(receiver.calls) == 3)
    assert ({id for id, _ in receiver.calls}, receiver.data("decision")) == ({delivery["id"]}, [decision] * 3)


def test_secret_is_never_shown_and_can_be_replaced(pushing, receiver):
    path, settings = create(pushing, webhook=receiver.webhook), SETTINGS | {"webhook": receiver.webhook}
    assert pushing.put(path, json=settings).status_code == 200
    receiver.secret = other = SECRET.replace("Mf", "Ab")
    answers = [
        pushing.put(path, json=settings | {"webhook": receiver.webhook | {"secret": other}}),
        pushing.patch(path, json={"webhook": receiver.webhook | {"secret": SECRET[6:]}}),
        pushing.patch(path, json={"webhook": receiver.webhook | {"secret": other}}),
        pushing.patch(path, json={"webhook": {"url": f"{receiver.url}/2"}, "discount": 0.5}),
        *(pushing.get(f"{path}{route}") for route in ("", "/events")),
    ]
    assert [answer.status_code for answer in answers] == [409, 422, 200, 200, 200, 200]
    assert not any(SECRET[10:] in answer.text for answer in answers)
    assert everything_in_sql(pushing).count(SECRET[10:].encode()) == 1
    post(pushing, path, batch(1))
    eventually(lambda: receiver.data("decision"))
    pushing.put("/v1/cohorts/copy/archive", content=pushing.get(f"{path}/archive").content).raise_for_status()
    post(pushing, "/v1/cohorts/copy", batch(2))
    assert "no secret" in tried(pushing, "/v1/cohorts/copy")[0]["error"]
    pushing.patch(path, json={"webhook": None}).raise_for_status()
    assert SECRET[10:].encode() not in everything_in_sql(pushing)


@pytest.mark.parametrize(
    ("hosts", "url", "is_allowed"),
    [
        ("", "https://lists.example/", False),
        ("other.example, Lists.Example", "https://LISTS.example:8443/", True),
        ("lists.example", "https://lists.example.other.example/", False),
        ("lists.example", "https://other.example/#@lists.example", False),
        ("lists.example:443", "https://lists.example/", True),
        ("lists.example:443", "http://lists.example/", False),
        ("[::1]:8000", "http://[::1]:8000/", True),
    ],
)
def test_only_listed_hosts_pass(hosts, url, is_allowed):
    """Nothing is called."""
    assert (posting.host_refusal(url, Settings(webhook_hosts=hosts)) is None) == is_allowed


def test_host_is_checked_when_it_is_set_and_again_when_it_would_be_called(embedded_settings, receiver):
    with in_process(embedded_settings, webhook_hosts="127.0.0.1") as api:
        path = create(api, **RANDOM, webhook=receiver.webhook)
        for webhook in ({"url": receiver.url}, receiver.webhook | {"url": receiver.url.replace("//", "//user:word@")}):
            problem(api.put("/v1/cohorts/other", json=SETTINGS | {"webhook": webhook}), 422)
    with in_process(embedded_settings) as api:
        refusal = problem(api.put("/v1/cohorts/other", json=SETTINGS | {"webhook": receiver.webhook}), 422)
        post(api, path, batch(1))
        assert all("NSWHITTLE_WEBHOOK_HOSTS" in text for text in (refusal["detail"], tried(api, path)[0]["error"]))
    assert receiver.calls == []


def test_try_follows_no_redirect_and_has_limits_of_time_and_size(receiver, monkeypatch):
    def redirect(handler):
        handler.send_response(307)
        handler.send_header("Location", elsewhere.url)
        handler.end_headers()

    def drip(handler):
        for byte in b"HTTP/1.1 200 OK\r\n" * 9:
            handler.wfile.write(bytes([byte]))
            time.sleep(0.02)

    def flood(handler):
        handler.send_response(200)
        handler.end_headers()
        while True:
            handler.wfile.write(bytes(1 << 16))

    def outcome(seconds=10):
        settings = Settings(webhook_hosts="127.0.0.1", webhook_seconds=seconds)
        return posting.post(receiver.url, SECRET, "msg_1", b"{}", settings).error

    with receiving() as elsewhere:
        receiver.answers = [redirect, flood, drip]
        assert ("redirects are not followed" in outcome(), outcome(), elsewhere.calls) == (True, None, [])
    assert "no answer in 0.3 s" in outcome(0.3)
    monkeypatch.setattr(posting, "MAX_BODY_BYTES", 1)
    assert "past the limit" in outcome()


def test_silent_receiver_holds_up_no_step_and_later_hears_of_no_void_or_erased_arm(pushing, receiver):
    release = threading.Event()
    receiver.answers = [lambda _: release.wait(30)]
    path = create(pushing, **RANDOM, webhook=receiver.webhook)
    post(pushing, path, rows(kept="lapsed"))
    eventually(lambda: receiver.calls)
    assert "forgotten" in post(pushing, path, rows(kept="lapsed", forgotten="lapsed"))["activate"]
    post(pushing, path, rows(kept="engaged"))
    for gone in ("steps/3", "arms/forgotten"):
        pushing.delete(f"{path}/{gone}").raise_for_status()
    release.set()
    eventually(lambda: deliveries(pushing, path, status="cancelled"))
    assert [(each["step"], each["activate"]) for each in receiver.data("decision")[:2]] == [
        (1, ["kept"]),
        (2, ["kept"]),
    ]
    assert [each["step"] for each in deliveries(pushing, path, status="cancelled")] == [3]
    assert b"forgotten" not in everything_in_sql(pushing)


def test_message_that_is_given_up_raises_an_alert_until_it_is_sent_again(pushing, receiver, monkeypatch):
    monkeypatch.setattr(delivering, "MOST_TRIES", 1)
    monkeypatch.setattr(health, "UNDELIVERED_AFTER", timedelta())
    receiver.answers = [503]
    post(pushing, path := create(pushing, **RANDOM, webhook=receiver.webhook), batch(1))
    eventually(lambda: deliveries(pushing, path, status="failed"))
    (alert,) = pushing.get(f"{path}/health").json()["alerts"]
    assert (alert["code"], "answered 503" in alert["detail"], resend(pushing, path)) == ("undelivered", True, 1)
    eventually(lambda: deliveries(pushing, path, status="delivered"))
    assert pushing.get(f"{path}/health").json()["alerts"] == []
