"""Options that several commands share, and what they stand for."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nswhittle._client import Client
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import shown

if TYPE_CHECKING:
    from nswhittle.service.store.stores import Stores

DataDir = Annotated[
    Path | None,
    typer.Option(help="Folder of the SQLite audit and the embedded Valkey server.", show_default="nswhittle-data"),
]
Host = Annotated[str, typer.Option(help="Address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="Port to listen on; 0 takes a free one.")]
CohortName = Annotated[str, typer.Argument(help="The cohort.")]
Url = Annotated[str, typer.Option(envvar="NSWHITTLE_URL", help="The service. Its key goes in NSWHITTLE_API_KEY.")]


def client_at(url: str) -> Client:
    """It waits long for an answer, since an import or a rebuild takes its time, but not for a service that is down."""
    return Client(url, timeout=3600, patience=5)


def stores_in(data_dir: Path | None, create: bool = False) -> "Stores":
    from nswhittle.service.runtime.settings import read_settings
    from nswhittle.service.store.stores import Stores

    return Stores.migrated(read_settings(data_dir=data_dir), create)


def parsed_json(text: str, flag: str) -> Any:
    """`@FILE` stands for the file's content."""
    try:
        return json.loads(Path(text[1:]).read_bytes() if text.startswith("@") else text)
    except OSError as error:
        raise Invalid(f"{flag}: cannot read {shown(text[1:], 200)}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise Invalid(f"{flag}: not valid JSON: {error}") from None


def parsed_control(text: str) -> Any:
    """A bare number is the share."""
    control = parsed_json(text, "--control")
    return {"share": control} if isinstance(control, float) else control


def parsed_amount(text: str, flag: str) -> float:
    """As a file may write it, such as 2,500. A whole one is an integer."""
    from nswhittle.service.files.amounts import amount_in

    try:
        amount = amount_in(text)
    except ValueError as error:
        raise Invalid(f"{flag}: {error}") from None
    return int(amount) if amount.is_integer() else amount
