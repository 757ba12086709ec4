"""Field types and limits that several schemas share."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, GetPydanticSchema, PlainSerializer
from pydantic_core import CoreSchema, core_schema

MAX_NAME_LENGTH = 256
COHORT_NAME = r"^[^/\x00-\x1f\x7f]+$"
MAX_STATES = 128
MAX_GROUPS = 1000
MAX_FEATURES = 16
MAX_REWARD = 1e100  # the core's own limit, which is not imported since `--help` would then load the kernels
MAX_PAGE_SIZE = 1000
MAX_COUNT = 10**9  # of any budget, step or wait; it fits a 32-bit column


class Input(BaseModel):
    """A misspelt field is an error, and so is a number given as text."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


def _either(message: str, *choices: CoreSchema) -> GetPydanticSchema:
    """A union that fails with one message, not one for each choice."""
    schema = core_schema.union_schema(
        list(choices), mode="left_to_right", custom_error_type="choice", custom_error_message=message
    )
    return GetPydanticSchema(lambda _source, _handler: schema)


_text = core_schema.str_schema(min_length=1, max_length=MAX_NAME_LENGTH, strict=True)
_digits = core_schema.no_info_after_validator_function(
    str, core_schema.int_schema(strict=True, gt=-(10**38), lt=10**38)
)
_amount = core_schema.float_schema(ge=-MAX_REWARD, le=MAX_REWARD, allow_inf_nan=False, strict=True)
_pair = core_schema.list_schema(_amount, min_length=2, max_length=2)


def _as_pair(reward: Any) -> list[float]:
    return reward if isinstance(reward, list) else [reward, reward]


def _as_written(pair: list[float]) -> float | list[float]:
    return pair[0] if pair[0] == pair[1] else pair


Name = Annotated[str, _either(f"must be text of 1 to {MAX_NAME_LENGTH} characters, or an integer", _text, _digits)]
Reward = Annotated[
    list[float],
    _either("must be a finite number, or two of them as [rest, activate]", _amount, _pair),
    AfterValidator(_as_pair),
    PlainSerializer(_as_written),
]
Count = Annotated[int, Field(ge=0, le=MAX_COUNT)]
PositiveCount = Annotated[int, Field(ge=1, le=MAX_COUNT)]
Flag = Annotated[bool, Field(strict=False)]  # 0 and 1 are how tables hold these
