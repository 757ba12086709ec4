"""Between the audit's records and its SQL rows. This is the stored format: change it only with a migration."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from nswhittle.core.arrays import unprefixed
from nswhittle.core.batch import Profile
from nswhittle.service.schemas.cohort_settings import CohortSettings, RuleSettings
from nswhittle.service.schemas.views import Agreement, StepSummary
from nswhittle.service.store.database import in_utc
from nswhittle.service.store.packing import chunks_of, compress, decompress, pack, unpack
from nswhittle.service.store.records import Activations, Cohort, Directory, StepHeader, StepRecord

Row = dict[str, Any]

_PLAIN_HEADER = (
    "step",
    "revision",
    "fingerprint",
    "key",
    "source",
    "policy_version",
    "position_count",
    "budget",
    "usual_budget",
    "price",
)


class StepRows(NamedTuple):
    """A step, packed and ready to insert."""

    step: Row
    chunks: list[Row]


def cohort_from(row: sa.RowMapping) -> Cohort:
    parsed: Row = {
        "created_at": in_utc(row["created_at"]),
        "settings": CohortSettings.model_validate_json(row["settings"]),
        "groups": tuple(json.loads(row["groups"])),
    }
    return Cohort(**(dict(row) | parsed))


def step_rows(record: StepRecord) -> StepRows:
    header = record.header
    row = {name: getattr(header, name) for name in _PLAIN_HEADER} | header.agreement.model_dump()
    row |= {
        "at": header.at,
        "rules": header.rules.model_dump_json(exclude_defaults=True),
        "summary": header.summary.model_dump_json(),
        "activations": pack(record.activations._asdict()),
        "profiles": pack_profiles(record.profiles),
    }
    chunks = [
        {"step": header.step, "chunk": chunk, "data": pack({name: data[arms] for name, data in record.columns.items()})}
        for chunk, arms in chunks_of(max(header.position_count, 1))
    ]
    return StepRows(row, chunks)


def header_from(row: sa.RowMapping) -> StepHeader:
    return StepHeader(
        **{name: row[name] for name in _PLAIN_HEADER},
        at=in_utc(row["at"]),
        rules=RuleSettings.model_validate_json(row["rules"]),
        summary=StepSummary.model_validate_json(row["summary"]),
        agreement=Agreement(chosen=row["chosen"], activated=row["activated"], agreed=row["agreed"]),
    )


def activations_from(row: sa.RowMapping) -> Activations:
    return Activations(**unpack(row["activations"]))


def record_from(row: sa.RowMapping, packed_chunks: list[bytes]) -> StepRecord:
    chunks = [unpack(data) for data in packed_chunks]
    columns = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    return StepRecord(header_from(row), activations_from(row), columns, unpack_profiles(row["profiles"]))


def pack_profiles(profiles: dict[str, Profile]) -> bytes | None:
    arrays = {f"{part}.{name}": data for name, profile in profiles.items() for part, data in profile._asdict().items()}
    return pack(arrays) if arrays else None


def unpack_profiles(data: bytes | None) -> dict[str, Profile]:
    arrays = unpack(data) if data else {}
    return {name: Profile(arms, arrays[f"values.{name}"]) for name, arms in unprefixed("arms", arrays).items()}


def directory_rows(directory: Directory, start: int) -> list[Row]:
    """Names are JSON inside a blob, because PostgreSQL's text cannot hold every character that a name may."""
    retired = np.array(sorted(directory.retired), np.int64)
    rows = []
    for chunk, arms in chunks_of(len(directory.names), start):
        here = retired[(retired >= arms.start) & (retired < arms.stop)]
        document = {"names": directory.names[arms], "retired": here.tolist()}
        rows.append({"chunk": chunk, "data": compress(json.dumps(document).encode())})
    return rows


def directory_from(chunks: Iterable[bytes], revision: str) -> Directory:
    documents = [json.loads(decompress(data)) for data in chunks]
    names = [name for document in documents for name in document["names"]]
    return Directory.of(names, frozenset(arm for document in documents for arm in document["retired"]), revision)
