"""A cohort's settings as users write them, and their translation for the core."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from nswhittle.core.allocation.rules import Rules
from nswhittle.core.arrays import Floats
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.learner import Learner
from nswhittle.core.policies import POLICIES
from nswhittle.core.policies.paper import Paper
from nswhittle.core.policy import PolicyMaker
from nswhittle.core.problem import Problem
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.fields import (
    MAX_FEATURES,
    MAX_GROUPS,
    MAX_STATES,
    Count,
    Input,
    Name,
    PositiveCount,
    Reward,
)

Amount = Annotated[float, Field(ge=0, le=1e15)]


class PlainPolicy(Input):
    """A policy with nothing to set."""

    kind: Literal["adaptive", "random", "round-robin", "worst-first", "myopic", "wiql", "ucwhittle", "thompson"]

    def made(self) -> PolicyMaker:
        return POLICIES[self.kind]


class PaperPolicy(Input):
    """NS-Whittle as published. Give `horizon` and `variation_budget`, or `window` and `widening`."""

    kind: Literal["paper"]
    horizon: PositiveCount = Field(1000, description="T: the number of steps that the guarantee covers")
    variation_budget: Amount = Field(0.0, description="B: the drift of all arms over the horizon")
    window: PositiveCount | None = Field(None, description="W, in place of the theorem's")
    widening: Amount | None = Field(None, description="η, in place of the theorem's")
    delta: float = Field(0.05, ge=1e-100, lt=1, description="δ: the chance that a confidence set may miss")
    sweeps: int = Field(2000, ge=1, le=100_000, description="U: the most sweeps of extended value iteration")
    tolerance: Amount = Field(1e-6, description="κ: the change at which it stops")
    initial_price: Amount = Field(0.0, description="λ₀")

    def made(self) -> PolicyMaker:
        return partial(Paper, **self.model_dump(exclude={"kind"}))


PolicySettings = Annotated[PlainPolicy | PaperPolicy, Field(discriminator="kind")]


class GroupLimits(Input):
    """Activations per step."""

    floor: Count = 0
    cap: Count | None = None


class RuleSettings(Input):
    cooldown: Count = Field(0, description="An activated arm rests for this many steps")
    longest_wait: PositiveCount | None = Field(None, description="Every arm is activated once in this many steps")
    groups: dict[Name, GroupLimits] = Field(default_factory=dict, max_length=MAX_GROUPS)
    fill_budget: bool = Field(False, description="Spend the whole budget, even on negative indices")
    exploration_share: float = Field(0.0, ge=0, le=1, description="The share of the budget that goes at random")
    never_in: list[Name] = Field(
        default_factory=list, max_length=MAX_STATES, description="An arm last seen in one of these states is not chosen"
    )

    def coded(self, group_names: Sequence[str], usual_budget: int | None = None, states: Sequence[str] = ()) -> Rules:
        if unknown := [name for name in self.never_in if name not in states]:
            raise ValueError(f"never_in: no state {quoted(unknown[0])}; the states are {listed(states) or 'none'}")
        codes = {name: code for code, name in enumerate(group_names)}
        if unknown := [name for name in self.groups if name not in codes]:
            raise ValueError(f"rules.groups: no group {quoted(unknown[0])}; the groups are {listed(codes) or 'none'}")
        floors = {codes[name]: limits.floor for name, limits in self.groups.items() if limits.floor}
        caps = {codes[name]: limits.cap for name, limits in self.groups.items() if limits.cap is not None}
        shared = self.cooldown, self.longest_wait, floors, caps, self.fill_budget, self.exploration_share
        return Rules(*shared, usual_budget, never_in=[states.index(name) for name in self.never_in])


class ControlSettings(Input):
    """A share of the arms, drawn at random, that a baseline serves."""

    share: float = Field(gt=0, lt=1)
    policy: PolicySettings = PlainPolicy(kind="round-robin")

    def made(self) -> Control:
        return Control(self.share, self.policy.made())


class PriorSettings(Input):
    transitions: list[list[list[float]]] = Field(description="[state][action][next_state]")
    strength: float = Field(4.0, ge=0.01, le=1e6, description="How many observations of each row it is worth")


class CohortSettings(Input):
    states: list[Name] = Field(min_length=1, max_length=MAX_STATES)
    rewards: dict[Name, Reward] = Field(description="For each state, a number or [rest, activate]")
    budget: Count
    discount: float = Field(0.9, ge=0, lt=1)
    seed: int = Field(0, ge=-(2**63), lt=2**64)
    policy: PolicySettings = PlainPolicy(kind="adaptive")
    rules: RuleSettings = RuleSettings()
    control: ControlSettings | None = None
    features: list[Name] = Field(default_factory=list, max_length=MAX_FEATURES, description="The features' names")
    prior: PriorSettings | None = None

    @field_validator("states", "features")
    @classmethod
    def _distinct(cls, names: list[str]) -> list[str]:
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"{quoted(repeated[0])} stands twice")
        return names

    @model_validator(mode="after")
    def _fits_the_states(self) -> Self:
        if self.prior:
            rows, size = self.prior.transitions, len(self.states)
            if len(rows) != size or any([len(row) for row in pair] != [size, size] for pair in rows):
                raise ValueError(f"prior.transitions must be nested as [{size} states][2 actions][{size} next states]")
        self.problem()
        return self

    def reward_table(self, rewards: Mapping[str, list[float]]) -> Floats:
        """The cohort's or an arm's rewards as [state, action]."""
        states = f"this cohort's states are {listed(self.states)}"
        if unknown := [name for name in rewards if name not in self.states]:
            raise ValueError(f"rewards names the state {quoted(unknown[0])}; {states}")
        if missing := [name for name in self.states if name not in rewards]:
            raise ValueError(f"rewards lacks the state {quoted(missing[0])}; {states}")
        return np.array([rewards[name] for name in self.states])

    def problem(self) -> Problem:
        shared = self.reward_table(self.rewards), self.discount, self.seed % 2**64, len(self.features)
        return (
            Problem(*shared, np.array(self.prior.transitions), self.prior.strength) if self.prior else Problem(*shared)
        )

    def learner(self) -> Learner:
        return Learner(self.problem(), self.policy.made(), self.control.made() if self.control else None)

    def policy_version(self) -> str:
        """Such as `adaptive/1`, with the control share's policy after a `+`."""
        kinds = [self.policy.kind, *([self.control.policy.kind] if self.control else [])]
        return "+".join(f"{kind}/{POLICIES[kind].version}" for kind in kinds)


class CohortChange(Input):
    """What can change in a cohort's life. `rules` replaces all the rules."""

    budget: Count | None = None
    rules: RuleSettings | None = None
