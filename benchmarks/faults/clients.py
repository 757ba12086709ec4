"""Clients that post and retry, and the ledger of all that they were told."""

import math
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

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 0.5  # seconds; sooner than Retry-After asks, which is the harder case


@dataclass
class Ledger:
    # For each cohort and step, every acknowledgement, with the variant of the batch that got it.
    acknowledged: dict[str, dict[int, list[tuple[int, Answer]]]] = field(default_factory=lambda: defaultdict(dict))
    errors: list[tuple[str, Answer]] = field(default_factory=list)  # with the kind of fault at the time
    problems: list[str] = field(default_factory=list)
    changes: Counter[str] = field(default_factory=Counter)  # made between steps, by kind
    pairs: Counter[str] = field(default_factory=Counter)  # the faults that struck together
    replays: list[str] = field(default_factory=list)  # the ids that were acknowledged
    # For each rebuild whose worker was killed: its cohort, its last checkpoint, and the step from which it went on.
    resumed_rebuilds: list[tuple[str, int, int | None]] = field(default_factory=list)
    fault: str = "none"


def expecting(request: Callable[..., Answer]) -> changes.Send:
    def send(method: str, path: str, body: dict | bytes | None, statuses: tuple[int, ...]) -> str:
        if (answer := request(method, path, body)).status not in statuses:
            raise ValueError(f"{method} {path}: {answer.status} {answer.body}")
        return answer.body

    return send


class Caller(threading.Thread):
    """Sends each request until it is answered. Each attempt goes to any worker."""

    def __init__(self, name: str, workers: list[Worker], ledger: Ledger) -> None:
        super().__init__(name=name, daemon=True)
        self._workers, self._ledger, self._draw = workers, ledger, random.Random(name)
        self.only: Worker | None = None  # while it is set, every attempt goes there
        self.refusals = 0  # for want of a store, not for a rebuild
        self.in_flight: set[int] = set()
        self.failing: set[Worker] = set()  # those whose last answer was an error
        self._stopping, self._wake = False, threading.Event()

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    def _rest_until(self, wanted: Callable[[], object]) -> bool:
        """False if it is to stop."""
        while not (self._stopping or wanted()):
            self._wake.wait()
            self._wake.clear()
        return not self._stopping

    def insist(self, method: str, path: str, body: dict | bytes | None, first: Worker | None = None) -> Answer:
        pause, first = _FIRST_PAUSE, first or next(iter(self.failing.copy()), None)
        while True:
            worker, first = self.only or first or self._draw.choice(self._workers), None
            if worker.port is not None:
                self.in_flight.add(threading.get_ident())
                answer = worker.request(method, path, body)
                self.in_flight.remove(threading.get_ident())
                if answer.status is not None and answer.status < 500:
                    self.failing.discard(worker)
                    return answer
                self.failing.add(worker)
                self._ledger.errors.append((self._ledger.fault, answer))
                self.refusals += answer.status == 503 and not answer.is_for_a_rebuild
            time.sleep(pause)
            pause = min(1.5 * pause, _LONGEST_PAUSE)


class Client(Caller):
    """Takes the steps of one family's cohorts in turn, as many as it is allowed, so that waiting costs nothing."""

    def __init__(self, family: str, seed: int, workers: list[Worker], ledger: Ledger) -> None:
        super().__init__(f"{family}.{seed}", workers, ledger)
        self.races: queue.Queue[list[int]] = queue.Queue()  # the variant that each worker is to be sent
        self.steps = self._allowed = 0
        self._quickest: dict[int, float] = {}  # seconds for a step and its change, by the place in the cycle

    @property
    def next_step(self) -> tuple[str, int]:
        number, taken = divmod(self.steps, workload.steps_per_cohort(workload.family_of(self.name)))
        return f"{self.name}.{number}", taken + 1

    @property
    def is_idle(self) -> bool:
        return self.steps >= self._allowed

    @property
    def expected_seconds(self) -> float:
        """For the next step and its change, with no fault."""
        return min(self._quickest.get(self.next_step[1] % workload.CYCLE, 0.05), 0.5)

    def allow(self, steps: int) -> None:
        """One under way counts."""
        self.allow_up_to(self.steps + steps)

    def allow_up_to(self, total: int) -> None:
        if total > self._allowed:
            self._allowed = total
            self._wake.set()

    def run(self) -> None:
        while self._rest_until(lambda: not self.is_idle):
            (cohort, step), began = self.next_step, time.monotonic()
            if step == 1:
                self._create(cohort)
            self._take(cohort, step)
            self._change(cohort, step)
            phase = step % workload.CYCLE
            self._quickest[phase] = min(self._quickest.get(phase, math.inf), time.monotonic() - began)
            self.steps += 1

    def _create(self, cohort: str) -> None:
        if self.insist("PUT", f"/v1/cohorts/{cohort}", workload.settings(cohort)).status not in (200, 201):
            self._ledger.problems.append(f"{cohort} could not be created")

    def _take(self, cohort: str, step: int) -> None:
        def post(variant: int, first: Worker | None = None) -> tuple[int, Answer]:
            body = workload.batch(cohort, step, variant)
            return variant, self.insist("POST", f"/v1/cohorts/{cohort}/steps", body, first)

        try:
            changes.before_step(expecting(self.insist), cohort, step)
        except ValueError as error:
            self._ledger.problems.append(f"{cohort} before step {step}: {error}")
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
            if kind := changes.after_step(expecting(self.insist), cohort, step):
                self._ledger.changes[kind] += 1
        except ValueError as error:
            self._ledger.problems.append(f"{cohort} after step {step}: {error}")
