"""The replay jobs of the workload, and the client that submits them. A job is a function of its seed alone."""

import itertools
import json
import random
import time

from . import workload
from .changes import Send
from .clients import Caller, Ledger, expecting
from .servers import PATIENCE
from .workers import Worker

_COHORT, _STEPS, _ARMS = "adaptive.replayed", 5, 20
_SEEDS = 4
_UNFINISHED = ("receiving", "queued", "running")


def make_cohort(send: Send) -> None:
    """It takes no more steps, so its replays can be compared."""
    send("PUT", f"/v1/cohorts/{_COHORT}", workload.settings(_COHORT), (200, 201))
    for step in range(1, _STEPS + 1):
        send("POST", f"/v1/cohorts/{_COHORT}/steps", workload.batch(_COHORT, step), (200, 201))


def submit(send: Send, seed: int) -> str:
    """Of the cohort if the seed is even, or else of an uploaded trace."""
    if seed % 2:
        path, body = f"/v1/replays?policy=paper&draws=2&seed={seed}", _trace(seed)
    else:
        path, body = "/v1/replays", {"cohort": _COHORT, "policies": ["adaptive"], "draws": 2, "seed": seed}
    return json.loads(send("POST", path, body, (202,)))["id"]


def settled(send: Send) -> dict[str, dict]:
    """Every job by its id, once all are finished or patience runs out."""
    deadline = time.monotonic() + 2 * PATIENCE
    while any(job["status"] in _UNFINISHED for job in _listed(send)) and time.monotonic() < deadline:
        time.sleep(0.2)
    return {job["id"]: _get(send, f"/v1/replays/{job['id']}") for job in _listed(send)}


class Replayer(Caller):
    """Submits a job when it is told to, and asks after it until it is finished."""

    def __init__(self, seed: int, workers: list[Worker], ledger: Ledger) -> None:
        super().__init__(f"replays.{seed}", workers, ledger)
        self._ordered = False

    def order(self) -> None:
        self._ordered = True
        self._wake.set()

    def run(self) -> None:
        send = expecting(self.insist)
        for seed in itertools.cycle(range(_SEEDS)):
            if not self._rest_until(lambda: self._ordered):
                return
            try:
                self._ledger.replays.append(identifier := submit(send, seed))
                while not self._stopping and _get(send, f"/v1/replays/{identifier}")["status"] in _UNFINISHED:
                    time.sleep(0.3)
            except ValueError as error:
                self._ledger.problems.append(f"a replay: {error}")
            self._ordered = False


def _trace(seed: int) -> bytes:
    draw = random.Random(seed)
    rows = [
        f"{step},a{arm},{draw.randint(0, 1)},{int(draw.random() < 0.3)}\n"
        for step in range(1, _STEPS + 1)
        for arm in range(_ARMS)
    ]
    return "".join(["step,arm,state,action\n", *rows]).encode()


def _listed(send: Send) -> list[dict]:
    jobs: list[dict] = []
    while page := _get(send, f"/v1/replays?offset={len(jobs)}")["items"]:
        jobs += page
    return jobs


def _get(send: Send, path: str) -> dict:
    return json.loads(send("GET", path, None, (200,)))
