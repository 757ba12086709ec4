"""The fields that say how a file is read."""

from collections.abc import Mapping
from typing import Any, TypeVar

from nswhittle.service.errors import Invalid
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.schemas.reading import Reading, Remembered
from nswhittle.service.web.common.forms import Typed
from nswhittle.service.web.common.trouble import Trouble

Settings = TypeVar("Settings", bound=Remembered)

_LISTS = ("missing", "yes", "no", "unread")
_SINGLES = ("timezone", "date_order", "period", "encoding", "sheet", "hidden_rows", "year_starts")


def fields_of(reading: Remembered) -> dict[str, object]:
    fields = {name: getattr(reading, name, None) for name in (*_LISTS, *_SINGLES, "no_header")}
    fields["where"] = [f"{header}={value}" for header, values in reading.where.items() for value in values]
    return fields | {f"column:{role}": header for role, header in reading.columns.items()}


def edited(reading: Settings, typed: Typed) -> Settings:
    """With the settings that these fields give; the others stay. Raises Invalid."""
    kind, options = type(reading), dict[str, Any](reading)
    options |= {name: typed.several(name, options[name]) for name in _LISTS if name in typed}
    for name in _SINGLES:
        if name in typed and name in options:
            options[name] = typed[name] or kind.model_fields[name].default
    if "no_header" in typed and "no_header" in options:
        options["no_header"] = bool(typed["no_header"])
    if "where" in typed:
        options["where"] = Reading.from_text(where=typed.several("where", fields_of(reading)["where"])).where  # type: ignore[arg-type]
    named = {name.removeprefix("column:").lower() for name in typed if name.startswith("column:")}
    kept = {role: header for role, header in reading.columns.items() if role.lower() not in named}
    return validate(kind, options | {"columns": kept | typed.under("column:")})


def edited_one_by_one(reading: Reading, typed: Typed) -> tuple[Reading, dict[str, tuple[str, str]]]:
    """A mistake in one field loses no other. Also gives what was typed in each such field, and what is wrong."""
    mistakes = {}
    for name, text in typed.items():
        try:
            reading = edited(reading, Typed({name: text}))
        except Invalid as refusal:
            mistakes[name] = text, " ".join(Trouble.of(refusal).lines)
    return reading, mistakes


def column_fields(columns: Mapping[str, str]) -> Typed:
    """The menus, set to these headers. The state and the outcome share one, and `timing` says which it is."""
    typed = Typed({f"column:{'state' if role == 'outcome' else role}": header for role, header in columns.items()})
    if columns.keys() & {"state", "outcome"}:
        typed["timing"] = "outcome" if "outcome" in columns else "state"
    return typed


def timed(typed: Typed) -> dict[str, str]:
    """The state's menu, under the role that `timing` gives it."""
    role = "outcome" if typed["timing"] == "outcome" else "state"
    return {"column:state": "", "column:outcome": "", f"column:{role}": typed["column:state"]}
