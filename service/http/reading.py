"""The query parameters of every route that reads a file."""

from typing import Annotated

from fastapi import Depends, Query

from nswhittle.service.schemas.reading import HELP, Reading


async def _reading(
    column: Annotated[list[str], Query(default_factory=list, description=f"ROLE=NAME. {HELP['columns']}")],
    missing: Annotated[list[str], Query(default_factory=list, description=HELP["missing"])],
    yes: Annotated[list[str], Query(default_factory=list, description=HELP["yes"])],
    no: Annotated[list[str], Query(default_factory=list, description=HELP["no"])],
    where: Annotated[list[str], Query(default_factory=list, description=f"HEADER=VALUE. {HELP['where']}")],
    unread: Annotated[list[str], Query(default_factory=list, description=HELP["unread"])],
    bands: Annotated[str | None, Query(description=HELP["bands"])] = None,
    period: Annotated[str | None, Query(description=HELP["period"])] = None,
    timezone: Annotated[str | None, Query(description=HELP["timezone"])] = None,
    date_order: Annotated[str | None, Query(description=HELP["date_order"])] = None,
    encoding: Annotated[str | None, Query(description=HELP["encoding"])] = None,
    sheet: Annotated[str | None, Query(description=HELP["sheet"])] = None,
    hidden_rows: Annotated[str | None, Query(description=HELP["hidden_rows"])] = None,
    read_as: Annotated[str | None, Query(description=HELP["read_as"])] = None,
    no_header: Annotated[bool, Query(description=HELP["no_header"])] = False,
    year_starts: Annotated[int | None, Query(description=HELP["year_starts"])] = None,
    accept: Annotated[bool, Query(description=HELP["accept"])] = False,
) -> Reading:
    return Reading.from_text(**locals())


TheReading = Annotated[Reading, Depends(_reading)]
