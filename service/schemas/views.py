"""What the service answers with."""

from datetime import datetime
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BaseModel, Field

from nswhittle.service.schemas.cohort_settings import CohortSettings, ControlPeriod
from nswhittle.service.schemas.fields import WITH_ACTIONS, Budget, when_set
from nswhittle.service.schemas.receipts import Receipt

Item = TypeVar("Item")
Source = Literal["live", "imported", "erased"]

ArmName = Annotated[str, Field(description="The arm's name")]
CohortName = Annotated[str, Field(description="The cohort's name")]
StepNumber = Annotated[int, Field(description="The step's number, counted from 1")]
Date = Annotated[str | None, Field(description="The step's date, week or month, if its file gave one")]
Moment = Annotated[datetime, Field(description="When the service recorded it")]
KeyName = Annotated[str | None, Field(description="The name of the API key that made the request; null without keys")]
StepBudget = Annotated[
    Budget,
    Field(description="The step's most activations; with `actions`, its most cost"),
]
ActionTaken = bool | Annotated[str, Field(json_schema_extra=dict(WITH_ACTIONS))]
Price = Annotated[
    float,
    Field(description="The last index that the budget reached, for one unit of cost; 0 if it did not bind"),
]
PolicyVersion = Annotated[str, Field(description="The policy that decided and its version, such as `paper/1`")]
Saturated = Annotated[float, Field(description="The share of rows whose confidence set holds every distribution")]
NonIndexable = Annotated[int, Field(description="How many arms' models have no exact Whittle index")]
Warnings = Annotated[list[str], Field(description="What someone should check, in sentences")]
Window = Annotated[
    float | None, Field(description="How many steps of data the policy trusts, as the mean over the arms present")
]
ChangedAt = Annotated[int | None, Field(description="The step at which a change in the whole cohort was last detected")]


class Page(BaseModel, Generic[Item]):
    items: list[Item] = Field(description="This page of the list")
    total: int = Field(description="How many items the whole list has")
    next_offset: int | None = Field(description="The `offset` of the next page; null on the last")


def page_of(items: list[Item], total: int, offset: int) -> Page[Item]:
    end = offset + len(items)
    return Page(items=items, total=total, next_offset=end if items and end < total else None)


class RuleConflict(BaseModel):
    """A rule that gave way, and by how many activations."""

    rule: str = Field(description="forced, cooldown, cap, floor, longest_wait, action_cap or one_per")
    count: int = Field(description="The number of activations by which the rule was missed")
    group: str | None = Field(None, description="The group, for a floor or a cap")
    action: str | None = when_set("The action, for an action's cap")


Conflicts = Annotated[list[RuleConflict], Field(description="The rules that could not be kept at this step")]


class Agreement(BaseModel):
    """Over the arms whose `was_activated` was reported."""

    chosen: int = Field(0, description="Arms that the service chose")
    activated: int = Field(0, description="Arms that were really activated")
    agreed: int = Field(0, description="Arms in both")


class AgreementView(Agreement):
    rate: float | None = Field(description="The share of real activations that the service had chosen")


class StepSummary(BaseModel):
    """A step in a few numbers, as they were when it was taken."""

    state_counts: list[int] = Field(description="Arms seen in each state")
    unseen_count: int = Field(description="Arms that were present, but whose state was not seen")
    activation_count: int = Field(description="Arms that the step chose")
    mean_reward: float | None = Field(description="Of the arms seen, under this step's actions")
    effective_window: Window
    changed_at: ChangedAt
    saturated: Saturated
    non_indexable: NonIndexable
    conflicts: Conflicts
    silent: int = Field(0, description="Arms tried less often, as they reported nothing after their latest activations")
    spent: float | None = when_set("With `actions`: what the step's list costs")
    action_counts: dict[str, int] | None = when_set("With `actions`: how many arms were listed for each")


class StepView(StepSummary):
    step: StepNumber
    date: Date = None
    at: Moment
    key: KeyName
    source: Source = Field(description="`erased` if it held an arm that has since been erased")
    policy_version: PolicyVersion
    budget: StepBudget
    price: Price
    agreement: Agreement = Field(description="Of the previous step's decision")


class DecisionView(BaseModel):
    cohort: CohortName
    step: StepNumber
    date: Date = None
    activate: list[str] = Field(description="The arms to activate, best first")
    actions: list[str] | None = when_set("With `actions`: each arm's action")
    workers: list[str | None] | None = when_set("With `workers`: each arm's worker; null if its action needs none")
    costs: list[float] | None = when_set("With `actions`: what each arm's action costs")
    spent: float | None = when_set("With `actions`: what the list costs")
    caps: dict[str, int] | None = when_set("With `actions`: the cap that held for each action that had one")
    label: str | None = when_set("What a file called the step, if that was not a date")
    indices: list[float] = Field(
        description="For each arm: what activating it is worth, in the units of the rewards. Empty for an imported step"
    )
    price: Price
    reasons: list[str] = Field(
        description="For each arm: index, exploration, control, logged, or the rule (forced, floor, longest_wait, "
        "fill_budget)"
    )
    budget: StepBudget
    policy_version: PolicyVersion
    conflicts: Conflicts
    saturated: Saturated
    non_indexable: NonIndexable
    warnings: Warnings
    receipt: Receipt | None = Field(
        None, description="How the observations were understood. Null for a step imported, or taken by release 0.1"
    )


class BudgetGain(BaseModel):
    budget: Budget = Field(description="One of the budgets asked about")
    gain: float = Field(description="The sum of the indices that this budget would buy")


class DryRunView(DecisionView):
    gains: list[BudgetGain] = Field(description="One for each of the request's `budgets`")


class RebuildView(BaseModel):
    """The cohort is learning its history again. Until it has, its steps and arms answer 503."""

    step: int = Field(description="The step that it has reached")
    seconds_left: float = Field(description="The time that the rest is expected to take")


class CohortView(CohortSettings):
    cohort: CohortName
    step: int = Field(description="The last one taken; 0 when new")
    arm_count: int = Field(description="Without retired and erased arms")
    created_at: Moment
    effective_window: Window
    changed_at: ChangedAt
    warnings: Warnings
    control_period: ControlPeriod | None = Field(
        None, description="The latest control share and the steps at which it runs or ran"
    )
    rebuild: RebuildView | None = Field(None, description="The progress of a long rebuild; null if there is none")


class EventView(BaseModel):
    """A change other than a step."""

    kind: str = Field(
        description="created, changed, imported, restored, voided, corrected, registered, retired, reinstated, "
        "opted_out, opted_in, renamed, merged or erased"
    )
    step: int = Field(description="The cohort's step when it happened")
    at: Moment
    key: KeyName
    detail: dict[str, Any] = Field(description="What changed. An `arm` in it has its present name, or null if erased")


class VoidedStepView(BaseModel):
    posted: StepView = Field(description="The step as it was taken")
    voided_at: datetime = Field(description="When it was voided")
    voided_by: KeyName
    observations: dict[str, list[str | bool | None]] = Field(description="What was first posted, as columns")
    decision: DecisionView = Field(description="What it decided")


class CorrectionView(BaseModel):
    """One arm's correction at one step."""

    step: StepNumber
    arm: ArmName
    state: str | None = Field(description="The arm's state after the correction; null if not seen or absent")
    action: ActionTaken = Field(description="Whether it was activated, after the correction; with `actions`, a name")
    former_state: str | None = Field(description="The state that the audit held before; null if not seen or absent")
    former_action: ActionTaken = Field(description="The same, as the audit held it before")
    at: Moment
    key: KeyName


class Corrected(BaseModel):
    """What a request's corrections did."""

    changed: int = Field(description="How many changed what the audit held")
    unchanged: int = Field(description="How many said what it held already, as all do in a retry")
    first_step: int | None = Field(description="The earliest step that changed")
    receipt: Receipt | None = Field(None, description="How the file was understood; null for JSON")


class Forecast(BaseModel):
    """The chance of each state at the next step, given all that is known."""

    rest: dict[str, float] = Field(description="If the arm is left alone at this step")
    activate: dict[str, float] = Field(description="If it is activated at this step")


# With `actions`, a forecast is keyed by `rest` and each action.
Forecasts = Forecast | Annotated[dict[str, dict[str, float]], Field(json_schema_extra=dict(WITH_ACTIONS))]


class ArmRow(BaseModel):
    arm: ArmName
    state: str | None = Field(description="As last seen")
    seen_at: int | None = Field(description="The step at which its state was last seen")
    index: float | None = Field(description="At the last step; null if the arm was absent")
    rank: int | None = Field(description="1 for the highest index among the active arms; null if absent or retired")
    reason: str | None = Field(description="Why the last step chose it; null if it did not")
    group: str | None = Field(description="The group that the rules count it in")
    control: bool = Field(description="Whether it is in the control share")
    retired: bool = Field(description="Whether it is retired, and so counts as absent")
    action: str | None = when_set("With `actions`: what the last step listed it for, or `rest`")
    worker: str | None = when_set("The worker whom the last step gave it to")
    details: dict[str, str | None] | None = when_set("Each of the cohort's details; null where it has none")
    labels: dict[str, str | None] | None = when_set("Each of the cohort's labels; null where it has none")
    opted_out: bool | None = when_set("Whether it has opted out. Left out in a cohort that keeps no register")
    forecast: Forecasts | None = when_set("If asked for: the chances at the next step, without optimism")


class HistoryEntry(BaseModel):
    step: StepNumber
    date: Date = None
    state: str | None = Field(description="As posted at the step, or corrected since; null if not seen")
    previous_state: str | None = Field(None, description="What this step reported of the step before")
    eligible: bool = Field(description="Whether it could be chosen")
    index: float | None = Field(description="As the step computed it")
    price: Price
    reason: str | None = Field(description="Why the step chose it; null if it did not")
    activated: bool = Field(description="What really happened, as far as is known")
    corrected: bool = Field(False, description="Whether its state or action at this step has been corrected")
    listed_action: str | None = when_set("With `actions`: what the step listed it for, or `rest`")
    action: str | None = when_set("With `actions`: what it really got, as far as is known, or `rest`")


class ArmView(ArmRow):
    """The model's fields are null under a policy that keeps none."""

    explanation: str = Field(description="Why the last step chose it or did not, in a sentence")
    price: Price
    rewards: list[list[float]] = Field(description="[state][action]: the arm's own, or else the cohort's")
    features: dict[str, float | None] = Field(description="As last given; null where none was")
    forecast: Forecasts | None = Field(
        None, description="The chances at the next step, without optimism; with `actions`, under `rest` and each"
    )
    costs: dict[str, float] | None = when_set("With `actions`: what each costs for this arm")
    weight: float | None = when_set("What its rewards are multiplied by, if that is not 1")
    barred: list[str] | None = when_set("With `actions`: those that it may never get")
    allowed: list[str] | None = when_set("With `actions`: those that are offered, not barred, and fit its state")
    gains: dict[str, float] | None = when_set(
        "With `actions`: each one's score over rest, with the future and optimism"
    )
    effects: dict[str, list[float]] | None = when_set("With `actions`: `effect` for each")
    counts: list[list[list[int]]] | None = Field(None, description="[state][action][next_state], longest window")
    transitions: list[list[list[float]]] | None = Field(None, description="[state][action][next_state]: the estimate")
    optimistic_transitions: list[list[list[float]]] | None = Field(
        None, description="The same with optimism added: the model that the indices come from"
    )
    radii: list[list[float]] | None = Field(None, description="[state][action]: how unsure each row is, in L1 distance")
    indices: list[float] | None = Field(None, description="Of every state")
    indexable: bool | None = Field(None, description="Whether its model has exact Whittle indices")
    effect: list[float] | None = Field(None, description="By state: what activating adds to the next reward")
    effect_sd: list[float] | None = Field(None, description="By state: the standard deviation of `effect`")
    effective_window: float | None = Field(None, description="How many steps of this arm's data the policy trusts")
    changed_at: int | None = Field(None, description="The step at which a change in this arm was last detected")
    warnings: Warnings
    history: list[HistoryEntry] = Field(description="The latest steps that held the arm, oldest first")
