"""PostgreSQL as operators set it up: behind a pooler, at its limits, with few rights, or in another encoding."""

import os
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psycopg
import pytest
import sqlalchemy as sa
from cohorts import SETTINGS, create, problem, take
from pydantic import SecretStr
from serving import eventually, free_port, in_process, installed, stores_of

from nswhittle.service.cohorts.learners.verification import verify_cohort
from nswhittle.service.errors import Unavailable
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.store.sql.database import Database
from nswhittle.service.store.stores import Stores


def administer(server, *statements):
    with psycopg.connect(server.url(), autocommit=True) as connection:
        for statement in statements:
            connection.execute(statement)


def new_database(server, name, role="", database=None):
    options = f"OWNER {name}" if database is None else database
    administer(server, f"CREATE ROLE {name} LOGIN PASSWORD 'secret' {role}", f"CREATE DATABASE {name} {options}")
    url = sa.make_url(server.url()).set(username=name, password="secret", database=name)
    return SecretStr(url.render_as_string(hide_password=False))


@contextmanager
def pooled(server, name, pool_size):
    """A new database behind PgBouncer in transaction mode, which takes its backends in turn."""
    binary, port = installed("pgbouncer"), free_port()
    new_database(server, name)
    (server.home / "users.txt").write_text(f'"{name}" "secret"\n')
    (server.home / "pooler.ini").write_text(
        f"[databases]\n{name} = host={server.home} port=5432\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
        f"listen_port = {port}\nunix_socket_dir =\nauth_type = plain\nauth_file = users.txt\n"
        f"pool_mode = transaction\ndefault_pool_size = {pool_size}\nserver_round_robin = 1\n"
    )

    def listening():
        assert process.poll() is None, "PgBouncer did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    user = ["--user", "nobody"] if os.geteuid() == 0 else []
    with subprocess.Popen([binary, *user, "pooler.ini"], cwd=server.home) as process:
        try:
            eventually(listening)
            yield SecretStr(f"postgresql://{name}:secret@127.0.0.1:{port}/{name}?sslmode=disable&gssencmode=disable")
        finally:
            process.kill()


def outlasts_the_watch(url, monkeypatch):
    monkeypatch.setattr("nswhittle.service.store.sql.postgres._SILENCE_SECONDS", 0.2)
    database = Database(Settings(database_url=url))
    try:
        with database.write() as connection:
            return connection.exec_driver_sql("SELECT true FROM pg_sleep(1.3)").scalar()
    finally:
        database.engine.dispose()


def test_every_step_succeeds_behind_a_pooler(server, embedded_settings):
    with (
        pooled(server, "pooled", 3) as url,
        in_process(embedded_settings, database_url=url, snapshot_interval=2) as api,
        ThreadPoolExecutor(4) as pool,
    ):
        decisions = list(pool.map(lambda name: take(api, create(api, name), range(1, 9)), "abcd"))
        assert decisions == decisions[:1] * 4
        assert verify_cohort(stores_of(api), "a").verified == 8
        assert api.get("/readyz").is_success


def test_slow_statement_survives_a_pooler_with_no_backend_to_spare(server, monkeypatch):
    with pooled(server, "crowded", 1) as url:
        assert outlasts_the_watch(url, monkeypatch)


def test_request_queued_at_a_pooler_fails_once_the_database_is_known_to_be_down(own_postgres, monkeypatch):
    """Or it would wait for the pooler's own `query_wait_timeout`."""
    monkeypatch.setattr("nswhittle.service.store.sql.postgres._SILENCE_SECONDS", 0.2)
    with ThreadPoolExecutor(1) as pool, pooled(own_postgres, "orphaned", 1) as url:
        database = Database(Settings(database_url=url))
        database.ping()
        own_postgres.stop()
        time.sleep(0.5)  # the pooler drops its dead backend
        assert isinstance(pool.submit(database.ping).exception(timeout=20), Unavailable)
        database.engine.dispose()


def test_slow_statement_survives_the_connection_limit_but_not_for_ever(server, monkeypatch):
    assert outlasts_the_watch(new_database(server, "limited", role="CONNECTION LIMIT 1"), monkeypatch)
    monkeypatch.setattr("nswhittle.service.store.sql.postgres._UNEXPLAINED_SECONDS", 0.3)
    with pytest.raises(Unavailable):
        outlasts_the_watch(new_database(server, "bounded", role="CONNECTION LIMIT 1"), monkeypatch)


@pytest.mark.parametrize(("name", "search_path"), [("guest", "public"), ("lost", "missing")])
def test_role_without_rights_on_a_schema_is_told_what_to_grant(server, name, search_path):
    url = new_database(server, name, database="")
    with psycopg.connect(sa.make_url(server.url()).set(database=name).render_as_string(False)) as connection:
        connection.execute("REVOKE CREATE ON SCHEMA public FROM PUBLIC")
        connection.execute(f"ALTER ROLE {name} SET search_path = {search_path}")
    with Stores(Settings(database_url=url)) as stores, pytest.raises(Unavailable, match="GRANT USAGE, CREATE"):
        stores.database.migrate()


def test_sql_ascii_database_keeps_any_name(server, embedded_settings):
    url = new_database(server, "bytes", database="OWNER bytes ENCODING 'SQL_ASCII' TEMPLATE template0")
    with in_process(embedded_settings, database_url=url) as api:
        take(api, create(api, "कॉल"), [1, 2])
        assert [(each["cohort"], each["step"]) for each in api.get("/v1/cohorts").json()["items"]] == [("कॉल", 2)]


def test_name_that_the_databases_encoding_lacks_is_refused(server, embedded_settings):
    url = new_database(server, "latin", database="OWNER latin ENCODING 'LATIN1' TEMPLATE template0")
    with in_process(embedded_settings, database_url=url) as api:
        assert api.get(create(api, "Zoë")).json()["cohort"] == "Zoë"
        assert "UTF8" in problem(api.put("/v1/cohorts/कॉल", json=SETTINGS), 422)["detail"]


def test_read_only_database_is_not_ready(server, embedded_settings):
    with in_process(embedded_settings, database_url=new_database(server, "replica")) as api:
        assert api.get("/readyz").is_success
        administer(server, "ALTER DATABASE replica SET default_transaction_read_only = on")
        stores_of(api).database.engine.dispose()
        assert "read-only" in problem(api.get("/readyz"), 503)["detail"]
