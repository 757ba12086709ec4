"""A replay's result: what is stored, what the API returns, and all that the report needs."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from nswhittle.core.replay.census import FEW_TRANSITIONS
from nswhittle.core.replay.findings import Bounds, Outcome, Variation, Verdict
from nswhittle.core.replay.judge import LOGGED
from nswhittle.service.quoting import shown
from nswhittle.service.schemas.cohort_settings import ControlSettings, RuleSettings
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

    verdict: Verdict = Field("unclear", description="The best policy against the log. Unclear if a check failed")
    best_policy: str | None = Field(None, description="The policy with the highest gain, of which the verdict speaks")
    conclusion: str = Field(description="The verdict in words")
    checks: list[Check] = Field([], description="Empty in a result of the first release, which made none")
    notes: list[str] = Field(description="What to bear in mind, the fact that the figures are model-based first")
    policies: dict[str, Outcome] = Field(description='By name, with the logged actions first, as "logged"')
    effect_chance: float | None = Field(None, description="The model's chance that activating changes states at all")
    average_effect: float | None = Field(
        None, description="What one activation adds to reward by the next step, from the logged probabilities alone"
    )
    average_effect_interval: Bounds | None = Field(None, description="The 90% interval of `average_effect`")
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
    barely_covered: list[tuple[str, int]] = Field(description=f"[state, action] seen under {FEW_TRANSITIONS} times")
    curve_steps: list[int] = Field(description="The steps, counted from 0, at which the curves are given")
    step_labels: dict[int, str] = Field(description="For each step that a curve or the variation names")

    rewards: dict[str, tuple[float, float]] = Field(description="[rest, activate]")
    discount: float = Field(description="As asked for")
    budget: int | None = Field(description="As asked for; null for what the log spent at each step")
    rules: RuleSettings = Field(description="As asked for")
    control: ControlSettings | None = Field(description="As asked for")
    seed: int = Field(description="As asked for")
    draws: int = Field(description="How many models were drawn")
    sampled_arms: int | None = Field(description="How many arms were modelled, if not all")

    def ranked(self) -> list[tuple[str, Outcome]]:
        """The highest reward first."""
        return sorted(self.policies.items(), key=lambda entry: -entry[1].gain)

    def table(self) -> list[list[str]]:
        """The outcomes as text, under a row of headings."""
        base = self.policies[LOGGED].reward
        rows = [["policy", "reward (90% interval)", "gain (90% interval)", "regret", "action regret", "agreement"]]
        for name, outcome in self.ranked():
            low, high = outcome.reward_interval
            regrets = [amount(outcome.regret), amount(outcome.action_regret)]
            gain = "" if name == LOGGED else f"{change(outcome.gain, base)} ({change_range(outcome, base)})"
            agreed = "" if outcome.agreement is None or name == LOGGED else f"{outcome.agreement:.0%}"
            rows.append([shown(name), f"{outcome.reward:.3f} ({low:.3f} to {high:.3f})", gain, *regrets, agreed])
        return rows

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
        for name, outcome in self.ranked():
            if outcome.one_step_coverage is not None:
                gain = "not covered"
                if outcome.one_step_gain is not None and outcome.one_step_interval:
                    gain = f"{change(outcome.one_step_gain, base)} ({_between(outcome.one_step_interval, base)})"
                rows.append([shown(name), gain, f"{outcome.one_step_coverage:.0%}"])
        return rows and [["policy", "one-step gain over a random list (90% interval)", "list covered"], *rows]

    def effect_summary(self) -> str | None:
        if self.average_effect is None or self.average_effect_interval is None:
            return None
        return (
            f"By the log's own probabilities, an activation adds {change(self.average_effect, 0)} to an arm's reward "
            f"by the next step (90% interval {_between(self.average_effect_interval, 0)}). One step leaves out what "
            "comes later: effects that last or arrive late, and arms that tire."
        )

    def __str__(self) -> str:
        read = [*self.receipt.lines(), *(f"Warning: {each}" for each in self.receipt.warnings)] if self.receipt else []
        checks = [
            f"Check of {each.name}: {'passed' if each.passed else 'FAILED'}. {each.detail}" for each in self.checks
        ]
        paragraphs: list[list[str | None]] = [
            [*read],
            [f"Verdict: {self.verdict}. {self.conclusion}", *(checks or [UNCHECKED])],
            [*_aligned(self.table()), _LEGEND],
            [self.effect_summary(), *_aligned(self.one_step_table())],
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
    return _between(outcome.gain_interval, base)


def _between(interval: Bounds, base: float) -> str:
    return " to ".join(change(bound, base) for bound in interval)


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows]
