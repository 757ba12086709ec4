"""Time and peak memory of reading a CSV trace, at one size and at ten times that size.

    python benchmarks/traces.py [--rows 10000000] [--arms 100000] [--shuffled]

Each read runs in a process of its own. The exit status is 1 if the large one takes 2 GB or 12 times as long.
"""

import argparse
import json
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from nswhittle.service.files.writing import write_table
from nswhittle.service.traces.reading import read_trace

MOST_BYTES = 2e9
MOST_RATIO = 12


def frames(rows: int, arms: int, shuffled: bool) -> Iterator[pl.DataFrame]:
    random = np.random.default_rng(0)
    slots = random.permutation(rows) if shuffled else np.arange(rows)
    for part in np.array_split(slots, max(1, rows // 500_000)):
        draws = {"slot": part, "state": random.random(len(part)), "action": random.random(len(part))}
        yield pl.DataFrame(draws).select(
            step=pl.date(2020, 1, 6) + pl.duration(weeks=pl.col("slot") // arms),
            arm=pl.format("patient-{}", pl.col("slot") % arms),
            state=pl.when(pl.col("state") < 0.4).then(pl.lit("lapsed")).otherwise(pl.lit("engaged")),
            action=(pl.col("action") < 0.1).cast(pl.Int8),
        )


def write(path: Path, rows: int, arms: int, shuffled: bool) -> None:
    write_table(frames(rows, arms, shuffled), path, "csv")


def measure(path: Path) -> dict[str, float]:
    start, start_cpu = time.perf_counter(), time.process_time()
    trace = read_trace(path)
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - start_cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"rows": len(trace.steps), "seconds": seconds, "cpu_seconds": cpu_seconds, "peak_bytes": peak}


def in_child(function: Callable, *arguments: object):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=10_000_000, help="rows of the larger file")
    parser.add_argument("--arms", type=int, default=100_000)
    parser.add_argument("--shuffled", action="store_true", help="write the rows in random order")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    results = []
    with TemporaryDirectory() as folder:
        path = Path(folder, "trace.csv")
        for rows in (options.rows // 10, options.rows):
            in_child(write, path, rows, options.arms, options.shuffled)
            results.append(in_child(measure, path) | {"file_bytes": path.stat().st_size})
            if results[-1]["rows"] != rows:
                raise SystemExit(f"wrote {rows:,} rows and read {results[-1]['rows']:,}")
    small, large = results
    ratio = large["seconds"] / small["seconds"]
    if options.json:
        print(json.dumps({"reads": results, "time_ratio": ratio}))
    else:
        for result in results:
            print(
                f"{result['rows']:>12,} rows  {result['file_bytes'] / 1e6:5.0f} MB file  {result['seconds']:6.2f} s  "
                f"{result['cpu_seconds']:6.2f} s of CPU  {result['peak_bytes'] / 1e6:5.0f} MB peak"
            )
        print(f"ten times the rows take {ratio:.1f} times as long")
    return int(large["peak_bytes"] >= MOST_BYTES or ratio > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
