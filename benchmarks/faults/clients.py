"""Clients that post and retry, and the ledger of all that they were told."""

import itertools
import queue
import random
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from . import changes, workload
from .workers import Answer, Worker

_RETRY_SECONDS = 0.05  # sooner than Retry-After asks, which is the harder case
_BRISK_STEPS = 10  # after each fault's start; then a client slows down, so that a long fault costs little


@dataclass
class Ledger:
    # For each cohort and step, every acknowledgement, with the variant of the batch that got it.
    acknowledged: dict[str, dict[int, list[tuple[int, Answer]]]] = field(default_factory=lambda: defaultdict(dict))
    errors: list[tuple[str, Answer]] = field(default_factory=list)  # with the kind of fault at the time
    problems: list[str] = field(default_factory=list)
    changes: Counter[str] = field(default_factory=Counter)  # made between steps, by kind
    fault: str = "none"


def expecting(request: Callable[..., Answer]) -> changes.Send:
    def send(method: str, path: str, body: dict | bytes | None, statuses: tuple[int, ...]) -> str:
        if (answer := request(method, path, body)).status not in statuses:
            raise ValueError(f"{method} {path}: {answer.status} {answer.body}")
        return answer.body

    return send


class Client(threading.Thread):
    """Takes the steps of one family's cohorts in turn. Each attempt goes to any worker."""

    def __init__(self, family: str, seed: int, workers: list[Worker], ledger: Ledger) -> None:
        super().__init__(daemon=True)
        self._family, self._workers, self._ledger = f"{family}.{seed}", workers, ledger
        self._draw = random.Random(self._family)
        self.races: queue.Queue[list[int]] = queue.Queue()  # the variant that each worker is to be sent
        self.steps = self.refusals = 0
        self.in_flight: set[int] = set()
        self.failing: set[Worker] = set()  # those whose last answer was an error
        self.stopping, self._wake, self._brisk_until = False, threading.Event(), 0

    def hurry(self) -> None:
        self._brisk_until = self.steps + _BRISK_STEPS
        self._wake.set()

    def run(self) -> None:
        for number in itertools.count():
            cohort = f"{self._family}.{number}"
            if self._insist("PUT", f"/v1/cohorts/{cohort}", workload.settings(cohort)).status not in (200, 201):
                self._ledger.problems.append(f"{cohort} could not be created")
            for step in range(1, workload.STEPS_PER_COHORT + 1):
                if self.stopping:
                    return
                self._take(cohort, step)
                self._change(cohort, step)
                self.steps += 1
                self._wake.clear()
                if self.steps > self._brisk_until and not self.failing:
                    self._wake.wait(0.3)

    def _take(self, cohort: str, step: int) -> None:
        def post(variant: int, first: Worker | None = None) -> tuple[int, Answer]:
            body = workload.batch(cohort, step, variant)
            return variant, self._insist("POST", f"/v1/cohorts/{cohort}/steps", body, first)

        if self.races.empty():
            answers = [post(0)]
        else:
            with ThreadPoolExecutor() as pool:
                answers = list(pool.map(post, self.races.get(), self._workers))
            self.races.task_done()
        accepted = [(variant, answer) for variant, answer in answers if answer.status in (200, 201)]
        self._ledger.acknowledged[cohort][step] = accepted
        for variant, answer in answers:
            beaten = answer.status == 409 and any(other != variant for other, _ in accepted)
            if answer.status not in (200, 201) and not beaten:
                self._ledger.problems.append(f"{cohort} step {step}: {answer.status} {answer.body}")

    def _change(self, cohort: str, step: int) -> None:
        try:
            if kind := changes.after_step(expecting(self._insist), cohort, step):
                self._ledger.changes[kind] += 1
        except ValueError as error:
            self._ledger.problems.append(f"{cohort} after step {step}: {error}")

    def _insist(self, method: str, path: str, body: dict | bytes | None, first: Worker | None = None) -> Answer:
        while True:
            worker, first = first or self._draw.choice(self._workers), None
            if worker.port is not None:
                self.in_flight.add(threading.get_ident())
                answer = worker.request(method, path, body)
                self.in_flight.remove(threading.get_ident())
                if answer.status is not None and answer.status < 500:
                    self.failing.discard(worker)
                    return answer
                self.failing.add(worker)
                self._ledger.errors.append((self._ledger.fault, answer))
                self.refusals += answer.status == 503
            time.sleep(_RETRY_SECONDS)
