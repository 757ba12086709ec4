"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

DataDir = Annotated[
    Path | None,
    typer.Option(help="Folder of the SQLite audit and the embedded Valkey server.", show_default="nswhittle-data"),
]
Host = Annotated[str, typer.Option(help="Address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="Port to listen on; 0 takes a free one.")]
CohortName = Annotated[str, typer.Argument(help="The cohort.")]
Url = Annotated[str, typer.Option(envvar="NSWHITTLE_URL", help="The service. Its key goes in NSWHITTLE_API_KEY.")]
