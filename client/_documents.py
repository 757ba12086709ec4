"""The dictionaries that the service answers with, or nests in its answers.

They are plain dictionaries at run time. These types name their keys for editors and checkers; the service's `/docs`
page describes each key.
"""

from typing import Any, NotRequired

from typing_extensions import TypedDict


class PolicySettings(TypedDict):
    """A policy's name. The other keys belong to the policy `paper`."""

    kind: str
    horizon: NotRequired[int]
    variation_budget: NotRequired[float]
    window: NotRequired[int | None]
    widening: NotRequired[float | None]
    delta: NotRequired[float]
    sweeps: NotRequired[int]
    tolerance: NotRequired[float]
    initial_price: NotRequired[float]


class GroupLimits(TypedDict):
    """The fewest and the most activations that a group gets in a step."""

    floor: int
    cap: int | None


class Rules(TypedDict):
    """The limits that every list of a cohort keeps."""

    cooldown: int
    longest_wait: int | None
    groups: dict[str, GroupLimits]
    fill_budget: bool
    exploration_share: float
    never_in: list[str]


class Control(TypedDict):
    """The share of the arms that a baseline policy serves, for comparison."""

    share: float
    policy: PolicySettings


class ControlPeriod(Control):
    """A control share, its first step, and the first step without it."""

    start: int
    end: int | None


class Words(TypedDict):
    """What a cohort calls things, such as patients, calls and weeks."""

    arm: str
    arms: str
    activation: str
    activations: str
    step: str
    steps: str


class Reading(TypedDict):
    """What a cohort remembers of how its files are read."""

    columns: dict[str, str]
    missing: list[str]
    yes: list[str]
    no: list[str]
    timezone: str | None
    date_order: str | None


class Rebuild(TypedDict):
    """How far a cohort has come in learning its history again."""

    step: int
    seconds_left: float


class Prior(TypedDict):
    """What was believed of the arms before any step."""

    transitions: list[list[list[float]]]
    strength: float


class RuleConflict(TypedDict):
    """A rule that gave way, and by how many activations."""

    rule: str
    count: int
    group: str | None


class Receipt(TypedDict):
    """How the service understood a step's observations or a history. `period` to `transitions` are a history's."""

    columns: dict[str, str]
    ignored_columns: list[str]
    rows: int
    known_arms: int
    new_arms: int
    absent_arms: int
    unseen_arms: int
    ineligible_arms: int
    activations: int
    assumed_activations: int
    period: str | None
    first_step: str | None
    last_step: str | None
    steps: int | None
    transitions: int | None
    warnings: list[str]


class BudgetGain(TypedDict):
    """What another budget would be worth."""

    budget: int
    gain: float


class AgreementCounts(TypedDict):
    """How many arms the service chose, how many were really activated, and how many were both."""

    chosen: int
    activated: int
    agreed: int


class Agreement(AgreementCounts):
    """`rate` is the share of the real activations that the service had chosen."""

    rate: float | None


class StepSummary(TypedDict):
    """A step in a few numbers."""

    step: int
    date: str | None
    at: str
    key: str | None
    source: str
    policy_version: str
    budget: int
    price: float
    state_counts: list[int]
    unseen_count: int
    activation_count: int
    mean_reward: float | None
    effective_window: float | None
    changed_at: int | None
    saturated: float
    non_indexable: int
    silent: int
    conflicts: list[RuleConflict]
    agreement: AgreementCounts


class Event(TypedDict):
    """A change to a cohort other than a step."""

    kind: str
    step: int
    at: str
    key: str | None
    detail: dict[str, Any]


class HistoryEntry(TypedDict):
    """One arm at one step."""

    step: int
    date: str | None
    state: str | None
    previous_state: str | None
    eligible: bool
    index: float | None
    price: float
    reason: str | None
    activated: bool
    corrected: bool


class Forecast(TypedDict):
    """An arm's chance of each state at the next step, under each action."""

    rest: dict[str, float]
    activate: dict[str, float]


class Correction(TypedDict):
    """One arm's correction at one step, with what it replaced."""

    step: int
    arm: str
    state: str | None
    action: bool
    former_state: str | None
    former_action: bool
    at: str
    key: str | None


class Measured(TypedDict):
    """An estimate, with its 95% interval."""

    value: float
    low: float
    high: float


class Memory(TypedDict):
    """How an arm's recent past bears on its next move. `found` names the keys that the data clearly shows."""

    found: list[str]
    repeat: list[Measured]
    late: list[Measured]
    at_once: Measured
    wavering: Measured
    recent: Measured
    habit: Measured
    tolerance: Measured


class Responsiveness(TypedDict):
    """What an activation now adds to the next step's reward, over the arms that are present."""

    mean: float
    best_tenth: float
    helped: float
    features: dict[str, Measured]


class Benefit(TypedDict):
    """The reward of the treated arms less that of the control share, for each arm and step."""

    treated_arms: int
    control_arms: int
    treated_reward: float | None
    control_reward: float | None
    difference: float | None
    low: float | None
    high: float | None
    level: float
    adjusted_difference: float | None
    anytime_low: float | None
    anytime_high: float | None


class Outcome(TypedDict):
    """How the log, or one policy, fares in a replay. An interval is [low, high]."""

    regret: float
    regret_interval: list[float]
    action_regret: float
    reward: float
    reward_interval: list[float]
    gain: float
    gain_interval: list[float]
    agreement: float | None
    activations: float
    regret_curve: list[float]
    gain_curve: list[float]
    one_step_gain: float | None
    one_step_interval: list[float] | None
    one_step_coverage: float | None


class Check(TypedDict):
    """One of the checks that a replay makes of itself. If any fails, the verdict is "unclear"."""

    name: str
    passed: bool
    detail: str
    value: float | None
    reference: float | None


class TrialOption(TypedDict):
    """The steps that a trial with this control share would need."""

    control_share: float
    steps: int | None


class TrialPlan(TypedDict):
    """How long a trial would have to run to detect a gain of this size."""

    gain: float
    arms: int
    options: list[TrialOption]
    summary: str


class Variation(TypedDict):
    """How much the arms of a trace drifted, and when."""

    budget: float
    budget_interval: list[float]
    per_arm: float
    is_clear: bool
    steps: list[int]
    by_step: list[float]
    changes: list[int]


class Coverage(TypedDict):
    """How many transitions a trace shows from one state."""

    state: str
    rested: int
    activated: int


class ReplayResult(TypedDict):
    """What a replay found, and the options that it ran with. `verdict` is "better", "unclear" or "worse"."""

    verdict: str
    best_policy: str | None
    conclusion: str
    checks: list[Check]
    effect_chance: float | None
    average_effect: float | None
    average_effect_interval: list[float] | None
    trial_plan: TrialPlan | None
    receipt: Receipt | None
    notes: list[str]
    policies: dict[str, Outcome]
    arm_count: int
    step_count: int
    transition_count: int
    activation_count: int
    row_count: int
    first_step: str
    last_step: str
    variation: Variation
    coverage: list[Coverage]
    barely_covered: list[list[str | int]]
    curve_steps: list[int]
    step_labels: dict[str, str]
    rewards: dict[str, list[float]]
    discount: float
    budget: int | None
    rules: Rules
    control: Control | None
    seed: int
    draws: int
    sampled_arms: int | None
