"""`nswhittle worker`."""

from nswhittle.service.cli.options import DataDir


def worker(data_dir: DataDir = None) -> None:
    """Run replays and outlooks. It needs the service's data folder, or the URLs of its database and Redis."""
    from nswhittle.service.job_worker import work
    from nswhittle.service.runtime.logs import configure_logs
    from nswhittle.service.runtime.settings import read_settings
    from nswhittle.service.store.embedded import with_running_redis
    from nswhittle.service.store.stores import Stores

    settings = with_running_redis(read_settings(data_dir=data_dir))
    configure_logs(settings)
    with Stores.migrated(settings, create=False) as stores:
        work(stores)
