"""The fault test's own parts, for tests that need a server to themselves."""

import importlib
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest


@pytest.fixture
def harness(monkeypatch):
    if sys.platform != "linux":
        pytest.skip("the fault test needs Linux")
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    return lambda module: importlib.import_module(f"benchmarks.faults.{module}")


@pytest.fixture
def own_postgres(harness):
    postgres = harness("postgres")
    if not postgres.postgres_binaries():
        pytest.skip("PostgreSQL's server is not installed")
    with TemporaryDirectory() as name:  # pytest's own folders are closed to the user that the server runs as
        folder = Path(name)
        folder.chmod(0o711)
        server = postgres.Postgres(folder / "postgres", folder / "log")
        server.start()
        try:
            server.revive()
            yield server
        finally:
            server.stop()
