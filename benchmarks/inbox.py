"""What the inbox costs, as ratios. The two sides of each take turns.

    python benchmarks/inbox.py [ARMS] [STEPS]

It starts its own `nswhittle serve`: on the embedded stores, or on those that NSWHITTLE_DATABASE_URL and
NSWHITTLE_REDIS_URL name.
"""

import json
import sys

import numpy as np
from driving import Cohort, service, timed

STATES = ("lapsed", "engaged")


def post_events(cohort: Cohort, events: list[dict]) -> float:
    body = json.dumps({"observations": events}).encode()
    return timed(cohort.http, "POST", f"/v1/cohorts/{cohort.name}/observations", body)[0]


def one_event(url: str, count: int) -> None:
    cohort = Cohort(url, 200)
    cohort.steps(2)
    events = ({"id": f"e{number}", "arm": f"arm-{number % 200}", "state": "lapsed"} for number in range(count))
    pairs = [(post_events(cohort, [event]), timed(cohort.http, "GET", "/healthz")[0]) for event in events]
    event, empty = np.median(pairs[count // 5 :], axis=0)
    print(f"One event: {event * 1000:.2f} ms, {event / empty:.2f} times /healthz (target at most 3)")
    cohort.delete()


def one_step(url: str, arm_count: int, step_count: int) -> None:
    """Both cohorts get the same states. The events come in any order, one for each arm."""
    posted, fed, pairs = Cohort(url, arm_count), Cohort(url, arm_count), []
    for step in range(step_count):
        arms, states = posted.random.permutation(arm_count).tolist() if step else range(arm_count), posted.states
        events = [{"id": f"{step}-{arm}", "arm": f"arm-{arm}", "state": STATES[states[arm]]} for arm in arms]
        for start in range(0, arm_count, 10_000):
            post_events(fed, events[start : start + 10_000])
        seconds, answer = timed(fed.http, "POST", f"/v1/cohorts/{fed.name}/steps", b'{"inbox": true}')
        assert answer.json()["receipt"]["unseen_arms"] == 0
        pairs.append((seconds, posted.step()))
    from_inbox, plain = np.median(pairs[step_count // 3 :], axis=0)
    print(
        f"A step from an inbox of {arm_count:,}: {from_inbox:.3f} s, {from_inbox / plain:.2f} times a step posted as "
        "columns (target at most 2)"
    )
    posted.delete(), fed.delete()


if __name__ == "__main__":
    arm_count, step_count = [*map(int, sys.argv[1:]), *(100_000, 12)[len(sys.argv) - 1 :]]
    with service() as (url, _, _):
        one_event(url, 50 * step_count)
        one_step(url, arm_count, step_count)
