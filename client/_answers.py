"""The service's answers. A field that only a newer service sends is an attribute too.

A field added since the first release has a default, so that an older service's answer can still be read.
"""

from typing import Any

from pydantic import BaseModel, ConfigDict, field_validator

from nswhittle._documents import (
    BudgetGain,
    Control,
    ControlPeriod,
    Forecast,
    HistoryEntry,
    Memory,
    PolicySettings,
    Prior,
    Reading,
    Rebuild,
    Receipt,
    ReplayResult,
    Responsiveness,
    RuleConflict,
    Rules,
    Words,
)

_NO_RULES = Rules(cooldown=0, longest_wait=None, groups={}, fill_budget=False, exploration_share=0.0, never_in=[])
_OWN_WORDS = Words(
    arm="arm", arms="arms", activation="activation", activations="activations", step="step", steps="steps"
)


class _Answer(BaseModel):
    model_config = ConfigDict(extra="allow", frozen=True)

    @field_validator("*", mode="plain")
    @classmethod
    def _as_sent(cls, value: Any) -> Any:
        """Another version's answer may nest more keys or fewer. That must not lose a decision that was taken."""
        return value


class Cohort(_Answer):
    """A cohort's settings, and how far it has come. `step` is the last step taken, or 0."""

    cohort: str
    states: list[str]
    budget: int
    step: int
    arm_count: int
    effective_window: float | None
    changed_at: int | None
    warnings: list[str]
    rewards: dict[str, float | list[float]] = {}
    discount: float = 0.9
    seed: int = 0
    policy: PolicySettings = PolicySettings(kind="adaptive")
    rules: Rules = _NO_RULES
    control: Control | None = None
    features: list[str] = []
    prior: Prior | None = None
    created_at: str = ""
    control_period: ControlPeriod | None = None
    words: Words = _OWN_WORDS
    bands: dict[str, float] | None = None
    reading: Reading = Reading(columns={}, missing=[], yes=[], no=[], timezone=None, date_order=None)
    rebuild: Rebuild | None = None
    receipt: Receipt | None = None  # from an import


class Learned(_Answer):
    """What a cohort's policy has learned. `sentences` say it in plain words, and the other fields in numbers."""

    cohort: str
    step: int
    sentences: list[str]
    memory: Memory | None
    response: Responsiveness | None
    changed_at: int | None
    silent: int


class Decision(_Answer):
    """`activate` lists the arms to act on, best first. `indices` and `reasons` are in the same order."""

    cohort: str
    step: int
    activate: list[str]
    indices: list[float]
    reasons: list[str]
    price: float
    warnings: list[str]
    gains: list[BudgetGain] = []  # from a dry run
    budget: int = 0
    policy_version: str = ""
    conflicts: list[RuleConflict] = []
    saturated: float = 0.0
    non_indexable: int = 0
    date: str | None = None
    receipt: Receipt | None = None


class Corrected(_Answer):
    """How many corrections changed the past, how many it held already, and the earliest step that changed."""

    changed: int
    unchanged: int
    first_step: int | None
    receipt: Receipt | None = None  # from a file


class Arm(_Answer):
    """An arm as of the last step. `reason` says why that step chose it, and is None if it did not."""

    arm: str
    state: str | None
    index: float | None
    rank: int | None
    reason: str | None
    group: str | None
    seen_at: int | None = None
    control: bool = False
    retired: bool = False


class ArmDetail(Arm):
    """An arm with its history and what was learned of it. The model's fields are None if the policy keeps no model."""

    explanation: str
    counts: list[list[list[int]]] | None
    transitions: list[list[list[float]]] | None
    indices: list[float] | None
    effect: list[float] | None
    effect_sd: list[float] | None
    history: list[HistoryEntry]
    forecast: Forecast | None = None
    price: float = 0.0
    rewards: list[list[float]] = []
    features: dict[str, float | None] = {}
    optimistic_transitions: list[list[list[float]]] | None = None
    radii: list[list[float]] | None = None
    indexable: bool | None = None
    effective_window: float | None = None
    changed_at: int | None = None
    warnings: list[str] = []


class Replay(_Answer):
    """A replay that the service runs. `result` is there once `status` is "done"."""

    id: str
    status: str
    progress: float
    error: str | None
    result: ReplayResult | None
    cohort: str | None = None
    created_at: str = ""
    key: str | None = None
