"""Who may do what: API keys, the checks that stand in for them on a keyless service, and the request rate."""

import hmac
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated
from urllib.parse import urlsplit

import xxhash
from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from nswhittle.service.errors import Forbidden, TooBusy, Unauthorized, Unavailable
from nswhittle.service.http.context import stores_of
from nswhittle.service.http.parameters import check_query
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.runtime.settings import Settings, is_loopback
from nswhittle.service.store.keys import ENVIRONMENT_KEY
from nswhittle.service.store.stores import Stores

# The starts of the names of headers that proxies, tunnels and CDNs add.
_FORWARDING_HEADERS = (
    "forwarded",
    "via",
    "x-forwarded",
    "x-original-",
    "x-real-ip",
    "x-client-ip",
    "true-client-ip",
    "cf-connecting-ip",
)
_FORWARDED_HOST = re.compile(r'(?:^|[;,])\s*host="?([^";,]*)', re.IGNORECASE)
_REMEDY = (
    "Make a key with `nswhittle keys create NAME`. Or, to let in everyone who can reach the service, add its host name "
    "to NSWHITTLE_ALLOWED_HOSTS"
)


@dataclass(frozen=True)
class Caller:
    key: str | None = None  # the name that the audit records
    read_only: bool = False
    cohorts: list[str] | None = None  # None for all

    def check(self, cohort: str | None, writes: bool) -> None:
        if writes and self.read_only:
            raise Forbidden(f"the key {self.key} is read-only")
        if cohort is not None and self.cohorts is not None and cohort not in self.cohorts:
            noun = "cohort" if len(self.cohorts) == 1 else "cohorts"
            raise Forbidden(f"the key {self.key} is limited to the {noun} {listed(self.cohorts)}")


def identify(request: Request, secret: str | None) -> Caller:
    """The caller that holds this secret. It is decided before any body is read."""
    return admit(request, _holder(stores_of(request), secret) if secret else None, sent_key=bool(secret))


def admit(request: Request, caller: Caller | None, sent_key: bool = False) -> Caller:
    """A caller who is known by a key, or else anyone, if the service has no key."""
    stores = stores_of(request)
    _check_rate(stores, (caller and caller.key) or (request.client.host if request.client else ""))
    if caller:
        request.state.key = caller.key
        return caller
    if stores.settings.api_key or stores.keys.in_use():
        raise Unauthorized(
            "the API key is wrong or revoked" if sent_key else "send an API key: Authorization: Bearer KEY"
        )
    _check_host(request, stores.settings)
    check_origin(request)
    return Caller()


def check_origin(request: Request) -> None:
    """A browser names the page that a request comes from. Another site's page may not use a user's access."""
    origin = request.headers.get("origin")
    if origin is not None and origin.partition("://")[2].lower() != request.headers.get("host", "").lower():
        raise Forbidden(f"a page from {quoted(origin)} may not call this service without an API key")


def _holder(stores: Stores, secret: str) -> Caller | None:
    own = stores.settings.api_key
    if own and hmac.compare_digest(secret.encode(errors="replace"), own.get_secret_value().encode()):
        return Caller(ENVIRONMENT_KEY)
    key = stores.keys.find(secret)
    return Caller(key.name, key.read_only, key.cohorts) if key else None


def _check_host(request: Request, settings: Settings) -> None:
    """With no key, only callers on this machine are served, unless the operator has said otherwise.

    A site that points its own name at this machine would pass as the same origin, and a proxy on this machine makes
    every caller look local.
    """
    allowed = {host.strip().lower() for host in settings.allowed_hosts.split(",")} - {""}
    host = _host_name(request.headers.get("host", ""))
    if host in allowed:
        return
    if not (is_loopback(host) or (settings.allow_no_key and _is_address(host))):
        raise Forbidden(f"without an API key the host {quoted(host)} is refused. {_REMEDY}")
    header = next((name for name in request.headers if name.startswith(_FORWARDING_HEADERS)), None)
    if header and not settings.allow_no_key:
        asked_for = _forwarded_hosts(request)
        if not (asked_for and asked_for <= allowed):
            raise Forbidden(f"without an API key a request through a proxy ({quoted(header)}) is refused. {_REMEDY}")


def _forwarded_hosts(request: Request) -> set[str]:
    """The hosts that the proxies say were asked for."""
    given = [host for value in request.headers.getlist("x-forwarded-host") for host in value.split(",")]
    given += _FORWARDED_HOST.findall(",".join(request.headers.getlist("forwarded")))
    return {_host_name(host.strip()) for host in given}


def _host_name(authority: str) -> str:
    with suppress(ValueError):
        return urlsplit(f"//{authority}").hostname or ""
    return ""


def _is_address(host: str) -> bool:
    return ":" in host or host.replace(".", "").isdigit()


def _check_rate(stores: Stores, caller: str) -> None:
    limit = stores.settings.max_requests_per_second
    try:
        count = stores.windows.count_request(xxhash.xxh3_64_hexdigest(caller.encode()))
    except Unavailable:
        return  # what needs only SQL is still served
    if count > limit:
        raise TooBusy(f"more than {limit} requests in a second (NSWHITTLE_MAX_REQUESTS_PER_SECOND)")


class _Gate(HTTPBearer):
    """One dependency for all that precedes a route of the API, since FastAPI takes its time over each one.

    It admits the caller, who must be allowed to read the cohort in the path, and checks the query.
    """

    async def __call__(self, request: Request) -> None:  # type: ignore[override]
        credentials = await super().__call__(request)
        caller = await run_in_threadpool(identify, request, credentials.credentials if credentials else None)
        caller.check(request.path_params.get("cohort"), writes=False)
        request.state.caller = caller
        check_query(request)


async def _reader(request: Request) -> Caller:
    caller: Caller = request.state.caller  # on a route without the gate this fails, and so lets nobody in
    return caller


async def _writer(request: Request) -> Caller:
    caller = await _reader(request)
    caller.check(None, writes=True)
    return caller


GATE = Depends(_Gate(auto_error=False, scheme_name="HTTPBearer", description="Needed once the service has a key"))
Reader = Annotated[Caller, Depends(_reader)]
Writer = Annotated[Caller, Depends(_writer)]
Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]
