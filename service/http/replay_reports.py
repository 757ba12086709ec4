"""A replay's address, and its report as an answer."""

from typing import Annotated

from fastapi import Path
from fastapi.responses import HTMLResponse

from nswhittle.service.errors import Conflict
from nswhittle.service.http.access import Caller
from nswhittle.service.replays import jobs
from nswhittle.service.store.stores import Stores

ReplayId = Annotated[str, Path(pattern=r"^[0-9a-zA-Z]{1,64}$", description="The `id` that starting a replay gave")]


def report_response(stores: Stores, replay: str, caller: Caller) -> HTMLResponse:
    from nswhittle.service.replays.report import render_report  # slow to load, and steps do without it

    view = jobs.describe_replay(stores, replay, caller.key, caller.cohorts)
    if view.result is None:
        raise Conflict(f"replay {replay} is {view.status}, so it has no report")
    policy = "default-src 'none'; style-src 'unsafe-inline'"
    return HTMLResponse(render_report(view.result), headers={"Content-Security-Policy": policy})
