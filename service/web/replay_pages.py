"""The pages of replays."""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from nswhittle.service.errors import Invalid, Unavailable
from nswhittle.service.http.access import Caller
from nswhittle.service.http.bodies import limited
from nswhittle.service.http.context import Offset, TheStores
from nswhittle.service.http.replay_reports import ReplayId, report_response
from nswhittle.service.quoting import quoted
from nswhittle.service.replays import jobs
from nswhittle.service.replays.options import ReplayOptions
from nswhittle.service.replays.result import change, change_range
from nswhittle.service.schemas.parsing import parse
from nswhittle.service.store.replays import UNFINISHED
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.rewards import parse_rewards
from nswhittle.service.web.pages import PAGE_SIZE, CohortQuery, PageRoute, page, see
from nswhittle.service.web.visitors import VISITORS_ONLY, Visitor

_ROLES = ("step", "arm", "state", "action")
_FILE_OPTIONS = ("date_order", "encoding", "sheet")
_FIELDS = ("rewards", "budget", *_ROLES, *_FILE_OPTIONS)

router = APIRouter(prefix="/replays", route_class=PageRoute, dependencies=VISITORS_ONLY)


@router.get("")
def show_replays(request: Request, visitor: Visitor, stores: TheStores, offset: Offset = 0) -> Response:
    return _replays_page(request, visitor, stores, offset, dict.fromkeys(_FIELDS, ""), None)


@router.post("")
async def upload_trace(request: Request, visitor: Visitor, stores: TheStores) -> Response:
    await run_in_threadpool(jobs.check_room, stores)
    form = await _read_form(request, stores.settings.max_upload_bytes)
    typed = {name: value.strip() if isinstance(value := form.get(name), str) else "" for name in _FIELDS}
    try:
        replay = await run_in_threadpool(_submit, stores, form.get("file"), _options(typed), visitor.key)
    except Invalid as error:
        return await run_in_threadpool(_replays_page, request, visitor, stores, 0, typed, str(error))
    finally:
        await form.close()
    return see(f"/replays/{replay.id}")


@router.post("/history")
def replay_history(cohort: CohortQuery, visitor: Visitor, stores: TheStores) -> Response:
    return see(f"/replays/{jobs.submit_cohort(stores, jobs.CohortReplay(cohort=cohort), visitor.key).id}")


@router.get("/{replay}")
def show_replay(request: Request, replay: ReplayId, visitor: Visitor, stores: TheStores) -> Response:
    view = jobs.describe_replay(stores, replay, visitor.key, visitor.cohorts)
    context = {"replay": view, "unfinished": view.status in UNFINISHED, "change": change, "change_range": change_range}
    return page(request, "replay.html", **context)


@router.get("/{replay}/report")
def show_report(replay: ReplayId, visitor: Visitor, stores: TheStores) -> Response:
    answer = report_response(stores, replay, visitor)
    answer.headers["Content-Security-Policy"] += "; img-src data:; frame-ancestors 'none'"
    return answer


@router.post("/{replay}/cancel")
def cancel(replay: ReplayId, visitor: Visitor, stores: TheStores) -> Response:
    jobs.cancel_replay(stores, replay, visitor.key, visitor.cohorts)
    return see(f"/replays/{replay}")


def _replays_page(
    request: Request, visitor: Caller, stores: Stores, offset: int, typed: Mapping[str, str], error: str | None
) -> Response:
    replays = jobs.list_replays(stores, visitor.key, visitor.cohorts, offset, PAGE_SIZE)
    context = {"replays": replays, "offset": offset, "typed": typed, "error": error, "roles": _ROLES}
    context["unfinished"] = any(each.status in UNFINISHED for each in replays.items)
    return page(request, "replays.html", 422 if error else 200, **context)


async def _read_form(request: Request, limit: int) -> FormData:
    body: Any = limited(request, limit)
    try:
        return await MultiPartParser(request.headers, body, max_files=1, max_fields=len(_FIELDS)).parse()
    except (MultiPartException, KeyError, ValueError) as error:
        raise Invalid(f"the form cannot be read: {error}") from None
    except OSError as error:
        raise Unavailable(f"the upload could not be stored: {error.strerror}") from None


def _options(typed: Mapping[str, str]) -> ReplayOptions:
    options: dict[str, object] = {name: typed[name] for name in _FILE_OPTIONS if typed[name]}
    options["columns"] = {role: typed[role] for role in _ROLES if typed[role]}
    if typed["rewards"]:
        options["rewards"] = parse_rewards(typed["rewards"])
    if typed["budget"]:
        try:
            options["budget"] = int(typed["budget"])
        except ValueError:
            raise Invalid(f"budget: must be a whole number; it is {quoted(typed['budget'])}") from None
    return parse(ReplayOptions, json.dumps(options))


def _submit(stores: Stores, file: object, options: ReplayOptions, key: str | None) -> jobs.ReplayView:
    if not isinstance(file, UploadFile) or not file.size:
        raise Invalid("choose a file that is not empty")
    with TemporaryDirectory(prefix="nswhittle-") as folder:
        path = Path(folder, "upload")
        try:
            with path.open("wb") as copy:
                shutil.copyfileobj(file.file, copy)
        except OSError as error:
            raise Unavailable(f"the upload could not be stored: {error.strerror}") from None
        return jobs.submit_file(stores, path, options, key)
