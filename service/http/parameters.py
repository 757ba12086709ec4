"""Nothing in a query is ignored in silence.

A route that writes refuses what it does not know, since ignoring `dry-run` would take a real step. A GET answers, as
it always has, and says what it left out.
"""

import json
from collections.abc import Iterator
from difflib import get_close_matches
from itertools import islice
from typing import Any, get_args, get_origin
from urllib.parse import quote

from fastapi import Request
from fastapi.dependencies.models import Dependant
from starlette.datastructures import MutableHeaders, QueryParams
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed, quoted, shown

_MOST_TOLD = 5


class TellingIgnored:
    """Names a GET's ignored parameters in a header, and in `warnings` if the answer is a JSON object."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not scope.get("query_string"):
            return await self.app(scope, receive, send)
        state, held = scope.setdefault("state", {}), list[Message]()

        async def send_told(message: Message) -> None:
            if message["type"] == "http.response.start" and state.get("ignored"):
                headers = MutableHeaders(scope=message)
                headers["X-Ignored-Parameters"] = ", ".join(quote(shown(name), safe="") for name in state["ignored"])
                if headers.get("content-type") == "application/json" and "content-length" in headers:
                    return held.append(message)
            elif held:
                start = held.pop()
                if not message.get("more_body") and isinstance(answer := json.loads(message["body"] or "0"), dict):
                    answer["warnings"] = [*state["ignored"].values(), *answer.get("warnings", ())]
                    message["body"] = json.dumps(answer).encode()
                    MutableHeaders(scope=start)["content-length"] = str(len(message["body"]))
                await send(start)
            return await send(message)

        return await self.app(scope, receive, send_told)


def check_query(request: Request) -> None:
    if not request.query_params:
        return
    repeatable = _parameters(request.scope["route"].dependant)
    faults = dict(islice(_faults(request.query_params, repeatable), _MOST_TOLD))
    if request.method in ("GET", "HEAD"):
        request.state.ignored = {name: f"the answer ignores part of the query: {why}" for name, why in faults.items()}
    elif faults:
        name, why = next(iter(faults.items()))
        raise Invalid(why, field=name[:60], **({} if name in repeatable else {"allowed": sorted(repeatable)}))


def _faults(query: QueryParams, repeatable: dict[str, bool]) -> Iterator[tuple[str, str]]:
    known = sorted(repeatable)
    for name in query:
        if name not in known:
            nearest = get_close_matches(name.lower().replace("-", "_"), known, n=1, cutoff=0.5)
            hint = f"did you mean {nearest[0]}? " if nearest else ""
            yield name, f"unknown query parameter {quoted(name)}; {hint}this route takes {listed(known) or 'none'}"
        elif not repeatable[name] and len(set(query.getlist(name))) > 1:
            yield name, f"{name}: it is given twice, with different values; give it once"


def _parameters(dependant: Dependant) -> dict[str, bool]:
    """Each query parameter's name, and whether it takes a list."""
    found = {field.alias: _is_list(field.field_info.annotation) for field in dependant.query_params}
    for dependency in dependant.dependencies:
        found |= _parameters(dependency)
    return found


def _is_list(annotation: Any) -> bool:
    return get_origin(annotation) is list or any(map(_is_list, get_args(annotation)))
