"""JSON to a schema, with an error that names the field, the arm and what would work."""

import json
from contextlib import suppress
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed, quoted, shown

Model = TypeVar("Model", bound=BaseModel)
Place = list[int | str]

_ANY_KEY = "additionalProperties"


class Misfit(ValueError):
    """Raised by a check of a whole request, to say in which field the fault lies."""

    def __init__(self, field: str, cause: str) -> None:
        super().__init__(f"{field}: {cause}")
        self.field = field


def parse(model: type[Model], document: bytes | str) -> Model:
    try:
        return model.model_validate_json(document)
    except ValidationError as failure:
        raise _explained(model, failure, document) from None


def validate(model: type[Model], values: dict[str, Any]) -> Model:
    """`parse`, for Python values."""
    try:
        return model.model_validate(values)
    except ValidationError as failure:
        raise _explained(model, failure, "") from None


def _explained(model: type[BaseModel], failure: ValidationError, document: bytes | str) -> Invalid:
    # A misspelt field is also a missing one, and the misspelling is the better thing to report.
    error = min(failure.errors(include_url=False), key=lambda error: error["type"] != "extra_forbidden")
    if error["type"] == "json_invalid":
        return Invalid(f"the body is not valid JSON: {error['ctx']['error']}")
    place, siblings = _walk(model.model_json_schema(), list(error["loc"]))
    field = "".join(f"[{part}]" if isinstance(part, int) else f".{shown(part)}" for part in place).removeprefix(".")
    facts: dict[str, object] = {"field": field} if field else {}
    if error["type"] == "extra_forbidden":
        cause, facts["allowed"] = f"unknown field; the fields here are {listed(siblings)}", siblings
    elif error["type"] == "value_error":
        cause = str(raised := error["ctx"]["error"])
        facts |= {"field": raised.field} if isinstance(raised, Misfit) else {}
    else:
        cause = error["msg"][:300].replace("Input should", "must").replace("Field required", "is required")
        cause += "" if isinstance(error["input"], dict) else f"; it is {quoted(error['input'])}"
    if (arm := _arm_at(place, document)) is not None:
        field, facts["arm"] = f"{field} (arm {quoted(arm)})", arm
    return Invalid(f"{field}: {cause}" if field else cause, **facts)


def _walk(root: dict[str, Any], location: Place) -> tuple[Place, list[str]]:
    """The location without the tags of unions, and the fields allowed where it ends."""
    place: Place = []
    nodes, siblings = _choices(root, root), []
    tagged = False
    for part in location:
        if tagged:
            nodes, tagged = [node for node in nodes if _has_tag(node, part)] or nodes, False
            continue
        if part == "[key]":
            break
        siblings = list(dict.fromkeys(name for node in nodes for name in node.get("properties", {})))
        children = [
            node.get("items") if isinstance(part, int) else node.get("properties", {}).get(part, node.get(_ANY_KEY))
            for node in nodes
        ]
        found = [child for child in children if isinstance(child, dict)]
        nodes, tagged = [node for child in found for node in _choices(root, child)], any("oneOf" in c for c in found)
        place.append(part)
    return place, siblings


def _choices(root: dict[str, Any], node: dict[str, Any]) -> list[dict[str, Any]]:
    if "$ref" in node:
        return _choices(root, root["$defs"][node["$ref"].rpartition("/")[2]])
    union = node.get("anyOf") or node.get("oneOf")
    return [choice for member in union for choice in _choices(root, member)] if union else [node]


def _has_tag(node: dict[str, Any], tag: int | str) -> bool:
    kind = node.get("properties", {}).get("kind", {})
    return tag in kind.get("enum", [kind.get("const")])


def _arm_at(place: Place, document: bytes | str) -> str | None:
    row = next((part for part in place if isinstance(part, int)), None)
    if place[:1] == ["observations"] and row is not None:
        with suppress(ValueError, LookupError, TypeError):
            observations = json.loads(document)["observations"]
            arm = observations[row]["arm"] if isinstance(observations, list) else observations["arm"][row]
            return str(arm)[:256] if isinstance(arm, str | int) else None
    return None
