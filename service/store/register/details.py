"""The text that a cohort keeps of its arms for people to read. This module's table is the only place that holds it.

A chunk holds the details of 4,096 arms, and those that steps replaced, which a void puts back.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from nswhittle.core.arrays import Ints
from nswhittle.service.store.audit.transaction import Transaction
from nswhittle.service.store.packing import ARMS_PER_CHUNK, compress, decompress
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.sql.database import Database
from nswhittle.service.store.tables import detail_chunks

Details = Mapping[str, Mapping[int, str]]  # by name and position; empty text clears one


class _Replaced(NamedTuple):
    step: int
    name: str
    position: int
    text: str


@dataclass
class _Chunk:
    texts: defaultdict[str, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    replaced: list[_Replaced] = field(default_factory=list)  # oldest first

    @classmethod
    def unpacked(cls, data: bytes) -> "_Chunk":
        document = json.loads(decompress(data))
        texts = {name: dict(zip(*columns, strict=True)) for name, columns in document["texts"].items()}
        return cls(defaultdict(dict, texts), list(map(_Replaced._make, document["replaced"])))

    def packed(self) -> bytes:
        texts = {name: [list(each), list(each.values())] for name, each in self.texts.items() if each}
        return compress(json.dumps({"texts": texts, "replaced": self.replaced}).encode())

    def put(self, name: str, position: int, text: str) -> str:
        """Set the text, and give the one that it replaces."""
        former = self.texts[name].get(position, "")
        if text:
            self.texts[name][position] = text
        elif former:
            del self.texts[name][position]
        return former


def read_details(database: Database, cohort: Cohort, positions: Iterable[int]) -> dict[str, list[str | None]]:
    """For each of the cohort's details, its text at each position."""
    positions = list(map(int, positions))
    found: dict[str, dict[int, str]] = {name: {} for name in cohort.settings.details}
    for chunk in _read(database, cohort, _numbers(positions)):
        for name, texts in found.items():
            texts.update(chunk.texts[name])
    return {name: list(map(texts.get, positions)) for name, texts in found.items()}


def search_details(database: Database, cohort: Cohort, matches: Callable[[str], bool]) -> Ints:
    """The positions of the arms with a detail that matches."""
    columns = (texts for chunk in _read(database, cohort) for texts in chunk.texts.values())
    return np.array([position for texts in columns for position, text in texts.items() if matches(text)], np.int64)


def check_details(database: Database, cohort: Cohort, arm_count: int) -> bool:
    """Whether all that is stored is text of one of the cohort's details and arms."""
    return all(
        name in cohort.settings.details and type(position) is int and 0 <= position < arm_count and type(text) is str
        for chunk in _read(database, cohort)
        for name, position, text in (
            *((name, *pair) for name, texts in chunk.texts.items() for pair in texts.items()),
            *(each[1:] for each in chunk.replaced),
        )
    )


def write_details(transaction: Transaction, details: Details, step: int | None = None, known: int = 0) -> None:
    """Store the texts. A void of `step`, if one is given, puts back what the first `known` arms had."""
    cells = defaultdict(list)
    for name, texts in details.items():
        for position, text in texts.items():
            cells[position // ARMS_PER_CHUNK].append((name, position, text))
    for number, chunk in _rewriting(transaction, cells):
        if step is None:
            chunk.replaced = [each for each in chunk.replaced if each.position not in details.get(each.name, ())]
        for name, position, text in cells[number]:
            if (former := chunk.put(name, position, text)) != text and step and position < known:
                chunk.replaced.append(_Replaced(step, name, position, former))


def void_details(transaction: Transaction, step: int, leaving: Collection[int]) -> None:
    """Put back what the step replaced, and drop the arms that leave with it."""
    for _, chunk in _rewriting(transaction):
        while chunk.replaced and chunk.replaced[-1].step >= step:
            chunk.put(*chunk.replaced.pop()[1:])
        _drop(chunk, leaving)


def erase_details(transaction: Transaction, positions: Collection[int]) -> None:
    for _, chunk in _rewriting(transaction, _numbers(positions)):
        _drop(chunk, positions)


def merge_details(transaction: Transaction, named: int, other: int, kept: int) -> None:
    """The arm whose name lives on keeps its details, and takes the other's where it has none."""
    texts: dict[int, dict[str, str]] = {}
    replaced: list[_Replaced] = []
    for number, chunk in _rewriting(transaction, _numbers([named, other])):
        for position in (each for each in (named, other) if each // ARMS_PER_CHUNK == number):
            texts[position] = {name: each[position] for name, each in chunk.texts.items() if position in each}
        replaced += [each._replace(position=kept) for each in chunk.replaced if each.position == named]
        _drop(chunk, {named, other})
    filled = texts[other].keys() - texts[named].keys()
    for _, chunk in _rewriting(transaction, _numbers([kept])):
        for name, text in (texts[other] | texts[named]).items():
            chunk.put(name, kept, text)
        chunk.replaced = sorted([*chunk.replaced, *(each for each in replaced if each.name not in filled)])


def keep_only(transaction: Transaction, names: Collection[str]) -> None:
    """Delete the text of every other detail."""
    for _, chunk in _rewriting(transaction):
        for name in chunk.texts.keys() - names:
            del chunk.texts[name]
        chunk.replaced = [each for each in chunk.replaced if each.name in names]


def _drop(chunk: _Chunk, positions: Collection[int]) -> None:
    for texts in chunk.texts.values():
        for position in texts.keys() & positions:
            del texts[position]
    chunk.replaced = [each for each in chunk.replaced if each.position not in positions]


def _numbers(positions: Iterable[int]) -> set[int]:
    return {position // ARMS_PER_CHUNK for position in positions}


def _read(database: Database, cohort: Cohort, numbers: Collection[int] | None = None) -> Iterator[_Chunk]:
    if cohort.settings.details:
        with database.read() as connection:
            stored = connection.execute(_query(cohort, numbers)).all()
        yield from (_Chunk.unpacked(row.data) for row in stored)


def _rewriting(transaction: Transaction, numbers: Collection[int] | None = None) -> Iterator[tuple[int, _Chunk]]:
    """Each of these chunks, or each that is stored. What the loop changes in one is written as it moves on."""
    stored = {row.chunk: row.data for row in transaction.connection.execute(_query(transaction.cohort, numbers))}
    for number in list(stored if numbers is None else numbers):
        chunk = _Chunk.unpacked(stored[number]) if number in stored else _Chunk()
        yield number, chunk
        if (data := chunk.packed()) != stored.get(number, _Chunk().packed()):
            transaction.delete(detail_chunks, detail_chunks.c.chunk == number)
            transaction.insert(detail_chunks, [{"chunk": number, "data": data}])


def _query(cohort: Cohort, numbers: Collection[int] | None) -> sa.Executable:
    query = sa.select(detail_chunks).where(detail_chunks.c.cohort_id == cohort.id)
    return query if numbers is None else query.where(detail_chunks.c.chunk.in_(list(numbers)))
