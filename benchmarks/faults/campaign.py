"""Several runs of the fault test side by side, each with its own seed, and tables of what they found.

python -m benchmarks.faults.campaign FOLDER [--faults N] [--seed S] [--minutes M]

Each run leaves its report and its log in FOLDER. Without --faults, the tables are made from the reports already there.
"""

import argparse
import json
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from .tables import SETUPS, markdown

_OPTIONS = {"sqlite": ["--database", "sqlite"], "postgres": ["--database", "postgres"], "pooler": ["--pooler"]}


def run_all(folder: Path, faults: int, rigs: int, setups: list[str], first_seed: int, options: list[str]) -> None:
    """The set-ups take turns. A run that fails stops no other."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        runs = []
        for number in range(rigs):
            setup, seed = setups[number % len(setups)], first_seed + number
            own = ["--faults", str((faults + number) // rigs), "--seed", str(seed), *_OPTIONS[setup], *options]
            report, log = (stack.enter_context((folder / f"{setup}-{seed}.{end}").open("w")) for end in ("json", "log"))
            runs.append(subprocess.Popen([sys.executable, "-m", __package__, *own], stdout=report, stderr=log))
        for run in runs:
            run.wait()


def read_reports(folder: Path) -> tuple[list[dict], list[str]]:
    """The reports, and the problems of all the runs."""
    reports, problems = [], []
    for path in sorted(folder.glob("*.json")):
        try:
            reports.append(json.loads(path.read_text()))
            problems += [f"{path.name}: {problem[:1000]}" for problem in reports[-1]["problems"]]
        except ValueError:
            problems.append(f"{path.name}: the run left no report; see {path.with_suffix('.log')}")
    return reports, problems


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--faults", type=int, help="in all")
    parser.add_argument("--rigs", type=int, default=6, help="side by side")
    parser.add_argument("--setups", nargs="+", choices=SETUPS, default=list(SETUPS), help="which the rigs take in turn")
    parser.add_argument("--seed", type=int, default=1, help="the first run's; the others count up from it")
    parser.add_argument("--minutes", default="inf", help="then each run starts no more faults, and checks")
    options = parser.parse_args()
    if options.faults is not None:
        limit = ["--minutes", options.minutes]
        run_all(options.folder, options.faults, options.rigs, options.setups, options.seed, limit)
    reports, problems = read_reports(options.folder)
    if reports:
        print(markdown(reports))
    if problems or not reports:
        sys.exit("\n".join(problems) or f"there is no report in {options.folder}")


if __name__ == "__main__":
    main()
