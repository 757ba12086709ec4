"""`nswhittle keys`."""

from typing import Annotated

import typer

from nswhittle.service.cli.options import DataDir, stores_in

keys = typer.Typer(
    help="Make, list and revoke API keys. Once one exists, every request needs a key.", no_args_is_help=True
)
Name = Annotated[str, typer.Argument(help="The name that the audit will record.")]


@keys.command()
def create(
    name: Name,
    read_only: Annotated[bool, typer.Option("--read-only", help="It can inspect and try, but not change.")] = False,
    cohort: Annotated[list[str] | None, typer.Option(help="Limit it to this cohort; repeat for more.")] = None,
    data_dir: DataDir = None,
) -> None:
    """Print a new key. It is stored hashed, and cannot be shown again."""

    with stores_in(data_dir, create=True) as stores:
        typer.echo(stores.keys.create(name, read_only, cohort or ()))


@keys.command("list")
def list_keys(data_dir: DataDir = None) -> None:
    """Show each key's name and rights."""
    from nswhittle.service.quoting import listed

    with stores_in(data_dir) as stores:
        for key in stores.keys.all():
            status = f"revoked {key.revoked_at:%Y-%m-%d}" if key.revoked_at else f"made {key.created_at:%Y-%m-%d}"
            rights = "read-only" if key.read_only else "read-write"
            typer.echo(f"{key.name}\t{rights}\t{listed(key.cohorts) if key.cohorts else 'all cohorts'}\t{status}")


@keys.command()
def revoke(name: Name, data_dir: DataDir = None) -> None:
    """Refuse the key from the next request on, in every worker."""

    with stores_in(data_dir) as stores:
        stores.keys.revoke(name)
    typer.echo(f"Revoked {name}.")
