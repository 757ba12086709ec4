"""When a failed call is tried again, and which error ends it."""

import random
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import httpx

from ._calls import Call
from ._errors import Conflict, Refusal, TooBusy, Unavailable

_REFUSALS = {kind.status: kind for kind in Refusal.__subclasses__()}
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
_CANNOT_BE_SENT = (httpx.UnsupportedProtocol, httpx.LocalProtocolError)
_LONGEST_PAUSE = 5.0


class Retries:
    """The attempts at one call. Patience counts from the first failure, so a call that timed out is tried again too."""

    def __init__(self, call: Call, patience: float) -> None:
        self._call, self._patience, self._pause = call, patience, 0.1
        self._deadline: float | None = None

    def pause_after(self, failure: httpx.Response | httpx.TransportError) -> float:
        """The seconds to wait before the next attempt. Raises the refusal if there is to be none."""
        if self._deadline is None:
            self._deadline = time.monotonic() + self._patience
        pause = self._pause
        if isinstance(failure, httpx.Response):
            with suppress(ValueError):
                pause = max(pause, float(failure.headers.get("retry-after", 0)))
        if not self._may_repeat(failure) or time.monotonic() + pause > self._deadline:
            error = _refusal(failure) if isinstance(failure, httpx.Response) else _no_answer(self._call, failure)
            raise error from None  # httpx's own error may quote the key
        self._pause = min(2 * pause, _LONGEST_PAUSE)
        return pause * random.uniform(1, 1.25)

    def _may_repeat(self, failure: httpx.Response | httpx.TransportError) -> bool:
        """A call that is not repeatable is tried again only if it cannot have been applied."""
        if isinstance(failure, httpx.Response):
            return failure.status_code == 429 or (self._call.repeatable and failure.status_code in (502, 503, 504))
        return isinstance(failure, _NEVER_SENT) or (self._call.repeatable and not isinstance(failure, _CANNOT_BE_SENT))


class UnansweredSteps:
    """For each cohort, the number of a step that was sent and got no answer, and so may have been taken."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def of(self, cohort: str) -> int | None:
        return self._numbers.get(cohort)

    @contextmanager
    def sending(self, cohort: str, step: int) -> Iterator[None]:
        try:
            yield
        except Conflict:
            self._numbers.pop(cohort, None)
            raise
        except Refusal as refusal:
            if not isinstance(refusal, TooBusy) and refusal.status < 500:
                raise
            self._numbers[cohort] = refusal.facts["step"] = step
            refusal.args = (
                f"{refusal} (Step {step} may have been taken. It is safe to send it again as step {step}.)",
            )
            raise
        except BaseException:  # interrupted or cancelled while it waited
            self._numbers[cohort] = step
            raise
        self._numbers.pop(cohort, None)


def _refusal(response: httpx.Response) -> Refusal:
    kind = Unavailable if response.status_code in (502, 504) else _REFUSALS.get(response.status_code, Refusal)
    if response.headers.get("content-type", "").startswith("application/problem+json"):
        document = response.json()
        return kind(document["detail"], **{name: value for name, value in document.items() if name != "detail"})
    return kind(f"{response.status_code} {response.reason_phrase}: {response.text[:200]}", status=response.status_code)


def _no_answer(call: Call, error: httpx.TransportError) -> Unavailable:
    if isinstance(error, httpx.LocalProtocolError):
        return Unavailable(f"{call.method} {call.path} was not sent: a header holds a character that HTTP forbids")
    return Unavailable(f"no answer to {call.method} {call.path}: {error!r}. Is the service running?")
