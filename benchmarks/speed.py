"""Speed, as ratios: beside the peer, the empty route, or another release. The two sides of each take turns.

python benchmarks/speed.py OTHER/.venv/bin/python [--runs 5] [--postgres URL] [PART ...]

It prints the median and the range over the runs. The parts are named in `PARTS`.
"""

import argparse
import subprocess
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np
from driving import Cohort, own_schema, service, three_actions, timed
from peer import DISCOUNT, peer_indices, random_arms

from nswhittle.core import whittle_indices

Figures = Iterator[tuple[str, float]]

SMALL_ARMS = 200
_WINDOW_FULL = 130  # steps, after which a step costs all that it ever will


def indices(options: argparse.Namespace) -> Figures:
    for state_count in (2, 5, 20):
        transitions, rewards = random_arms(1000, state_count)
        for _ in range(options.runs):
            expected, peer = peer_indices(transitions, rewards)
            assert np.nanmax(np.abs(whittle_indices(transitions, rewards, DISCOUNT) - expected)) < 1e-9
            command = [str(Path(__file__).with_name("peer.py")), str(state_count)]
            own, other = (float(subprocess.check_output([python, *command])) for python in options.pythons)
            yield f"Indices at {state_count} states: times as fast as the other release", other / own
            yield f"Indices at {state_count} states: times as fast as the peer", peer / len(transitions) / own


def large_step(options: argparse.Namespace) -> Figures:
    arms = random_arms(100_000, 2)
    with service(options.pythons[0]) as own, service(options.pythons[1]) as other:
        cohorts = [Cohort(each.url, 100_000) for each in (own, other)]
        cohorts.append(Cohort(own.url, 100_000, **three_actions(100_000)))
        for cohort in cohorts:
            cohort.steps(_WINDOW_FULL)
        for _ in range(options.runs):
            seconds, others, several = np.median([[cohort.step() for cohort in cohorts] for _ in range(24)], axis=0)
            yield "A step of 100,000 arms: seconds", seconds
            yield "  times as fast as the peer's indices", peer_indices(*arms)[1] / seconds
            yield "  times as fast as the other release", others / seconds
            yield "  with three actions, a budget and a cap: times as long", several / seconds


def small_step(options: argparse.Namespace) -> Figures:
    with service(options.pythons[0]) as own, service(options.pythons[1]) as other:
        cohorts = [Cohort(each.url, SMALL_ARMS) for each in (own, other)]
        for cohort in cohorts:
            cohort.steps(_WINDOW_FULL)
        for _ in range(options.runs):
            turns = [[*(cohort.step() for cohort in cohorts), _empty(cohorts[0])] for _ in range(200)]
            (seconds, others, empty), means = np.median(turns, axis=0), np.mean(turns, axis=0)
            yield "A step of 200 arms: milliseconds", seconds * 1000
            yield "  against /healthz", seconds / empty
            yield "  times as fast as the other release", others / seconds
            yield "  the same, by the mean", means[1] / means[0]


def crowd(options: argparse.Namespace) -> Figures:
    for database in ["SQLite", *(["PostgreSQL"] if options.postgres else [])]:
        with ExitStack() as stack, ThreadPoolExecutor(32) as pool:
            sides = []
            for python in options.pythons:
                stores = {}
                if database == "PostgreSQL":
                    stores["NSWHITTLE_DATABASE_URL"] = stack.enter_context(own_schema(options.postgres))
                url = stack.enter_context(service(python, workers=2, **stores)).url
                sides.append([Cohort(url, SMALL_ARMS) for _ in range(32)])
                list(pool.map(lambda cohort: cohort.steps(_WINDOW_FULL), sides[-1]))
            for _ in range(options.runs):
                own, other = (_rate(pool, cohorts) for cohorts in sides)
                yield f"32 cohorts at once on {database}: steps a second", own
                yield f"  on {database}, against the other release", own / other


def neighbour(options: argparse.Namespace) -> Figures:
    with service(options.pythons[0]) as own, service(options.pythons[1]) as other:
        sides = [(Cohort(each.url, 1_000_000), Cohort(each.url, SMALL_ARMS)) for each in (own, other)]
        for large, small in sides:
            large.steps(3), small.steps(_WINDOW_FULL)
        for _ in range(options.runs):
            p99, other_p99 = (np.quantile(_beside_posts(*side), 0.99) for side in sides)
            yield "Another cohort's step while a million arms are posted: p99 in seconds", p99
            yield "  against the other release's", p99 / other_p99


def first_steps(options: argparse.Namespace) -> Figures:
    """Each run is a new install, with no kernel cached."""
    for _ in range(options.runs):
        ready, slowest = [], []
        for python in options.pythons:
            started = time.perf_counter()
            with TemporaryDirectory() as kernels, service(python, NUMBA_CACHE_DIR=kernels) as (url, _, _):
                ready.append(time.perf_counter() - started)
                steps = Cohort(url, SMALL_ARMS).steps(60)
                slowest.append(max(steps) / np.median(steps))
        yield "From a new install to ready: seconds", ready[0]
        yield "  against the other release", ready[0] / ready[1]
        yield "  the slowest of the next 60 steps, against their median", slowest[0]


def pages(options: argparse.Namespace) -> Figures:
    with service() as (url, _, _):
        cohort = Cohort(url, 10_000)
        cohort.steps(_WINDOW_FULL)
        page = f"/cohort?cohort={cohort.name}"
        for _ in range(options.runs):
            cohort.step()
            seconds = [(timed(cohort.http, "GET", page)[0], _empty(cohort)) for _ in range(21)]
            drawn, empty = np.median(seconds[1:], axis=0)
            yield "A cohort's page with its chart, once drawn, against /healthz", drawn / empty
            alone, watched = (_steps_beside_pages(cohort, f"{url}{page}", count) for count in (0, 4))
            yield "A step beside four open pages, against none: the mean", np.mean(watched) / np.mean(alone)
            yield "  the p99", np.quantile(watched, 0.99) / np.quantile(alone, 0.99)


def _steps_beside_pages(cohort: Cohort, page: str, count: int) -> list[float]:
    """Each open page asks for itself as often as the dashboard's script ever does."""
    finished = threading.Event()

    def keep_open(delay: float) -> None:
        with httpx.Client(trust_env=False, timeout=60) as browser:
            while not finished.wait(delay):
                browser.get(page).raise_for_status()
                delay = 1.5

    with ThreadPoolExecutor(4) as pool:
        tabs = pool.map(keep_open, [1.5 * tab / 4 for tab in range(count)])
        seconds = cohort.steps(240)
        finished.set()
        list(tabs)
    return seconds


def _empty(cohort: Cohort) -> float:
    return timed(cohort.http, "GET", "/healthz")[0]


def _rate(pool: ThreadPoolExecutor, cohorts: list[Cohort]) -> float:
    started = time.perf_counter()
    count = sum(map(len, pool.map(lambda cohort: cohort.steps(20), cohorts)))  # any error would raise
    return count / (time.perf_counter() - started)


def _beside_posts(large: Cohort, small: Cohort) -> list[float]:
    """The body is made first, so that this process is idle while it measures."""
    post = partial(timed, large.http, "POST", f"/v1/cohorts/{large.name}/steps", large.body())
    poster, seconds = threading.Thread(target=lambda: [post() for _ in range(3)]), []
    poster.start()
    while poster.is_alive():
        seconds.append(small.step())
        time.sleep(0.02)
    return seconds


PARTS: dict[str, Callable[[argparse.Namespace], Figures]] = {
    part.__name__: part for part in (indices, large_step, small_step, crowd, neighbour, first_steps, pages)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", help="the Python of the release to compare with")
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--postgres", help="a database in which `crowd` may make schemas")
    options = parser.parse_intermixed_args()
    options.pythons = sys.executable, options.other
    for part in options.parts or PARTS:
        figures = defaultdict(list)
        for name, value in PARTS[part](options):
            figures[name].append(value)
        for name, values in figures.items():
            print(f"{name}: {np.median(values):.3g} ({min(values):.3g} to {max(values):.3g})", flush=True)


if __name__ == "__main__":
    main()
