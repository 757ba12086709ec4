"""The options that go with an uploaded file, and how they are written in a query."""

import json
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any

from ._errors import Invalid
from ._tables import plain

# A query names each value singly.
_REPEATED = {"actions": "action", "caps": "cap", "columns": "column", "features": "feature", "policies": "policy"}
_READING = {"column", "encoding", "sheet"}
_REPLAYING = {"policy", "feature", "rewards", "budget", "discount", "seed", "draws", "rules", "control"}

# What every release takes at each route. The first release ignored any other parameter, so the client asks the
# service before it sends one.
ALWAYS_TAKEN = {
    "/v1/cohorts/{cohort}/lists": _READING | {"step", "budget", "dry_run"},
    "/v1/cohorts/{cohort}/trace": _READING | {"date_order"},
    "/v1/replays": _READING | _REPLAYING | {"date_order"},
}


def as_query(options: Mapping[str, Any]) -> dict[str, Any]:
    query: dict[str, Any] = {}
    for option, value in plain(options).items():
        name = _REPEATED.get(option, option)
        if value is not None and name in query:
            raise Invalid(f"{name} is given twice, once in the plural", status=422, field=option)
        if value is not None:
            query[name] = _written(name, value)
    return query


def _written(name: str, value: Any) -> Any:
    if name == "force_in" and isinstance(value, list):
        return [_forced(**item) if isinstance(item, dict) else item for item in value]
    if not isinstance(value, dict):
        return value
    if name in ("action", "cap", "column", "where"):
        return [f"{key}={one}" for key, each in value.items() for one in (each if isinstance(each, list) else [each])]
    if name in ("rewards", "bands"):
        numbers = {state: each if isinstance(each, list) else [each] for state, each in value.items()}
        return ",".join(f"{state}={':'.join(map(str, each))}" for state, each in numbers.items())
    return json.dumps(value)


def _forced(arm: str | int, action: str | None = None) -> str | int:
    return arm if action is None else f"{arm}={action}"


def check_taken(names: Collection[str], route: str, openapi: Mapping[str, Any]) -> None:
    """Refuse a parameter that the service's OpenAPI document does not list for a POST to the route."""
    listed = openapi.get("paths", {}).get(route, {}).get("post", {}).get("parameters", [])
    taken = sorted(ALWAYS_TAKEN.get(route, set()) | {each["name"] for each in listed if each["in"] == "query"})
    for name in names:
        if name not in taken:
            nearest = get_close_matches(name, taken, n=1)
            hint = f"did you mean {nearest[0]}?" if nearest else f"it takes {', '.join(taken)}"
            message = f"the service takes no option {name!r} here, so nothing was sent; {hint}"
            raise Invalid(message, status=422, field=name, allowed=taken)
