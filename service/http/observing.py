"""Around every request: an id, a log line, metrics, and a problem document in place of a crash."""

import logging
import re
import time
import uuid

import structlog
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nswhittle.service.http.problems import problem
from nswhittle.service.runtime import metrics

_REQUEST_ID = re.compile(r"[A-Za-z0-9_.-]{1,64}")
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
_API = "/v1"
_PROBES = {"/healthz", "/readyz"}

log = logging.getLogger(__name__)


class Observing:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        given = Headers(scope=scope).get("x-request-id", "")
        request_id = given if _REQUEST_ID.fullmatch(given) else uuid.uuid4().hex
        started, status = time.perf_counter(), 0

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                MutableHeaders(scope=message).update({"X-Request-ID": request_id, "X-Content-Type-Options": "nosniff"})
            await send(message)

        with structlog.contextvars.bound_contextvars(request_id=request_id):
            try:
                await self.app(scope, receive, send_marked)
            except Exception:
                log.exception("a request failed")
                if not status:
                    await problem(500, f"an error in the service; see {request_id} in its log")(
                        scope, receive, send_marked
                    )
            _report(scope, status, time.perf_counter() - started)
        return None


def _report(scope: Scope, status: int, seconds: float) -> None:
    """The route's template stands in for the path, which may hold an arm's name that is later erased."""
    route = getattr(scope.get("route"), "path_format", "other")
    is_api = scope["path"].removeprefix(scope.get("root_path", "")).startswith(f"{_API}/")
    if is_api and route.startswith("/") and not route.startswith(f"{_API}/"):
        route = _API + route  # newer FastAPI gives a route as it was before its router was included
    method = scope["method"] if scope["method"] in _METHODS else "other"
    metrics.requests.labels(method, route, status).inc()
    metrics.request_seconds.labels(method, route).observe(seconds)
    fields = {"method": method, "route": route, "status": status, "milliseconds": round(seconds * 1000, 1)}
    fields |= {"cohort": scope.get("path_params", {}).get("cohort"), "key": scope.get("state", {}).get("key")}
    log.log(logging.DEBUG if route in _PROBES and status == 200 else logging.INFO, "request", extra=fields)
