"""A new install, with no kernel cached: the time to its first page, and its slowest step against the median.

python benchmarks/first_steps.py [--arms 200] [--steps 60]
"""

import argparse
import os
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from tempfile import TemporaryDirectory

import httpx
import numpy as np

STATES = ["lapsed", "engaged"]


def seconds(request: Callable[..., httpx.Response], path: str, **options: object) -> float:
    started = time.perf_counter()
    request(path, **options).raise_for_status()
    return time.perf_counter() - started


def measure(api: httpx.Client, arms: int, steps: int) -> None:
    api.get("/healthz")
    started, first_page = time.perf_counter(), seconds(api.get, "/")
    while not api.get("/readyz").is_success:
        time.sleep(0.2)
    print(
        f"The first page took {first_page:.2f} s, and /readyz said ready after {time.perf_counter() - started:.1f} s."
    )

    settings = {"states": STATES, "rewards": {"lapsed": 0, "engaged": 1}, "budget": arms // 10}
    api.put("/v1/cohorts/calls", json=settings).raise_for_status()
    random, times = np.random.default_rng(0), []
    for _ in range(steps):
        observations = {"arm": list(range(arms)), "state": random.choice(STATES, arms).tolist()}
        times.append(seconds(api.post, "/v1/cohorts/calls/steps", json={"observations": observations}))
    median = statistics.median(times)
    print(f"The slowest step took {max(times) / median:.1f}× the median of {median:.4f} s.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arms", type=int, default=200)
    parser.add_argument("--steps", type=int, default=60)
    arguments = parser.parse_args()
    with TemporaryDirectory() as folder:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NSWHITTLE_")}
        command = [sys.executable, "-m", "nswhittle", "serve", "--port", "0", "--data-dir", f"{folder}/data"]
        environment |= {"NUMBA_CACHE_DIR": f"{folder}/kernels", "NSWHITTLE_LOG_LEVEL": "warning"}
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as service:
            try:
                url = re.search(r"http://\S+", service.stdout.readline())[0]
                with httpx.Client(base_url=url, trust_env=False, timeout=300) as api:
                    measure(api, arguments.arms, arguments.steps)
            finally:
                service.terminate()
