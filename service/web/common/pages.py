"""What every page shares: templates, links, headers, and errors as pages."""

import logging
import re
from collections.abc import Callable, Coroutine
from contextlib import suppress
from http import HTTPStatus
from importlib.metadata import version
from typing import Annotated, Any, Literal
from urllib.parse import parse_qsl, quote, urlencode

import xxhash
from fastapi import Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute
from starlette.concurrency import run_in_threadpool

from nswhittle.service.cohorts import lifecycle, phrases
from nswhittle.service.errors import Refusal, Unauthorized
from nswhittle.service.http.context import stores_of
from nswhittle.service.http.prefix import prefix_of, route_path, with_prefix
from nswhittle.service.quoting import counted
from nswhittle.service.rendering.templating import environment
from nswhittle.service.schemas.cohort_settings import Words
from nswhittle.service.schemas.fields import COHORT_NAME, MAX_COUNT, MAX_NAME_LENGTH
from nswhittle.service.store import drafts
from nswhittle.service.store.stores import Stores
from nswhittle.service.web.common import wording
from nswhittle.service.web.common.forms import MOST_TYPED_BYTES, Typed, read_form
from nswhittle.service.web.common.step_names import StepNames
from nswhittle.service.web.common.trouble import Trouble

PAGE_SIZE = 20
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",  # under no-referrer a form's Origin is null, which `check_origin` refuses
    "Cache-Control": "no-store",
}

# Names go in the query: a browser rewrites a path that holds `..`, however it is escaped.
CohortQuery = Annotated[str, Query(max_length=MAX_NAME_LENGTH, pattern=COHORT_NAME)]
Text = Annotated[str, Query(max_length=MAX_NAME_LENGTH)]
Step = Annotated[int, Query(ge=0, le=MAX_COUNT)]
Format = Literal["csv", "xlsx"]

log = logging.getLogger(__name__)


def link(path: str, /, **query: object) -> str:
    given = {name: value for name, value in query.items() if value not in (None, "")}
    return f"{path}?{urlencode(given, quote_via=quote)}" if given else path


def page(request: Request, template: str, status: int = 200, /, **context: Any) -> Response:
    usual = {"request": request, "visitor": getattr(request.state, "visitor", None), "trouble": None}
    usual["here"] = route_path(request)
    done = request.query_params.get("done", "") if status < 400 else ""  # else it is an earlier page's news
    usual |= {"notice": wording.NOTICES.get(done), "setback": wording.SETBACKS.get(done)}
    return HTMLResponse(with_prefix(request, _TEMPLATES.get_template(template).render(usual | context)), status)


def offer(**values: object) -> None:
    """Make these known to every template."""
    _TEMPLATES.globals |= values


def cohort_page(
    request: Request, stores: Stores, name: str, template: str, status: int = 200, /, **context: Any
) -> Response:
    view = lifecycle.describe_cohort(stores, name)
    return page(
        request, template, status, cohort=view, name=name, words=view.words, named=StepNames(stores, name), **context
    )


def ask(request: Request, typed: Typed, question: str, reason: str, answer: str, *, back: str | None) -> Response:
    """Before what cannot be undone. The answer sends the same form again, with the field `sure`.

    With no address to go `back` to, "No" sends it with the field `amend`, so that it can be shown as it was typed.
    """
    return page(request, "common/ask.html", typed=typed, question=question, reason=reason, answer=answer, back=back)


def see(path: str) -> Response:
    return RedirectResponse(path, 303)


def error_page(request: Request, status: int, detail: str, words: Words = wording.DEFAULT_WORDS) -> Response:
    answer = page(request, "common/error.html", status, status=HTTPStatus(status), detail=detail, words=words)
    answer.headers.update(HEADERS)
    return answer


def sign_in_page(request: Request, then: str, unsent: str | None = None, wrong: bool = False) -> Response:
    answer = page(request, "common/sign_in.html", 401, then=then, unsent=unsent, wrong=wrong)
    answer.headers["WWW-Authenticate"] = "Bearer"
    return answer


class PageRoute(APIRoute):
    """A route that answers with a page whatever goes wrong, and with `HEADERS` unless it sets its own."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_as_page(request: Request) -> Response:
            try:
                answer = await handle(request)
            except Unauthorized:
                answer = await _sign_in_first(request)
            except Exception as error:
                answer = await run_in_threadpool(_failure, request, error)
            for name, value in HEADERS.items():
                answer.headers.setdefault(name, value)
            return answer

        return handle_as_page


async def _sign_in_first(request: Request) -> Response:
    """A form's fields go along, to be sent after the sign-in. A file cannot, so its page says so."""
    here = f"{route_path(request)}?{request.url.query}".rstrip("?")
    if request.method == "GET":
        return sign_in_page(request, here)
    if request.headers.get("content-type", "").startswith("application/x-www-form-urlencoded"):
        with suppress(Refusal):
            return sign_in_page(request, here, urlencode(await read_form(request, MOST_TYPED_BYTES)))
    before = request.headers.get("referer", "").partition("://")[2].partition("/")[2]
    path, _, query = f"/{before}".removeprefix(prefix_of(request)).partition("?")
    return sign_in_page(request, link(path, **dict(parse_qsl(query), done="no_file")))


def _words_of(request: Request) -> Words:
    """Those of the cohort that the address names, if the visitor may open it."""
    name, visitor = request.query_params.get("cohort", ""), getattr(request.state, "visitor", None)
    with suppress(Refusal):
        if visitor and re.fullmatch(COHORT_NAME, name):
            visitor.check(name, writes=False)
            return stores_of(request).audit.cohort(name).settings.words
    return wording.DEFAULT_WORDS


def _failure(request: Request, error: Exception) -> Response:
    if isinstance(error, Refusal):
        words = _words_of(request) if error.status < 500 else wording.DEFAULT_WORDS  # the database may be down
        return error_page(request, error.status, " ".join(Trouble.of(error).lines), words)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        return error_page(request, 422, f"the address is wrong in its {first['loc'][-1]}: {first['msg']}")
    log.error("a page failed", exc_info=error)
    return error_page(request, 500, "the service met an error of its own; its log has the details")


_TEMPLATES = environment("nswhittle.service.web")
_TEMPLATES.globals |= {"link": link, "page_size": PAGE_SIZE, "release": version("nswhittle"), "phrases": phrases}
_TEMPLATES.globals |= {
    "wording": wording,
    "counted": counted,
    "draft_hours": drafts.HOURS,
    "draft_bytes": drafts.MOST_FILE_BYTES,
}
_TEMPLATES.filters |= {
    "percent": "{:.0%}".format,
    "moment": "{:%Y-%m-%d %H:%M} UTC".format,
    "decimal": wording.decimal,
    "sentence": wording.sentence,
    "capital": phrases.capital,
    "one": phrases.one,
    "signature": lambda shown: xxhash.xxh3_64_hexdigest(repr(shown).encode()),
    "chance": phrases.chance,
}
