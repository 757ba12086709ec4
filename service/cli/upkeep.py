"""Commands that change a running cohort's arms or steps, or move it."""

from pathlib import Path
from typing import Annotated

import typer

from nswhittle._client import DEFAULT_URL
from nswhittle.service.cli.options import CohortName, Url, client_at
from nswhittle.service.cli.output import is_writable
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import quoted

Arm = Annotated[str, typer.Argument(help="The arm.")]
Yes = Annotated[bool, typer.Option("--yes", help="Do not ask first.")]


def rename(
    cohort: CohortName,
    arm: Arm,
    name: Annotated[str, typer.Argument(help="Its new name.")],
    url: Url = DEFAULT_URL,
) -> None:
    """Give an arm another name. It keeps its history."""
    with client_at(url) as client:
        client.rename_arm(cohort, arm, name)
    typer.echo(f"Renamed {quoted(arm)} to {quoted(name)}.")


def merge(
    cohort: CohortName,
    arm: Arm,
    into: Annotated[str, typer.Argument(help="The arm that it really is, whose name stays.")],
    url: Url = DEFAULT_URL,
) -> None:
    """Join two arms that are one person or machine, with both histories. This cannot be undone."""
    with client_at(url) as client:
        client.merge_arms(cohort, arm, into)
    typer.echo(f"Merged {quoted(arm)} into {quoted(into)}.")


def retire(
    cohort: CohortName,
    arm: Arm,
    undo: Annotated[bool, typer.Option("--undo", help="Reinstate a retired arm.")] = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Never choose this arm, even if it is still sent. It keeps its history."""
    with client_at(url) as client:
        client.retire_arm(cohort, arm, retired=not undo)
    typer.echo(f"{'Reinstated' if undo else 'Retired'} {quoted(arm)}.")


def opt_out(
    cohort: CohortName,
    arm: Arm,
    undo: Annotated[bool, typer.Option("--undo", help="Lift the opt-out.")] = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Keep this arm off every list, even if it is forced in. Its states are still recorded."""
    with client_at(url) as client:
        client.opt_out(cohort, arm, opted_out=not undo)
    typer.echo(f"{quoted(arm)} {'may be chosen again' if undo else 'has opted out'}.")


def erase(cohort: CohortName, arm: Arm, yes: Yes = False, url: Url = DEFAULT_URL) -> None:
    """Remove an arm's names and history from the service. This cannot be undone."""
    if not yes:
        typer.confirm(f"Erase {quoted(arm)} and its whole history, for good?", abort=True)
    with client_at(url) as client:
        client.erase_arm(cohort, arm)
    typer.echo(f"Erased {quoted(arm)}.")


def void(
    cohort: CohortName,
    step: Annotated[int, typer.Argument(help="The number of the latest step.")],
    url: Url = DEFAULT_URL,
) -> None:
    """Take back the latest step, so that it can be sent again."""
    with client_at(url) as client:
        client.void_step(cohort, step)
    typer.echo(f"Voided step {step}.")


def archive(
    cohort: CohortName,
    output: Annotated[Path, typer.Option("--output", "-o", dir_okay=False, help="The file to write, a zip.")],
    url: Url = DEFAULT_URL,
) -> None:
    """Write a whole cohort to one file, from which `nswhittle restore` makes it again on any service."""
    if not is_writable(output):
        raise Invalid(f"cannot write {output}")
    with client_at(url) as client:
        client.archive_cohort(cohort, output)
    typer.echo(f"Wrote {quoted(cohort)} to {output}.")


def restore(
    cohort: Annotated[str, typer.Argument(help="The name that the cohort is to have.")],
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="What `nswhittle archive` wrote.")],
    url: Url = DEFAULT_URL,
) -> None:
    """Create a cohort from an archive, with its settings, audit, corrections and retirements."""
    with client_at(url) as client:
        restored = client.restore_cohort(cohort, file)
    typer.echo(f"Restored {quoted(cohort)} with {restored.arm_count:,} arms. The next step is {restored.step + 1}.")


COMMANDS = (rename, merge, retire, opt_out, erase, void, archive, restore)
