"""What the fault test's few clients and quick statements do not reach."""

import signal
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest
import sqlalchemy as sa
from cohorts import batch, create, problem, take
from pydantic import SecretStr
from serving import eventually, in_process, stores_of

from nswhittle.service import job_worker as worker
from nswhittle.service.errors import Unavailable
from nswhittle.service.replays import run
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.store.sql.database import Database


def test_slow_statement_is_not_taken_for_a_hang(server):
    database = Database(Settings(database_url=server.url()))
    with database.write() as connection:
        assert connection.exec_driver_sql("SELECT 7 FROM pg_sleep(4.5)").scalar() == 7
    database.engine.dispose()


def test_writer_that_freezes_after_inserting_several_rows_loses_its_lock(server):
    database, insert = Database(Settings(database_url=server.url())), sa.text("INSERT INTO held VALUES (:key)")

    def takes_the_key():
        with suppress(Unavailable), database.write() as other:
            return other.execute(insert, {"key": 1}).rowcount

    with database.write() as connection:
        connection.exec_driver_sql("CREATE TABLE held (key integer PRIMARY KEY)")
    with pytest.raises(Unavailable), database.write() as frozen:
        frozen.execute(insert, [{"key": 1}, {"key": 2}])
        assert not takes_the_key()
        eventually(takes_the_key, 20)
    database.engine.dispose()


def test_queued_requests_do_not_each_wait_for_a_frozen_redis(harness, embedded_settings, tmp_path_factory, caplog):
    server = harness("servers").Redis(tmp_path_factory.mktemp("r"))
    try:
        server.revive()
        with in_process(embedded_settings, redis_url=SecretStr(server.url)) as api, ThreadPoolExecutor(8) as pool:
            take(api, path := create(api), [1])
            server.process.send_signal(signal.SIGSTOP)
            for response in pool.map(lambda _: api.post(f"{path}/steps", json=batch(2)), range(8)):
                problem(response, 503)
            timeouts = caplog.text.count("Redis failed: Timeout")
            assert 1 <= timeouts <= 8 + 2  # the rate's count for each request, side by side, and the head of the queue
            server.process.send_signal(signal.SIGCONT)
            eventually(lambda: api.post(f"{path}/steps", json=batch(2)).status_code == 201)
    finally:
        server.kill()


def test_replay_that_ends_while_the_database_is_locked_keeps_its_result(embedded_api, monkeypatch, caplog):
    stores = stores_of(embedded_api)
    take(embedded_api, create(embedded_api), [1, 2, 3])
    job = embedded_api.post("/v1/replays", json={"cohort": "calls", "policies": ["random"], "draws": 2}).json()["id"]
    other = sqlite3.connect(stores.database.engine.url.database, check_same_thread=False)

    replay = run.replay_cohort

    def replay_and_lock(*arguments, **options):
        result = replay(*arguments, **options)
        other.execute("BEGIN IMMEDIATE")
        return result

    monkeypatch.setattr(run, "replay_cohort", replay_and_lock)
    monkeypatch.setattr(worker, "_HEARTBEAT_SECONDS", 600)
    with ThreadPoolExecutor() as pool:
        with closing(other):
            running = pool.submit(worker.run_job, stores, job, threading.Event())
            eventually(lambda: "database is locked" in caplog.text, 120)
        running.result()
    assert (stores.jobs.find(job).status, stores.jobs.find(job).attempts) == ("done", 1)
