"""Choose K of N arms each round, and learn while their dynamics drift.

The names listed here and in `nswhittle.core` are public. All else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nswhittle._answers import Arm, ArmDetail, Cohort, Corrected, Decision, Learned, Replay
from nswhittle._async_client import AsyncClient
from nswhittle._call_sheets import CallSheet
from nswhittle._client import Client
from nswhittle._errors import (
    Conflict,
    Forbidden,
    Invalid,
    NotFound,
    Refusal,
    TooBusy,
    TooLarge,
    Unauthorized,
    Unavailable,
)

if TYPE_CHECKING:
    from nswhittle.core.worlds.compare_policies import simulate
    from nswhittle.service.replays.run import replay

__all__ = [
    "Arm",
    "ArmDetail",
    "AsyncClient",
    "CallSheet",
    "Client",
    "Cohort",
    "Conflict",
    "Corrected",
    "Decision",
    "Forbidden",
    "Invalid",
    "Learned",
    "NotFound",
    "Refusal",
    "Replay",
    "TooBusy",
    "TooLarge",
    "Unauthorized",
    "Unavailable",
    "replay",
    "simulate",
]

_LAZY = {
    "replay": "nswhittle.service.replays.run",
    "simulate": "nswhittle.core.worlds.compare_policies",
}  # they load the kernels


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)
