"""The dashboard: pages for people, beside the API and out of its OpenAPI document."""

from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from nswhittle.service.http.prefix import route_path
from nswhittle.service.web import (
    arm_pages,
    cohort_pages,
    correction_pages,
    list_pages,
    new_cohort_pages,
    outlook_pages,
    record_pages,
    register_pages,
    replay_pages,
    report_pages,
    review,
    settings_pages,
    step_pages,
    visitors,
)
from nswhittle.service.web.pages import error_page

PAGES = (
    *(new_cohort_pages, cohort_pages, step_pages, list_pages, arm_pages, register_pages, correction_pages),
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
