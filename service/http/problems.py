"""Errors as RFC 9457 problem documents."""

import json
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from nswhittle.service.errors import Refusal
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.remarks import Doubt, Remark, Remedy

MEDIA_TYPE = "application/problem+json"
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}
_MEANINGS = {
    401: "The API key is missing or wrong",
    403: "The key or the page's origin is not allowed to do this",
    404: "Unknown",
    409: "It conflicts with what is stored",
    413: "Past a limit",
    422: "Invalid; nothing was changed",
    429: "Too many requests",
    503: "A store is down; retry",
}


class ProblemDocument(BaseModel):
    type: str = Field("about:blank", description="Always about:blank: the status says what kind of problem it is")
    title: str = Field(description="The status in words")
    status: int = Field(description="The HTTP status")
    detail: str = Field(description="What is wrong, where, and what would work")
    field: str | None = Field(None, description="The field or parameter at fault")
    arm: str | None = Field(None, description="The arm at fault")
    cause: str | None = Field(None, description="For `force_in`: unknown, absent, forced_out, ineligible, not_allowed")
    allowed: list[str] | None = Field(None, description="The values that would be taken")
    expected_step: int | None = Field(None, description="With a 409 on a step: the number of the cohort's next step")
    retry_after: int | None = Field(None, description="With a 503: the seconds after which a retry is expected to work")
    row: int | None = Field(None, description="The first bad row of a file")
    rows: list[int] | None = Field(None, description="Up to 20 bad rows of a file")
    faults: list[Remark] | None = Field(None, description="What is wrong in a file, with like errors as one")
    doubts: list[Doubt] | None = Field(None, description="Why a file was stopped; `accept=true` goes on")
    remedy: Remedy | None = Field(None, description="A query parameter that would mend it")


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """OpenAPI responses for these problems; for all if none are named."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDocument"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses or _MEANINGS}


def problem(status: int, detail: str, facts: Mapping[str, object] = {}, headers: Mapping[str, str] = {}) -> Response:
    document = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail, **facts}
    return Response(json.dumps(document), status, _HEADERS.get(status, {}) | dict(headers), MEDIA_TYPE)


def answer_with_problems(app: FastAPI) -> None:
    @app.exception_handler(Refusal)
    async def refused(_: Request, error: Refusal) -> Response:
        wait = {"Retry-After": str(error.facts["retry_after"])} if "retry_after" in error.facts else {}
        return problem(error.status, str(error), error.facts, wait)

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> Response:
        detail = f"{request.method} {quoted(request.scope['path'])}: {error.detail}"
        return problem(error.status_code, detail, headers=error.headers or {})

    @app.exception_handler(RequestValidationError)
    async def bad_parameter(_: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        field = ".".join(str(part) for part in first["loc"][1:])
        given = "" if first["type"] == "missing" else f"; it is {quoted(first.get('input'))}"
        return problem(422, f"{field}: {first['msg']}{given}", {"field": field})
