"""What the service answers with."""

from datetime import datetime
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, Field

from nswhittle.service.schemas.cohort_settings import CohortSettings

Item = TypeVar("Item")
Source = Literal["live", "imported", "erased"]


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    total: int
    next_offset: int | None = Field(description="The `offset` of the next page; null on the last")


def page_of(items: list[Item], total: int, offset: int) -> Page[Item]:
    end = offset + len(items)
    return Page(items=items, total=total, next_offset=end if items and end < total else None)


class RuleConflict(BaseModel):
    """A rule that gave way, and by how many activations."""

    rule: str
    count: int
    group: str | None = None


class Agreement(BaseModel):
    """Over the arms whose `was_activated` was reported."""

    chosen: int = Field(0, description="Arms that the service chose")
    activated: int = Field(0, description="Arms that were really activated")
    agreed: int = Field(0, description="Arms in both")


class AgreementView(Agreement):
    rate: float | None = Field(description="The share of real activations that the service had chosen")


class StepSummary(BaseModel):
    """A step in a few numbers. The audit stores it as JSON."""

    state_counts: list[int] = Field(description="Arms seen in each state")
    unseen_count: int
    activation_count: int
    mean_reward: float | None = Field(description="Of the arms seen, under this step's actions")
    effective_window: float | None = Field(description="In steps: the mean over the arms present")
    changed_at: int | None = Field(description="The step at which a change in the whole cohort was last detected")
    saturated: float = Field(description="The share of rows whose confidence set holds every distribution")
    non_indexable: int
    conflicts: list[RuleConflict]


class StepView(StepSummary):
    step: int
    at: datetime
    key: str | None = Field(description="The name of the API key that posted it")
    source: Source = Field(description="`erased` if it held an arm that has since been erased")
    policy_version: str
    budget: int
    price: float
    agreement: Agreement = Field(description="Of the previous step's decision")


class DecisionView(BaseModel):
    cohort: str
    step: int
    activate: list[str] = Field(description="Best first")
    indices: list[float] = Field(description="Empty for an imported step")
    price: float
    reasons: list[str] = Field(
        description="For each arm: index, exploration, control, logged, or the rule (forced, floor, longest_wait, "
        "fill_budget)"
    )
    budget: int
    policy_version: str
    conflicts: list[RuleConflict]
    saturated: float = Field(description="The share of rows whose confidence set holds every distribution")
    non_indexable: int = Field(description="How many arms' models are not indexable")
    warnings: list[str]


class BudgetGain(BaseModel):
    budget: int
    gain: float = Field(description="The sum of the indices that this budget would buy")


class DryRunView(DecisionView):
    gains: list[BudgetGain]


class CohortView(CohortSettings):
    cohort: str
    step: int = Field(description="The last one taken; 0 when new")
    arm_count: int = Field(description="Without retired and erased arms")
    created_at: datetime
    effective_window: float | None
    changed_at: int | None
    warnings: list[str]


class EventView(BaseModel):
    """A change other than a step."""

    kind: str = Field(description="created, changed, imported, voided, retired, reinstated or erased")
    step: int = Field(description="The cohort's step when it happened")
    at: datetime
    key: str | None
    detail: dict[str, Any]


class VoidedStepView(BaseModel):
    posted: StepView
    voided_at: datetime
    voided_by: str | None
    observations: dict[str, list[str | bool | None]]
    decision: DecisionView


class ArmRow(BaseModel):
    arm: str
    state: str | None = Field(description="As last seen")
    seen_at: int | None
    index: float | None = Field(description="At the last step; null if the arm was absent")
    rank: int | None = Field(description="1 for the highest index")
    reason: str | None = Field(description="Why the last step chose it; null if it did not")
    group: str | None
    control: bool
    retired: bool


class HistoryEntry(BaseModel):
    step: int
    state: str | None
    eligible: bool
    index: float | None
    price: float
    reason: str | None = Field(description="Why the step chose it; null if it did not")
    activated: bool = Field(description="What really happened, as far as is known")


class ArmView(ArmRow):
    """The model's fields are null under a policy that keeps none."""

    explanation: str
    price: float
    rewards: list[list[float]]
    features: dict[str, float | None]
    counts: list[list[list[int]]] | None = Field(None, description="[state][action][next_state], longest window")
    transitions: list[list[list[float]]] | None = None
    optimistic_transitions: list[list[list[float]]] | None = None
    radii: list[list[float]] | None = None
    indices: list[float] | None = Field(None, description="Of every state")
    indexable: bool | None = None
    effect: list[float] | None = Field(None, description="By state: what activating adds to the next reward")
    effect_sd: list[float] | None = None
    effective_window: float | None = None
    changed_at: int | None = None
    warnings: list[str]
    history: list[HistoryEntry] = Field(description="The latest steps that held the arm, oldest first")
