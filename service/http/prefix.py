"""Serving under a path prefix, such as https://example.org/lists/.

The code writes every address from the root. The prefix is added on the way out: here to `Location`, and by
`with_prefix` to the addresses in a page.
"""

import re

from fastapi import Request
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_PREFIX = re.compile(r"(/[A-Za-z0-9_~-][A-Za-z0-9_.~-]*)+")
_OWN_ADDRESS = re.compile(r'(\s(?:href|src|action|formaction)=")(?=/(?!/))')  # users' text has its quotes escaped


class UnderPrefix:
    """Takes the prefix from the ASGI server's root path, or from a proxy's X-Forwarded-Prefix.

    The proxy may pass the path on with the prefix or without it.
    """

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not (prefix := _prefix_in(scope)):
            return await self.app(scope, receive, send)
        if not f"{scope['path']}/".startswith(f"{prefix}/"):
            scope["path"], scope["raw_path"] = prefix + scope["path"], prefix.encode() + scope.get("raw_path", b"")
        elif scope["path"] == prefix:
            scope["path"] += "/"
        scope["root_path"] = prefix

        async def send_under_prefix(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if headers.get("location", "").startswith("/"):
                    headers["location"] = prefix + headers["location"]
            await send(message)

        return await self.app(scope, receive, send_under_prefix)


def prefix_of(request: Request) -> str:
    """Empty, or such as `/lists`."""
    return str(request.scope.get("root_path", ""))


def route_path(request: Request) -> str:
    """The request's path, without the prefix."""
    return request.url.path.removeprefix(prefix_of(request))


def with_prefix(request: Request, html: str) -> str:
    prefix = prefix_of(request)
    return _OWN_ADDRESS.sub(lambda attribute: attribute[0] + prefix, html) if prefix else html


def _prefix_in(scope: Scope) -> str:
    forwarded = Headers(scope=scope).get("x-forwarded-prefix", "").rstrip("/")
    return scope.get("root_path", "").rstrip("/") or (forwarded if _PREFIX.fullmatch(forwarded) else "")
