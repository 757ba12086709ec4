"""A request to the service, before it is sent: its address, its key and its body."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self
from urllib.parse import quote

import httpx

from ._errors import NotFound, Unauthorized


@dataclass(frozen=True)
class Call:
    method: str
    path: str
    query: Mapping[str, Any] = field(default_factory=dict)
    json: Mapping[str, Any] | None = None
    upload: bytes | None = None
    repeatable: bool = True  # whether sending it twice does the same as sending it once

    def for_step(self, step: int) -> Self:
        if self.json is None:
            return replace(self, query={**self.query, "step": step})
        return replace(self, json={**self.json, "step": step})

    def for_httpx(self) -> dict[str, Any]:
        return {"params": self.query or None, "json": self.json, "content": self.upload}


def cohort_path(cohort: str, *parts: str | int) -> str:
    return "/".join(["/v1/cohorts", _segment(cohort, "cohort"), *(_quoted(part) for part in parts)])


def arm_address(cohort: str, arm: str | int) -> tuple[str, dict[str, Any]]:
    """An arm's path and query. A proxy may rewrite a path, so that `ward//7` becomes `ward/7`: names go in the query.

    A name that is one plain word is safe in the path, which is the only place where the first release takes it.
    """
    if re.fullmatch(r"[A-Za-z0-9_-]+", str(arm)):
        return cohort_path(cohort, "arms", arm), {}
    return cohort_path(cohort, "arm"), {"arm": str(arm)}


def replay_path(replay: str, *parts: str) -> str:
    return "/".join(["/v1/replays", _segment(replay, "replay"), *parts])


def outlook_path(cohort: str, outlook: str, *parts: str) -> str:
    return "/".join([cohort_path(cohort, "outlooks"), _segment(outlook, "outlook"), *parts])


def _segment(name: str, kind: str) -> str:
    """Servers decode `%2F` before they route, so a name with a slash would reach some other route."""
    if "/" in str(name) or name == "":
        raise NotFound(f"there can be no {kind} {name!r}: its name cannot be empty or hold a slash", status=404)
    return _quoted(name)


def _quoted(name: str | int) -> str:
    return quote(str(name), safe="").replace(".", "%2E")  # a bare `..` would climb the path


def http_options(url: str, api_key: str | None, timeout: float, options: dict[str, Any]) -> dict[str, Any]:
    """The arguments of an httpx client."""
    headers = _authorization(api_key or os.environ.get("NSWHITTLE_API_KEY", "")) | dict(options.get("headers", {}))
    local = httpx.URL(url).host in ("127.0.0.1", "localhost", "::1")  # never through the environment's proxy
    return {"base_url": url, "timeout": timeout, "trust_env": not local} | options | {"headers": headers}


def _authorization(key: str) -> dict[str, str]:
    key = key.removeprefix("\N{BYTE ORDER MARK}").strip()  # as a key comes when it is read from a file
    if not (key.isascii() and key.isprintable()):
        raise Unauthorized("the API key holds a line break or another character that no key has", status=401)
    return {"Authorization": f"Bearer {key}"} if key else {}
