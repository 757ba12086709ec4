"""Between the audit's records and its SQL rows. This is the stored format: change it only with a migration."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from nswhittle.core.arrays import unprefixed
from nswhittle.core.batch import Profile
from nswhittle.service.schemas.cohort_settings import CohortSettings, ControlPeriod, RuleSettings
from nswhittle.service.schemas.views import Agreement
from nswhittle.service.store.audit.amendments import Corrections
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.packing import chunks_of, compress, decompress, pack, unpack
from nswhittle.service.store.records import NO_TERMS, Activations, Cohort, KeptSummary, StepHeader, StepRecord, Terms
from nswhittle.service.store.sql.database import in_utc

Row = dict[str, Any]

_PLAIN_HEADER = (
    "step",
    "revision",
    "fingerprint",
    "key",
    "source",
    "policy_version",
    "position_count",
    "price",
)


_LONGEST_KEPT = 20_000
_kept_settings = lru_cache(1024)(CohortSettings.model_validate_json)  # every request reads them, and they seldom change
_kept_rules = lru_cache(64)(RuleSettings.model_validate_json)
_kept_terms = lru_cache(8)(Terms.model_validate_json)


class StepRows(NamedTuple):
    """A step, packed and ready to insert."""

    step: Row
    chunks: list[Row]


def cohort_from(row: sa.RowMapping) -> Cohort:
    parsed: Row = {
        "created_at": in_utc(row["created_at"]),
        "groups": tuple(json.loads(row["groups"])),
        "erasing": row["erasing"] and json.loads(row["erasing"]),
    }
    return Cohort(**(dict(row) | settings_from(row) | parsed))


def settings_row(cohort: Cohort) -> Row:
    period = cohort.control_period
    return {"settings": cohort.settings.model_dump_json(), "control_period": period and period.model_dump_json()}


def settings_from(row: sa.RowMapping | Row) -> Row:
    is_short = len(row["settings"]) < _LONGEST_KEPT
    settings = (_kept_settings if is_short else CohortSettings.model_validate_json)(row["settings"])
    period = settings.control and ControlPeriod(**vars(settings.control))
    if row["control_period"]:
        period = ControlPeriod.model_validate_json(row["control_period"])
    return {"settings": settings, "control_period": period}


def step_rows(record: StepRecord) -> StepRows:
    header = record.header
    row = {name: getattr(header, name) for name in _PLAIN_HEADER} | header.agreement.model_dump()
    row |= {
        "at": header.at,
        "budget": header.budget,
        "usual_budget": header.usual_budget,
        "rules": header.rules.model_dump_json(exclude_defaults=True),
        "summary": header.summary.model_dump_json(),
        "activations": pack(record.activations.arrays()),
        "terms": header.terms.model_dump_json(exclude_defaults=True) if header.terms else None,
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
        budget=_as_given(row["budget"]),
        usual_budget=_as_given(row["usual_budget"]),
        terms=_kept_terms(row["terms"]) if row["terms"] else NO_TERMS,
        rules=_kept_rules(row["rules"]),
        summary=KeptSummary.model_validate_json(row["summary"]),
        agreement=Agreement(chosen=row["chosen"], activated=row["activated"], agreed=row["agreed"]),
    )


def _as_given(budget: float) -> float:
    return budget if budget % 1 else int(budget)


def activations_from(row: sa.RowMapping) -> Activations:
    return Activations(**unpack(row["activations"]))


def record_from(row: sa.RowMapping, packed_chunks: list[bytes]) -> StepRecord:
    chunks = [unpack(data) for data in packed_chunks]
    columns = {name: np.concatenate([each[name] for each in chunks]) for name in chunks[0]} if chunks[1:] else chunks[0]
    return StepRecord(header_from(row), activations_from(row), columns, unpack_profiles(row["profiles"]))


def pack_profiles(profiles: dict[str, Profile]) -> bytes | None:
    arrays = {f"{part}.{name}": data for name, profile in profiles.items() for part, data in profile._asdict().items()}
    return pack(arrays) if arrays else None


def unpack_profiles(data: bytes | None) -> dict[str, Profile]:
    arrays = unpack(data) if data else {}
    return {name: Profile(arms, arrays[f"values.{name}"]) for name, arms in unprefixed("arms", arrays).items()}


def corrections_row(corrections: Corrections) -> Row:
    return {"arm_count": len(corrections.arms), "data": pack(corrections._asdict())}


def corrections_from(row: sa.RowMapping | Row) -> Corrections:
    return Corrections(**unpack(row["data"]))


def directory_rows(directory: Directory, start: int) -> list[Row]:
    """Names are JSON inside a blob, because PostgreSQL's text cannot hold every character that a name may."""
    rows = []
    for chunk, arms in chunks_of(len(directory.names), start):
        retired = slice(*np.searchsorted(directory.retired_positions, [arms.start, arms.stop]))
        document = {"names": directory.names[arms], "retired": directory.retired_positions[retired].tolist()}
        optional = {
            "opted_out": sorted(arm for arm in directory.opted_out if arms.start <= arm < arms.stop),
            "merged": [pair for pair in directory.merged.items() if arms.start <= pair[0] < arms.stop],
            "reinstated": [pair for pair in directory.reinstated.items() if arms.start <= pair[0] < arms.stop],
        }
        rows.append(_json_row(chunk, document | {name: part for name, part in optional.items() if part}))
    return rows


def label_rows(values: Sequence[str | None], start: int) -> list[Row]:
    return [_json_row(chunk, values[codes]) for chunk, codes in chunks_of(len(values), start)]


def directory_from(chunks: Iterable[bytes], label_chunks: Iterable[bytes], revision: str) -> Directory:
    documents = [json.loads(decompress(data)) for data in chunks]

    def joined(part: str) -> list[Any]:
        return [item for document in documents for item in document.get(part, ())]

    return replace(
        Directory.of(joined("names"), frozenset(joined("retired")), dict(joined("merged"))),
        revision=revision,
        opted_out=frozenset(joined("opted_out")),
        reinstated=dict(joined("reinstated")),
        label_values=[text for data in label_chunks for text in json.loads(decompress(data))],
    )


def _json_row(chunk: int, document: object) -> Row:
    return {"chunk": chunk, "data": compress(json.dumps(document).encode())}
