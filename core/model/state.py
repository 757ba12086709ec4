"""All that the model remembers, in typed fields. Every field is an array, so that it can be stored."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar, get_type_hints

import numpy as np

from nswhittle.core.arrays import Arrays, Bools, Floats, Ints, unprefixed
from nswhittle.core.kernels import by_reference
from nswhittle.core.model.pasts import NO_PAST
from nswhittle.core.model.traits import TYPE_COUNT

Record = TypeVar("Record")

WINDOW = 128  # steps of history that each arm keeps


@by_reference
class Arms(NamedTuple):
    """What is known of each arm. Moves count by the chance of no change since."""

    counts: Ints  # [arm, row, next_state]: every move seen at both ends, however old
    moves: Floats  # [arm, row, next_state]: as they would have gone with no memory and average features
    evidence: Ints  # [arm, type]: log-likelihoods, as `chances.keep_evidence` writes them
    old_moves: Floats  # the part of `moves` from before step `since`
    old_evidence: Ints  # the part of `evidence` from gaps that ended before then
    old_span: Floats  # [arm]: how many steps those stand for
    since: Ints  # [arm]: the first step that is read from the window
    span: Floats  # [arm]: the expected steps since the arm's last change
    changed_at: Ints  # [arm]
    pasts: Floats  # [arm, item]: see `pasts`
    beliefs: Floats  # [arm, state], read while the arm is unseen
    straying: Floats  # [arm]: the log Bayes factor that its rows are little like those of any type

    @classmethod
    def blank(cls, count: int, state_count: int, action_count: int) -> "Arms":
        rows = (count, state_count * action_count, state_count)
        return cls(
            counts=np.zeros(rows, np.int32),
            moves=np.zeros(rows, np.float32),
            evidence=np.zeros((count, TYPE_COUNT), np.int16),
            old_moves=np.zeros(rows, np.float32),
            old_evidence=np.zeros((count, TYPE_COUNT), np.int16),
            old_span=np.zeros(count, np.float32),
            since=np.zeros(count, np.int32),
            span=np.zeros(count, np.float32),
            changed_at=np.zeros(count, np.int32),
            pasts=np.tile(NO_PAST, (count, 1)),
            beliefs=np.full((count, state_count), 1 / state_count, np.float32),
            straying=np.zeros(count, np.float32),
        )


@dataclass
class Types:
    """The kinds of arm in the cohort."""

    loadings: Floats  # [term, state, action, next_state]
    pace: Floats  # the loadings' latest move
    shares: Floats  # [type]
    visits: Floats  # [state, action]: how often the cohort has lately tried each row
    occupancy: Floats  # [state, state]: the average arm's discounted visits, by where it starts
    direction: Floats  # [state, next_state]: how a tilt moves the log-chances
    guess: Floats  # [state, action, next_state]: the prior mean of the average arm
    shapes: Floats  # [shape, state, action, next_state]: see `traits.shapes_of`
    sizes: Floats  # [action, trait, shape]: what each trait does in all states alike
    occurred: Bools  # [state]: whether any arm has been seen in it, or the user says that one can be
    starts: Floats  # [state]: where arms are when first seen
    loyalty: Floats  # [action]: how many moves a type's row is worth against an arm's own
    loyalty_scores: Floats  # [candidate, action]


@dataclass
class Slopes:
    """Coefficients in blocks, each of which is shrunk as far as the data lets it be nothing."""

    values: Floats  # [coefficient]
    scales: Floats  # [block]: the prior variance in use, as a share of the usual one
    chances: Floats  # [block]: that it is not nothing
    covariance: Floats  # [coefficient, coefficient]: the posterior's, under the usual prior


@dataclass
class Memory:
    """How the recent past bears on the next move."""

    curves: Slopes  # see `fit_memory`
    trends: Slopes  # see `pasts.trends_of`
    usual: Floats  # [state, trend]


@dataclass
class Features:
    """How features and groups tilt an arm's rows. See `chances.tilt_by`."""

    knots: Floats  # [feature, knot]: quantiles of the feature
    scores: Floats  # [feature, knot]: their normal scores
    slopes: Slopes  # [feature * action * part]
    groups: Floats  # [group, action * part]


@dataclass
class Changes:
    """How often arms are drawn anew, and how the whole cohort has shifted."""

    rate: Floats  # per arm and step
    breaks: Floats  # [step % WINDOW]: the further share of arms that changed just before that step's move
    changed_at: Ints  # the step at which a break was last reported
    shifts: Floats  # [step % WINDOW, action, part]: a tilt of every arm's move from that step


@dataclass
class Common:
    """What the arms have in common."""

    types: Types
    memory: Memory
    features: Features
    changes: Changes
    fitted_at: Ints


def as_arrays(record: Any) -> Arrays:
    """A record's fields by name, with those of the records within it."""
    kind: Any = type(record)
    return {name: read(record) for name, read in _readers(kind).items()}


@cache
def _readers(kind: Any) -> dict[str, Callable[[Any], Any]]:
    names = []
    for name, inner in _hints(kind).items():
        names += (
            [f"{name}.{within}" for within in _readers(inner)] if hasattr(inner, "__dataclass_fields__") else [name]
        )
    return {name: attrgetter(name) for name in names}


_hints: Callable[[Any], dict[str, Any]] = cache(get_type_hints)


def from_arrays(kind: type[Record], arrays: Arrays) -> Record:
    fields = _hints(kind).items()
    return kind(
        **{
            name: arrays[name] if name in arrays else from_arrays(inner, unprefixed(name, arrays))
            for name, inner in fields
        }
    )
