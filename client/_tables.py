"""Observations as rows, columns or a data frame, made into plain JSON values."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Protocol, TypeAlias


class Frame(Protocol):
    """A pandas or polars data frame."""

    @property
    def columns(self) -> Any: ...

    def __getitem__(self, column: Any, /) -> Any: ...


Observations: TypeAlias = Iterable[Mapping[str, Any]] | Mapping[str, Any] | Frame

_FIELDS = ("arm", "state", "previous_state", "was_activated", "eligible", "group", "features", "rewards", "tuning")


def as_json(observations: Any, features: Iterable[str] = ()) -> Any:
    """`features` names the columns of a table that are features. Other unknown columns are the service's to refuse."""
    if isinstance(observations, Mapping):
        columns = plain(observations)
    elif hasattr(observations, "columns"):
        columns = {str(name): plain(observations[name]) for name in observations.columns}
    else:
        return plain(observations)
    if flat := [name for name in features if name in columns and name not in _FIELDS]:
        columns["features"] = {name: columns.pop(name) for name in flat} | columns.get("features", {})
    return columns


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
