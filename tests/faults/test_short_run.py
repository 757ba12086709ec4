"""The fault test, with each kind of fault once. Those that last until a timeout are left to the full run."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from serving import installed

UNTIL_A_TIMEOUT = {"freeze_redis", "lock_database", "black_hole", "strand_transaction"}
ON_SQLITE = {"kill_worker", "kill_worker_in_rebuild", "kill_job_worker", "race_different_batches", "fill_disk"}


def run(kinds, *options):
    command = [sys.executable, "-m", "benchmarks.faults", "--clients", "2", *options, "--kinds", *kinds]
    ended = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    report = json.loads(ended.stdout)
    assert report["problems"] == []
    assert {kind: row["faults"] for kind, row in report["kinds"].items()} == dict.fromkeys(kinds, 1)
    assert report["kinds"]["fill_disk"]["503s"] > 0
    assert min(report["counts"][name] for name in ("rebuilds", "corrections", "events", "messages")) > 0
    return report


@pytest.mark.slow
def test_no_fault_loses_doubles_or_changes_a_step_behind_a_pooler(harness, postgres):
    installed("pgbouncer")
    report = run(harness("tables").KINDS.keys() - UNTIL_A_TIMEOUT - ON_SQLITE | {"fill_disk"}, "--pooler")
    assert (report["setup"], report["counts"]["failovers"]) == ("pooler", 1)
    assert len(report["changes"]) == 7


@pytest.mark.slow
def test_no_fault_loses_a_step_a_rebuild_or_a_replay_on_sqlite(postgres):
    """It needs no PostgreSQL, but takes as long as the tests that do, and runs when they do."""
    report = run(ON_SQLITE, "--database", "sqlite", "--no-mount")
    assert (report["setup"], report["full_disk"]) == ("sqlite", "file-size limit")
    assert min(report["counts"][name] for name in ("background_rebuilds", "replay_jobs_done")) > 0
