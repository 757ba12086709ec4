"""A route that writes ignores nothing in its query, since ignoring `dry-run` would take a real step."""

from difflib import get_close_matches
from typing import Any, get_args, get_origin

from fastapi import Depends, Request
from fastapi.dependencies.models import Dependant

from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed, quoted


async def _refuse_unknown(request: Request) -> None:
    if request.method in ("GET", "HEAD") or not (query := request.query_params):
        return
    repeatable = _parameters(request.scope["route"].dependant)
    known = sorted(repeatable)
    for name in query:
        if name not in known:
            nearest = get_close_matches(name.lower().replace("-", "_"), known, n=1, cutoff=0.5)
            hint = f"did you mean {nearest[0]}? " if nearest else ""
            raise Invalid(
                f"unknown query parameter {quoted(name)}; {hint}this route takes {listed(known) or 'none'}",
                field=name[:60],
                allowed=known,
            )
        if not repeatable[name] and len(set(query.getlist(name))) > 1:
            raise Invalid(f"{name}: it is given twice, with different values; give it once", field=name)


def _parameters(dependant: Dependant) -> dict[str, bool]:
    """Each query parameter's name, and whether it takes a list."""
    found = {field.alias: _is_list(field.field_info.annotation) for field in dependant.query_params}
    for dependency in dependant.dependencies:
        found |= _parameters(dependency)
    return found


def _is_list(annotation: Any) -> bool:
    return get_origin(annotation) is list or any(map(_is_list, get_args(annotation)))


KNOWN_PARAMETERS = Depends(_refuse_unknown)
