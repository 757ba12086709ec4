"""What an outlook can be asked, as users write it."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Discriminator, Field, Tag, model_validator

from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.fields import MAX_COUNT, Input, Money, Name, when_set
from nswhittle.service.schemas.parsing import Misfit

MAX_STEPS = 100
MAX_BUDGETS = 8
_MORE = 1.2  # the default budgets ask what a fifth more would buy

ArmCount = Annotated[float, Field(ge=0, le=MAX_COUNT)]
AskedBudget = Annotated[
    Annotated[Money, Tag("a number")] | Annotated[list[Money], Field(max_length=MAX_STEPS), Tag("a list")],
    Discriminator(lambda budget: "a list" if isinstance(budget, list) else "a number"),
]


class Target(Input):
    """How many arms should be in a state at the last step. Give `at_most` or `at_least`."""

    state: Name = Field(description="The state's name")
    at_most: ArmCount | None = when_set("No more arms than this")
    at_least: ArmCount | None = when_set("No fewer arms than this")

    @model_validator(mode="after")
    def _one_bound(self) -> Self:
        if (self.at_most is None) == (self.at_least is None):
            raise ValueError("give either at_most or at_least")
        return self

    @property
    def count(self) -> float:
        return self.at_most or self.at_least or 0


class OutlookRequest(Input):
    steps: int = Field(10, ge=1, le=MAX_STEPS, description="How many steps to look ahead")
    budgets: list[AskedBudget] | None = Field(
        None,
        min_length=1,
        max_length=MAX_BUDGETS,
        description="Each is one number for all the steps, or a list with one for each. By default none, the cohort's, "
        "and a fifth more",
    )
    target: Target | None = Field(None, description="Also find the least budget that meets this")
    seed: int | None = Field(None, ge=-(2**63), lt=2**64, description="Of the draws; by default the cohort's")

    @model_validator(mode="after")
    def _one_for_each_step(self) -> Self:
        for place, budget in enumerate(self.budgets or ()):
            if isinstance(budget, list) and len(budget) != self.steps:
                raise Misfit(f"budgets[{place}]", f"it has {len(budget)} numbers, and there are {self.steps} steps")
        return self

    def checked(self, states: Sequence[str], has_actions: bool, usual: float) -> list[float | list[float]]:
        """The budgets, if the request fits a cohort with these states and this usual budget."""
        if self.target and self.target.state not in states:
            problem = f"no state {quoted(self.target.state)}; the states are {listed(states)}"
            raise Invalid(f"target.state: {problem}", field="target.state")
        if self.budgets is None:
            more = round(usual * _MORE, 2) if has_actions else max(round(usual * _MORE), usual + 1)
            return list(dict.fromkeys([0, usual, more]))
        for place, budget in enumerate(self.budgets):
            for each in budget if isinstance(budget, list) else [budget]:
                if not has_actions and (each % 1 or each > MAX_COUNT):
                    raise Invalid(
                        f"budgets[{place}]: without actions a budget counts activations, and must be a whole number up "
                        f"to {MAX_COUNT:,}; it is {each}",
                        field=f"budgets[{place}]",
                    )
        return self.budgets
