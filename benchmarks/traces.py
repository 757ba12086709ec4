"""Time and peak memory of reading a CSV trace, at one size and at ten times that size.

    python benchmarks/traces.py [--rows 10000000] [--arms 100000] [--shuffled] [--against OTHER/.venv/bin/python]

Each read runs in a process of its own. The exit status is 1 if the large one takes 2 GB or 12 times as long.
`--against` names the Python of another installation, such as the first release's. The two then read the large file
in turns, and the status is also 1 if this one takes over 1.2 times the other's least time or memory.
"""

import argparse
import json
import multiprocessing
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from nswhittle.service.files.writing import write_table

MOST_BYTES = 2e9
MOST_RATIO = 12
MOST_AGAINST = 1.2
READ = """
import json, pathlib, resource, sys, time
from nswhittle.service.traces.reading import read_trace

start, start_cpu = time.perf_counter(), time.process_time()
trace = read_trace(pathlib.Path(sys.argv[1]))
seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - start_cpu
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps({"rows": len(trace.steps), "seconds": seconds, "cpu_seconds": cpu_seconds, "peak_bytes": peak}))
"""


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


def measure(path: Path, python: str = sys.executable) -> dict[str, float]:
    answer = subprocess.run([python, "-c", READ, path], cwd=path.parent, stdout=subprocess.PIPE, check=True)
    return json.loads(answer.stdout)


def compare(path: Path, other: str, turns: int) -> dict[str, float]:
    """This installation's least time and memory over the other's."""
    pairs = [(measure(path), measure(path, other)) for _ in range(turns)]
    if any(ours["rows"] != theirs["rows"] for ours, theirs in pairs):
        raise SystemExit("the two installations read different numbers of rows")
    return {
        figure: min(ours[figure] for ours, _ in pairs) / min(theirs[figure] for _, theirs in pairs)
        for figure in ("seconds", "cpu_seconds", "peak_bytes")
    }


def in_child(function: Callable, *arguments: object):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=10_000_000, help="rows of the larger file")
    parser.add_argument("--arms", type=int, default=100_000)
    parser.add_argument("--shuffled", action="store_true", help="write the rows in random order")
    parser.add_argument("--against", metavar="PYTHON", help="of another installation to compare with")
    parser.add_argument("--turns", type=int, default=3, help="reads by each, with --against")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    results = []
    with TemporaryDirectory() as folder:
        path = Path(folder, "trace.csv")
        for rows in (options.rows // 10, options.rows):
            in_child(write, path, rows, options.arms, options.shuffled)
            results.append(measure(path) | {"file_bytes": path.stat().st_size})
            if results[-1]["rows"] != rows:
                raise SystemExit(f"wrote {rows:,} rows and read {results[-1]['rows']:,}")
        against = compare(path, str(Path(options.against).absolute()), options.turns) if options.against else {}
    small, large = results
    ratio = large["seconds"] / small["seconds"]
    if options.json:
        print(json.dumps({"reads": results, "time_ratio": ratio, "against": against}))
    else:
        for result in results:
            print(
                f"{result['rows']:>12,} rows  {result['file_bytes'] / 1e6:5.0f} MB file  {result['seconds']:6.2f} s  "
                f"{result['cpu_seconds']:6.2f} s of CPU  {result['peak_bytes'] / 1e6:5.0f} MB peak"
            )
        print(f"ten times the rows take {ratio:.1f} times as long")
        for figure, times in against.items():
            print(f"{figure}: {times:.2f} times the other installation's")
    is_behind = against and max(against["seconds"], against["peak_bytes"]) > MOST_AGAINST
    return int(large["peak_bytes"] >= MOST_BYTES or ratio > MOST_RATIO or bool(is_behind))


if __name__ == "__main__":
    sys.exit(main())
