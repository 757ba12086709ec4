"""A world from a JSON file: a spec that names a family, or explicit transitions."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, create_model

from nswhittle.core.actions import LARGEST_COST, MOST_ACTIONS, Action
from nswhittle.core.arrays import Floats
from nswhittle.core.problem import Problem
from nswhittle.core.worlds import World, WorldSpec
from nswhittle.core.worlds.spec import MOST_CELLS, MOST_STEPS
from nswhittle.service.errors import Invalid, TooLarge
from nswhittle.service.schemas.parsing import parse

_MOST_BYTES = 50_000_000
_STRICT = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

Transitions = Annotated[list[list[list[list[float]]]], Field(min_length=1, fail_fast=True)]
Amount = Annotated[float, Field(ge=0, le=LARGEST_COST)]


_SPEC_FIELDS: dict[str, Any] = {
    field.name: (field.type, ... if field.default is dataclasses.MISSING else field.default)
    for field in dataclasses.fields(WorldSpec)
}
_Spec = create_model("_Spec", __config__=_STRICT, **_SPEC_FIELDS)


class _Change(BaseModel):
    model_config = _STRICT
    step: int  # the first step, counting from 1, whose moves follow these transitions
    transitions: Transitions


class _Action(BaseModel):
    """As in the API, with states by number."""

    model_config = _STRICT
    cost: float = 1.0
    cap: int | None = None
    only_in: list[int] | None = None
    leads_to: int | None = None


class _Explicit(BaseModel):
    """Arm i has transitions[i % len(transitions)], so a few kinds of arm can stand for many."""

    model_config = _STRICT
    rewards: list[Any]
    transitions: Transitions
    budget: float = Field(ge=0, le=LARGEST_COST)
    actions: dict[str, _Action] = Field({}, max_length=MOST_ACTIONS)
    costs: list[dict[str, Amount]] | None = Field(None, min_length=1)  # of each kind of arm, as are the next two
    weights: list[Amount] | None = Field(None, min_length=1)
    barred: list[list[str]] | None = Field(None, min_length=1)
    steps: int = Field(WorldSpec.steps, ge=1, le=MOST_STEPS)
    arms: int | None = Field(None, ge=1)
    changes: list[_Change] = []
    discount: float = WorldSpec.discount
    missing: float = Field(0.0, ge=0, le=1)
    seen_on_activation: bool = False
    found_on_activation: bool = False

    def made(self) -> World:
        actions = tuple(Action(name, **action.model_dump()) for name, action in self.actions.items())
        problem = Problem(_array(self.rewards, "rewards"), self.discount, actions=actions)
        arm_count = self.arms or len(self.transitions)
        if not actions and (self.budget % 1 or self.budget > MOST_CELLS):
            raise ValueError(
                f"budget is {self.budget}; without actions it is a whole number of arms up to {MOST_CELLS:,}"
            )
        if (cells := (1 + len(self.changes)) * arm_count * problem.rewards.size * problem.state_count) > MOST_CELLS:
            raise ValueError(f"its transitions would hold {cells:,} numbers; the limit is {MOST_CELLS:,}")
        eras, firsts = [_checked(self.transitions, "", problem, arm_count)], [1]
        for place, change in enumerate(self.changes):
            if not firsts[-1] < change.step <= self.steps:
                raise ValueError(f"changes[{place}].step is {change.step}; it must be {firsts[-1] + 1} to {self.steps}")
            eras.append(_checked(change.transitions, f"changes[{place}].", problem, arm_count))
            firsts.append(change.step)
        era_at = np.searchsorted(firsts, np.arange(1, self.steps + 1), side="right") - 1
        starts = problem.random(0, "starts").integers(problem.state_count, size=arm_count)
        budgets = np.full(self.steps, self.budget if actions else int(self.budget))
        return World(
            problem,
            budgets,
            lambda step: eras[era_at[step]],
            lambda step: starts,
            self.missing,
            self.seen_on_activation,
            found_on_activation=self.found_on_activation,
            **self._facts(problem, arm_count),
        )

    def _facts(self, problem: Problem, arm_count: int) -> dict[str, Any]:
        for name, kinds in (("costs", self.costs), ("barred", self.barred)):
            for place, named in enumerate(kinds or ()):
                if not self.actions or (set(named) - set(self.actions)):
                    known = ", ".join(self.actions) or "none"
                    raise ValueError(f"{name}[{place}] names {list(named)}; this world's actions are {known}")
        usual = dict(zip(self.actions, problem.costs[1:], strict=False))
        facts: dict[str, Any] = {
            "costs": self.costs and [[0, *(usual | own).values()] for own in self.costs],
            "weights": self.weights,
            "barred": self.barred and [[False, *(name in own for name in usual)] for own in self.barred],
        }
        return {name: np.array(kinds)[np.arange(arm_count) % len(kinds)] for name, kinds in facts.items() if kinds}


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
    if kinds.shape[1:] != (states, count := problem.action_count, states) or len(kinds) > arm_count:
        wanted = f"with {states} rewards it must be (1 to {arm_count} arms, {states}, {count}, {states})"
        raise ValueError(f"{place}transitions has shape {kinds.shape}; {wanted}")
    if len(wrong := np.argwhere((kinds < 0).any(3) | (abs(kinds.sum(3) - 1) > 1e-6))):
        row = wrong[0].tolist()
        raise ValueError(f"{place}transitions{row} is {kinds[*row].tolist()}; it must be non-negative and sum to 1")
    for code, action in enumerate(problem.actions, 1):
        if action.leads_to is not None and (kinds[:, :, code, action.leads_to] < 1 - 1e-6).any():
            raise ValueError(f"{action.name!r} leads to state {action.leads_to}, but {place}transitions say otherwise")
    return kinds[np.arange(arm_count) % len(kinds)]
