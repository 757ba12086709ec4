"""What retired arms cost a step, and how fast a long history is exported. Both sides of a ratio take turns.

python benchmarks/audit.py retired [--active 1000] [--gone 11800] [--steps 200]
python benchmarks/audit.py export --against PATH/TO/OTHER/RELEASE/bin/python [--steps 3000]
"""

import argparse
import json

import driving
import numpy as np
from driving import Cohort, timed


def retired(active: int, gone: int, steps: int) -> None:
    """The arms that are gone had twenty steps, beside the others, and then retired."""
    with driving.service() as (url, _, _):
        fresh, old = Cohort(url, active), Cohort(url, active + gone)
        fresh.steps(20), old.steps(20)
        path = f"/v1/cohorts/{old.name}"
        leaving = [{"arm": f"arm-{arm}", "retired": True} for arm in range(active, active + gone)]
        timed(old.http, "POST", f"{path}/register", json.dumps({"arms": leaving}).encode())
        timed(old.http, "PATCH", path, json.dumps({"budget": active // 10}).encode())
        old.arms, old.states, old.transitions = fresh.arms, old.states[:active], old.transitions[:active]
        seconds = np.array([[fresh.step(), old.step()] for _ in range(steps)])
    for name, (without, beside) in (("median", np.median(seconds, 0)), ("mean", seconds.mean(0))):
        print(f"{name}: {without * 1000:.1f} ms with {active:,} arms, {beside / without:.2f}× beside {gone:,} retired")


def export(against: str, steps: int) -> None:
    with driving.service() as this, driving.service(against) as other:
        cohorts = [Cohort(each.url, 30) for each in (this, other)]
        for cohort in cohorts:
            cohort.steps(steps)
        rounds = [[timed(each.http, "GET", f"/v1/cohorts/{each.name}/trace")[0] for each in cohorts] for _ in range(3)]
    mine, theirs = np.median(rounds, 0)
    print(f"{steps:,} steps of 30 arms: {mine:.2f} s, {theirs / mine:.1f}× as fast as the other release")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["retired", "export"])
    parser.add_argument("--active", type=int, default=1000)
    parser.add_argument("--gone", type=int, default=11_800)
    parser.add_argument("--steps", type=int)
    parser.add_argument("--against", help="the other release's Python")
    options = parser.parse_args()
    if options.part == "retired":
        retired(options.active, options.gone, options.steps or 200)
    elif options.against:
        export(options.against, options.steps or 3000)
    else:
        parser.error("export needs --against")
