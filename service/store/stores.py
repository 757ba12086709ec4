"""The stores that a use case works with."""

from typing import Self

from nswhittle.service.errors import NotFound
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.store.audit.log import AuditLog
from nswhittle.service.store.copies.memory import MemoryCache
from nswhittle.service.store.copies.windows import WindowStore
from nswhittle.service.store.jobs.queue import JobQueue
from nswhittle.service.store.jobs.states import JobStore
from nswhittle.service.store.keys import KeyStore
from nswhittle.service.store.sql.database import SQLITE_FILE, Database


class Stores:
    """Nothing connects until it is used, so a command that needs only SQL runs without Redis."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings)
        self.audit = AuditLog(self.database)
        self.keys = KeyStore(self.database)
        self.windows = WindowStore(settings)
        self.jobs = JobStore(self.database)
        self.queue = JobQueue(settings)
        self.memory = MemoryCache(settings.memory_cache_bytes)

    @classmethod
    def migrated(cls, settings: Settings, create: bool = True) -> Self:
        if not create and settings.database_url is None and not (settings.data_dir / SQLITE_FILE).exists():
            raise NotFound(f"there is no audit in {settings.data_dir}: give --data-dir, or set NSWHITTLE_DATABASE_URL")
        stores = cls(settings)
        stores.database.migrate()
        return stores

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.memory.await_saving()
        self.windows.close()
        self.queue.close()
        self.database.engine.dispose()
