"""The service's answers. Do not edit them: `python .ci/write_client.py` writes them from the OpenAPI description.

A TypedDict is a plain dictionary at run time. The service's `/docs` page describes each field.
"""

from typing import Any, NotRequired

from typing_extensions import TypedDict

from ._answers import Answer


class PlainPolicy(TypedDict):
    """A policy with nothing to set."""

    kind: str


class PaperPolicy(TypedDict):
    """NS-Whittle as published. Give `horizon` and `variation_budget`, or `window` and `widening`."""

    kind: str
    horizon: int
    variation_budget: float
    window: int | None
    widening: float | None
    delta: float
    sweeps: int
    tolerance: float
    initial_price: float


class GroupLimits(TypedDict):
    """Activations per step."""

    floor: int
    cap: int | None


class RuleSettings(TypedDict):
    cooldown: int
    longest_wait: int | None
    groups: dict[str, GroupLimits]
    fill_budget: bool
    exploration_share: float
    never_in: list[str]
    one_per: NotRequired[str | None]


class ControlSettings(TypedDict):
    """A share of the arms, drawn at random, that a baseline serves."""

    share: float
    policy: PlainPolicy | PaperPolicy


class PriorSettings(TypedDict):
    """A guess at the transitions, which the arms' own data soon outweighs."""

    transitions: list[list[list[float]]]
    strength: float


class Words(TypedDict):
    """What pages call things, such as patients, calls and weeks. A plural left out is its singular with an s."""

    arm: str
    arms: str
    activation: str
    activations: str
    step: str
    steps: str


class Remembered(TypedDict):
    """What a cohort keeps of how its files were read, so that the next file needs no options."""

    columns: dict[str, str]
    missing: list[str]
    yes: list[str]
    no: list[str]
    timezone: str | None
    date_order: str | None
    where: NotRequired[dict[str, list[str]]]
    unread: NotRequired[list[str]]


class ActionSettings(TypedDict):
    """One kind of action."""

    cost: float
    cap: int | None
    only_in: list[str] | None
    leads_to: str | None
    offered: bool


class Worker(TypedDict):
    """Someone who carries out actions. What is left out does not limit."""

    capacity: int | None
    actions: list[str] | None
    serves: dict[str, list[str]]


class Schedule(TypedDict):
    """When the service takes a step from the cohort's inbox by itself."""

    cron: str
    timezone: str


class Webhook(TypedDict):
    """Where each decision and alert is posted, signed as the Standard Webhooks specification says."""

    url: str


class ControlPeriod(TypedDict):
    """A control share, and the steps at which it runs."""

    share: float
    policy: PlainPolicy | PaperPolicy
    start: int
    end: int | None


class RebuildView(TypedDict):
    """The cohort is learning its history again. Until it has, its steps and arms answer 503."""

    step: int
    seconds_left: float


class Receipt(TypedDict):
    """How a step's observations or a history were understood."""

    columns: NotRequired[dict[str, str]]
    ignored_columns: NotRequired[list[str]]
    rows: NotRequired[int]
    skipped_rows: NotRequired[int]
    known_arms: NotRequired[int]
    new_arms: NotRequired[int]
    absent_arms: NotRequired[int]
    unseen_arms: NotRequired[int]
    ineligible_arms: NotRequired[int]
    activations: NotRequired[int]
    actions: NotRequired[dict[str, int]]
    assumed_activations: NotRequired[int]
    period: NotRequired[str | None]
    first_step: NotRequired[str | None]
    last_step: NotRequired[str | None]
    steps: NotRequired[int | None]
    transitions: NotRequired[int | None]
    warnings: NotRequired[list[str]]


class Cohort(Answer):
    states: list[str]
    """The states that an arm can be in"""
    rewards: dict[str, float | list[float]] = {}
    """For each state, a number or [rest, activate]"""
    budget: float
    """The most activations in a step; with `actions`, the most that a step may cost"""
    discount: float = 0.9
    """What a reward one step later is worth, as a share"""
    seed: int = 0
    """With the step's number, the source of all randomness"""
    policy: PlainPolicy | PaperPolicy = {"kind": "adaptive"}
    """How the arms are ranked"""
    rules: RuleSettings = {
        "cooldown": 0,
        "longest_wait": None,
        "groups": {},
        "fill_budget": False,
        "exploration_share": 0.0,
        "never_in": [],
    }
    """Limits on what the ranking may choose"""
    control: ControlSettings | None = None
    """Arms that a baseline serves, to measure the benefit"""
    features: list[str] = []
    """The features' names"""
    prior: PriorSettings | None = None
    """A guess at the transitions, to start from"""
    words: Words = {
        "arm": "arm",
        "arms": "arms",
        "activation": "activation",
        "activations": "activations",
        "step": "step",
        "steps": "steps",
    }
    """What the cohort calls its arms, activations and steps"""
    bands: dict[str, float] | None = None
    """Each state's lower bound, so that a state may be posted as a number"""
    reading: Remembered = {"columns": {}, "missing": [], "yes": [], "no": [], "timezone": None, "date_order": None}
    """What the cohort remembers of how its files are read"""
    actions: dict[str, ActionSettings] = {}
    """The kinds of action, by name. An arm gets at most one in a step"""
    details: list[str] = []
    """The names of the text that is kept for people to read, such as a phone number"""
    labels: list[str] = []
    """The names of the text that rules, workers and reports use, such as a language"""
    retire_after: int | None = None
    """An arm retires by itself after so many steps"""
    workers: dict[str, Worker] = {}
    """Who carries out the actions, by name"""
    schedule: Schedule | None = None
    """When the cohort takes a step by itself, from its inbox"""
    webhook: Webhook | None = None
    """Where each decision and alert is sent"""
    cohort: str
    """The cohort's name"""
    step: int
    """The last one taken; 0 when new"""
    arm_count: int
    """Without retired and erased arms"""
    created_at: str = ""
    """When the service recorded it"""
    effective_window: float | None
    """How many steps of data the policy trusts, as the mean over the arms present"""
    changed_at: int | None
    """The step at which a change in the whole cohort was last detected"""
    warnings: list[str]
    """What someone should check, in sentences"""
    control_period: ControlPeriod | None = None
    """The latest control share and the steps at which it runs or ran"""
    rebuild: RebuildView | None = None
    """The progress of a long rebuild; null if there is none"""
    receipt: Receipt | None = None
    """How the history was understood"""


class RuleConflict(TypedDict):
    """A rule that gave way, and by how many activations."""

    rule: str
    count: int
    group: NotRequired[str | None]
    action: NotRequired[str | None]


class BudgetGain(TypedDict):
    budget: float
    gain: float


class Decision(Answer):
    cohort: str
    """The cohort's name"""
    step: int
    """The step's number, counted from 1"""
    date: str | None = None
    """The step's date, week or month, if its file gave one"""
    activate: list[str]
    """The arms to activate, best first"""
    actions: list[str] | None = None
    """With `actions`: each arm's action"""
    workers: list[str | None] | None = None
    """With `workers`: each arm's worker; null if its action needs none"""
    costs: list[float] | None = None
    """With `actions`: what each arm's action costs"""
    spent: float | None = None
    """With `actions`: what the list costs"""
    caps: dict[str, int] | None = None
    """With `actions`: the cap that held for each action that had one"""
    label: str | None = None
    """What a file called the step, if that was not a date"""
    indices: list[float]
    """For each arm: what activating it is worth, in the units of the rewards. Empty for an imported step"""
    price: float
    """The last index that the budget reached, for one unit of cost; 0 if it did not bind"""
    reasons: list[str]
    """For each arm: index, exploration, control, logged, or the rule (forced, floor, longest_wait, fill_budget)"""
    budget: float = 0
    """The step's most activations; with `actions`, its most cost"""
    policy_version: str = ""
    """The policy that decided and its version, such as `paper/1`"""
    conflicts: list[RuleConflict] = []
    """The rules that could not be kept at this step"""
    saturated: float = 0.0
    """The share of rows whose confidence set holds every distribution"""
    non_indexable: int = 0
    """How many arms' models have no exact Whittle index"""
    warnings: list[str]
    """What someone should check, in sentences"""
    receipt: Receipt | None = None
    """How the observations were understood. Null for a step imported, or taken by release 0.1"""
    gains: list[BudgetGain] = []
    """One for each of the request's `budgets`"""


class Forecast(TypedDict):
    """The chance of each state at the next step, given all that is known."""

    rest: dict[str, float]
    activate: dict[str, float]


class Arm(Answer):
    arm: str
    """The arm's name"""
    state: str | None
    """As last seen"""
    seen_at: int | None = None
    """The step at which its state was last seen"""
    index: float | None
    """At the last step; null if the arm was absent"""
    rank: int | None
    """1 for the highest index among the active arms; null if absent or retired"""
    reason: str | None
    """Why the last step chose it; null if it did not"""
    group: str | None
    """The group that the rules count it in"""
    control: bool = False
    """Whether it is in the control share"""
    retired: bool = False
    """Whether it is retired, and so counts as absent"""
    action: str | None = None
    """With `actions`: what the last step listed it for, or `rest`"""
    worker: str | None = None
    """The worker whom the last step gave it to"""
    details: dict[str, str | None] | None = None
    """Each of the cohort's details; null where it has none"""
    labels: dict[str, str | None] | None = None
    """Each of the cohort's labels; null where it has none"""
    opted_out: bool | None = None
    """Whether it has opted out. Left out in a cohort that keeps no register"""
    forecast: Forecast | dict[str, dict[str, float]] | None = None
    """If asked for: the chances at the next step, without optimism"""


class HistoryEntry(TypedDict):
    step: int
    date: NotRequired[str | None]
    state: str | None
    previous_state: NotRequired[str | None]
    eligible: bool
    index: float | None
    price: float
    reason: str | None
    activated: bool
    corrected: NotRequired[bool]
    listed_action: NotRequired[str | None]
    action: NotRequired[str | None]


class ArmDetail(Arm):
    """The model's fields are null under a policy that keeps none."""

    explanation: str
    """Why the last step chose it or did not, in a sentence"""
    price: float = 0.0
    """The last index that the budget reached, for one unit of cost; 0 if it did not bind"""
    rewards: list[list[float]] = []
    """[state][action]: the arm's own, or else the cohort's"""
    features: dict[str, float | None] = {}
    """As last given; null where none was"""
    costs: dict[str, float] | None = None
    """With `actions`: what each costs for this arm"""
    weight: float | None = None
    """What its rewards are multiplied by, if that is not 1"""
    barred: list[str] | None = None
    """With `actions`: those that it may never get"""
    allowed: list[str] | None = None
    """With `actions`: those that are offered, not barred, and fit its state"""
    gains: dict[str, float] | None = None
    """With `actions`: each one's score over rest, with the future and optimism"""
    effects: dict[str, list[float]] | None = None
    """With `actions`: `effect` for each"""
    counts: list[list[list[int]]] | None = None
    """[state][action][next_state], longest window"""
    transitions: list[list[list[float]]] | None = None
    """[state][action][next_state]: the estimate"""
    optimistic_transitions: list[list[list[float]]] | None = None
    """The same with optimism added: the model that the indices come from"""
    radii: list[list[float]] | None = None
    """[state][action]: how unsure each row is, in L1 distance"""
    indices: list[float] | None = None
    """Of every state"""
    indexable: bool | None = None
    """Whether its model has exact Whittle indices"""
    effect: list[float] | None = None
    """By state: what activating adds to the next reward"""
    effect_sd: list[float] | None = None
    """By state: the standard deviation of `effect`"""
    effective_window: float | None = None
    """How many steps of this arm's data the policy trusts"""
    changed_at: int | None = None
    """The step at which a change in this arm was last detected"""
    warnings: list[str] = []
    """What someone should check, in sentences"""
    history: list[HistoryEntry]
    """The latest steps that held the arm, oldest first"""


class Corrected(Answer):
    """What a request's corrections did."""

    changed: int
    """How many changed what the audit held"""
    unchanged: int
    """How many said what it held already, as all do in a retry"""
    first_step: int | None
    """The earliest step that changed"""
    receipt: Receipt | None = None
    """How the file was understood; null for JSON"""


class Alert(TypedDict):
    """A sign that the cohort's lists are late, or rest on broken data."""

    code: str
    detail: str
    since: str
    step: int


class Health(Answer):
    cohort: str
    """The cohort's name"""
    step: int
    """The last one taken"""
    alerts: list[Alert]
    """Empty when all is well"""
    next_step_at: str | None
    """When the next step is due; null without a schedule"""
    waiting: int
    """Events in the inbox that no step has taken"""
    late: int
    """Of those, the ones dated before the latest step"""


class Measured(TypedDict):
    """An estimate with its 95% interval. The interval takes the model as true, and is on the narrow side."""

    value: float
    low: float
    high: float


class MemoryView(TypedDict):
    """How an arm's recent past bears on its next move. Entry 0 of each list is for one step after an activation."""

    found: list[str]
    repeat: list[Measured]
    late: list[Measured]
    at_once: Measured
    wavering: Measured
    recent: Measured
    habit: Measured
    tolerance: Measured


class ResponseView(TypedDict):
    """What an activation now adds to an arm's expected reward at the next step, over the arms that are present."""

    mean: float
    best_tenth: float
    helped: float
    features: dict[str, Measured]


class ActionView(TypedDict):
    """What one action now adds to the next reward, over the arms that are present and that it suits."""

    mean: float
    best_tenth: float
    helped: float
    features: dict[str, Measured]
    activations: int
    by_state: dict[str, float]
    cost: float
    per_cost: float | None
    repeat: list[Measured]
    late: list[Measured]
    shift: float


class Learned(Answer):
    """What the cohort's policy has learned. These are a model's beliefs: a control share measures a benefit."""

    cohort: str
    """The cohort's name"""
    step: int
    """The latest step"""
    sentences: list[str]
    """The findings in plain words, with the cohort's own `words`"""
    memory: MemoryView | None
    """Null before any activation, or from a policy that has no memory"""
    response: ResponseView | None
    """Null in the same cases"""
    changed_at: int | None
    """The step at which many arms were last found to have changed at once"""
    silent: int
    """How many arms are tried less often because they report nothing"""
    actions: dict[str, ActionView] = {}
    """With `actions`: each that suits some arm. `memory` and `response` are then those of the first"""


class Series(TypedDict):
    """A figure at each step. Entry 0 is the next step, with the latest list taken as carried out."""

    mean: list[float]
    low: list[float]
    high: list[float]


class Figures(TypedDict):
    """Where the arms are at each step."""

    reward: Series
    states: dict[str, Series]


class Prospect(TypedDict):
    """Under one policy and one budget."""

    reward: Series
    states: dict[str, Series]
    spent: Series
    spending: dict[str, Series]
    action_counts: NotRequired[dict[str, Series]]
    chance_of_target: NotRequired[float | None]


class Scenario(TypedDict):
    """Under the cohort's own policy and one budget."""

    reward: Series
    states: dict[str, Series]
    spent: Series
    spending: dict[str, Series]
    action_counts: NotRequired[dict[str, Series]]
    chance_of_target: NotRequired[float | None]
    budget: float | list[float]
    summary: str
    difference: Figures
    worst_first: Prospect


class Target(TypedDict):
    """How many arms should be in a state at the last step. Give `at_most` or `at_least`."""

    state: str
    at_most: NotRequired[float | None]
    at_least: NotRequired[float | None]


class StateCheck(TypedDict):
    """How many of the checked arms were in one state."""

    actual: int
    mean: float
    low: float
    high: float


class SelfCheck(TypedDict):
    """An outlook made at an earlier step from what was known then, given the actions that were really taken."""

    first_step: str
    last_step: str
    states: dict[str, StateCheck]
    error: float
    no_change_error: float
    passed: bool
    summary: str


class OutlookResult(TypedDict):
    """Every figure rests on a model that is fitted to the history."""

    cohort: str | None
    scenarios: list[Scenario]
    baseline: int
    target: Target | None
    budget_needed: float | None
    needed: Scenario | None
    target_summary: str | None
    warnings: list[str]
    assumptions: list[str]
    check: SelfCheck | None
    steps: int
    latest_step: str
    today: dict[str, float]
    focus: str
    arm_count: int
    sampled_arms: int | None
    policy: str
    words: Words
    draws: int
    seed: int


class Outlook(Answer):
    """An outlook as a job."""

    id: str
    """The job's own, for its address"""
    cohort: str | None
    """Null for an uploaded file"""
    status: str
    """It is finished once this is done, failed or cancelled"""
    progress: float
    """The fraction done, from 0 to 1"""
    created_at: str
    """When it was asked for"""
    key: str | None
    """The name of the API key that asked for it"""
    error: str | None
    """Why it failed"""
    result: OutlookResult | None = None
    """Once done; left out of lists"""


class Received(Answer):
    """The events are on disk."""

    accepted: int
    """How many were new"""
    repeated: int
    """How many had an id that the inbox knew, and were passed over"""
    late: int
    """How many of those sent are dated before the latest step"""


class FieldChange(TypedDict):
    field: str
    old: Any
    new: Any


class ArmChanges(TypedDict):
    arm: str
    is_new: bool
    on_list: bool
    changes: list[FieldChange]


class Registered(Answer):
    """What a request to the register did, or in a dry run would do."""

    added: int
    """Arms that the cohort did not have"""
    changed: int
    """Known arms of which something changed"""
    unchanged: int
    """Known arms of which nothing did, as in a retry"""
    changes: list[ArmChanges]
    """The first 1,000 of those added or changed"""
    warnings: list[str]
    """What someone should check, in sentences"""
    receipt: Receipt | None = None
    """How the file was understood"""


class Check(TypedDict):
    """A test that a replay makes of itself. If one fails, the verdict is unclear."""

    name: str
    passed: bool
    detail: str
    value: NotRequired[float | None]
    reference: NotRequired[float | None]


class Outcome(TypedDict):
    """How the log or one policy fares. Intervals are 90%. Curves are running totals at the replay's `curve_steps`."""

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
    one_step_gain: NotRequired[float | None]
    one_step_interval: NotRequired[list[float] | None]
    one_step_coverage: NotRequired[float | None]


class OtherBudget(TypedDict):
    """What a budget adds, as against better choices. It is the one asked for, or else the cohort's own."""

    budget: float
    logged: float
    gain: float
    gain_interval: list[float]
    summary: str


class Spending(TypedDict):
    """What the log or one policy spends over all the steps."""

    spent: float
    action_counts: dict[str, float]


class ActionFindings(TypedDict):
    """What a replay finds of one kind of action."""

    cost: float
    count: int
    effect_chance: float


class TrialOption(TypedDict):
    """How long a trial takes with one control share."""

    control_share: float
    steps: int | None


class TrialPlan(TypedDict):
    """How long until a control share's anytime 95% interval shows a gain."""

    gain: float
    arms: int
    options: list[TrialOption]
    summary: str


class Variation(TypedDict):
    """The paper's variation budget B. Steps count from 0."""

    budget: float
    budget_interval: list[float]
    per_arm: float
    is_clear: bool
    steps: list[int]
    by_step: list[float]
    changes: list[int]


class Coverage(TypedDict):
    """How many transitions the log shows from one state."""

    state: str
    rested: int
    activated: int
    actions: NotRequired[dict[str, int]]


class ReplayResult(TypedDict):
    """The counts are the log's own. What is said of a policy is model-based, except for its one-step figures."""

    cohort: NotRequired[str | None]
    name: NotRequired[str | None]
    verdict: NotRequired[str]
    best_policy: NotRequired[str | None]
    conclusion: str
    checks: NotRequired[list[Check]]
    notes: list[str]
    policies: dict[str, Outcome]
    at_logged_spending: NotRequired[dict[str, Outcome]]
    other_budget: NotRequired[OtherBudget | None]
    spending: NotRequired[dict[str, Spending]]
    actions: NotRequired[dict[str, ActionFindings]]
    effect_chance: NotRequired[float | None]
    average_effect: NotRequired[float | None]
    average_effect_interval: NotRequired[list[float] | None]
    average_effects: NotRequired[dict[str, float | None]]
    average_effect_intervals: NotRequired[dict[str, list[float] | None]]
    trial_plan: NotRequired[TrialPlan | None]
    variation: Variation
    arm_count: int
    step_count: int
    transition_count: int
    activation_count: int
    row_count: int
    first_step: str
    last_step: str
    receipt: NotRequired[Receipt | None]
    coverage: list[Coverage]
    barely_covered: list[list[str | int]]
    curve_steps: list[int]
    step_labels: dict[str, str]
    rewards: dict[str, list[float]]
    discount: float
    budget: float | None
    rules: RuleSettings
    control: ControlSettings | None
    seed: int
    draws: int
    sampled_arms: int | None


class Replay(Answer):
    """A replay as a job."""

    id: str
    """The job's own, for its address"""
    cohort: str | None = None
    """Null for an uploaded file"""
    status: str
    """It is finished once this is done, failed or cancelled"""
    progress: float
    """The fraction done, from 0 to 1"""
    created_at: str = ""
    """When it was asked for"""
    key: str | None = None
    """The name of the API key that asked for it"""
    error: str | None
    """Why it failed"""
    result: ReplayResult | None = None
    """Once done; left out of lists"""
    name: str | None = None
    """What a history that was uploaded in the dashboard was called there"""


class Outlay(TypedDict):
    """Money, at the costs that held at each step."""

    listed: float
    done: float
    pending: float


class Work(TypedDict):
    """Actions, of one kind or of all."""

    reached: int
    listed: int
    done: int
    missed: int
    unlisted: int
    pending: int
    money: NotRequired[Outlay | None]


class Census(TypedDict):
    """Where the span's arms stood at one step, before its actions. The counts add up to `arms`."""

    states: dict[str, int]
    unseen: int
    absent: int


class Benefit(TypedDict):
    """Rewards are per arm and step. A reward needs one arm in its share, and the interval two in each that differ."""

    treated_arms: int
    control_arms: int
    treated_reward: float | None
    control_reward: float | None
    difference: float | None
    low: float | None
    high: float | None
    level: float
    adjusted_difference: NotRequired[float | None]
    anytime_low: NotRequired[float | None]
    anytime_high: NotRequired[float | None]


class Trialled(TypedDict):
    """What one control share measured within the span."""

    first_step: int
    last_step: int
    benefit: Benefit


class Totals(TypedDict):
    """Of the whole cohort, or of one part."""

    reached: int
    listed: int
    done: int
    missed: int
    unlisted: int
    pending: int
    money: NotRequired[Outlay | None]
    arms: int
    actions: NotRequired[dict[str, Work]]
    start: Census
    end: Census
    benefits: list[Trialled]


class Part(TypedDict):
    reached: int
    listed: int
    done: int
    missed: int
    unlisted: int
    pending: int
    money: NotRequired[Outlay | None]
    arms: int
    actions: NotRequired[dict[str, Work]]
    start: Census
    end: Census
    benefits: list[Trialled]
    value: str | None


class Report(Answer):
    """What a programme did over a span of steps, by the corrected record."""

    cohort: str
    """The cohort's name"""
    words: Words
    """What the cohort calls things"""
    first_step: int
    """The span's first step"""
    last_step: int
    """The span's last step"""
    first_label: str | None
    """The first step's date, or what the cohort's files call it"""
    last_label: str | None
    """The same for the last step"""
    total: Totals
    """The whole cohort"""
    by: str | None
    """`group` or a label; null if the report is not split"""
    parts: list[Part]
    """One for each value of `by`, in alphabetical order"""
    notes: list[str]
    """What a reader must know about these figures"""


class AgreementView(TypedDict):
    chosen: NotRequired[int]
    activated: NotRequired[int]
    agreed: NotRequired[int]
    rate: float | None


class CorrectionView(TypedDict):
    """One arm's correction at one step."""

    step: int
    arm: str
    state: str | None
    action: bool | str
    former_state: str | None
    former_action: bool | str
    at: str
    key: str | None


class Try(TypedDict):
    at: str
    status: int | None
    error: str | None


class DeliveryView(TypedDict):
    """One message to the cohort's webhook."""

    id: str
    type: str
    step: int
    status: str
    created_at: str
    next_try_at: str | None
    tries: list[Try]


class EventView(TypedDict):
    """A change other than a step."""

    kind: str
    step: int
    at: str
    key: str | None
    detail: dict[str, Any]


class InboxEvent(TypedDict):
    id: str | None
    arm: str
    at: str
    state: str | float | None
    fields: list[str]
    late: bool


class Agreement(TypedDict):
    """Over the arms whose `was_activated` was reported."""

    chosen: NotRequired[int]
    activated: NotRequired[int]
    agreed: NotRequired[int]


class StepView(TypedDict):
    state_counts: list[int]
    unseen_count: int
    activation_count: int
    mean_reward: float | None
    effective_window: float | None
    changed_at: int | None
    saturated: float
    non_indexable: int
    conflicts: list[RuleConflict]
    silent: NotRequired[int]
    spent: NotRequired[float | None]
    action_counts: NotRequired[dict[str, int] | None]
    step: int
    date: NotRequired[str | None]
    at: str
    key: str | None
    source: str
    policy_version: str
    budget: float
    price: float
    agreement: Agreement
