"""Finding the header row, and in it the column of each role that a reader is asked for."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from nswhittle.service.errors import Invalid, Refusal
from nswhittle.service.files.faults import Way, refused, remark
from nswhittle.service.files.grids import column_letters
from nswhittle.service.files.names import folded
from nswhittle.service.quoting import listed, quoted, shown
from nswhittle.service.schemas.remarks import Ask, Choice

Cells = Sequence[str | None]
ROW = "\0row"
OTHERS = "\0others"
SAMPLE_ROWS = 1000
NO_HEADER = Choice(option="no_header", value="true", label="The file has no header row")


class Header(NamedTuple):
    cells: Cells
    positions: dict[str, int]  # of each role
    essential: Sequence[str]  # the roles that every row must have a cell for

    def names(self) -> dict[str, str]:
        return {role: _on_one_line(self.cells[position]) for role, position in self.positions.items()}

    def others(self) -> dict[str, int]:
        """The position of each column that has no role, by its header. A repeated header gets its column's number."""
        taken, found = set(self.positions.values()), {}
        for position, cell in enumerate(self.cells):
            if position not in taken and (name := _on_one_line(cell)[:200]):
                found[f"{name} ({position + 1})" if name in found else name] = position
        return found


@dataclass(frozen=True)
class Wanted:
    """What a reader is asked for. A table must have the `required` roles, and a row cells for the `essential`."""

    headers: Mapping[str, Sequence[str]]  # role -> the headers that it may have, the likeliest first
    required: Sequence[str] = ()
    essential: Sequence[str] = ()
    features: Mapping[str, str] = field(default_factory=dict)  # role -> the feature's name
    most_cells: Mapping[str, int] = field(default_factory=dict)  # role -> different cells, past which reading stops
    keeps_others: bool = False  # all rows of the columns that have no role, and not only a sample
    shared: Collection[str] = ()  # the roles that may have the column of another
    as_shown: Collection[str] = ()  # roles to read as a workbook shows them; OTHERS for the columns with none
    has_header: bool = True
    unread: Collection[str] = ()  # the keys of the headers that play no role

    def fit(self, cells: Cells) -> int:
        """How many of the required headers these cells hold."""
        keys = {header_key(cell) for cell in set(cells) if cell}
        return sum(any(header_key(header) in keys for header in self.headers[role]) for role in self.required)

    def is_header(self, cells: Cells) -> bool:
        return bool(self.required) and self.fit(cells) == len(self.required)

    def header_among(self, rows: Sequence[Cells]) -> int:
        """The row that is most like the header: the first that fits best, or else the first of the fullest."""
        fits = [self.fit(cells) for cells in rows]
        if self.required and max(fits) == len(self.required):
            return fits.index(max(fits))
        return max(range(len(rows)), key=lambda row: (fits[row] > 1, min(4, sum(map(bool, rows[row]))), fits[row]))

    def readable(self, cells: Cells) -> Cells:
        return [None if cell and header_key(cell) in self.unread else cell for cell in cells] if self.unread else cells

    def positions(self, cells: Cells, place: str) -> dict[str, int]:
        """The position of each role that is among these headers."""
        keys = [header_key(cell or "") for cell in self.readable(cells)]
        found: dict[str, int] = {}
        for role in dict.fromkeys([*self.required, *self.headers]):
            is_shared = role in self.required or role in self.features or role in self.shared
            for header in self.headers[role]:
                key = header_key(header)
                alike = [
                    at for at, other in enumerate(keys) if other == key and (is_shared or at not in found.values())
                ]
                matches = [position for position in alike if cells[position] == header] or alike
                if len(matches) > 1:
                    raise Invalid(
                        f"{place}: columns {matches[0] + 1} and {matches[1] + 1} are both called {quoted(header)}; "
                        "rename or delete one"
                    )
                if matches:
                    found[role] = matches[0]
                    break
        return found

    def locate(self, cells: Cells, place: str) -> Header:
        """As `positions`, for a header that must have every required role, each in a column of its own."""
        found = self.positions(cells, place)
        if missing := [role for role in self.required if role not in found]:
            present = [cell.strip() for cell in cells if cell and cell.strip()]
            called = " or ".join(quoted(self.usual_header(role)) for role in missing)
            cause = f"{place}: no column is called {called}; the header has {listed(present) or 'nothing'}"
            if any(re.fullmatch("column [A-Z]+", self.usual_header(role)) for role in missing):
                raise self.lacking(missing[0], cause, NO_HEADER)
            raise self.lacking(missing[0], cause)
        roles: dict[int, str] = {}
        for role in self.essential:
            if (other := roles.setdefault(found[role], role)) != role:
                cause = f"{place}: column {quoted(cells[found[role]])} is both the {other} and the {role}"
                raise self.lacking(role, cause)
        return Header(cells, found, self.essential)

    def usual_header(self, role: str) -> str:
        return re.sub("^(feature|detail|label):", "", self.headers[role][0])

    def lacking(self, role: str, cause: str, *ways: Way) -> Refusal:
        name = shown(self.features.get(role, role))
        message = f"{cause}. Say which column holds the {role}"
        return refused(remark("no_column", message, *ways, Ask(option="column", role=name), role=name))


def lettered_header(width: int, first_column: int = 0) -> list[str]:
    """For a file that has none."""
    return [f"column {column_letters(first_column + position)}" for position in range(width)]


def _on_one_line(cell: str | None) -> str:
    return re.sub(r"\s*[\r\n]\s*", " ", (cell or "")[:1000].replace("\0", "")).strip()


def header_key(header: str) -> str:
    """The same for `was_activated`, `Was Activated` and `wasActivated`."""
    text = folded(header[:200])
    return "".join(filter(str.isalnum, text)) or text
