import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from serving import run

from nswhittle.service.errors import Invalid, Unavailable
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.tables import metadata


def test_migrations_give_the_schema_that_the_code_expects(settings):
    with Stores.migrated(settings) as stores, stores.database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


@pytest.mark.slow
def test_processes_that_start_together_migrate_once(settings):
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda name: run("keys", "create", name, env=settings.as_environment()), "abc"))
    assert [result.returncode for result in results] == [0, 0, 0], [result.stderr for result in results]
    with Stores(settings) as stores:
        assert [key.name for key in stores.keys.all()] == ["a", "b", "c"]


def test_database_of_a_later_release_is_refused(settings):
    with Stores.migrated(settings) as stores:
        with stores.database.write() as connection:
            connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
        with pytest.raises(Invalid, match="later release"):
            stores.database.migrate()


@pytest.mark.parametrize("url", ["mysql://me:hunter2@db/x", "hunter2", "postgresql://me:x@hunter2@db/x", "sqlite://"])
def test_bad_url_is_refused_without_its_password(url):
    with pytest.raises(Invalid, match="NSWHITTLE_DATABASE_URL") as refusal:
        Stores(Settings(database_url=url))
    assert "hunter2" not in str(refusal.value)


def test_sqlite_flushes_the_drive_on_macos(tmp_path):
    with Stores.migrated(Settings(data_dir=tmp_path)) as stores, stores.database.read() as connection:
        assert [connection.exec_driver_sql(f"PRAGMA {name}").scalar() for name in ("fullfsync", "synchronous")] == [
            1,
            2,
        ]


def test_bad_statement_is_not_blamed_on_the_store(tmp_path):
    with (
        Stores.migrated(Settings(data_dir=tmp_path)) as stores,
        pytest.raises(sa.exc.OperationalError, match="syntax"),
        stores.database.read() as connection,
    ):
        connection.exec_driver_sql("SELECT FROM")


def test_file_that_is_no_database_and_folder_that_is_none_are_named(tmp_path):
    (tmp_path / "audit.sqlite").write_text("arm,state\n" * 100)
    with pytest.raises(Unavailable, match="not SQLite's"):
        Stores.migrated(Settings(data_dir=tmp_path))
    with pytest.raises(Invalid, match="cannot write beside"):
        Stores.migrated(Settings(database_url=f"sqlite:///{tmp_path}/audit.sqlite/inner.sqlite"))


def test_deleted_text_leaves_the_files_once_an_open_reader_has_gone(tmp_path):
    def on_disk():
        return any(b"forget-me" in file.read_bytes() for file in tmp_path.glob("audit.sqlite*"))

    with (
        Stores.migrated(Settings(data_dir=tmp_path)) as stores,
        closing(sqlite3.connect(tmp_path / "audit.sqlite", check_same_thread=False)) as reader,
    ):
        stores.keys.create("forget-me")
        reader.executescript("BEGIN; SELECT * FROM api_keys;")
        with stores.database.write() as connection:
            connection.exec_driver_sql("DELETE FROM api_keys")
        assert not stores.database.forget_deleted(patience=0)
        threading.Timer(0.2, reader.rollback).start()
        assert stores.database.forget_deleted()
        assert not on_disk()
