"""`nswhittle verify`, `export` and `upgrade`. They use SQL alone, so the service need not be running."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from nswhittle.service.cli.options import DataDir, stores_in


def verify(
    cohorts: Annotated[list[str] | None, typer.Argument(help="Cohorts to check; all by default.")] = None,
    data_dir: DataDir = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Recompute every stored decision, and name the first that differs. Exits with 1 if one does, or on damage."""
    from nswhittle.service.cohorts.learners.verification import verify_cohort

    with stores_in(data_dir) as stores:
        names = cohorts or [cohort.name for cohort in stores.audit.cohorts(None)[0]]
        results = [verify_cohort(stores, name) for name in names]
    if as_json:
        typer.echo(json.dumps({"cohorts": [vars(result) for result in results]}))
    else:
        typer.echo("\n".join(map(str, results)) or "There are no cohorts.")
    if not all(result.sound for result in results):
        raise typer.Exit(1)


def export(
    cohort: Annotated[str, typer.Argument(help="The cohort.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .csv or .parquet file; else CSV to stdout.")
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Write a cohort's audit as a trace, which `nswhittle replay` reads back."""
    from nswhittle.service.cohorts.sheets.exporting import audit_frames
    from nswhittle.service.files.writing import csv_chunks, format_of, write_table

    file_format = format_of(output) if output else "csv"
    with stores_in(data_dir) as stores:
        frames = audit_frames(stores, cohort)
        if output:
            write_table(frames, output, file_format)
        else:
            sys.stdout.buffer.writelines(csv_chunks(frames))


def upgrade(
    cohorts: Annotated[list[str] | None, typer.Argument(help="Cohorts to bring up to date; all by default.")] = None,
    data_dir: DataDir = None,
) -> None:
    """Migrate the database and rebuild what the cohorts have learned, so that no step has to wait for it.

    It is safe beside a running service, and goes on from its last checkpoint if it was stopped.
    """
    from nswhittle.service.cohorts.learners.upgrading import upgrade_cohort
    from nswhittle.service.quoting import quoted
    from nswhittle.service.store.copies.rebuilds import Progress

    def watch(name: str, progress: Progress) -> None:
        typer.echo(f"{quoted(name)}: at step {progress.step:,}, about {progress.seconds_left:,.0f} s left", err=True)

    with stores_in(data_dir) as stores:
        for name in cohorts or [cohort.name for cohort in stores.audit.cohorts(None)[0]]:
            steps = upgrade_cohort(stores, name, partial(watch, name))
            typer.echo(f"{quoted(name)}: {f'rebuilt from {steps:,} steps' if steps else 'up to date'}")
