"""The `nswhittle` command. Each command imports its work when it runs, so that `--help` loads no kernels.

It may use the use cases and the client, and no other door.
"""

import atexit
import gc
import sys

import typer

from nswhittle.service.cli import audit, change, demo, files, keys, outlook, replay, serve, simulate, upkeep, worker
from nswhittle.service.errors import Refusal

app = typer.Typer(
    help="Choose K of N arms each round, and learn while their dynamics drift.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # a traceback with locals could show a store's password
)
app.command()(demo.demo)
for command in (
    serve.serve,
    worker.worker,
    files.decide,
    replay.replay,
    outlook.outlook,
    simulate.simulate,
    audit.verify,
    audit.export,
):
    app.command()(command)
app.command("import")(files.import_trace)
for command in (files.correct, files.register, change.change, *upkeep.COMMANDS, audit.upgrade):
    app.command()(command)
app.add_typer(keys.keys, name="keys")


def main() -> None:
    # The libraries make some 300,000 objects that never become garbage, so searching them only slows a start or an end.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    try:
        app()
    except Refusal as refusal:
        typer.echo(f"nswhittle: {refusal}", err=True)
        sys.exit(2)
