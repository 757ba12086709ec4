"""Who is at the dashboard. A cookie carries a session's token, never the key, and only these pages read it."""

import re
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from starlette.concurrency import run_in_threadpool

from nswhittle.service.errors import Forbidden, Unauthorized
from nswhittle.service.http.access import Caller, Credentials, admit, check_origin, identify
from nswhittle.service.http.context import TheStores, stores_of
from nswhittle.service.http.prefix import prefix_of
from nswhittle.service.store.keys import ENVIRONMENT_KEY
from nswhittle.service.store.sessions import begin_session, end_session, key_of_session
from nswhittle.service.store.stores import Stores
from nswhittle.service.web.common.forms import MOST_TYPED_BYTES, Typed, read_form
from nswhittle.service.web.common.pages import PageRoute, page, see, sign_in_page

_COOKIE = "nswhittle_session"
_FORMER_COOKIE = "nswhittle_key"  # in which releases up to 0.2.0 kept the key itself
_KEY_BYTES = 4096
_OWN_PAGE = re.compile(r"/([a-z][a-z0-9/-]*)?(\?[!-~]*)?")

router = APIRouter(route_class=PageRoute)


def _visitor(request: Request, credentials: Credentials, stores: TheStores) -> Caller:
    if request.method != "GET":
        _check_origin(request)
    if credentials:
        caller = identify(request, credentials.credentials)
    else:
        caller = admit(request, _signed_in(stores, request.cookies.get(_COOKIE)))
    request.state.visitor = caller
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
async def sign_in(request: Request, then: str = "/", resume: bool = False) -> Response:
    """With `resume`, the field `unsent` holds a form that was on its way to `then` when the sign-in came between."""
    _check_origin(request)
    typed = await read_form(request, _KEY_BYTES + 3 * MOST_TYPED_BYTES * resume)
    then, unsent = then if _OWN_PAGE.fullmatch(then) else "/", typed["unsent"] if resume else None
    try:
        caller = await run_in_threadpool(identify, request, typed["key"])
    except Unauthorized:
        return sign_in_page(request, then, unsent, wrong=True)
    answer = see(then) if unsent is None else page(request, "common/resume.html", then=then, typed=Typed.parsed(unsent))
    if caller.key:
        token = await run_in_threadpool(begin_session, stores_of(request), caller.key)
        answer.set_cookie(_COOKIE, token, **_cookie_rules(request))
    if _FORMER_COOKIE in request.cookies:
        answer.delete_cookie(_FORMER_COOKIE)
    return answer


@router.post("/sign-out")
def sign_out(request: Request, stores: TheStores) -> Response:
    _check_origin(request)
    if token := request.cookies.get(_COOKIE):
        end_session(stores, token)
    answer = see("/")
    answer.delete_cookie(_COOKIE, **_cookie_rules(request))
    return answer


def _signed_in(stores: Stores, token: str | None) -> Caller | None:
    name = key_of_session(stores, token) if token else None
    if name == ENVIRONMENT_KEY:
        return Caller(name)
    key = stores.keys.named(name) if name else None
    return Caller(key.name, key.read_only, key.cohorts) if key else None


def _check_origin(request: Request) -> None:
    try:
        check_origin(request)
    except Forbidden:
        raise Forbidden(
            "the form came from another site's page, so nothing was done. "
            "If the service is behind a proxy, the proxy must pass on the Host header"
        ) from None


def _cookie_rules(request: Request) -> dict[str, Any]:
    """Behind a proxy that ends TLS, the form's origin is what still says so."""
    is_https = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https://")
    return {"path": prefix_of(request) or "/", "httponly": True, "samesite": "strict", "secure": is_https}
