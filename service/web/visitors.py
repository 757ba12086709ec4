"""Who is at the dashboard. A cookie carries the API key, and only these pages read it."""

import re
from typing import Annotated
from urllib.parse import parse_qs, quote, unquote

from fastapi import APIRouter, Depends, Request, Response
from starlette.concurrency import run_in_threadpool

from nswhittle.service.errors import Forbidden, Unauthorized
from nswhittle.service.http.access import Caller, Credentials, check_origin, identify
from nswhittle.service.http.bodies import limited
from nswhittle.service.web.pages import PageRoute, see, sign_in_page

_COOKIE = "nswhittle_key"
_FORM_BYTES = 4096  # about the most that a cookie can hold
_OWN_PAGE = re.compile(r"/([a-z][a-z0-9/]*)?(\?[!-~]*)?")

router = APIRouter(route_class=PageRoute)


def _visitor(request: Request, credentials: Credentials) -> Caller:
    if request.method != "GET":
        _check_origin(request)
    secret = credentials.credentials if credentials else unquote(request.cookies.get(_COOKIE, ""))
    caller = request.state.visitor = identify(request, secret)
    caller.check(request.query_params.get("cohort"), writes=request.method != "GET")
    return caller


Visitor = Annotated[Caller, Depends(_visitor)]
VISITORS_ONLY = [Depends(_visitor)]


async def _writer(visitor: Visitor) -> None:
    visitor.check(None, writes=True)


WRITERS_ONLY = [Depends(_writer)]  # for a page that only leads to a change; no read-only key may post anywhere


@router.get("/sign-in", dependencies=VISITORS_ONLY)
def show_sign_in() -> Response:
    """Like every page, it shows the form to anyone who needs it."""
    return see("/")


@router.post("/sign-in")
async def sign_in(request: Request, then: str = "/") -> Response:
    _check_origin(request)
    body = b"".join([part async for part in limited(request, _FORM_BYTES)])
    secret = parse_qs(body.decode(errors="replace")).get("key", [""])[0].strip()
    then = then if _OWN_PAGE.fullmatch(then) else "/"
    try:
        caller = await run_in_threadpool(identify, request, secret)
    except Unauthorized:
        return sign_in_page(request, then, wrong=True)
    answer = see(then)
    if caller.key:
        answer.set_cookie(_COOKIE, quote(secret, safe=""), httponly=True, samesite="strict", secure=_is_https(request))
    return answer


@router.post("/sign-out")
async def sign_out(request: Request) -> Response:
    _check_origin(request)
    answer = see("/")
    answer.delete_cookie(_COOKIE, httponly=True, samesite="strict", secure=_is_https(request))
    return answer


def _check_origin(request: Request) -> None:
    try:
        check_origin(request)
    except Forbidden:
        raise Forbidden(
            "the form came from another site's page, so nothing was done. "
            "If the service is behind a proxy, the proxy must pass on the Host header"
        ) from None


def _is_https(request: Request) -> bool:
    """Behind a proxy that ends TLS, the form's origin is what still says so."""
    return request.url.scheme == "https" or request.headers.get("origin", "").startswith("https://")
