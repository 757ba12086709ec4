"""A job's address, and its report as an answer."""

from typing import Annotated

from fastapi import Path
from fastapi.responses import HTMLResponse

from nswhittle.service.errors import Conflict
from nswhittle.service.http.access import Caller
from nswhittle.service.http.downloads import report_page
from nswhittle.service.outlooks import report as outlooks
from nswhittle.service.outlooks.jobs import finished_outlook
from nswhittle.service.rendering.painter import painted
from nswhittle.service.replays import report as replays
from nswhittle.service.replays.jobs import describe_replay
from nswhittle.service.store.stores import Stores

JobId = Annotated[str, Path(pattern=r"^[0-9a-zA-Z]{1,64}$", description="The `id` that starting the job gave")]


def replay_report(stores: Stores, replay: str, caller: Caller) -> HTMLResponse:
    view = describe_replay(stores, replay, caller.key, caller.cohorts)
    if view.result is None:
        raise Conflict(f"replay {replay} is {view.status}, so it has no report")
    return report_page(replays.render_report(view.result, painted))


def outlook_report(stores: Stores, cohort: str, outlook: str) -> HTMLResponse:
    return report_page(outlooks.render_report(finished_outlook(stores, cohort, outlook), painted))
