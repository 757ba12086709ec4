"""`nswhittle worker`."""

from nswhittle.service.cli.options import DataDir


def worker(data_dir: DataDir = None) -> None:
    """Run replay jobs. It needs the service's NSWHITTLE_DATABASE_URL and NSWHITTLE_REDIS_URL, or its data folder."""
    from nswhittle.service.replays.worker import work
    from nswhittle.service.runtime.logs import configure_logs
    from nswhittle.service.runtime.settings import read_settings
    from nswhittle.service.store.embedded import with_running_redis
    from nswhittle.service.store.stores import Stores

    settings = with_running_redis(read_settings(data_dir=data_dir))
    configure_logs(settings)
    with Stores.migrated(settings, create=False) as stores:
        work(stores)
