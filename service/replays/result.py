"""A replay's result: what is stored, what the API returns, and all that the report needs."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from nswhittle.core.replay.census import FEW_TRANSITIONS
from nswhittle.core.replay.findings import Bounds, Outcome, Spending, Variation, Verdict
from nswhittle.core.replay.judge import LOGGED
from nswhittle.service.quoting import quoted, shown
from nswhittle.service.rendering.text import aligned, figure
from nswhittle.service.schemas.cohort_settings import ControlSettings, RuleSettings
from nswhittle.service.schemas.fields import Budget, Money, when_set
from nswhittle.service.schemas.receipts import Receipt

UNCHECKED = (
    "This replay was made by an earlier release, which did not check itself and could overstate gains. Run it again."
)
_LEGEND = (
    "Compare policies by gain. Regret is the paper's measure, and lower is better. Agreement is the share of the log's "
    "activations that the policy would also have chosen."
)


class Coverage(BaseModel):
    """How many transitions the log shows from one state."""

    state: str = Field(description="The state's name")
    rested: int = Field(description="Transitions after resting in it")
    activated: int = Field(description="Transitions after activating in it")
    actions: dict[str, int] = when_set("The same for each kind of action", dict)


class ActionFindings(BaseModel):
    """What a replay finds of one kind of action."""

    cost: Money = Field(description="As asked for")
    count: int = Field(description="How often the log took it")
    effect_chance: float = Field(description="The model's chance that it changes states at all")


class OtherBudget(BaseModel):
    """What a budget adds, as against better choices. It is the one asked for, or else the cohort's own."""

    budget: Money = Field(description="For each step")
    logged: float = Field(description="What the log spent in a step, on average")
    gain: float = Field(description="The best policy's reward per arm and step, less its own at the log's spending")
    gain_interval: Bounds = Field(description="The 90% interval of `gain`")
    summary: str = Field(description="In a sentence")


class Check(BaseModel):
    """A test that a replay makes of itself. If one fails, the verdict is unclear."""

    name: Literal["coverage", "placebo", "forecast"] = Field(description="Which check this is")
    passed: bool = Field(description="Whether the replay passed it")
    detail: str = Field(description="What was found, in words")
    value: float | None = Field(
        None, description="The transitions after the rarer action, the placebo's gain, or the model's log-loss"
    )
    reference: float | None = Field(
        None, description="The fewest transitions allowed, the largest gain allowed, or the baseline's log-loss"
    )


class TrialOption(BaseModel):
    """How long a trial takes with one control share."""

    control_share: float = Field(description="The share of the arms that is served as in the log")
    steps: int | None = Field(description="Until the gain is shown with a chance of 80%; null if over 2,000")


class TrialPlan(BaseModel):
    """How long until a control share's anytime 95% interval shows a gain."""

    gain: float = Field(description="The gain planned for, in reward per arm and step")
    arms: int = Field(description="The arms planned for: as many as the log usually had, of late")
    options: list[TrialOption] = Field(description="For several control shares, the smallest first")
    summary: str = Field(description="The plan in a sentence")


class ReplayResult(BaseModel):
    """The counts are the log's own. What is said of a policy is model-based, except for its one-step figures."""

    model_config = ConfigDict(allow_inf_nan=False, frozen=True, use_attribute_docstrings=True)

    cohort: str | None = when_set("The cohort whose history this is")
    name: str | None = when_set("What a history that was uploaded in the dashboard was called there")
    verdict: Verdict = Field(
        "unclear", description="The best policy against the log, at the log's spending. Unclear if a check failed"
    )
    best_policy: str | None = Field(None, description="The policy with the highest gain, of which the verdict speaks")
    conclusion: str = Field(description="The verdict in words")
    checks: list[Check] = Field([], description="Empty in a result of the first release, which made none")
    notes: list[str] = Field(description="What to bear in mind, the fact that the figures are model-based first")
    policies: dict[str, Outcome] = Field(description='By name, with the logged actions first, as "logged"')
    at_logged_spending: dict[str, Outcome] = when_set(
        "`policies` again at what the log spent, where a `budget` made those spend otherwise", dict
    )
    other_budget: OtherBudget | None = when_set("What a budget other than the log's spending adds")
    spending: dict[str, Spending] = when_set("With `actions`: what each of `policies` spends", dict)
    actions: dict[str, ActionFindings] = when_set("The kinds of action, by name", dict)
    effect_chance: float | None = Field(None, description="The model's chance that activating changes states at all")
    average_effect: float | None = Field(
        None, description="What one activation adds to reward by the next step, from the logged probabilities alone"
    )
    average_effect_interval: Bounds | None = Field(None, description="The 90% interval of `average_effect`")
    average_effects: dict[str, float | None] = when_set(
        "With `actions`: `average_effect` for each, against resting", dict
    )
    average_effect_intervals: dict[str, Bounds | None] = when_set("The 90% intervals of `average_effects`", dict)
    trial_plan: TrialPlan | None = Field(None, description="Null with no gain to plan for, or with too small a log")
    variation: Variation = Field(description="How much the arms changed over time")

    arm_count: int = Field(description="The arms in the trace")
    step_count: int = Field(description="The steps that have rows")
    transition_count: int = Field(description="How often an arm's state is known at two steps in a row")
    activation_count: int = Field(description="The activations in the trace")
    row_count: int = Field(description="The rows in the trace, one for each arm and step")
    first_step: str = Field(description="The first step's label")
    last_step: str = Field(description="The last step's label")
    receipt: Receipt | None = Field(None, description="How the trace was understood")
    coverage: list[Coverage] = Field(description="The transitions by state and action, the best state first")
    barely_covered: list[tuple[str, int]] = Field(
        description=f"[state, action's code] seen under {FEW_TRANSITIONS} times"
    )
    curve_steps: list[int] = Field(description="The steps, counted from 0, at which the curves are given")
    step_labels: dict[int, str] = Field(description="For each step that a curve or the variation names")

    rewards: dict[str, tuple[float, float]] = Field(description="[rest, activate]")
    discount: float = Field(description="As asked for")
    budget: Budget | None = Field(description="As asked for; null for what the log spent at each step")
    rules: RuleSettings = Field(description="As asked for")
    control: ControlSettings | None = Field(description="As asked for")
    seed: int = Field(description="As asked for")
    draws: int = Field(description="How many models were drawn")
    sampled_arms: int | None = Field(description="How many arms were modelled, if not all")

    def ranked(self, even: bool = False) -> list[tuple[str, Outcome]]:
        """The highest reward first. If `even`, at the log's own spending whatever the budget."""
        outcomes = self.at_logged_spending if even and self.at_logged_spending else self.policies
        return sorted(outcomes.items(), key=lambda entry: -entry[1].gain)

    def table(self, even: bool = False) -> list[list[str]]:
        """The outcomes as text, under a row of headings."""
        base = self.policies[LOGGED].reward
        rows = [["policy", "reward (90% interval)", "gain (90% interval)", "regret", "action regret", "agreement"]]
        for name, outcome in self.ranked(even):
            low, high = outcome.reward_interval
            regrets = [amount(outcome.regret), amount(outcome.action_regret)]
            gain = "" if name == LOGGED else f"{change(outcome.gain, base)} ({change_range(outcome, base)})"
            agreed = "" if outcome.agreement is None or name == LOGGED else f"{outcome.agreement:.0%}"
            rows.append([shown(name), f"{outcome.reward:.3f} ({low:.3f} to {high:.3f})", gain, *regrets, agreed])
        return rows

    def is_trusted(self) -> bool:
        """Whether it checked itself, and passed."""
        return bool(self.checks) and all(check.passed for check in self.checks)

    def headline(self) -> str:
        """The verdict for a manager, at the log's own spending."""
        if self.best_policy is None or not self.is_trusted():
            return "This history cannot show whether other choices would have done better."
        scores, base = dict(self.ranked(even=True)), self.policies[LOGGED].reward
        best, who, usual = scores[self.best_policy], "the service’s lists", ""
        if self.best_policy != "adaptive":
            who = f'choosing by the method "{self.best_policy}"'
            if "adaptive" in scores:
                usual = f" The service’s usual lists come to {change(scores['adaptive'].gain, base)}."
        span = change_range(best, base).replace(" to ", " and ")
        size = f"{change(best.gain, base)} in the average worth of the states, and likely between {span}.{usual}"
        if self.verdict == "unclear":
            luck = " The best of several ways of choosing could look that good by luck." * (best.gain_interval[0] > 0)
            return f"It is not clear that {who} would have done better than you did. The estimate is {size}{luck}"
        return f"For what you spent, {who} would probably have done {self.verdict} than you did: about {size}"

    def drift_summary(self) -> str:
        found = self.variation
        low, high = map(amount, found.budget_interval)
        budget = (
            f"The size of all changes (the paper's variation budget) is about {amount(found.budget)} ({low} to {high})."
        )
        if not found.is_clear:
            return f"The log shows no clear drift. {budget}"
        if not found.changes:
            return f"The arms probably drifted, but no one moment stands out. {budget}"
        moments = " and ".join(shown(self.step_labels[step]) for step in found.changes)
        return f"The arms probably drifted, most of all around step {moments}. {budget}"

    def one_step_table(self) -> list[list[str]]:
        """As `table`, of the figures that need no model. Empty without the log's probabilities."""
        base, rows = self.policies[LOGGED].reward, []
        for name, outcome in self.ranked(even=True):
            if outcome.one_step_coverage is not None:
                gain = "not covered"
                if outcome.one_step_gain is not None and outcome.one_step_interval:
                    gain = f"{change(outcome.one_step_gain, base)} ({between(outcome.one_step_interval, base)})"
                rows.append([shown(name), gain, f"{outcome.one_step_coverage:.0%}"])
        return rows and [["Policy", "One-step gain over a random list (90% interval)", "List covered"], *rows]

    def effect_summary(self) -> str | None:
        effects = {quoted(name): effect for name, effect in self.average_effects.items()}
        effects = effects or {"an activation": self.average_effect}
        intervals = [*self.average_effect_intervals.values()] or [self.average_effect_interval]
        parts: list[str] = []
        for (name, effect), interval in zip(effects.items(), intervals, strict=True):
            if effect is not None and interval:
                what = "" if parts else " to an arm's reward by the next step"
                parts.append(f"{name} adds {change(effect, 0)}{what} (90% interval {between(interval, 0)})")
        if not parts:
            return None
        return (
            f"By the log's own probabilities, {'; '.join(parts)}. One step leaves out what comes later: effects that "
            "last or arrive late, and arms that tire."
        )

    def spending_table(self) -> list[list[str]]:
        """As `table`, of what each policy spends on which actions. Empty without named actions."""
        rows = [
            [shown(name), figure(found.spent), *(f"{count:,.0f}" for count in found.action_counts.values())]
            for name, found in self.spending.items()
        ]
        return rows and [["Policy", "Spent", *map(shown, self.actions)], *rows]

    def __str__(self) -> str:
        read = [*self.receipt.lines(), *(f"Warning: {each}" for each in self.receipt.warnings)] if self.receipt else []
        checks = [
            f"Check of {each.name}: {'passed' if each.passed else 'FAILED'}. {each.detail}" for each in self.checks
        ]
        other = self.other_budget
        paragraphs: list[list[str | None]] = [
            [self.cohort and f"Cohort {quoted(self.cohort)}", *read],
            [f"Verdict: {self.verdict}. {self.conclusion}", *(checks or [UNCHECKED])],
            [*aligned(self.table(even=True)), _LEGEND],
            [other.summary if other else None, *aligned(self.table() if self.at_logged_spending else [])],
            [*aligned(self.spending_table())],
            [self.effect_summary(), *aligned(self.one_step_table())],
            [self.trial_plan.summary if self.trial_plan else None, self.drift_summary()],
            [*self.notes],
        ]
        return "\n\n".join("\n".join(filter(None, lines)) for lines in paragraphs if any(lines))


def amount(total: float) -> str:
    return f"{total:z,.0f}" if abs(total) >= 100 else f"{total:z.1f}"


def change(gain: float, base: float) -> str:
    """A gain as a share of the logged reward, unless that is next to nothing or a cost."""
    if base > 1e-3:
        return f"{gain / base:+z.1%}"
    return f"{gain:+z.3f}" if abs(gain) >= 1e-3 or not gain else f"{gain:+.1g}"


def change_range(outcome: Outcome, base: float) -> str:
    return between(outcome.gain_interval, base)


def between(interval: Bounds, base: float) -> str:
    return " to ".join(change(bound, base) for bound in interval)
