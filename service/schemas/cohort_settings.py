"""A cohort's settings as users write them, and their translation for the core."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, field_validator, model_validator

from nswhittle.core.allocation.rules import Rules
from nswhittle.core.arrays import Floats
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.policies import POLICIES
from nswhittle.core.policies.paper import Paper
from nswhittle.core.policy import PolicyMaker
from nswhittle.core.problem import Problem
from nswhittle.service.quoting import listed, quoted, shown
from nswhittle.service.schemas.actions import ActionName, ActionSettings, Worker, Workers
from nswhittle.service.schemas.fields import (
    MAX_ACTIONS,
    MAX_COUNT,
    MAX_DETAILS,
    MAX_FEATURES,
    MAX_GROUPS,
    MAX_LABELS,
    MAX_STATES,
    REST,
    Budget,
    Count,
    Input,
    Name,
    PositiveCount,
    Reward,
    as_read,
    when_set,
)
from nswhittle.service.schemas.parsing import Misfit
from nswhittle.service.schemas.reading import Bands, Remembered
from nswhittle.service.schemas.unattended import Schedule, Webhook

Amount = Annotated[float, Field(ge=0, le=1e15)]


def check_known(field: str, names: Iterable[str], noun: str, known: Collection[str]) -> None:
    if unknown := [name for name in names if name not in known]:
        raise Misfit(field, f"no {noun} {quoted(unknown[0])}; the {noun}s are {listed(known) or 'none'}")


def lookalikes(names: Iterable[str]) -> list[tuple[str, str]]:
    """Each name that differs from an earlier one only in case or spacing, with that one."""
    first: dict[str, str] = {}
    return [(name, other) for name in names if (other := first.setdefault(as_read(name), name)) != name]


class PlainPolicy(Input):
    """A policy with nothing to set."""

    kind: Literal["adaptive", "random", "round-robin", "worst-first", "myopic", "wiql", "ucwhittle", "thompson"] = (
        Field(description="The policy's name")
    )

    def made(self) -> PolicyMaker:
        return POLICIES[self.kind]


class PaperPolicy(Input):
    """NS-Whittle as published. Give `horizon` and `variation_budget`, or `window` and `widening`."""

    kind: Literal["paper"] = Field(description="The policy's name")
    horizon: PositiveCount = Field(1000, description="T: the number of steps that the guarantee covers")
    variation_budget: Amount = Field(0.0, description="B: the drift of all arms over the horizon")
    window: PositiveCount | None = Field(None, description="W, in place of the theorem's")
    widening: Amount | None = Field(None, description="η, in place of the theorem's")
    delta: float = Field(0.05, ge=1e-100, lt=1, description="δ: the chance that a confidence set may miss")
    sweeps: int = Field(2000, ge=1, le=100_000, description="U: the most sweeps of extended value iteration")
    tolerance: Amount = Field(1e-6, description="κ: the change at which it stops")
    initial_price: Amount = Field(0.0, description="λ₀: the price that the first step starts from")

    def made(self) -> PolicyMaker:
        return partial(Paper, **self.model_dump(exclude={"kind"}))


PolicySettings = Annotated[PlainPolicy | PaperPolicy, Field(discriminator="kind")]


class GroupLimits(Input):
    """Activations per step."""

    floor: Count = Field(0, description="At least this many")
    cap: Count | None = Field(None, description="At most this many")


class RuleSettings(Input):
    cooldown: Count = Field(0, description="An activated arm rests for this many steps")
    longest_wait: PositiveCount | None = Field(None, description="Every arm is activated once in this many steps")
    groups: dict[Name, GroupLimits] = Field(
        default_factory=dict, max_length=MAX_GROUPS, description="A floor or a cap for each group named"
    )
    fill_budget: bool = Field(False, description="Spend the whole budget, even on negative indices")
    exploration_share: float = Field(0.0, ge=0, le=1, description="The share of the budget that goes at random")
    never_in: list[Name] = Field(
        default_factory=list, max_length=MAX_STATES, description="An arm last seen in one of these states is not chosen"
    )
    one_per: Name | None = when_set("A label: at most one arm with each of its values is chosen in a step")

    def coded(self, group_names: Sequence[str], usual_budget: float | None = None, states: Sequence[str] = ()) -> Rules:
        check_known("never_in", self.never_in, "state", states)
        codes = {name: code for code, name in enumerate(group_names)}
        check_known("rules.groups", self.groups, "group", codes)
        floors = {codes[name]: limits.floor for name, limits in self.groups.items() if limits.floor}
        caps = {codes[name]: limits.cap for name, limits in self.groups.items() if limits.cap is not None}
        return Rules(
            cooldown=self.cooldown,
            longest_wait=self.longest_wait,
            floors=floors,
            caps=caps,
            fill_budget=self.fill_budget,
            exploration_share=self.exploration_share,
            usual_budget=usual_budget,
            never_in=[states.index(name) for name in self.never_in],
            one_per=self.one_per,
        )


class ControlSettings(Input):
    """A share of the arms, drawn at random, that a baseline serves."""

    share: float = Field(gt=0, lt=1, description="Each arm's chance of being in the control share")
    policy: PolicySettings = Field(PlainPolicy(kind="round-robin"), description="The baseline that serves those arms")

    def made(self) -> Control:
        return Control(self.share, self.policy.made())


class ControlPeriod(ControlSettings):
    """A control share, and the steps at which it runs."""

    start: PositiveCount = Field(1, description="Its first step. The benefit counts from here")
    end: PositiveCount | None = Field(None, description="The first step without it; null while it runs")

    def made(self) -> Control:
        return Control(self.share, self.policy.made(), self.start, self.end)


Word = Annotated[str, Field(min_length=1, max_length=40, pattern=r"^[^\x00-\x1f\x7f]+$")]


class Words(Input):
    """What pages call things, such as patients, calls and weeks. A plural left out is its singular with an s."""

    arm: Word = Field("arm", description="One arm, such as `patient`")
    arms: Word = Field("arms", description="Several arms")
    activation: Word = Field("activation", description="One activation, such as `call`")
    activations: Word = Field("activations", description="Several activations")
    step: Word = Field("step", description="One step, such as `week`")
    steps: Word = Field("steps", description="Several steps")

    @model_validator(mode="before")
    @classmethod
    def _with_plurals(cls, words: object) -> object:
        if not isinstance(words, dict):
            return words
        singulars = [name for name in ("arm", "activation", "step") if isinstance(words.get(name), str)]
        return {f"{name}s": f"{words[name]}s" for name in singulars} | words


class PriorSettings(Input):
    """A guess at the transitions, which the arms' own data soon outweighs."""

    transitions: list[list[list[float]]] = Field(description="[state][action][next_state], with rest first")
    strength: float = Field(4.0, ge=0.01, le=1e6, description="How many observations of each row it is worth")


class CohortSettings(Input):
    states: list[Name] = Field(min_length=1, max_length=MAX_STATES, description="The states that an arm can be in")
    rewards: dict[Name, Reward] = Field(description="For each state, a number or [rest, activate]")
    budget: Budget = Field(description="The most activations in a step; with `actions`, the most that a step may cost")
    discount: float = Field(0.9, ge=0, lt=1, description="What a reward one step later is worth, as a share")
    seed: int = Field(0, ge=-(2**63), lt=2**64, description="With the step's number, the source of all randomness")
    policy: PolicySettings = Field(PlainPolicy(kind="adaptive"), description="How the arms are ranked")
    rules: RuleSettings = Field(RuleSettings(), description="Limits on what the ranking may choose")
    control: ControlSettings | None = Field(None, description="Arms that a baseline serves, to measure the benefit")
    features: list[Name] = Field(default_factory=list, max_length=MAX_FEATURES, description="The features' names")
    prior: PriorSettings | None = Field(None, description="A guess at the transitions, to start from")
    words: Words = Field(Words(), description="What the cohort calls its arms, activations and steps")
    bands: Bands | None = Field(None, description="Each state's lower bound, so that a state may be posted as a number")
    reading: Remembered = Field(Remembered(), description="What the cohort remembers of how its files are read")
    actions: dict[ActionName, ActionSettings] = when_set(
        "The kinds of action, by name. An arm gets at most one in a step", dict, max_length=MAX_ACTIONS
    )
    details: list[Name] = when_set(
        "The names of the text that is kept for people to read, such as a phone number", list, max_length=MAX_DETAILS
    )
    labels: list[Name] = when_set(
        "The names of the text that rules, workers and reports use, such as a language", list, max_length=MAX_LABELS
    )
    retire_after: PositiveCount | None = when_set("An arm retires by itself after so many steps")
    workers: Workers = when_set("Who carries out the actions, by name", dict)
    schedule: Schedule | None = when_set("When the cohort takes a step by itself, from its inbox")
    webhook: Webhook | None = when_set("Where each decision and alert is sent")

    @field_validator("states", "features", "details", "labels")
    @classmethod
    def _distinct(cls, names: list[str]) -> list[str]:
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"{quoted(repeated[0])} stands twice")
        return names

    @model_validator(mode="after")
    def _fits_the_states(self) -> Self:
        if self.prior:
            rows, size = self.prior.transitions, len(self.states)
            if len(rows) != size or any(list(map(len, each)) != [size] * self.action_count for each in rows):
                nesting = f"[{size} states][{self.action_count} actions][{size} next states]"
                raise ValueError(f"prior.transitions must be nested as {nesting}")
        check_known("bands", self.bands or (), "state", self.states)
        check_known("rules.never_in", self.rules.never_in, "state", self.states)
        check_known("rules.one_per", filter(None, [self.rules.one_per]), "label", self.labels)
        for name, action in self.actions.items():
            check_known(f"actions.{name}.only_in", action.only_in or (), "state", self.states)
            check_known(f"actions.{name}.leads_to", filter(None, [action.leads_to]), "state", self.states)
        for field in ("actions", "details", "labels"):
            for name, other in lookalikes(getattr(self, field)):
                raise Misfit(field, f"{quoted(name)} differs from {quoted(other)} only in case or spacing")
        self._check_policy("policy", self.policy.kind)
        if self.control:
            self._check_policy("control.policy", self.control.policy.kind)
        self.check_budget(self.budget)
        self.check_workers(self.workers)
        self.problem()
        return self

    @property
    def action_names(self) -> list[str]:
        """By code. The one action of a cohort without `actions` is called activate."""
        return [REST, *(self.actions or ["activate"])]

    @property
    def action_count(self) -> int:
        return len(self.action_names)

    def action_code(self, name: str) -> int:
        if name != REST and name not in self.actions:
            known = f"the actions are {listed(self.action_names)}" if self.actions else "this cohort has no `actions`"
            raise ValueError(f"no action {quoted(name)}; {known}")
        return self.action_names.index(name)

    def _check_policy(self, field: str, kind: str) -> None:
        if len(self.actions) > 1 and not POLICIES[kind].several_actions:
            able = [name for name, policy in POLICIES.items() if policy.several_actions]
            raise Misfit(field, f"{kind} knows one action, and there are {len(self.actions)}; use {listed(able)}")

    def check_budget(self, budget: float, field: str = "budget") -> None:
        if not self.actions and (budget != int(budget) or budget > MAX_COUNT):
            raise Misfit(
                field,
                f"without `actions` it counts activations, and must be a whole number up to {MAX_COUNT:,}; "
                f"it is {budget}",
            )

    def check_workers(self, workers: Mapping[str, Worker]) -> None:
        for name, worker in workers.items():
            check_known(f"workers.{shown(name)}.actions", worker.actions or (), "action", self.actions)
            check_known(f"workers.{shown(name)}.serves", worker.serves, "label", self.labels)

    def reward_table(self, rewards: Mapping[str, list[float]]) -> Floats:
        """The cohort's or an arm's rewards as [state, action]."""
        states = f"this cohort's states are {listed(self.states)}"
        if unknown := [name for name in rewards if name not in self.states]:
            raise ValueError(f"rewards names the state {quoted(unknown[0])}; {states}")
        if missing := [name for name in self.states if name not in rewards]:
            raise ValueError(f"rewards lacks the state {quoted(missing[0])}; {states}")
        return np.array([rewards[name] for name in self.states])[:, np.sign(range(self.action_count))]

    def problem(self) -> Problem:
        shared = self.reward_table(self.rewards), self.discount, self.seed % 2**64, len(self.features)
        actions = tuple(action.coded(name, self.states) for name, action in self.actions.items())
        if self.prior:
            return Problem(*shared, np.array(self.prior.transitions), self.prior.strength, actions)
        return Problem(*shared, actions=actions)

    def zone(self) -> ZoneInfo:
        """Whose days count."""
        return ZoneInfo(self.schedule.timezone if self.schedule else self.reading.timezone or "UTC")

    def policy_version(self) -> str:
        """Such as `adaptive/1`, with the control share's policy after a `+`."""
        kinds = [self.policy.kind, *([self.control.policy.kind] if self.control else [])]
        return "+".join(f"{kind}/{POLICIES[kind].version}" for kind in kinds)
