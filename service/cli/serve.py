"""`nswhittle serve`."""

from contextlib import suppress
from typing import Annotated

import typer

from nswhittle.service.cli.options import DataDir, Host, Port


def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    data_dir: DataDir = None,
    workers: Annotated[int, typer.Option(min=1, help="HTTP worker processes.")] = 1,
    job_workers: Annotated[int, typer.Option(min=0, help="Processes that run replays and outlooks.")] = 1,
    allow_no_key: Annotated[bool, typer.Option("--allow-no-key", help="Serve beyond loopback with no key.")] = False,
) -> None:
    """Run the service. With no NSWHITTLE_REDIS_URL or NSWHITTLE_DATABASE_URL it runs its own stores."""
    from nswhittle.service.cli import server
    from nswhittle.service.runtime.settings import read_settings

    def announce(address: str) -> None:
        typer.echo(f"nswhittle is serving at {address}\nAPI docs: {address}/docs")

    settings = read_settings(data_dir=data_dir, allow_no_key=allow_no_key or None)
    with suppress(KeyboardInterrupt):
        server.serve(settings, host, port, workers, job_workers, announce)
