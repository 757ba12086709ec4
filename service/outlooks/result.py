"""An outlook's result: what is stored, what the API returns, and all that its page and its report need."""

from pydantic import BaseModel, ConfigDict, Field

from nswhittle.service.cohorts.phrases import capital, money
from nswhittle.service.outlooks.request import Target
from nswhittle.service.quoting import quoted, shown
from nswhittle.service.rendering.text import aligned, figure
from nswhittle.service.schemas.cohort_settings import Words
from nswhittle.service.schemas.fields import Money, when_set


class Series(BaseModel):
    """A figure at each step. Entry 0 is the next step, with the latest list taken as carried out."""

    mean: list[float] = Field(description="Over luck, and over doubt about the model")
    low: list[float] = Field(description="The lower end of a 90% interval")
    high: list[float] = Field(description="The upper end")

    def arms(self, step: int = -1) -> str:
        return f"{self.mean[step]:,.0f} ({self.low[step]:,.0f} to {self.high[step]:,.0f})"


class Figures(BaseModel):
    """Where the arms are at each step."""

    reward: Series = Field(description="Per arm")
    states: dict[str, Series] = Field(description="How many arms are in each, whether or not they are seen")


class Prospect(Figures):
    """Under one policy and one budget."""

    spent: Series = Field(description="The activations, or with `actions` their cost")
    spending: dict[str, Series] = Field(description="The same for each action. One with no name is called activate")
    action_counts: dict[str, Series] = when_set("With `actions`: how many arms get each", dict)
    chance_of_target: float | None = Field(None, description="That the target is met; null without one")


class Scenario(Prospect):
    """Under the cohort's own policy and one budget."""

    budget: Money | list[Money] = Field(description="As asked for")
    summary: str = Field(description="In a few sentences")
    difference: Figures = Field(description="Less the `baseline`'s with the same luck, so its intervals are tight")
    worst_first: Prospect = Field(description="If the same budget went to the arms that are doing worst")

    def amount(self, spent: float) -> str:
        """Money, or a whole number of activations."""
        return figure(spent if self.action_counts else round(spent))

    @property
    def label(self) -> str:
        return budget_label(self.budget)


class StateCheck(BaseModel):
    """How many of the checked arms were in one state."""

    actual: int = Field(description="At the check's last step")
    mean: float = Field(description="As foretold")
    low: float = Field(description="The lower end of its 90% interval")
    high: float = Field(description="The upper end")


class SelfCheck(BaseModel):
    """An outlook made at an earlier step from what was known then, given the actions that were really taken."""

    first_step: str = Field(description="The label of the step at which it was made")
    last_step: str = Field(description="The label of the step that it foretold")
    states: dict[str, StateCheck] = Field(description="Of the arms that were there at the first and seen at the last")
    error: float = Field(description="The share of those arms that its counts put in a wrong state")
    no_change_error: float = Field(description="The same for supposing that nothing changes")
    passed: bool = Field(description="No count is further off than chance would explain")
    summary: str = Field(description="In a sentence")

    def table(self) -> list[list[str]]:
        rows = [
            [shown(name), f"{each.mean:,.0f} ({each.low:,.0f} to {each.high:,.0f})", f"{each.actual:,}"]
            for name, each in self.states.items()
        ]
        return [["State", "Foretold", "Really"], *rows]


class OutlookResult(BaseModel):
    """Every figure rests on a model that is fitted to the history."""

    model_config = ConfigDict(allow_inf_nan=False, frozen=True)

    cohort: str | None = Field(description="Null for a trace")
    scenarios: list[Scenario] = Field(description="One for each budget, in the order asked")
    baseline: int = Field(description="The place of the scenario with the cohort's own budget, or else 0")
    target: Target | None = Field(description="As asked for")
    budget_needed: Money | None = Field(
        description="The least budget whose mean meets the target at the last step, to a hundredth of itself; or null"
    )
    needed: Scenario | None = Field(description="The scenario of that budget, with its chance of meeting the target")
    target_summary: str | None = Field(description="What the target needs, in a sentence")
    warnings: list[str] = Field(description="Where the outlook reaches beyond what the history shows")
    assumptions: list[str] = Field(description="What it takes for granted")
    check: SelfCheck | None = Field(description="Null if the history is too short to check on")

    steps: int = Field(description="As asked for")
    latest_step: str = Field(description="The label of the step that it starts from")
    today: dict[str, float] = Field(description="The arms in each state then, with those not seen as they are believed")
    focus: str = Field(description="The state that the summaries speak of: the target's, or else the best")
    arm_count: int = Field(description="The arms that go on: those of the latest step, less any retired since")
    sampled_arms: int | None = Field(description="How many of them were modelled, if not all")
    policy: str = Field(description="The name of the policy that chooses")
    words: Words = Field(description="What the cohort calls things")
    draws: int = Field(description="How many futures each budget was run through")
    seed: int = Field(description="The same seed gives the same result")

    def shown_scenarios(self) -> list[Scenario]:
        """With that of the budget needed, unless it was asked for too."""
        is_new = self.needed and all(each.budget != self.needed.budget for each in self.scenarios)
        return [*self.scenarios, *([self.needed] if self.needed and is_new else [])]

    def table(self) -> list[list[str]]:
        """Each budget's last step as text, under a row of headings."""
        rows = [["Budget", *map(shown, self.today), "Average worth", "Spent in all"]]
        rows.append(["Today", *(f"{count:,.0f}" for count in self.today.values()), "", ""])
        for each in self.shown_scenarios():
            counts = [series.arms() for series in each.states.values()]
            rows.append([each.label, *counts, f"{each.reward.mean[-1]:z,.3f}", each.amount(sum(each.spent.mean))])
        return rows

    def step_table(self, scenario: Scenario) -> list[list[str]]:
        """One budget's steps, as `table`."""
        spending = scenario.spending if scenario.action_counts else {self.words.activations: scenario.spent}
        heads = [f"Spent on {shown(name)}" if scenario.action_counts else capital(name) for name in spending]
        rows = [[f"{capital(self.words.steps)} ahead", *map(shown, self.today), "Average worth", *heads]]
        for step in range(self.steps):
            counts = [series.arms(step) for series in scenario.states.values()]
            spent = [scenario.amount(series.mean[step]) for series in spending.values()]
            rows.append([str(step + 1), *counts, f"{scenario.reward.mean[step]:z,.3f}", *spent])
        return rows

    def __str__(self) -> str:
        whose = f" of cohort {quoted(self.cohort)}" if self.cohort else ""
        paragraphs: list[list[str | None]] = [
            [f"Outlook{whose} from {self.words.step} {shown(self.latest_step)}, with 90% intervals."],
            [*(each.summary for each in self.scenarios), self.target_summary],
            [*aligned(self.table())],
            [self.check.summary if self.check else None, *(f"Warning: {each}" for each in self.warnings)],
            [*self.assumptions],
        ]
        return "\n\n".join("\n".join(filter(None, lines)) for lines in paragraphs if any(lines))


def budget_label(budget: float | list[float]) -> str:
    if isinstance(budget, list):
        return f"{money(budget[0])} … {money(budget[-1])}" if len(set(budget)) > 1 else money(budget[0])
    return money(budget)
