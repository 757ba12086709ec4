"""Running the service: its stores, its HTTP workers and its job worker."""

import logging
import os
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import ExitStack
from tempfile import TemporaryDirectory

import uvicorn
from uvicorn.supervisors import Multiprocess

from nswhittle.service.errors import Conflict, Invalid
from nswhittle.service.runtime.child_processes import supervised
from nswhittle.service.runtime.logs import configure_logs
from nswhittle.service.runtime.settings import Settings, is_loopback

_GRACE_SECONDS = 30
_SILENT_WORKER_SECONDS = 120  # parsing a million arms holds the GIL, and uvicorn kills a worker that stays silent

log = logging.getLogger(__name__)


def serve(
    settings: Settings, host: str, port: int, workers: int, job_workers: int, listening: Callable[[str], None]
) -> None:
    """Until SIGINT or SIGTERM; requests under way are finished first. `listening` is given the service's address."""
    configure_logs(settings)
    with ExitStack() as stack:
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # unwinds the stack, which the default action would not
        # The metrics library reads this when it is first imported, so the stores are imported after it.
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = stack.enter_context(TemporaryDirectory(prefix="nswhittle-"))
        from nswhittle.service.store.embedded import embedded_redis
        from nswhittle.service.store.stores import Stores

        if settings.redis_url is None:
            settings = stack.enter_context(embedded_redis(settings))
        with Stores.migrated(settings) as stores:
            if not (is_loopback(host) or settings.allow_no_key or settings.api_key or stores.keys.in_use()):
                raise Invalid(
                    f"serving on {host} without an API key would let anyone in. Set NSWHITTLE_API_KEY, make a key "
                    "with `nswhittle keys create NAME`, or pass --allow-no-key"
                )
            stores.windows.ping()
        os.environ.update(settings.as_environment())
        listener = stack.enter_context(_listen(host, port))
        if settings.redis_cluster and not settings.jobs_redis_url:
            log.warning("replay jobs are off: beside a cluster they need NSWHITTLE_JOBS_REDIS_URL")
        else:
            for _ in range(job_workers):
                stack.enter_context(supervised("a job worker", [sys.executable, "-m", "nswhittle", "worker"]))
        listening(_address(host, listener.getsockname()[1]))
        _run(listener, workers)


class _Workers(Multiprocess):
    def keep_subprocess_alive(self) -> None:
        for worker in self.processes:  # or a worker that dies during a ping is awaited for the whole timeout
            worker.child_conn.close()
        super().keep_subprocess_alive()


def _run(listener: socket.socket, workers: int) -> None:
    config = uvicorn.Config(
        "nswhittle.service.app:worker_app",
        factory=True,
        workers=workers,
        lifespan="on",
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_keep_alive=65,
        timeout_graceful_shutdown=_GRACE_SECONDS,
        timeout_worker_healthcheck=_SILENT_WORKER_SECONDS,
    )
    if workers > 1:
        _Workers(config, sockets=[listener]).run()
    else:
        uvicorn.Server(config).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
        )
    except OSError as error:
        raise Conflict(
            f"cannot listen on {host} port {port}: {error.strerror}; give another --port or --host"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _address(host: str, port: int) -> str:
    reachable = {"0.0.0.0": "127.0.0.1", "::": "::1", "": "127.0.0.1"}.get(host, host)
    return f"http://[{reachable}]:{port}" if ":" in reachable else f"http://{reachable}:{port}"
