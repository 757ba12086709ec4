"""A route that writes refuses a query parameter that it does not know, since ignoring `dry-run` would take a step."""

from difflib import get_close_matches

from fastapi import Depends, Request
from fastapi.dependencies.models import Dependant

from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed, quoted


async def _refuse_unknown(request: Request) -> None:
    if request.method in ("GET", "HEAD") or not request.query_params:
        return
    known = sorted(_query_names(request.scope["route"].dependant))
    for name in request.query_params:
        if name not in known:
            nearest = get_close_matches(name.lower().replace("-", "_"), known, n=1, cutoff=0.5)
            hint = f"did you mean {nearest[0]}? " if nearest else ""
            raise Invalid(
                f"unknown query parameter {quoted(name)}; {hint}this route takes {listed(known) or 'none'}",
                field=name[:60],
                allowed=known,
            )


def _query_names(dependant: Dependant) -> set[str]:
    return {field.alias for field in dependant.query_params}.union(*map(_query_names, dependant.dependencies))


KNOWN_PARAMETERS = Depends(_refuse_unknown)
