"""What a replay can be asked, as users write it."""

from typing import Annotated

from pydantic import Field, field_validator

from nswhittle.core.policies import POLICIES
from nswhittle.core.problem import LARGEST_REWARD
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.cohort_settings import ControlSettings, RuleSettings
from nswhittle.service.schemas.fields import MAX_FEATURES, Count, Name, Reward
from nswhittle.service.schemas.reading import Reading

DEFAULT_POLICIES = ("adaptive", "paper", "worst-first", "round-robin", "random")
MAX_DRAWS = 200
_MAX_REWARDS = 1000


class ReplayOptions(Reading):
    rewards: Annotated[dict[Name, Reward], Field(max_length=_MAX_REWARDS)] | None = Field(
        None, description="For each state, a number or [rest, activate]. Numeric states default to even spacing"
    )
    budget: Count | None = Field(None, description="Activations per step; by default what the log spent at each step")
    discount: float = Field(0.9, ge=0, lt=1, description="What reward one step later is worth")
    policies: list[Name] = Field(
        list(DEFAULT_POLICIES), min_length=1, max_length=len(POLICIES), description="The policies to try"
    )
    seed: int = Field(0, ge=-(2**63), lt=2**64, description="The same seed gives the same result")
    draws: int | None = Field(None, ge=2, le=MAX_DRAWS, description="Models to draw; by default fewer in a large trace")
    rules: RuleSettings = Field(RuleSettings(), description="As for a cohort. They bind the policies, not the log")
    control: ControlSettings | None = Field(None, description="A control share for the policies, as for a cohort")
    features: list[Name] = Field(default_factory=list, max_length=MAX_FEATURES, description="Their columns' headers")
    expected_gain: float | None = Field(
        None,
        gt=0,
        le=LARGEST_REWARD,
        description="The gain in reward per arm and step to plan a trial for; by default the best policy's",
    )

    @field_validator("rewards", mode="before")
    @classmethod
    def _pairs_as_lists(cls, rewards: object) -> object:
        if not isinstance(rewards, dict):
            return rewards
        return {state: list(reward) if isinstance(reward, tuple) else reward for state, reward in rewards.items()}

    @field_validator("policies")
    @classmethod
    def _known(cls, names: list[str]) -> list[str]:
        if unknown := [name for name in names if name not in POLICIES]:
            raise ValueError(f"there is no policy {quoted(unknown[0])}; the policies are {listed(POLICIES)}")
        return list(dict.fromkeys(names))
