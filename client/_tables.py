"""Tables as rows, columns or a data frame, made into plain JSON values."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Protocol, TypeAlias

from nswhittle._errors import Invalid


class Frame(Protocol):
    """A pandas or polars data frame."""

    @property
    def columns(self) -> Any: ...

    def __getitem__(self, column: Any, /) -> Any: ...


Table: TypeAlias = Iterable[Mapping[str, Any]] | Mapping[str, Any] | Frame

_FIELDS = ("arm", "state", "previous_state", "was_activated", "eligible", "group", "features", "rewards", "tuning")


def as_json(observations: Any, features: Iterable[str] = ()) -> Any:
    """`features` names the columns of a table that are features. Other unknown columns are the service's to refuse."""
    if (columns := _columns(observations)) is None:
        return plain(observations)
    if flat := [name for name in features if name in columns and name not in _FIELDS]:
        columns["features"] = {name: columns.pop(name) for name in flat} | columns.get("features", {})
    return columns


def correction_rows(corrections: Any) -> list[dict[str, Any]]:
    """Null would wipe a state, so a missing value is left out, unless a row spells it as None."""
    if (columns := _columns(corrections)) is None:
        return [
            {name: plain(value) for name, value in row.items() if value is None or plain(value) is not None}
            for row in corrections
        ]
    if not all(isinstance(cells, list) for cells in columns.values()) or len(set(map(len, columns.values()))) > 1:
        raise Invalid("corrections must be a list of rows, or columns of equal length", status=422)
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
    if isinstance(value, float):
        return None if math.isnan(value) else int(value) if value.is_integer() else value
    if isinstance(value, Mapping):
        return {str(key): plain(member) for key, member in value.items()}
    if convert := getattr(value, "to_list", None) or getattr(value, "tolist", None):
        return plain(convert())
    if isinstance(value, Iterable):
        return [member if type(member) is str else plain(member) for member in value]
    return None if type(value).__name__ == "NAType" else value
