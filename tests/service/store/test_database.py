from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from serving import run

from nswhittle.service.errors import Invalid
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.tables import metadata


def test_migrations_give_the_schema_that_the_code_expects(settings):
    with Stores.migrated(settings) as stores, stores.database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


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
