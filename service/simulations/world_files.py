"""A world from a JSON file: a spec that names a family, or explicit transitions."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, create_model

from nswhittle.core.arrays import Floats
from nswhittle.core.problem import Problem
from nswhittle.core.whittle.indices import whittle_indices
from nswhittle.core.worlds import World, WorldSpec
from nswhittle.core.worlds.spec import MOST_CELLS, MOST_STEPS
from nswhittle.service.errors import Invalid, TooLarge
from nswhittle.service.schemas.parsing import parse

_MOST_BYTES = 50_000_000
_STRICT = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

Transitions = Annotated[list[list[list[list[float]]]], Field(min_length=1, fail_fast=True)]


_SPEC_FIELDS: dict[str, Any] = {
    field.name: (field.type, ... if field.default is dataclasses.MISSING else field.default)
    for field in dataclasses.fields(WorldSpec)
}
_Spec = create_model("_Spec", __config__=_STRICT, **_SPEC_FIELDS)


class _Change(BaseModel):
    model_config = _STRICT
    step: int  # the first step, counting from 1, whose moves follow these transitions
    transitions: Transitions


class _Explicit(BaseModel):
    """Arm i has transitions[i % len(transitions)], so a few kinds of arm can stand for many."""

    model_config = _STRICT
    rewards: list[Any]
    transitions: Transitions
    budget: int = Field(ge=0, le=MOST_CELLS)
    steps: int = Field(WorldSpec.steps, ge=1, le=MOST_STEPS)
    arms: int | None = Field(None, ge=1)
    changes: list[_Change] = []
    discount: float = WorldSpec.discount
    missing: float = Field(0.0, ge=0, le=1)
    seen_on_activation: bool = False
    found_on_activation: bool = False

    def made(self) -> World:
        problem, arm_count = Problem(_array(self.rewards, "rewards"), self.discount), self.arms or len(self.transitions)
        if (cells := (1 + len(self.changes)) * arm_count * 2 * problem.state_count**2) > MOST_CELLS:
            raise ValueError(f"its transitions would hold {cells:,} numbers; the limit is {MOST_CELLS:,}")
        eras, firsts = [_checked(self.transitions, "", problem, arm_count)], [1]
        for place, change in enumerate(self.changes):
            if not firsts[-1] < change.step <= self.steps:
                raise ValueError(f"changes[{place}].step is {change.step}; it must be {firsts[-1] + 1} to {self.steps}")
            eras.append(_checked(change.transitions, f"changes[{place}].", problem, arm_count))
            firsts.append(change.step)
        era_at = np.searchsorted(firsts, np.arange(1, self.steps + 1), side="right") - 1
        starts = problem.random(0, "starts").integers(problem.state_count, size=arm_count)
        budgets = np.full(self.steps, self.budget)
        return World(
            problem,
            budgets,
            lambda step: eras[era_at[step]],
            lambda step: starts,
            self.missing,
            self.seen_on_activation,
            found_on_activation=self.found_on_activation,
        )


def read_world(path: Path) -> WorldSpec | World:
    fields = _read_object(path)
    try:
        if "transitions" in fields:
            return parse(_Explicit, json.dumps(fields)).made()
        if "family" in fields:
            return WorldSpec(**parse(_Spec, json.dumps(fields)).model_dump())
    except (Invalid, ValueError) as error:
        raise Invalid(f"{path}: {error}") from error
    raise Invalid(f'{path}: a world needs either a "family" or "transitions"')


def _read_object(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as stream:
            content = stream.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise TooLarge(f"{path} is over the limit of {_MOST_BYTES // 10**6} MB for a world file")
        # Given bytes, json detects UTF-8, -16 and -32.
        fields = json.loads(content, object_pairs_hook=_without_repeats, parse_float=_whole_if_it_is)
    except OSError as error:
        raise Invalid(f"cannot read {path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise Invalid(f"{path} is not Unicode text (byte {error.start}); save it as UTF-8") from error
    except (ValueError, RecursionError) as error:
        raise Invalid(f"{path} is not valid JSON: {error}") from error
    if not isinstance(fields, dict):
        raise Invalid(f"{path} must hold one JSON object")
    return fields


def _whole_if_it_is(text: str) -> float:
    """200.0 and 1e3 are counts too."""
    number = float(text)
    return int(number) if number.is_integer() else number


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            raise ValueError(f"the field {name!r} is given twice")
        fields[name] = value
    return fields


def _array(nested: list[Any], name: str) -> Floats:
    try:
        return np.array(nested, np.float64)
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{name} must be numbers, in lists of equal length") from error


def _checked(nested: Transitions, place: str, problem: Problem, arm_count: int) -> Floats:
    kinds, states = _array(nested, f"{place}transitions"), problem.state_count
    if kinds.shape[1:] != (states, 2, states) or len(kinds) > arm_count:
        wanted = f"with {states} rewards it must be (1 to {arm_count} arms, {states}, 2, {states})"
        raise ValueError(f"{place}transitions has shape {kinds.shape}; {wanted}")
    try:
        whittle_indices(kinds, problem.rewards, problem.discount)  # which names the first row that is no distribution
    except ValueError as error:
        raise ValueError(f"{place}{error}") from error
    return kinds[np.arange(arm_count) % len(kinds)]
