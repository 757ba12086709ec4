"""The fault test's own parts, for tests that need a server to themselves."""

import importlib
import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest


@pytest.fixture(scope="session")
def harness():
    if sys.platform != "linux":
        pytest.skip("the fault test needs Linux")
    return lambda module: importlib.import_module(f"benchmarks.faults.{module}")


@pytest.fixture(scope="session")
def postgres(harness):
    """These tests start servers of their own. The variable only says that tests on PostgreSQL are wanted."""
    if not os.environ.get("NSWHITTLE_TEST_DATABASE_URL"):
        pytest.skip("set NSWHITTLE_TEST_DATABASE_URL")
    if not harness("postgres").postgres_binaries():
        pytest.skip("PostgreSQL's server is not installed")
    return harness("postgres")


def _running(postgres):
    with TemporaryDirectory() as name:  # pytest's own folders are closed to the user that the server runs as
        folder = Path(name)
        folder.chmod(0o711)
        server = postgres.Postgres(folder / "postgres", folder / "log")
        try:
            server.revive()
            yield server
        finally:
            server.stop()


@pytest.fixture
def own_postgres(postgres):
    """For a test that stops it."""
    yield from _running(postgres)


@pytest.fixture(scope="session")
def server(postgres):
    """A PostgreSQL that tests share. Each makes tables or databases of its own in it."""
    yield from _running(postgres)
