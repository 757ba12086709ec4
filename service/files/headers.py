"""Which column plays which role."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from nswhittle.service.errors import Invalid
from nswhittle.service.files.names import folded, option
from nswhittle.service.quoting import listed, quoted, shown

Cells = Sequence[str | None]


def feature_role(name: str) -> str:
    """A feature's role, which cannot clash with one such as `state`."""
    return f"feature {quoted(name)}" if quoted(name) == f'"{name}"' else f"feature {name!a}"


@dataclass(frozen=True)
class Wanted:
    """The header of each role. A table must have the `required` ones; a row must have cells for the `essential`."""

    headers: Mapping[str, str]
    required: Sequence[str]
    essential: Sequence[str]
    features: Mapping[str, str]  # role -> the feature's name

    @classmethod
    def of(
        cls, essential: Sequence[str], optional: Sequence[str], features: Sequence[str], columns: Mapping[str, str]
    ) -> "Wanted":
        roles = {feature_role(name): name for name in features}
        names = {role: role for role in (*essential, *optional)} | roles
        for name in columns:
            if name not in names.values():
                raise Invalid(f"column: there is no role {quoted(name)}; the roles are {listed([*names.values()])}")
        taken = {_key(header) for header in columns.values()}
        headers = {
            role: columns.get(name, name)
            for role, name in names.items()
            if role not in optional or name in columns or _key(name) not in taken
        }
        required = [role for role, name in names.items() if role in essential or name in columns]
        return cls(headers, required, essential, roles)

    def fit(self, cells: Cells) -> int:
        """How many of the required headers these cells hold."""
        keys = {_key(cell) for cell in set(cells) if cell}
        return sum(_key(self.headers[role]) in keys for role in self.required)

    def header_among(self, rows: Sequence[Cells]) -> int:
        """The row that is most like the header: the first that fits best, or else the first of the fullest."""
        fits = [self.fit(cells) for cells in rows]
        if max(fits) == len(self.required):
            return fits.index(max(fits))
        return max(range(len(rows)), key=lambda row: (fits[row] > 1, min(4, sum(map(bool, rows[row]))), fits[row]))

    def positions(self, cells: Cells, place: str) -> dict[str, int]:
        """The position of each role that is among these headers."""
        keys = [_key(cell or "") for cell in cells]
        found = {}
        for role, header in self.headers.items():
            key = _key(header)
            alike = [position for position, other in enumerate(keys) if other == key]
            matches = [position for position in alike if cells[position] == header] or alike
            if len(matches) > 1:
                raise Invalid(
                    f"{place}: columns {matches[0] + 1} and {matches[1] + 1} are both called {quoted(header)}; "
                    "rename or delete one"
                )
            if matches:
                found[role] = matches[0]
        return found

    def locate(self, cells: Cells, place: str) -> dict[str, int]:
        """As `positions`, for a header that must have every required role, each in a column of its own."""
        found = self.positions(cells, place)
        if missing := [role for role in self.required if role not in found]:
            present = listed([cell.strip() for cell in cells if cell and cell.strip()]) or "nothing"
            raise Invalid(
                f"{place}: no column is called {' or '.join(quoted(self.headers[role]) for role in missing)}; "
                f"the header has {present}. {self.how_to_name(missing[0])}"
            )
        roles: dict[int, str] = {}
        for role in self.essential:
            if (other := roles.setdefault(found[role], role)) != role:
                raise Invalid(
                    f"{place}: column {quoted(cells[found[role]])} is both the {other} and the {role}. "
                    + self.how_to_name(role)
                )
        return found

    def how_to_name(self, role: str) -> str:
        name = shown(self.features.get(role, role))
        return f"Say which column holds the {role} with {option('column', f'{name}=HEADER')}"

    def is_header_again(self, cells: Cells, positions: Mapping[str, int]) -> pl.Expr:
        """Marks the header's repeats, as in files that were joined end to end."""
        return pl.all_horizontal(
            pl.col(role).str.strip_prefix("\ufeff").eq_missing(cells[positions[role]]) for role in self.essential
        )


def _key(header: str) -> str:
    """The same for `was_activated`, `Was Activated` and `wasActivated`."""
    text = folded(header[:200])
    return "".join(filter(str.isalnum, text)) or text
