"""What tells the retry of a step from another request with the same number."""

import json
from collections.abc import Iterator, Sequence

import numpy as np
import xxhash

from nswhittle.core.arrays import ABSENT, Ints
from nswhittle.core.batch import Batch
from nswhittle.service.schemas.observations import Columns, StepRequest


def fingerprint(request: StepRequest, columns: Columns, positions: Ints, batch: Batch) -> str:
    """The same for the same observations, as rows or columns, in any order, and whatever arms join later.

    Steps keep theirs for good, so a new field may count only in a request that gives it.
    """
    if request.inbox:
        return inbox_fingerprint(request)
    present = np.flatnonzero(batch.states != ABSENT)
    digest = xxhash.xxh3_128(f"{request.budget} {len(present)} {sorted(batch.profiles)}".encode())
    digest.update(present.astype("<i4").tobytes())
    for column in (batch.states, batch.was_activated, batch.eligible, batch.forced, batch.forced_actions):
        digest.update(b"" if column is None else column[present].tobytes())
    for _, (arms, values) in sorted(batch.profiles.items()):
        digest.update(np.sort(arms).tobytes() + values[np.argsort(arms)].tobytes())
    if batch.previous_state is not None:
        digest.update(b"previous_state" + batch.previous_state[present].astype(np.int8).tobytes())
    if terms := request.model_dump(include={"caps", "workers", "date"}, exclude_defaults=True):
        digest.update(json.dumps(terms, sort_keys=True).encode())
    for name, entries in _register_columns(columns):
        if any(entry is not None for entry in entries):
            digest.update(json.dumps([name, [entries[row] for row in np.argsort(positions).tolist()]]).encode())
    return digest.hexdigest()


def _register_columns(columns: Columns) -> Iterator[tuple[str, Sequence[object]]]:
    yield "opted_out", columns.get("opted_out") or []
    yield "retired", columns.get("retired") or []
    for kind, named in (("details", columns.get("details")), ("labels", columns.get("labels"))):
        yield from ((f"{kind}.{name}", texts) for name, texts in sorted((named or {}).items()))


def inbox_fingerprint(request: StepRequest) -> str:
    """A retry cannot read the same events again, so it is known by what it asked for."""
    asked = request.model_dump(mode="json", exclude={"observations", "step"}, exclude_defaults=True)
    return xxhash.xxh3_128_hexdigest(json.dumps(asked, sort_keys=True).encode())
