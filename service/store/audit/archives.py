"""One cohort's rows as a zip file: a file of JSON Lines for each table. Snapshots are left out, and made anew."""

import json
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import sqlalchemy as sa
import zstandard
from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, create_model

from nswhittle.service.errors import Invalid, Raced, TooLarge
from nswhittle.service.store import tables
from nswhittle.service.store.audit.rows import Row
from nswhittle.service.store.audit.transaction import Transaction
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.sql.database import Database, in_utc

FORMAT = 3
_OLDEST_FORMAT = 2

_MARK, _COUNTS = "nswhittle-format", "row-counts.json"
_OWNED = (
    tables.directory_chunks,
    tables.steps,
    tables.step_chunks,
    tables.amendments,
    tables.corrections,
    tables.voided_steps,
    tables.events,
    tables.label_chunks,
    tables.detail_chunks,
    tables.registered_facts,
    tables.inbox_takes,
    tables.inbox_events,
    tables.inboxes,  # after the events, which may go on arriving
)
_OF_THE_STORE = {"id", "cohort_id", "uid", "name", "version", "epoch", "directory_revision", "erasing"}
_LARGEST_ROW = 1 << 29  # in bytes, packed or unpacked
_ROWS_PER_TRIP = 64


def write_archive(database: Database, cohort: Cohort, path: Path) -> None:
    """Write the cohort's rows to the file. Raises Raced if the cohort changed meanwhile."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_MARK, str(FORMAT))
        counts = Counter[str]()
        for table in (tables.cohorts, *_OWNED):
            with archive.open(f"{table.name}.jsonl", "w", force_zip64=True) as file:
                for row in _stored(database, table, cohort):
                    row |= {name: in_utc(value) for name, value in row.items() if isinstance(value, datetime)}
                    file.write(_model(table).model_construct(**row).model_dump_json().encode() + b"\n")
                    counts[table.name] += 1
        archive.writestr(_COUNTS, json.dumps(counts))
    with database.read() as connection:
        if (
            connection.scalar(sa.select(tables.cohorts.c.version).where(tables.cohorts.c.id == cohort.id))
            != cohort.version
        ):
            raise Raced(cohort.name)


class Archive:
    """An archive to be restored. Each row is checked against its table's columns, but what the rows mean is not."""

    def __init__(self, path: Path, most_bytes: int) -> None:
        self._path = path
        try:
            with zipfile.ZipFile(path) as archive, archive.open(_MARK) as mark:
                number, size = int(mark.read(9)), sum(entry.file_size for entry in archive.infolist())
        except (*_UNREADABLE, ValueError):
            raise Invalid("the file is not a cohort's archive, or it was cut short") from None
        if not _OLDEST_FORMAT <= number <= FORMAT:
            raise Invalid(f"the archive has format {number}, and this release reads up to format {FORMAT}; upgrade it")
        if size > most_bytes:
            raise TooLarge(f"the archive unpacks to {size:,} bytes, past the limit of {most_bytes:,}")

    def cohort_row(self) -> Row:
        if (row := next(self._rows(tables.cohorts), None)) is None:
            raise Invalid("the archive is damaged: it holds no cohort")
        return row

    def insert(self, transaction: Transaction) -> None:
        for table in _OWNED:
            trip: list[Row] = []
            for row in self._rows(table):
                trip.append(row)
                if len(trip) == _ROWS_PER_TRIP:
                    transaction.insert(table, trip)
                    trip = []
            transaction.insert(table, trip)

    def _rows(self, table: sa.Table) -> Iterator[Row]:
        name = f"{table.name}.jsonl"
        try:
            with zipfile.ZipFile(self._path) as archive:
                with archive.open(_COUNTS) as counts:
                    left = json.loads(counts.read(1000)).get(table.name, 0)
                if not left and name not in archive.namelist():  # a table of a later format
                    return
                with archive.open(name) as file:
                    for line in iter(lambda: file.readline(_LARGEST_ROW), b""):
                        yield vars(_model(table).model_validate_json(line))
                        left -= 1
        except (*_UNREADABLE, ValueError, TypeError, AttributeError, zstandard.ZstdError):
            raise Invalid(f"the archive is damaged: {name} cannot be read") from None
        if left:
            raise Invalid(f"the archive is damaged: {name} does not have the rows that it was written with")


_UNREADABLE = (zipfile.BadZipFile, zlib.error, KeyError, EOFError, OSError, RuntimeError)


def _stored(database: Database, table: sa.Table, cohort: Cohort) -> Iterable[Row]:
    """In the order of the primary key, a few at a time."""
    key, after = list(table.primary_key), None
    query = sa.select(table).where(table.c.get("cohort_id", key[0]) == cohort.id).order_by(*key).limit(_ROWS_PER_TRIP)
    while True:
        with database.read() as connection:
            found = (
                connection.execute(query if after is None else query.where(sa.tuple_(*key) > after)).mappings().all()
            )
        if not found:
            return
        yield from ({name: value for name, value in row.items() if name not in _OF_THE_STORE} for row in found)
        after = tuple(found[-1][column.name] for column in key)


def _bounded(data: bytes) -> bytes:
    if not 0 <= zstandard.frame_content_size(data) <= _LARGEST_ROW:
        raise ValueError("too large")
    return data


@cache
def _model(table: sa.Table) -> type[BaseModel]:
    kinds: dict[type, Any] = {
        int: Annotated[int, Field(ge=0, lt=2**31)],
        sa.BigInteger: Annotated[int, Field(ge=-(2**62), le=2**62)],
        float: float,
        str: Annotated[str, Field(pattern=r"^[^\x00]*$")],
        bytes: Annotated[bytes, AfterValidator(_bounded)],
        datetime: Annotated[AwareDatetime, AfterValidator(in_utc)],
    }
    fields: dict[str, Any] = {
        column.name: (kind | None, None) if column.nullable else (kind, ...)  # a column added since may be missing
        for column in table.c
        if column.name not in _OF_THE_STORE and (kind := kinds.get(type(column.type)) or kinds[column.type.python_type])
    }
    config = ConfigDict(extra="forbid", allow_inf_nan=False, ser_json_bytes="base64", val_json_bytes="base64")
    return create_model(table.name, __config__=config, **fields)
