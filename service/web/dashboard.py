"""The dashboard: pages for people, beside the API and out of its OpenAPI document."""

from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from nswhittle.service.http.prefix import route_path
from nswhittle.service.web.common import visitors
from nswhittle.service.web.common.pages import error_page
from nswhittle.service.web.lists import list_pages, step_pages
from nswhittle.service.web.record import correction_pages, record_pages
from nswhittle.service.web.register import arm_pages, register_pages
from nswhittle.service.web.results import cohort_pages, outlook_pages, replay_pages, report_pages
from nswhittle.service.web.settings import settings_pages
from nswhittle.service.web.starting import stages
from nswhittle.service.web.uploads import review

PAGES = (
    *(stages, cohort_pages, step_pages, list_pages, arm_pages, register_pages, correction_pages),
    *(record_pages, settings_pages, replay_pages, outlook_pages, report_pages, review, visitors),
)


def add_dashboard(app: FastAPI) -> None:
    """Call it once the API's error handlers are set."""
    for pages in PAGES:
        app.include_router(pages.router, include_in_schema=False)
    app.mount("/assets", StaticFiles(packages=[("nswhittle.service.web", "static")], follow_symlink=True))
    as_problem: Any = app.exception_handlers[HTTPException]

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> Response:
        if "text/html" not in request.headers.get("accept", "") or route_path(request).startswith("/v1/"):
            answer: Response = await as_problem(request, error)
            return answer
        answer = error_page(request, error.status_code, "there is no page at this address")
        answer.headers.update(error.headers or {})
        return answer
