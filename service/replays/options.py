"""What a replay can be asked, as users write it."""

from pydantic import Field, field_validator
from pydantic.json_schema import SkipJsonSchema

from nswhittle.core.policies import POLICIES
from nswhittle.core.problem import LARGEST_REWARD
from nswhittle.service.jobs.histories import TraceOptions
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.cohort_settings import ControlSettings, Words
from nswhittle.service.schemas.fields import Budget, Name, when_set

DEFAULT_POLICIES = ("adaptive", "paper", "worst-first", "round-robin", "random")
MAX_DRAWS = 200

_SAME_SPENDING = 0.02  # of a budget


def budget_apart(budget: float, spent: float) -> float | None:
    """The budget, if it is far enough from what the log spent in a step to be tried beside that."""
    return budget if abs(budget - spent) > _SAME_SPENDING * budget else None


class ReplayOptions(TraceOptions):
    budget: Budget | None = Field(
        None, description="Activations per step, or with `actions` money, to try beside what the log spent"
    )
    policies: list[Name] = Field(
        list(DEFAULT_POLICIES),
        min_length=1,
        max_length=len(POLICIES),
        description="The policies to try. With several actions, the default leaves out those that know only one",
    )
    draws: int | None = Field(None, ge=2, le=MAX_DRAWS, description="Models to draw; by default fewer in a large trace")
    control: ControlSettings | None = Field(None, description="A control share for the policies, as for a cohort")
    expected_gain: float | None = Field(
        None,
        gt=0,
        le=LARGEST_REWARD,
        description="The gain in reward per arm and step to plan a trial for; by default the best policy's",
    )
    name: SkipJsonSchema[Name | None] = when_set("What the dashboard calls an uploaded history")
    words: SkipJsonSchema[Words | None] = when_set("What the dashboard calls the things in it")

    @field_validator("policies")
    @classmethod
    def _known(cls, names: list[str]) -> list[str]:
        if unknown := [name for name in names if name not in POLICIES]:
            raise ValueError(f"there is no policy {quoted(unknown[0])}; the policies are {listed(POLICIES)}")
        return list(dict.fromkeys(names))
