"""What a client does to its cohort between two steps. Each is a function of the cohort's name and the step alone.

Every request here is safe to repeat. The arms that are renamed, merged or erased are never eligible, so the stored
decisions keep their bytes.
"""

import json
import random
from collections.abc import Callable
from urllib.parse import urlencode

from . import workload

# Sends (method, path, body) until it is answered, checks the status against those given, and returns the body.
Send = Callable[[str, str, dict | bytes | None, tuple[int, ...]], str]


def after_step(send: Send, cohort: str, step: int) -> str | None:
    """The name of the change that was made, if any."""
    if change := _due(cohort, step):
        change(send, cohort, step)
    return change and change.__name__


def before_step(send: Send, cohort: str, step: int) -> None:
    if events := workload.events(cohort, step):
        send("POST", f"/v1/cohorts/{cohort}/observations", events, (202,))


def erasures(cohort: str, steps: int) -> int:
    return sum(_due(cohort, step) is erase for step in range(1, steps + 1))


def starts_long_rebuild(cohort: str, step: int) -> bool:
    return workload.family_of(cohort) == workload.LONG and step >= workload.OLD_AT and step % 2 == 1


def correct(send: Send, cohort: str, step: int) -> None:
    """Late reports on the latest steps, and now and then on the first."""
    draw, states = random.Random(f"{cohort} {step} late"), workload.settings(cohort)["states"]
    corrections = [
        {"step": past, "arm": arm, "state": draw.choice(states), "action": done}
        for past in sorted({step, step - 1, 1 if draw.random() < 0.3 else max(step - 5, 1)})
        for arm in draw.sample(workload.REGULARS, 3)
        for done in [draw.random() < 0.2 and workload.action(cohort, draw)]
    ]
    send("POST", f"/v1/cohorts/{cohort}/corrections", {"corrections": corrections}, (200, 201))


def correct_first_step(send: Send, cohort: str, step: int) -> None:
    """Each arm gets a state that it did not have just before, so no snapshot still counts."""
    states = workload.settings(cohort)["states"]
    corrections = [
        {"step": 1, "arm": arm, "state": states[(step // 2 + place) % len(states)]}
        for place, arm in enumerate(workload.REGULARS)
    ]
    send("POST", f"/v1/cohorts/{cohort}/corrections", {"corrections": corrections}, (200, 201))


def void(send: Send, cohort: str, step: int) -> None:
    before_step(send, cohort, step + 1)
    send("POST", f"/v1/cohorts/{cohort}/steps", workload.batch(cohort, step + 1, variant=9), (200, 201))
    send("DELETE", f"/v1/cohorts/{cohort}/steps/{step + 1}", None, (204, 404))


def change_settings(send: Send, cohort: str, step: int) -> None:
    states, turn = workload.settings(cohort)["states"], step // workload.CYCLE
    changes = [
        {"states": [*states, "closed"], "rewards": {"closed": -2}, "control": {"share": 0.3}},
        {"features": ["age"], "discount": 0.8, "control": None, "rewards": {states[0]: turn}},
    ]
    send("PATCH", f"/v1/cohorts/{cohort}", changes[turn % len(changes)], (200,))


def merge(send: Send, cohort: str, step: int) -> None:
    into = {"name": workload.extra_arm(step - 2), "merge": True}
    send("PATCH", _arm(cohort, workload.extra_arm(step)), into, (204,))


def rename_and_retire(send: Send, cohort: str, step: int) -> None:
    send("PATCH", _arm(cohort, workload.extra_arm(step - 3)), {"name": f"left at {step}", "retired": True}, (204,))


def erase(send: Send, cohort: str, step: int) -> None:
    send("DELETE", _arm(cohort, workload.extra_arm(step)), None, (204, 404))


def move(send: Send, cohort: str, step: int) -> None:
    """The copy must decide as the original does."""
    original, copy = f"/v1/cohorts/{cohort}", f"/v1/cohorts/{cohort}.copy"
    archive = send("GET", f"{original}/archive", None, (200,)).encode(errors="surrogateescape")
    send("PUT", f"{copy}/archive", archive, (200, 201))
    tried = (send("POST", f"{each}/dry-runs", workload.batch(cohort, step + 1), (200,)) for each in (original, copy))
    first, second = (json.loads(body) | {"cohort": None} for body in tried)
    if first != second:
        raise ValueError(f"its copy would decide {second}, and it would decide {first}")
    send("DELETE", copy, None, (204, 404))


def _due(cohort: str, step: int) -> Callable[[Send, str, int], None] | None:
    if workload.family_of(cohort) == workload.LONG:
        return correct_first_step if starts_long_rebuild(cohort, step) else None
    return _BY_PHASE.get(step % workload.CYCLE)


def _arm(cohort: str, arm: str) -> str:
    return f"/v1/cohorts/{cohort}/arm?{urlencode({'arm': arm})}"


_BY_PHASE = {2: correct, 3: void, 4: change_settings, 7: merge, 8: rename_and_retire, 9: correct, 11: erase, 12: move}
_BY_PHASE |= {17: correct}
