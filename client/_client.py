"""The plain client. Do not edit it: `python .ci/write_client.py` writes it from `_async_client.py`."""

import datetime
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

import httpx

from ._call_sheets import CallSheet, call_sheet_in
from ._calls import Call, arm_address, cohort_path, http_options, outlook_path, replay_path
from ._documents import (
    AgreementView,
    Arm,
    ArmDetail,
    Benefit,
    Cohort,
    Corrected,
    CorrectionView,
    Decision,
    DeliveryView,
    EventView,
    Health,
    InboxEvent,
    Learned,
    Outlook,
    Received,
    Registered,
    Replay,
    Report,
    StepView,
)
from ._errors import Conflict, Forbidden, NotFound, Unauthorized
from ._options import ALWAYS_TAKEN, as_query, check_taken
from ._retries import Retries, UnansweredSteps
from ._tables import EVENT_FIELDS, FIELDS, Table, are_nested, as_observations, as_rows, given, nested_rows, plain

Answer = TypeVar("Answer")
Job = TypeVar("Job", Replay, Outlook)
File = str | PathLike[str]
Forced = str | int | Mapping[str, str | int | None]  # an arm, or {"arm": …, "action": …}
Moment = int | str | datetime.date  # a step, by its number, its label or a date in it

DEFAULT_URL = "http://127.0.0.1:8000"
_PAGE_SIZE = 1000
_POLL_SECONDS = 0.5


class Client:
    """A connection to the service at `url`. A request that it refuses raises a subclass of `Refusal`.

    `url` defaults to NSWHITTLE_URL, or else to port 8000 of this machine, and `api_key` to NSWHITTLE_API_KEY.
    Each attempt waits `timeout` seconds for its answer. While the service is unreachable or busy, a call is tried again
    for `patience` seconds. Other options go to `httpx.Client`.
    """

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        timeout: float = 120,
        patience: float = 60,
        **options: Any,
    ) -> None:
        url = url or os.environ.get("NSWHITTLE_URL", "").strip() or DEFAULT_URL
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
        self, /, cohort: str, *, states: Iterable[str | int], rewards: Mapping[Any, Any], budget: float, **settings: Any
    ) -> Cohort:
        """Create a cohort. It is safe to repeat this with the same settings.

        `rewards` gives each state a number, or [rest, activate]. `settings` are the API's other fields, such as
        `discount`, `policy`, `rules`, `control`, `features`, `actions`, `details`, `labels`, `workers` and `schedule`.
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
        self, cohort: str, *, budget: float | None = None, rules: Mapping[str, Any] | None = None, **settings: Any
    ) -> Cohort:
        """Change the settings that are given, from the next step on. The cohort keeps all that it has learned.

        `rules` replaces all the rules. `settings` are such as `states`, `rewards`, `discount`, `features` and
        `control`. States and features can only be added, at the end. `control=None` ends a control share.
        `actions` changes only the actions and fields that it names, and None stops offering one.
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

    def events(self, cohort: str) -> Iterator[EventView]:
        """Every change to the cohort other than a step, oldest first."""
        return self._items(EventView, cohort_path(cohort, "events"))

    def learned(self, cohort: str) -> Learned:
        """What the cohort has learned: who responds, whether arms tire or respond late, and which are silent."""
        return self._ask(Learned, Call("GET", cohort_path(cohort, "learned")))

    def benefit(self, cohort: str, *, level: float = 0.95) -> Benefit:
        """How much more the treated arms earn than the control share, with intervals at this confidence level.

        `low` and `high` hold for one look. If you look again and again, use `anytime_low` and `anytime_high`.
        """
        return self._ask(Benefit, Call("GET", cohort_path(cohort, "benefit"), {"level": level}))

    def agreement(self, cohort: str, *, since: int = 1) -> AgreementView:
        """How often the decisions from step `since` on matched what `was_activated` reported."""
        return self._ask(AgreementView, Call("GET", cohort_path(cohort, "agreement"), {"since": since}))

    def report(
        self, cohort: str, *, since: Moment | None = None, to: Moment | None = None, by: str | None = None
    ) -> Report:
        """Arms reached, actions listed and done, money spent, and states, from the step `since` to the step `to`.

        By default it covers every step. `by` is "group" or a label, for whose values it adds `parts`.
        """
        return self._ask(Report, Call("GET", cohort_path(cohort, "report"), given(**{"from": since}, to=to, by=by)))

    def export_report(
        self,
        cohort: str,
        *,
        format: Literal["xlsx", "html"] = "xlsx",
        since: Moment | None = None,
        to: Moment | None = None,
        by: str | None = None,
    ) -> bytes:
        """The `report` as a workbook, or as a page to print."""
        query = given(**{"from": since}, to=to, by=by, format=format)
        response = self._send(Call("GET", cohort_path(cohort, "report"), query))
        return response.content

    # Steps

    def step(
        self,
        cohort: str,
        observations: Table | None = None,
        *,
        step: int | None = None,
        budget: float | None = None,
        force_in: Iterable[Forced] = (),
        force_out: Iterable[str | int] = (),
        caps: Mapping[str, int | None] | None = None,
        workers: Mapping[str, Any] | None = None,
        inbox: bool = False,
        date: str | datetime.date | None = None,
    ) -> Decision:
        """Send each arm's state, as rows, columns or a data frame, and get the arms to activate.

        With `inbox`, the events sent by `observe` are the observations. `budget`, `caps` and `workers` hold for this
        step alone. If a step got no answer, calling again on this client with the same observations does not take it
        twice. Give its number as `step` to be as safe when your program restarts.
        """
        found = self.cohort(cohort)
        body = given(budget=budget, force_in=force_in, force_out=force_out, caps=caps, workers=workers, date=date)
        body |= _source(found, observations, inbox)
        response = self._take_step(found, Call("POST", cohort_path(cohort, "steps"), json=body), step)
        return Decision(**response.json())

    def dry_run(
        self,
        cohort: str,
        observations: Table | None = None,
        *,
        budget: float | None = None,
        budgets: Iterable[float] = (),
        force_in: Iterable[Forced] = (),
        force_out: Iterable[str | int] = (),
        caps: Mapping[str, int | None] | None = None,
        workers: Mapping[str, Any] | None = None,
        inbox: bool = False,
        date: str | datetime.date | None = None,
    ) -> Decision:
        """What the next step would decide, with the `gains` of other `budgets`. Nothing is stored."""
        body = given(budget=budget, force_in=force_in, force_out=force_out, caps=caps, workers=workers, date=date)
        body |= given(budgets=budgets) | _source(self.cohort(cohort), observations, inbox)
        return self._ask(Decision, Call("POST", cohort_path(cohort, "dry-runs"), json=body))

    def step_from_file(self, /, cohort: str, file: File, *, step: int | None = None, **options: Any) -> CallSheet:
        """Take a step from a spreadsheet, and return the call sheet. It is as safe to call again as `step`.

        `options` are `budget`, `caps`, `force_in`, `force_out`, `dry_run`, `format` ("csv" or "xlsx"), and those that
        say how to read the file, such as `columns`, `where`, `bands`, `missing`, `timezone`, `sheet` and `accept`.
        """
        query = self._query("/v1/cohorts/{cohort}/lists", options)
        call = Call("POST", cohort_path(cohort, "lists"), query, upload=Path(file).read_bytes())
        if query.get("dry_run") is True:
            response = self._send(call if step is None else call.for_step(step))
        else:
            response = self._take_step(self.cohort(cohort), call, step)
        return call_sheet_in(response)

    def call_sheet(
        self,
        cohort: str,
        step: int,
        *,
        format: Literal["csv", "xlsx"] = "csv",
        action: str | None = None,
        worker: str | None = None,
    ) -> CallSheet:
        """A past step's list as a file, or one action's or worker's part of it. It has the cohort's `details`."""
        query = given(format=format, action=action, worker=worker)
        return call_sheet_in(self._send(Call("GET", cohort_path(cohort, "lists", step), query)))

    def blank_sheet(self, cohort: str, *, format: Literal["csv", "xlsx"] = "csv", absent: bool = False) -> bytes:
        """A sheet for the next step, with each arm's state left to fill in. `absent` adds those who have been away."""
        response = self._send(Call("GET", cohort_path(cohort, "sheet"), given(format=format, absent=absent or None)))
        return response.content

    def decision(self, cohort: str, step: int | Literal["latest"] = "latest") -> Decision:
        """The decision that a past step gave; by default, the latest."""
        return self._ask(Decision, Call("GET", cohort_path(cohort, "steps", step)))

    def steps(self, cohort: str) -> Iterator[StepView]:
        """Each step in a few numbers, oldest first."""
        return self._items(StepView, cohort_path(cohort, "steps"))

    def void_step(self, cohort: str, step: int) -> None:
        """Take back the latest step, whose number is `step`, so that it can be sent again."""
        self._send(Call("DELETE", cohort_path(cohort, "steps", step), repeatable=False))

    # Running unattended

    def observe(self, cohort: str, events: Table) -> Received:
        """Put events in the inbox, for the next step that is scheduled or has `inbox=True`.

        Each has `arm`, any fields of an observation, and perhaps `at` and `id`. A repeated `id` counts once, so only
        events that all have one are sent again when an answer is lost.
        """
        rows = self._rows(cohort, as_rows(events, "events"), EVENT_FIELDS)
        safe = all(row.get("id") is not None for row in rows)
        call = Call("POST", cohort_path(cohort, "observations"), json={"observations": rows}, repeatable=safe)
        return self._ask(Received, call)

    def inbox(self, cohort: str, *, step: int | None = None, late: bool = False) -> Iterator[InboxEvent]:
        """The events that wait, or those that `step` took. `late` keeps only those dated in an earlier step."""
        return self._items(InboxEvent, cohort_path(cohort, "observations"), **given(step=step, late=late))

    def health(self, cohort: str) -> Health:
        """`alerts` are signs that the cohort's lists are late, or rest on broken data."""
        return self._ask(Health, Call("GET", cohort_path(cohort, "health")))

    def deliveries(self, cohort: str, *, status: str | None = None) -> Iterator[DeliveryView]:
        """The messages to the cohort's webhook, oldest first, with their tries."""
        return self._items(DeliveryView, cohort_path(cohort, "deliveries"), **given(status=status))

    def resend(self, cohort: str, delivery: str | None = None) -> int:
        """Send the message with this id again, or else all that were not delivered. Returns how many."""
        call = Call("POST", cohort_path(cohort, "deliveries", "resend"), json=given(id=delivery))
        response = self._send(call)
        return int(response.json()["queued"])

    # Corrections

    def correct(self, cohort: str, corrections: Table) -> Corrected:
        """Say what really held at past steps. Each row has `step`, `arm`, and `state` or `action` or both.

        An empty cell of a table changes nothing. In a list of rows, `"state": None` means that it was not seen.
        """
        body = {"corrections": as_rows(corrections, "corrections")}
        return self._ask(Corrected, Call("POST", cohort_path(cohort, "corrections"), json=body))

    def correct_from_file(self, /, cohort: str, file: File, **options: Any) -> Corrected:
        """`correct`, from a file with the same columns. `options` say how to read it, such as `columns`."""
        query = self._query("/v1/cohorts/{cohort}/corrections/file", options)
        call = Call("POST", cohort_path(cohort, "corrections", "file"), query, upload=Path(file).read_bytes())
        return self._ask(Corrected, call)

    def corrections(self, cohort: str) -> Iterator[CorrectionView]:
        """Each correction with what it replaced, who made it and when, oldest first."""
        return self._items(CorrectionView, cohort_path(cohort, "corrections"))

    # Arms

    def register(self, cohort: str, arms: Table, *, dry_run: bool = False, already_done: bool = False) -> Registered:
        """Add or change arms between steps. Each row has `arm`, and lasting facts such as `details` or `opted_out`.

        What is left out stays as it is. `already_done` is as for `opt_out`.
        """
        body = {"arms": self._rows(cohort, as_rows(arms, "arms"), FIELDS), "already_done": already_done}
        return self._ask(Registered, Call("POST", cohort_path(cohort, "register"), {"dry_run": dry_run}, body))

    def register_from_file(self, /, cohort: str, file: File, **options: Any) -> Registered:
        """`register`, from a sheet. `options` are `dry_run`, `already_done`, and those that say how to read it."""
        query = self._query("/v1/cohorts/{cohort}/register/file", options)
        call = Call("POST", cohort_path(cohort, "register", "file"), query, upload=Path(file).read_bytes())
        return self._ask(Registered, call)

    def arms(
        self,
        cohort: str,
        *,
        sort: Literal["index", "arm"] = "index",
        search: str = "",
        retired: bool = False,
        forecasts: bool = False,
    ) -> Iterator[Arm]:
        """The arms, highest index first or by name, and with `forecasts` each one's `forecast`.

        `search` is part of a name or of a detail. `retired` lists the retired instead.
        """
        query = given(sort=sort, search=search, retired=retired, forecasts=forecasts or None)
        return self._items(Arm, cohort_path(cohort, "arms"), **query)

    def arm(self, cohort: str, arm: str | int, *, history: int = 100) -> ArmDetail:
        """What is known of an arm, why the last step chose it or did not, and its last `history` steps."""
        path, query = arm_address(cohort, arm)
        return self._ask(ArmDetail, Call("GET", path, query | {"history": history}))

    def retire_arm(self, cohort: str, arm: str | int, *, retired: bool = True, already_done: bool = False) -> None:
        """Never choose this arm, even if it is sent, but keep its history. `retired=False` brings it back.

        `already_done` is as for `opt_out`.
        """
        body = given(retired=retired, already_done=already_done or None)
        self._send(Call("PATCH", *arm_address(cohort, arm), json=body))

    def opt_out(self, cohort: str, arm: str | int, *, opted_out: bool = True, already_done: bool = False) -> None:
        """Keep this arm off every list, even if it is forced in, until `opted_out=False`. Its states are still kept.

        If it is on the latest list, it counts as not activated, unless `already_done`.
        """
        body = {"opted_out": opted_out, "already_done": already_done}
        self._send(Call("PATCH", *arm_address(cohort, arm), json=body))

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

        `options` are those of `nswhittle.replay`, such as `policies`, `rewards`, `budget`, `actions` and `columns`.
        """
        query = self._query("/v1/replays", options)
        call = Call("POST", "/v1/replays", query, upload=Path(file).read_bytes(), repeatable=False)
        return self._ask(Replay, call)

    def replay(self, replay: str, *, wait: bool = False) -> Replay:
        """The replay with this id. With `wait`, return only once it is done, failed or cancelled.

        Its `result` holds the `verdict`, and in `trial_plan` the steps that a trial would need.
        """
        return self._job(Replay, replay_path(replay), wait)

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

    # Outlooks

    def start_outlook(
        self,
        cohort: str,
        *,
        steps: int | None = None,
        budgets: Iterable[float | Iterable[float]] | None = None,
        target: Mapping[str, Any] | None = None,
        seed: int | None = None,
    ) -> Outlook:
        """Start to work out where the cohort will be after `steps`, on each of the `budgets`.

        A budget is one number, or one for each step. With a `target`, such as `{"state": "poor", "at_most": 40}`, the
        result also has the `budget_needed`.
        """
        body = given(steps=steps, budgets=budgets, target=target, seed=seed)
        return self._ask(Outlook, Call("POST", cohort_path(cohort, "outlooks"), json=body, repeatable=False))

    def outlook(self, cohort: str, outlook: str, *, wait: bool = False) -> Outlook:
        """The outlook with this id. With `wait`, return only once it is done, failed or cancelled."""
        return self._job(Outlook, outlook_path(cohort, outlook), wait)

    def outlooks(self, cohort: str) -> Iterator[Outlook]:
        """The cohort's outlooks, newest first, without their results."""
        return self._items(Outlook, cohort_path(cohort, "outlooks"))

    def outlook_report(self, cohort: str, outlook: str) -> str:
        """A finished outlook's report, as an HTML page that needs no other file."""
        response = self._send(Call("GET", outlook_path(cohort, outlook, "report")))
        return response.text

    def cancel_outlook(self, cohort: str, outlook: str) -> Outlook:
        """Stop an outlook that is waiting or running."""
        return self._ask(Outlook, Call("POST", outlook_path(cohort, outlook, "cancel")))

    def delete_outlook(self, cohort: str, outlook: str) -> None:
        """Stop an outlook if it runs, and delete it with its result."""
        self._send(Call("DELETE", outlook_path(cohort, outlook), repeatable=False))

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

    def _job(self, kind: type[Job], path: str, wait: bool) -> Job:
        while True:
            found = self._ask(kind, Call("GET", path))
            if not wait or found.status in ("done", "failed", "cancelled"):
                return found
            time.sleep(_POLL_SECONDS)

    def _rows(self, cohort: str, rows: list[dict[str, Any]], fields: set[str]) -> list[dict[str, Any]]:
        return rows if are_nested(rows, fields) else nested_rows(rows, self.cohort(cohort), fields)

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


def _source(cohort: Cohort, observations: Table | None, inbox: bool) -> dict[str, Any]:
    """The service refuses both, and neither."""
    return ({} if observations is None else {"observations": as_observations(observations, cohort)}) | given(
        inbox=inbox or None
    )
