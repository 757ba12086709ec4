"""What a replay can be asked, as users write it."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from nswhittle.core.policies import POLICIES
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.cohort_settings import ControlSettings, RuleSettings
from nswhittle.service.schemas.fields import MAX_FEATURES, Count, Input, Name, Reward

DEFAULT_POLICIES = ("adaptive", "paper", "worst-first", "round-robin", "random")
MAX_DRAWS = 200
_MAX_REWARDS = 1000


class ReplayOptions(Input):
    rewards: Annotated[dict[Name, Reward], Field(max_length=_MAX_REWARDS)] | None = Field(
        None, description="For each state, a number or [rest, activate]. Numeric states default to even spacing"
    )
    budget: Count | None = Field(None, description="Activations per step; by default what the log spent at each step")
    discount: float = Field(0.9, ge=0, lt=1)
    policies: list[Name] = Field(list(DEFAULT_POLICIES), min_length=1, max_length=len(POLICIES))
    seed: int = Field(0, ge=-(2**63), lt=2**64)
    draws: int | None = Field(None, ge=2, le=MAX_DRAWS, description="Models to draw; by default fewer in a large trace")
    rules: RuleSettings = RuleSettings()
    control: ControlSettings | None = None

    columns: dict[Name, Name] = Field(default_factory=dict, max_length=16, description="The header of each role")
    features: list[Name] = Field(default_factory=list, max_length=MAX_FEATURES, description="Their columns' headers")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="For dates that could be read both ways")
    encoding: Name | None = Field(None, description="Of a text file; by default it is detected")
    sheet: Name | None = Field(None, description="Of a workbook")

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
