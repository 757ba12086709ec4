"""A replay's result: what is stored, what the API returns, and all that the report needs."""

from pydantic import BaseModel, ConfigDict, Field

from nswhittle.core.replay.findings import Outcome, Variation
from nswhittle.core.replay.judge import LOGGED
from nswhittle.service.quoting import shown
from nswhittle.service.schemas.cohort_settings import ControlSettings, RuleSettings

FEW_TRANSITIONS = 10


class Coverage(BaseModel):
    """How many transitions the log shows from one state."""

    state: str
    rested: int
    activated: int


class ReplayResult(BaseModel):
    """The counts are the log's own. Everything about a policy is model-based."""

    model_config = ConfigDict(allow_inf_nan=False, frozen=True)

    arm_count: int
    step_count: int = Field(description="The steps that have rows")
    transition_count: int
    activation_count: int
    row_count: int
    first_step: str
    last_step: str
    conclusion: str
    notes: list[str] = Field(description="What to bear in mind, the fact that the figures are model-based first")
    policies: dict[str, Outcome] = Field(description='By name, with the logged actions first, as "logged"')
    variation: Variation
    coverage: list[Coverage]
    barely_covered: list[tuple[str, int]] = Field(description=f"[state, action] seen under {FEW_TRANSITIONS} times")
    curve_steps: list[int]
    step_labels: dict[int, str] = Field(description="For each step that a curve or the variation names")

    rewards: dict[str, tuple[float, float]] = Field(description="[rest, activate]")
    discount: float
    budget: int | None
    rules: RuleSettings
    control: ControlSettings | None
    seed: int
    draws: int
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
        budget = f"The variation budget is about {amount(found.budget)} ({low} to {high})."
        if not found.is_clear:
            return f"The log shows no clear drift. {budget}"
        if not found.changes:
            return f"The arms drifted, but no one moment stands out. {budget}"
        moments = " and ".join(shown(self.step_labels[step]) for step in found.changes)
        return f"The arms drifted, most of all around step {moments}. {budget}"

    def __str__(self) -> str:
        rows = self.table()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows]
        counted = {name: getattr(self, f"{name}_count") for name in ("arm", "step", "transition", "activation")}
        counts = ", ".join(f"{count:,} {name}{'s' * (count != 1)}" for name, count in counted.items())
        return "\n".join([counts, "", *lines, "", self.conclusion, self.drift_summary(), "", *self.notes])


def amount(total: float) -> str:
    return f"{total:z,.0f}" if abs(total) >= 100 else f"{total:z.1f}"


def change(gain: float, base: float) -> str:
    """A gain as a share of the logged reward, unless that is next to nothing."""
    return f"{gain / base:+z.1%}" if base > 1e-3 else f"{gain:+z.3f}"


def change_range(outcome: Outcome, base: float) -> str:
    return " to ".join(change(bound, base) for bound in outcome.gain_interval)
