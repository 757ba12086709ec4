"""Tables as rows, columns or a data frame, made into plain JSON values."""

import math
from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from typing import Any, Protocol, TypeAlias

from ._documents import Cohort
from ._errors import Invalid


class Frame(Protocol):
    """A pandas or polars data frame."""

    @property
    def columns(self) -> Any: ...

    def __getitem__(self, column: Any, /) -> Any: ...


Table: TypeAlias = Iterable[Mapping[str, Any]] | Mapping[str, Any] | Frame

# The API's own fields. No feature, detail or label takes their place.
FIELDS = {"arm", "state", "previous_state", "was_activated", "eligible", "tuning", "group", "features", "rewards"}
FIELDS |= {"costs", "weight", "barred", "details", "labels", "opted_out", "retired"}
EVENT_FIELDS = FIELDS | {"id", "at"}


def as_observations(table: Any, cohort: Cohort) -> Any:
    """Rows stay rows, and all else becomes columns. Unknown columns are the service's to refuse."""
    if (columns := _columns(table)) is None:
        rows = plain(table)
        return nested_rows(rows, cohort) if isinstance(rows, list) else rows
    if isinstance(columns.get("barred"), list):
        columns["barred"] = [_barred(cell, cohort) for cell in columns["barred"]]
    return _nested(columns, _places(cohort, FIELDS))


def are_nested(rows: list[dict[str, Any]], fields: set[str]) -> bool:
    """Whether the rows are already as the API takes them, so that their cohort need not be asked for."""
    return all(row.keys() <= fields and not isinstance(row.get("barred"), str) for row in rows)


def nested_rows(rows: list[Any], cohort: Cohort, fields: set[str] = FIELDS) -> list[Any]:
    places = _places(cohort, fields)

    def nested(row: dict[str, Any]) -> dict[str, Any]:
        return _nested(row | {"barred": _barred(row["barred"], cohort)} if "barred" in row else row, places)

    return [nested(row) if isinstance(row, dict) else row for row in rows]


def _places(cohort: Cohort, fields: set[str]) -> dict[str, tuple[str, str]]:
    """For each column that a file may have, the field that the API nests it in, and its name there."""
    places = {name: (field, name) for field in ("details", "labels", "features") for name in getattr(cohort, field)}
    places |= {f"label:{name}": ("labels", name) for name in cohort.labels}
    places |= {f"cost:{name}": ("costs", name) for name in cohort.actions}
    return {column: place for column, place in places.items() if column not in fields}


def _nested(values: dict[str, Any], places: dict[str, tuple[str, str]]) -> dict[str, Any]:
    """Of one row, or of all the columns."""
    for column in [column for column in values if column in places]:
        field, name = places[column]
        if not isinstance(others := values.get(field) or {}, dict):
            raise Invalid(f"give {field} or the column {column!r}, not both", status=422, field=field)
        values[field] = {name: values.pop(column)} | others
    return values


def _barred(cell: Any, cohort: Cohort) -> Any:
    """Text is read as in a file: `seal;replace`, `all`, or `none` to lift them. An empty cell changes nothing."""
    if not isinstance(cell, str):
        return cell
    words = {"none": [], "all": list(cohort.actions)} if cohort.actions else {}
    if (text := cell.strip()) in words and text not in cohort.actions:
        return words[text]
    return [name.strip() for name in text.split(";") if name.strip()] or None


def as_rows(table: Any, what: str) -> list[dict[str, Any]]:
    """Null would wipe a state, so a missing value is left out, unless a row spells it as None."""
    misshapen = Invalid(f"{what} must be a list of rows, or columns of equal length", status=422)
    if (columns := _columns(table)) is None:
        listed = list(table)
        if not all(isinstance(row, Mapping) for row in listed):
            raise misshapen
        return [
            {name: plain(value) for name, value in row.items() if value is None or plain(value) is not None}
            for row in listed
        ]
    if not all(isinstance(cells, list) for cells in columns.values()) or len(set(map(len, columns.values()))) > 1:
        raise misshapen
    rows = (zip(columns, cells, strict=True) for cells in zip(*columns.values(), strict=True))
    return [{name: value for name, value in row if value is not None} for row in rows]


def _columns(table: Any) -> dict[str, Any] | None:
    """None if the table is a list of rows."""
    if isinstance(table, Mapping):
        return dict(plain(table))
    return {str(name): plain(table[name]) for name in table.columns} if hasattr(table, "columns") else None


def plain(value: Any) -> Any:
    """Missing values become null, and whole floats integers, since pandas makes floats of a column with gaps."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float | Decimal):
        return None if math.isnan(value) else int(value) if float(value).is_integer() else float(value)
    if isinstance(value, Mapping):
        return {str(key): plain(member) for key, member in value.items()}
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, date):
        return value.isoformat()
    if getattr(getattr(value, "dtype", None), "str", "").endswith("M8[ns]") and hasattr(value, "flat"):
        value = value.astype("datetime64[us]")  # NumPy would give nanoseconds as integers
    if convert := getattr(value, "to_list", None) or getattr(value, "tolist", None):
        return plain(convert())
    if isinstance(value, Iterable):
        return [member if type(member) is str else plain(member) for member in value]
    return value


def given(**values: Any) -> dict[str, Any]:
    """Those that are not None: an older service refuses a field that it does not know, even a null one."""
    return {name: plain(value) for name, value in values.items() if value is not None}
