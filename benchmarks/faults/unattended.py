"""A cohort that runs by itself while the faults strike: its feed, its webhook's receiver, and what must hold of it."""

import csv
import json
import random
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count, pairwise

from standardwebhooks import Webhook

from . import workload
from .changes import Send
from .clients import Caller, Ledger, expecting
from .servers import PATIENCE, until
from .workers import Worker

COHORT, PERIOD = "scheduled", 2  # seconds
_PATH, _SECRET = f"/v1/cohorts/{COHORT}", "whsec_" + "ZmF1bHRz" * 4
_ARMS, _PAUSE = 12, 0.5


class Receiver(ThreadingHTTPServer):
    """On loopback. It turns one message in ten away, and keeps those that it takes."""

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.taken: list[tuple[str, dict]] = []  # the id and the body
        self.traps: list[Callable[[], None]] = []  # one runs before the next message is answered
        self.draw = random.Random(0)
        threading.Thread(target=self.serve_forever, daemon=True).start()


class _Handler(BaseHTTPRequestHandler):
    server: Receiver

    def do_POST(self) -> None:
        with suppress(Exception):  # a worker may die in the middle of its message, which then fails its signature
            body = Webhook(_SECRET).verify(self.rfile.read(int(self.headers["content-length"])), dict(self.headers))
            if is_taken := self.server.draw.random() > 0.1:
                self.server.taken.append((self.headers["webhook-id"], body))
            if self.server.traps:
                self.server.traps.pop()()
            self.send_response(204 if is_taken else 500)
            self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


class Feeder(Caller):
    """Posts one event after another, each until it is acknowledged."""

    def __init__(self, workers: list[Worker], ledger: Ledger, receiver: Receiver) -> None:
        super().__init__("feeder", workers, ledger)
        self.receiver, self.events = receiver, {}

    def create(self) -> None:
        webhook = {"url": f"http://127.0.0.1:{self.receiver.server_port}/", "secret": _SECRET}
        own = {"policy": {"kind": "myopic"}, "schedule": {"cron": f"*/{PERIOD} * * * * *"}, "webhook": webhook}
        expecting(self.insist)("PUT", _PATH, workload.FAMILIES[workload.FED] | own, (200, 201))

    def run(self) -> None:
        states = workload.FAMILIES[workload.FED]["states"]
        for number in count():
            if self._wake.wait(self._draw.uniform(0, 2 * _PAUSE)):
                return
            event = {"id": f"e{number}", "arm": f"a{self._draw.randrange(_ARMS)}", "state": self._draw.choice(states)}
            if (answer := self.insist("POST", f"{_PATH}/observations", {"observations": [event]})).status != 202:
                self._ledger.problems.append(f"the event {event}: {answer.status} {answer.body}")
            self.events[event["id"]] = event


@dataclass
class Outcome:
    """What was acknowledged and received, beside what the service holds in the end."""

    events: dict[str, dict]
    messages: list[tuple[str, dict]]
    decisions: list[dict]  # by step
    taken: list[list[dict]]  # by step, the events that the service says it took
    seen: list[dict[str, str]]  # by step, the states in the audit

    @property
    def listed(self) -> list[dict]:
        return [each for each in self.decisions if not any("has no list" in text for text in each["warnings"])]


def settled(send: Send, feeder: Feeder) -> Outcome:
    """Once the feed has stopped: let the schedule take the last events, stop it, and let the outbox empty."""

    def get(route: str) -> dict:
        return json.loads(send("GET", f"{_PATH}{route}", None, (200,)))

    until(lambda: not get("/health")["waiting"], "the schedule to empty the inbox", 2 * PATIENCE, 0.2)
    send("PATCH", _PATH, {"schedule": None}, (200,))
    until(lambda: not get("/deliveries?status=pending")["total"], "the outbox to empty", 4 * PATIENCE, 0.2)
    steps = range(1, get("")["step"] + 1)
    decisions = [get(f"/steps/{step}") for step in steps]
    seen: list[dict[str, str]] = [{} for _ in steps]
    for row in csv.DictReader(send("GET", f"{_PATH}/trace", None, (200,)).lstrip("\ufeff").splitlines()):
        seen[int(row["step"]) - 1] |= {row["arm"]: row["state"]} if row["state"] else {}
    taken = [get(f"/observations?step={step}&limit=1000")["items"] for step in steps]
    return Outcome(feeder.events, list(feeder.receiver.taken), decisions, taken, seen)


def check(outcome: Outcome) -> Iterator[str]:
    times = Counter(event["id"] for events in outcome.taken for event in events)
    for id in outcome.events.keys() | times.keys():
        if times[id] != (id in outcome.events):
            yield f"{'doubled' if times[id] else 'lost'}: the event {id} is in {times[id]} steps"
    for step, (events, seen) in enumerate(zip(outcome.taken, outcome.seen, strict=True), 1):
        in_order = sorted(events, key=lambda event: datetime.fromisoformat(event["at"]))
        sent = [outcome.events.get(event["id"], event) for event in in_order if not event["late"]]
        if seen != (expected := {event["arm"]: event["state"] for event in sent}):
            yield f"differs: scheduled step {step} holds {seen}, and its events say {expected}"
    for before, after in pairwise(outcome.decisions):
        if (gap := (_due(after) - _due(before)).total_seconds()) != PERIOD:
            yield f"{'lost' if gap > PERIOD else 'doubled'}: scheduled step {after['step']} is {gap} s after the last"
    pushed = [(id, body["data"]) for id, body in outcome.messages if body["type"] == "decision"]
    listed = {decision["step"]: decision for decision in outcome.listed}
    for step in listed.keys() | {data["step"] for _, data in pushed}:
        own = [(id, data) for id, data in pushed if data["step"] == step]
        if not own:
            yield f"lost: the decision of scheduled step {step} was never delivered"
        elif len({id for id, _ in own}) > 1 or any(data != listed.get(step) for _, data in own):
            yield f"differs: scheduled step {step} was delivered as {own}"


def counts(outcome: Outcome | None) -> dict[str, int]:
    outcome = outcome or Outcome({}, [], [], [], [])
    delivered = len({id for id, _ in outcome.messages})
    return {
        "events": len(outcome.events),
        "late_events": sum(event["late"] for events in outcome.taken for event in events),
        "scheduled_steps": len(outcome.decisions),
        "missed_steps": len(outcome.decisions) - len(outcome.listed),
        "messages": delivered,
        "repeated_messages": len(outcome.messages) - delivered,
    }


def _due(decision: dict) -> datetime:
    return datetime.fromisoformat(decision["date"])
