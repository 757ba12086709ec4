"""Field types and limits that several schemas share."""

import unicodedata
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, GetPydanticSchema, PlainSerializer, WithJsonSchema
from pydantic_core import CoreSchema, core_schema

MAX_NAME_LENGTH = 256
COHORT_NAME = r"^[^/\x00-\x1f\x7f]+$"
MAX_STATES = 128
MAX_GROUPS = 1000
MAX_FEATURES = 16
MAX_REWARD = 1e100  # the core's own limit, which is not imported since `--help` would then load the kernels
MAX_PAGE_SIZE = 1000
MAX_COUNT = 10**9  # of any budget, step or wait; it fits a 32-bit column
MAX_MONEY = 10**15
MAX_ACTIONS = 8
MAX_DETAILS = 32
MAX_DETAIL_LENGTH = 1000
MAX_LABELS = 16
MAX_WORKERS = 1000
REST = "rest"
WITH_ACTIONS = {"x-only-with": "actions"}  # marks a type that an answer takes only in a cohort with `actions`


class Input(BaseModel):
    """A misspelt field is an error, and so is a number given as text."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, frozen=True, json_schema_serialization_defaults_required=True
    )


def when_set(description: str, default: Any = None, **limits: Any) -> Any:
    """A field that JSON leaves out while it has its default, so that a cohort that does not use it never meets it.

    The default may be `dict` or `list`, for an empty one.
    """
    unset = default() if callable(default) else default
    return Field(
        **{"default_factory" if callable(default) else "default": default} | limits,
        description=description,
        exclude_if=lambda value: value == unset,
        json_schema_extra=_without_default,
    )


def _without_default(schema: dict[str, Any]) -> None:
    """A generated client takes a field with a default to be always there."""
    schema.pop("default", None)


def as_read(name: str) -> str:
    """Files name states and actions in any case or spacing, so two names that are equal here cannot be told apart."""
    return "".join(unicodedata.normalize("NFC", name).casefold().split())


def _either(message: str, *choices: CoreSchema) -> GetPydanticSchema:
    """A union that fails with one message, not one for each choice."""
    schema = core_schema.union_schema(
        list(choices), mode="left_to_right", custom_error_type="choice", custom_error_message=message
    )
    return GetPydanticSchema(lambda _source, _handler: schema)


_text = core_schema.str_schema(min_length=1, max_length=MAX_NAME_LENGTH, strict=True)
_integer = core_schema.int_schema(strict=True, gt=-(10**38), lt=10**38)
_digits = core_schema.no_info_after_validator_function(str, _integer)
_number = core_schema.float_schema(allow_inf_nan=False, strict=True)
_cost = core_schema.float_schema(ge=0, le=MAX_MONEY, allow_inf_nan=False, strict=True)
_amount = core_schema.float_schema(ge=-MAX_REWARD, le=MAX_REWARD, allow_inf_nan=False, strict=True)
_flag = core_schema.bool_schema(strict=False)
_pair = core_schema.list_schema(_amount, min_length=2, max_length=2)


def _as_pair(reward: Any) -> list[float]:
    return reward if isinstance(reward, list) else [reward, reward]


def _as_written(pair: list[float]) -> float | list[float]:
    return pair[0] if pair[0] == pair[1] else pair


def _whole_if_so(amount: float) -> float:
    return int(amount) if amount == int(amount) else amount


def _any_text(longest: int) -> GetPydanticSchema:
    text = core_schema.str_schema(max_length=longest, strict=True)
    return _either(f"must be text of at most {longest} characters, or an integer", text, _digits)


Name = Annotated[str, _either(f"must be text of 1 to {MAX_NAME_LENGTH} characters, or an integer", _text, _digits)]
State = Annotated[
    str | float, _either(f"must be text of 1 to {MAX_NAME_LENGTH} characters, or a number", _text, _integer, _number)
]
OwnCost = Annotated[
    float | str,
    _either(f'must be a number from 0 to {MAX_MONEY:.0e}, or "usual"', _cost, core_schema.literal_schema(["usual"])),
]
Reward = Annotated[
    list[float],
    _either("must be a finite number, or two of them as [rest, activate]", _amount, _pair),
    AfterValidator(_as_pair),
    PlainSerializer(_as_written),
]
Count = Annotated[int, Field(ge=0, le=MAX_COUNT)]
PositiveCount = Annotated[int, Field(ge=1, le=MAX_COUNT)]
Flag = Annotated[bool, Field(strict=False)]  # 0 and 1 are how tables hold these
Done = Annotated[bool | str, _either("must be true, false or an action's name", _flag, _text)]
DetailText = Annotated[str, _any_text(MAX_DETAIL_LENGTH)]
LabelText = Annotated[str, _any_text(MAX_NAME_LENGTH)]
Money = Annotated[
    float, Field(ge=0, le=MAX_MONEY), AfterValidator(_whole_if_so), PlainSerializer(_whole_if_so, int | float)
]
Budget = Annotated[
    Money, WithJsonSchema({"anyOf": [{"type": "integer"}, {"type": "number"} | WITH_ACTIONS]}, "serialization")
]
