"""What the service's answers have in common."""

from typing import Any

from pydantic import BaseModel, ConfigDict, field_validator


class Answer(BaseModel):
    """A field that only a newer service sends is an attribute too."""

    model_config = ConfigDict(extra="allow", frozen=True)

    @field_validator("*", mode="plain")
    @classmethod
    def _as_sent(cls, value: Any) -> Any:
        """Another version's answer may nest more keys or fewer. That must not lose a decision that was taken."""
        return value
