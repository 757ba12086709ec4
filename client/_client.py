"""The plain client. Do not edit it: `python .ci/write_client.py` writes it from `_async_client.py`."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

import httpx

from nswhittle._answers import Arm, ArmDetail, Cohort, Corrected, Decision, Learned, Replay
from nswhittle._call_sheets import CallSheet, call_sheet_in
from nswhittle._calls import Call, arm_address, cohort_path, http_options, replay_path
from nswhittle._documents import Agreement, Benefit, Correction, Event, StepSummary
from nswhittle._errors import Conflict, Forbidden, NotFound, Unauthorized
from nswhittle._options import ALWAYS_TAKEN, as_query, check_taken
from nswhittle._retries import Retries, UnansweredSteps
from nswhittle._tables import Table, as_json, correction_rows, plain

Answer = TypeVar("Answer")
File = str | PathLike[str]

DEFAULT_URL = "http://127.0.0.1:8000"
_PAGE_SIZE = 1000
_POLL_SECONDS = 0.5


class Client:
    """A connection to the service at `url`. A request that it refuses raises a subclass of `Refusal`.

    `api_key` defaults to NSWHITTLE_API_KEY. Each attempt waits `timeout` seconds for its answer. While the service is
    unreachable or busy, a call is tried again for `patience` seconds. Other options go to `httpx.Client`.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        api_key: str | None = None,
        *,
        timeout: float = 120,
        patience: float = 60,
        **options: Any,
    ) -> None:
        self._http = httpx.Client(**http_options(url, api_key, timeout, options))
        self._patience = patience
        self._unanswered = UnansweredSteps()

    def close(self) -> None:
        """Close the connections. Leaving a `with` block does this."""
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    # Cohorts

    def create_cohort(
        self, /, cohort: str, *, states: Iterable[str | int], rewards: Mapping[Any, Any], budget: int, **settings: Any
    ) -> Cohort:
        """Create a cohort. It is safe to repeat this with the same settings.

        `rewards` gives each state a number, or [rest, activate]. `settings` are the API's other fields, such as
        `discount`, `policy`, `rules`, `control` and `features`.
        """
        body = plain({"states": list(states), "rewards": rewards, "budget": budget} | settings)
        return self._ask(Cohort, Call("PUT", cohort_path(cohort), json=body))

    def cohort(self, cohort: str) -> Cohort:
        """The cohort's settings, and how far it has come."""
        return self._ask(Cohort, Call("GET", cohort_path(cohort)))

    def cohorts(self) -> Iterator[Cohort]:
        """Every cohort that the key may read."""
        return self._items(Cohort, "/v1/cohorts")

    def change_cohort(
        self, cohort: str, *, budget: int | None = None, rules: Mapping[str, Any] | None = None, **settings: Any
    ) -> Cohort:
        """Change the settings that are given, from the next step on. The cohort keeps all that it has learned.

        `rules` replaces all the rules. `settings` are such as `states`, `rewards`, `discount`, `features` and
        `control`. States and features can only be added, at the end. `control=None` ends a control share.
        """
        body = plain({"budget": budget, "rules": rules} | settings)
        return self._ask(Cohort, Call("PATCH", cohort_path(cohort), json=body))

    def archive_cohort(self, cohort: str, file: File) -> None:
        """Write the whole cohort to one file, from which `restore_cohort` makes it again on any service."""
        response = self._send(Call("GET", cohort_path(cohort, "archive")))
        Path(file).write_bytes(response.content)

    def restore_cohort(self, cohort: str, file: File) -> Cohort:
        """Create a cohort from an archive. It is safe to repeat this with the same file."""
        return self._ask(Cohort, Call("PUT", cohort_path(cohort, "archive"), upload=Path(file).read_bytes()))

    def delete_cohort(self, cohort: str) -> None:
        """Delete the cohort, with its audit and its replays. This cannot be undone."""
        self._send(Call("DELETE", cohort_path(cohort), repeatable=False))

    def events(self, cohort: str) -> Iterator[Event]:
        """Every change to the cohort other than a step, oldest first."""
        return self._items(Event, cohort_path(cohort, "events"))

    def learned(self, cohort: str) -> Learned:
        """What the cohort has learned: who responds, whether arms tire or respond late, and which are silent."""
        return self._ask(Learned, Call("GET", cohort_path(cohort, "learned")))

    def benefit(self, cohort: str, *, level: float = 0.95) -> Benefit:
        """How much more the treated arms earn than the control share, with intervals at this confidence level.

        `low` and `high` hold for one look. If you look again and again, use `anytime_low` and `anytime_high`.
        """
        return self._ask(Benefit, Call("GET", cohort_path(cohort, "benefit"), {"level": level}))

    def agreement(self, cohort: str, *, since: int = 1) -> Agreement:
        """How often the decisions from step `since` on matched what `was_activated` reported."""
        return self._ask(Agreement, Call("GET", cohort_path(cohort, "agreement"), {"since": since}))

    # Steps

    def step(
        self,
        cohort: str,
        observations: Table,
        *,
        step: int | None = None,
        budget: int | None = None,
        force_in: Iterable[str | int] = (),
        force_out: Iterable[str | int] = (),
    ) -> Decision:
        """Send each arm's state, as rows, columns or a data frame, and get the arms to activate.

        If a step got no answer, calling again on this client with the same observations does not take it twice.
        Give its number as `step` to be as safe when your program restarts.
        """
        found = self.cohort(cohort)
        body = plain({"budget": budget, "force_in": force_in, "force_out": force_out})
        body["observations"] = as_json(observations, found.features)
        response = self._take_step(found, Call("POST", cohort_path(cohort, "steps"), json=body), step)
        return Decision(**response.json())

    def dry_run(
        self,
        cohort: str,
        observations: Table,
        *,
        budget: int | None = None,
        budgets: Iterable[int] = (),
        force_in: Iterable[str | int] = (),
        force_out: Iterable[str | int] = (),
    ) -> Decision:
        """What the next step would decide, with the `gains` of other `budgets`. Nothing is stored."""
        found = self.cohort(cohort)
        body = plain({"budget": budget, "budgets": budgets, "force_in": force_in, "force_out": force_out})
        body["observations"] = as_json(observations, found.features)
        return self._ask(Decision, Call("POST", cohort_path(cohort, "dry-runs"), json=body))

    def step_from_file(self, /, cohort: str, file: File, *, step: int | None = None, **options: Any) -> CallSheet:
        """Take a step from a spreadsheet, and return the call sheet. It is as safe to call again as `step`.

        `options` are `budget`, `force_in`, `force_out`, `dry_run`, `format` ("csv" or "xlsx"), and those that say how
        to read the file, such as `columns`, `bands`, `missing`, `timezone`, `sheet` and `accept`.
        """
        query = self._query("/v1/cohorts/{cohort}/lists", options)
        call = Call("POST", cohort_path(cohort, "lists"), query, upload=Path(file).read_bytes())
        if query.get("dry_run") is True:
            response = self._send(call if step is None else call.for_step(step))
        else:
            response = self._take_step(self.cohort(cohort), call, step)
        return call_sheet_in(response)

    def call_sheet(self, cohort: str, step: int, *, format: Literal["csv", "xlsx"] = "csv") -> CallSheet:
        """A past step's list as a file. It lacks your sheet's other columns, which the service never stores."""
        return call_sheet_in(self._send(Call("GET", cohort_path(cohort, "lists", step), {"format": format})))

    def blank_sheet(self, cohort: str, *, format: Literal["csv", "xlsx"] = "csv") -> bytes:
        """A sheet for the next step, with a row for each arm and its state left to fill in."""
        response = self._send(Call("GET", cohort_path(cohort, "sheet"), {"format": format}))
        return response.content

    def decision(self, cohort: str, step: int) -> Decision:
        """The decision that a past step gave."""
        return self._ask(Decision, Call("GET", cohort_path(cohort, "steps", step)))

    def steps(self, cohort: str) -> Iterator[StepSummary]:
        """Each step in a few numbers, oldest first."""
        return self._items(StepSummary, cohort_path(cohort, "steps"))

    def void_step(self, cohort: str, step: int) -> None:
        """Take back the latest step, whose number is `step`, so that it can be sent again."""
        self._send(Call("DELETE", cohort_path(cohort, "steps", step), repeatable=False))

    # Corrections

    def correct(self, cohort: str, corrections: Table) -> Corrected:
        """Say what really held at past steps. Each row has `step`, `arm`, and `state` or `action` or both.

        An empty cell of a table changes nothing. In a list of rows, `"state": None` means that it was not seen.
        """
        body = {"corrections": correction_rows(corrections)}
        return self._ask(Corrected, Call("POST", cohort_path(cohort, "corrections"), json=body))

    def correct_from_file(self, /, cohort: str, file: File, **options: Any) -> Corrected:
        """`correct`, from a file with the same columns. `options` say how to read it, such as `columns`."""
        query = self._query("/v1/cohorts/{cohort}/corrections/file", options)
        call = Call("POST", cohort_path(cohort, "corrections", "file"), query, upload=Path(file).read_bytes())
        return self._ask(Corrected, call)

    def corrections(self, cohort: str) -> Iterator[Correction]:
        """Each correction with what it replaced, who made it and when, oldest first."""
        return self._items(Correction, cohort_path(cohort, "corrections"))

    # Arms

    def arms(
        self, cohort: str, *, sort: Literal["index", "arm"] = "index", search: str = "", retired: bool = False
    ) -> Iterator[Arm]:
        """The arms, highest index first or by name. `search` is part of a name; `retired` lists the retired instead."""
        return self._items(Arm, cohort_path(cohort, "arms"), sort=sort, search=search, retired=retired)

    def arm(self, cohort: str, arm: str | int, *, history: int = 100) -> ArmDetail:
        """What is known of an arm, why the last step chose it or did not, and its last `history` steps."""
        path, query = arm_address(cohort, arm)
        return self._ask(ArmDetail, Call("GET", path, query | {"history": history}))

    def retire_arm(self, cohort: str, arm: str | int, *, retired: bool = True) -> None:
        """Never choose this arm, even if it is sent, but keep its history. `retired=False` brings it back."""
        self._send(Call("PATCH", *arm_address(cohort, arm), json={"retired": retired}))

    def rename_arm(self, cohort: str, arm: str | int, name: str | int) -> None:
        """Give an arm a name that no other has. It keeps its history."""
        self._send(Call("PATCH", *arm_address(cohort, arm), json={"name": plain(name)}))

    def merge_arms(self, cohort: str, arm: str | int, into: str | int) -> None:
        """Join the history of `arm` to that of `into`, whose name they then share. Their states must not disagree."""
        self._send(Call("PATCH", *arm_address(cohort, arm), json={"name": plain(into), "merge": True}))

    def erase_arm(self, cohort: str, arm: str | int) -> None:
        """Remove an arm's name and history from the service. This cannot be undone."""
        self._send(Call("DELETE", *arm_address(cohort, arm), repeatable=False))

    # Traces and replays

    def import_trace(self, /, cohort: str, file: File, **options: Any) -> Cohort:
        """Make a file of past steps the history of a cohort that has taken no step.

        `options` say how to read the file, as for `step_from_file`, and may give the `period`. The answer's `receipt`
        says how it was understood.
        """
        query = self._query("/v1/cohorts/{cohort}/trace", options)
        call = Call("POST", cohort_path(cohort, "trace"), query, upload=Path(file).read_bytes(), repeatable=False)
        return self._ask(Cohort, call)

    def export_trace(self, cohort: str, *, format: Literal["csv", "parquet"] = "csv") -> bytes:
        """The cohort's history as a file, with a row for each arm at each step."""
        response = self._send(Call("GET", cohort_path(cohort, "trace"), {"format": format}))
        return response.content

    def replay_cohort(self, /, cohort: str, **options: Any) -> Replay:
        """Start a replay of the cohort's own history. `options` are such as `policies`, `budget` and `draws`."""
        body = plain(options | {"cohort": cohort})
        return self._ask(Replay, Call("POST", "/v1/replays", json=body, repeatable=False))

    def replay_file(self, /, file: File, **options: Any) -> Replay:
        """Upload a file of past steps, and start its replay.

        `options` are those of `nswhittle.replay`, such as `policies`, `rewards`, `budget` and `columns`.
        """
        query = self._query("/v1/replays", options)
        call = Call("POST", "/v1/replays", query, upload=Path(file).read_bytes(), repeatable=False)
        return self._ask(Replay, call)

    def replay(self, replay: str, *, wait: bool = False) -> Replay:
        """The replay with this id. With `wait`, return only once it is done, failed or cancelled.

        Its `result` holds the `verdict`, and in `trial_plan` the steps that a trial would need.
        """
        while True:
            found = self._ask(Replay, Call("GET", replay_path(replay)))
            if not wait or found.status in ("done", "failed", "cancelled"):
                return found
            time.sleep(_POLL_SECONDS)

    def replays(self) -> Iterator[Replay]:
        """The replays that the key may read, newest first, without their results."""
        return self._items(Replay, "/v1/replays")

    def replay_report(self, replay: str) -> str:
        """A finished replay's report, as an HTML page that needs no other file."""
        response = self._send(Call("GET", replay_path(replay, "report")))
        return response.text

    def cancel_replay(self, replay: str) -> Replay:
        """Stop a replay that is waiting or running."""
        return self._ask(Replay, Call("POST", replay_path(replay, "cancel")))

    def delete_replay(self, replay: str) -> None:
        """Stop a replay if it runs, and delete it with its result."""
        self._send(Call("DELETE", replay_path(replay), repeatable=False))

    # Sending

    def _send(self, call: Call) -> httpx.Response:
        retries = Retries(call, self._patience)
        while True:
            try:
                response = self._http.request(call.method, call.path, **call.for_httpx())
            except httpx.TransportError as error:
                pause = retries.pause_after(error)
            else:
                if response.is_success:
                    return response
                pause = retries.pause_after(response)
            time.sleep(pause)

    def _ask(self, kind: Callable[..., Answer], call: Call) -> Answer:
        response = self._send(call)
        return kind(**response.json())

    def _items(self, kind: Callable[..., Answer], path: str, **query: Any) -> Iterator[Answer]:
        offset = 0
        while offset is not None:
            response = self._send(Call("GET", path, query | {"offset": offset, "limit": _PAGE_SIZE}))
            page = response.json()
            for item in page["items"]:
                yield kind(**item)
            offset = page["next_offset"]

    def _take_step(self, cohort: Cohort, call: Call, step: int | None) -> httpx.Response:
        """A step is always sent with its number. The service answers a repeat with the stored decision."""
        if step is None and (unanswered := self._unanswered.of(cohort.cohort)):
            with suppress(Conflict):  # these are other observations, and so a new step
                return self._take_step(cohort, call, unanswered)
            cohort = self.cohort(cohort.cohort)
        number = cohort.step + 1 if step is None else plain(step)
        with self._unanswered.sending(cohort.cohort, number):
            return self._send(call.for_step(number))

    def _query(self, route: str, options: Mapping[str, Any]) -> dict[str, Any]:
        query = as_query(options)
        if unsure := [name for name in query if name not in ALWAYS_TAKEN.get(route, ())]:
            with suppress(NotFound, Unauthorized, Forbidden):  # a proxy may pass only /v1; the service then judges
                check_taken(unsure, route, self._ask(dict, Call("GET", "/openapi.json")))
        return query
