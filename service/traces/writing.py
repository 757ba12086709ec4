"""Histories as tables that `reading` reads back: a trace, and what a cohort's export shares with it."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from nswhittle.core.arrays import Ints
from nswhittle.core.evidence.trace import Trace
from nswhittle.service.files.writing import format_of, write_table

_FRAME_ROWS = 250_000


def decoded(codes: Ints, names: Sequence[str | None] | pl.Series) -> pl.Series:
    """A negative code is an empty cell."""
    return (
        pl.Series([None], dtype=pl.String)
        .append(pl.Series(names, dtype=pl.String))
        .gather(codes.astype(np.int32).clip(-1) + 1)
    )


def write_trace(trace: Trace, target: Path) -> None:
    """Write CSV or Parquet, as the target's suffix says. Features become the columns feature_1, feature_2, ..."""
    write_table(_frames_of(trace), target, format_of(target))


def _frames_of(trace: Trace) -> Iterator[pl.DataFrame]:
    labels, arms = (pl.Series(list(names), dtype=pl.String) for names in (trace.step_labels, trace.arm_names))
    if labels.str.contains(r"^-?[0-9]{1,18}$").all():
        labels = labels.cast(pl.Int64)
    for start in range(0, len(trace.steps), _FRAME_ROWS):
        rows = slice(start, start + _FRAME_ROWS)
        columns: dict[str, pl.Series | np.ndarray] = {
            "step": labels.gather(trace.steps[rows]),
            "arm": arms.gather(trace.arms[rows]),
            "state": decoded(trace.states[rows], trace.state_names),
            "action": trace.actions[rows].astype(np.int8),
        }
        if trace.groups is not None:
            columns["group"] = decoded(trace.groups[trace.arms[rows]], trace.group_names)
        if trace.features is not None:
            columns |= {f"feature_{at}": each for at, each in enumerate(trace.features[trace.arms[rows]].T, 1)}
        if trace.probability is not None:
            columns["probability"] = trace.probability[rows]
        if trace.eligible is not None:
            columns["eligible"] = trace.eligible[rows].astype(np.int8)
        if trace.previous_state is not None:
            columns["previous_state"] = decoded(trace.previous_state[rows], trace.state_names)
        if trace.rewards is not None:
            for state, action in np.ndindex(trace.rewards.shape[1:]):
                header = f"reward:{trace.state_names[state]}:{('rest', 'activate')[action]}"
                columns[header] = trace.rewards[trace.arms[rows], state, action]
        yield pl.DataFrame(columns, nan_to_null=True)
