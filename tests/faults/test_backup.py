"""The backup and restore commands of docs/how-to/operations.md, run as written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import psycopg
import pytest
from cohorts import create, take
from pydantic import SecretStr
from serving import in_process

MANUAL = Path(__file__).parents[2] / "docs" / "how-to" / "operations.md"


def commands_under(heading):
    section = MANUAL.read_text().partition(f"### {heading}\n")[2].partition("\n##")[0]
    return re.findall(r"```text\n(.*?)```", section, re.DOTALL)


def check_round_trip(heading, live, restored, folder, environment):
    """Redis is left as it was, ahead of the restored database and with another history."""
    backup, restore = commands_under(heading)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"} | environment

    def shell(commands):
        result = subprocess.run(["sh", "-ec", commands], cwd=folder, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return result.stdout

    with in_process(live, snapshot_interval=3) as api:
        undisturbed = take(api, create(api, "undisturbed"), range(1, 9))
        take(api, path := create(api), range(1, 6))
        shell(backup)
        take(api, path, [6, 7], arms=7)
    assert '"calls": 5 steps verified' in shell(restore)
    with in_process(restored) as api:
        assert take(api, path, [6, 7, 8]) == undisturbed[5:]


def test_sqlite_is_restored_from_a_backup_taken_while_serving(embedded_settings, tmp_path):
    live, restored = (
        embedded_settings.model_copy(update={"data_dir": tmp_path / name}) for name in ("nswhittle-data", "restored")
    )
    check_round_trip("SQLite", live, restored, tmp_path, {})


def test_postgres_is_restored_from_a_backup_taken_while_serving(embedded_settings, server, tmp_path):
    if not shutil.which("pg_dump"):
        pytest.skip("PostgreSQL's client is not installed")
    urls = server.url(), server.url().replace("/postgres?", "/restored?")
    with psycopg.connect(urls[0], autocommit=True) as connection:
        connection.execute("CREATE DATABASE restored")
    live, restored = (embedded_settings.model_copy(update={"database_url": SecretStr(url)}) for url in urls)
    check_round_trip("PostgreSQL", live, restored, tmp_path, {"NSWHITTLE_DATABASE_URL": urls[0], "NEW_URL": urls[1]})
