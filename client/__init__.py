"""Choose K of N arms each round, and learn while their dynamics drift.

The names listed here and in `nswhittle.core` are public. All else may change. These files also install alone, as
`nswhittle_client`, without `local`, `replay` and `simulate`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._async_client import AsyncClient
from ._call_sheets import CallSheet
from ._client import Client
from ._documents import (
    Arm,
    ArmDetail,
    Cohort,
    Corrected,
    Decision,
    Health,
    Learned,
    Outlook,
    Received,
    Registered,
    Replay,
    Report,
)
from ._errors import (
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
    from nswhittle.service.runtime.local import local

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
    "Health",
    "Invalid",
    "Learned",
    "NotFound",
    "Outlook",
    "Received",
    "Refusal",
    "Registered",
    "Replay",
    "Report",
    "TooBusy",
    "TooLarge",
    "Unauthorized",
    "Unavailable",
]
if __name__ == "nswhittle":
    __all__ += ["local", "replay", "simulate"]

# These load the service or the kernels.
_LAZY = {
    "local": "nswhittle.service.runtime.local",
    "replay": "nswhittle.service.replays.run",
    "simulate": "nswhittle.core.worlds.compare_policies",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name not in __all__:
        raise AttributeError(f"{name} is not in the client alone: install nswhittle, and use nswhittle.{name}")
    return getattr(import_module(_LAZY[name]), name)
