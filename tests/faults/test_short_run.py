"""The fault test, with each kind of fault once."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the fault test needs Linux")


@pytest.mark.parametrize(("database", "options", "kinds"), [("postgres", [], 18), ("sqlite", ["--no-mount"], 12)])
def test_no_fault_loses_doubles_or_changes_a_step(database, options, kinds):
    command = [sys.executable, "-m", "benchmarks.faults", "--database", database, *options]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    if "initdb is neither" in run.stderr:
        pytest.skip("PostgreSQL's server is not installed")
    assert run.returncode == 0, run.stdout + run.stderr
    result = json.loads(run.stdout)
    assert (result["problems"], result["database"]) == ([], database)
    assert [row["faults"] for row in result["kinds"].values()] == [1] * kinds
    assert result["rebuilds"] > 0
    assert result["kinds"]["fill_disk"]["503s"] > 0
    assert len(result["changes"]) == 7
