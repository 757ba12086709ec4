"""How long a small cohort's steps wait while the same worker refuses a large body, against taking a valid one.

python benchmarks/bad_bodies.py [ARMS] [PYTHON]
"""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import driving
from driving import Cohort


def bodies(arm_count: int) -> dict[str, bytes]:
    rows = [{"arm": f"arm-{arm}", "state": "lapsed"} for arm in range(arm_count)]
    valid = json.dumps({"observations": rows}).encode()
    return {
        "valid": valid,
        "a bad last value": valid.removesuffix(b'"lapsed"}]}') + b"true}]}",
        "cut short": valid[:-100],
        "a misspelt field": valid.replace(b"observations", b"observation"),
        "arms as keys": json.dumps({"observations": {row["arm"]: row["state"] for row in rows}}).encode(),
    }


def main(arm_count: str = "1000000", python: str = sys.executable) -> None:
    with driving.service(python) as (url, _, _), ThreadPoolExecutor(1) as thread:
        small, large = Cohort(url, 200), Cohort(url, 10)
        print(f"200 arms alone: slowest step {max(small.steps(60)[30:]) * 1000:.0f} ms")
        for name, body in bodies(int(arm_count)).items():
            posted, waits = thread.submit(large.http.post, f"/v1/cohorts/{large.name}/dry-runs", content=body), []
            while not (waits and posted.done()):
                waits.append(small.step())
            answer = posted.result()
            took = answer.elapsed.total_seconds()
            print(f"beside {name} ({answer.status_code} in {took:.1f} s): slowest step {max(waits) * 1000:.0f} ms")


if __name__ == "__main__":
    main(*sys.argv[1:])
