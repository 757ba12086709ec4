"""Routes of replays."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import HTMLResponse
from starlette.concurrency import run_in_threadpool

from nswhittle.service.errors import Invalid
from nswhittle.service.http.access import Reader, Writer
from nswhittle.service.http.bodies import UPLOAD_DOCS, json_body, json_docs, uploaded
from nswhittle.service.http.context import Limit, Offset, TheStores
from nswhittle.service.http.job_reports import JobId, replay_report
from nswhittle.service.http.reading import TheReading
from nswhittle.service.jobs.lifecycle import check_room
from nswhittle.service.replays import jobs
from nswhittle.service.replays.jobs import CohortReplay, ReplayView
from nswhittle.service.replays.options import ReplayOptions
from nswhittle.service.schemas.parsing import parse
from nswhittle.service.schemas.views import Page
from nswhittle.service.traces.rewards import parse_actions, parse_rewards

router = APIRouter(prefix="/replays", tags=["Replays"])


_BODY_DOCS = json_docs(CohortReplay, cohort={"cohort": "example", "draws": 4})
_BODY_DOCS["requestBody"]["content"] |= UPLOAD_DOCS["requestBody"]["content"]


def _query(field: str) -> Any:
    return Query(description=ReplayOptions.model_fields[field].description)


def _upload_options(
    reading: TheReading,
    policy: Annotated[list[str], Query(default_factory=list, description="A policy to try. Repeat it")],
    feature: Annotated[list[str], Query(default_factory=list, description="A feature's column. Repeat it")],
    action: Annotated[
        list[str], Query(default_factory=list, description="An action and its cost, as call=4. Repeat it")
    ],
    rewards: Annotated[str | None, Query(description="STATE=R,... or STATE=REST:ACTIVATE,...")] = None,
    budget: Annotated[float | None, _query("budget")] = None,
    discount: Annotated[float | None, _query("discount")] = None,
    seed: Annotated[int | None, _query("seed")] = None,
    draws: Annotated[int | None, _query("draws")] = None,
    expected_gain: Annotated[float | None, _query("expected_gain")] = None,
    rules: Annotated[str | None, Query(description="A cohort's `rules`, as JSON")] = None,
    control: Annotated[str | None, Query(description="A cohort's `control`, as JSON")] = None,
) -> ReplayOptions:
    options: dict[str, Any] = {"rewards": rewards and parse_rewards(rewards), "budget": budget, "discount": discount}
    options |= {"seed": seed, "draws": draws, "policies": policy or None, "features": feature}
    options |= {"expected_gain": expected_gain, "actions": parse_actions(action)} | reading.model_dump()
    for field, document in (("rules", rules), ("control", control)):
        try:
            options[field] = json.loads(document) if document else None
        except (ValueError, RecursionError) as error:
            raise Invalid(f"{field}: not valid JSON: {error}", field=field) from None
    given = {field: value for field, value in options.items() if value is not None}
    return parse(ReplayOptions, json.dumps(given))


@router.post("", status_code=202, openapi_extra=_BODY_DOCS)
async def start_replay(
    caller: Writer,
    options: Annotated[ReplayOptions, Depends(_upload_options)],
    stores: TheStores,
    request: Request,
    response: Response,
) -> ReplayView:
    """Replay a cohort's own history (a JSON body), or an uploaded trace (its options go in the query)."""
    if request.headers.get("content-type", "").partition(";")[0].strip() == "application/json":
        if request.query_params:
            raise Invalid("with a JSON body the options go in the body; the query is for an uploaded file")
        body = await json_body(CohortReplay)(request)
        caller.check(body.cohort, writes=True)
        view = await run_in_threadpool(jobs.submit_cohort, stores, body, caller.key)
    else:
        await run_in_threadpool(check_room, stores)
        async with uploaded(request) as file:
            view = await run_in_threadpool(jobs.submit_file, stores, file, options, caller.key)
    response.headers["Location"] = f"/v1/replays/{view.id}"
    return view


@router.get("")
def list_replays(caller: Reader, stores: TheStores, offset: Offset = 0, limit: Limit = 100) -> Page[ReplayView]:
    """Newest first."""
    return jobs.list_replays(stores, caller.key, caller.cohorts, offset, limit)


@router.get("/{replay}")
def get_replay(replay: JobId, caller: Reader, stores: TheStores) -> ReplayView:
    """Its status and progress, and its result once it is done."""
    return jobs.describe_replay(stores, replay, caller.key, caller.cohorts)


@router.get("/{replay}/report", response_class=HTMLResponse)
def get_report(replay: JobId, caller: Reader, stores: TheStores) -> HTMLResponse:
    """The result as a page that needs nothing else."""
    return replay_report(stores, replay, caller)


@router.post("/{replay}/cancel")
def cancel_replay(replay: JobId, caller: Writer, stores: TheStores) -> ReplayView:
    """Its worker stops within seconds. A finished replay stays as it is."""
    return jobs.cancel_replay(stores, replay, caller.key, caller.cohorts)


@router.delete("/{replay}", status_code=204)
def delete_replay(replay: JobId, caller: Writer, stores: TheStores) -> None:
    """Stop it if it runs, and delete it with its result."""
    jobs.delete_replay(stores, replay, caller.key, caller.cohorts)
