"""`nswhittle demo`."""

import os
import sys
import threading
import time
import webbrowser
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from nswhittle import Client
from nswhittle.service.cli.options import Port
from nswhittle.service.errors import Refusal


def demo(
    port: Port = 8000,
    data_dir: Annotated[
        Path | None, typer.Option(help="Keep the demo's data in this folder.", show_default="a temporary one")
    ] = None,
    browse: Annotated[
        bool | None, typer.Option("--open/--no-open", help="Open the dashboard.", show_default="on a desktop")
    ] = None,
    actions: Annotated[bool, typer.Option("--actions", help="Show three actions under a budget of money.")] = False,
) -> None:
    """Start the service, and watch it learn a simulated cohort, meet a change and recover."""
    started, stopped = time.monotonic(), threading.Event()
    from nswhittle.service.cli import server
    from nswhittle.service.cli.demo_story import OFFERS, REMINDERS, create_cohort, tell_story
    from nswhittle.service.runtime.settings import STORE_VARIABLES, read_settings

    story = OFFERS if actions else REMINDERS

    def feed(address: str) -> None:
        try:
            with Client(address) as client:
                cohort = create_cohort(client, story)
                page = f"{address}/cohort?cohort={cohort}"
                if _on_a_desktop() if browse is None else browse:
                    threading.Thread(target=webbrowser.open, args=[page], daemon=True).start()  # it may block
                for line in tell_story(client, cohort, started, story):
                    if stopped.is_set():
                        return
                    typer.echo(line)
                typer.echo(f"\nStill serving at {page} until Ctrl-C.")
        except Refusal as refusal:
            if not stopped.is_set():
                typer.echo(f"nswhittle: the demo stopped feeding its cohort: {refusal}", err=True)

    def begin(address: str) -> None:
        typer.echo(f"Dashboard: {address}/\n")
        threading.Thread(target=feed, args=[address], daemon=True).start()

    for name in [name for name in os.environ if name.upper() in STORE_VARIABLES]:
        del os.environ[name]  # the workers read the environment too, and a demo must never reach a real store
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        folder = data_dir or stack.enter_context(TemporaryDirectory(prefix="nswhittle-demo-"))
        stack.callback(stopped.set)
        server.serve(read_settings(data_dir=folder, log_level="warning"), "127.0.0.1", port, 1, 1, begin)


def _on_a_desktop() -> bool:
    """Elsewhere `webbrowser` would start a text browser over the terminal."""
    return sys.stdout.isatty() and (sys.platform == "darwin" or bool({"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)))
