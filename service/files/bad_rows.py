"""One refusal for many bad rows, so that a file can be mended in one go."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from nswhittle.service.errors import Invalid

MOST_LISTED = 20


class BadRow(NamedTuple):
    row: int
    subject: str
    complaint: str
    earlier: int | None = None  # a row that it clashes with


class BadRows(Invalid):
    """A line for each of the first bad rows, out of `count`."""

    def __init__(self, bad: Sequence[BadRow], count: int = 0, **facts: object) -> None:
        self.bad, self.count = sorted(bad, key=lambda each: each.row)[:MOST_LISTED], max(count, len(bad))
        lines, told = [], set()
        for row, subject, complaint, earlier in self.bad:
            place = f"row {row}" if earlier in (None, row) else f"rows {earlier} and {row}"
            # The advice after the semicolon is given once.
            lines.append(f"{place}: {subject} {complaint.partition('; ')[0] if complaint in told else complaint}")
            told.add(complaint)
        lines += [f"and {self.count - len(self.bad):,} more"] * (self.count > len(self.bad))
        rows = list(dict.fromkeys(each.row for each in self.bad))
        super().__init__("\n".join(lines), **facts | {"row": rows[0], "rows": rows})


class Faults:
    """Gathers the bad rows of several columns."""

    def __init__(self) -> None:
        self.found: list[BadRows] = []

    @contextmanager
    def gathered(self) -> Iterator[None]:
        try:
            yield
        except BadRows as refusal:
            self.found.append(refusal)

    def refuse_any(self) -> None:
        if self.found:
            facts = {name: fact for each in reversed(self.found) for name, fact in each.facts.items()}
            bad = [row for each in self.found for row in each.bad]
            raise BadRows(bad, sum(each.count for each in self.found), **facts)
