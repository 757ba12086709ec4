"""The pages of replays."""

from fastapi import APIRouter, Depends, Request, Response

from nswhittle.service.errors import Invalid
from nswhittle.service.http.access import Caller
from nswhittle.service.http.context import Offset, TheStores
from nswhittle.service.http.job_reports import JobId, replay_report
from nswhittle.service.jobs.lifecycle import check_room
from nswhittle.service.replays import jobs
from nswhittle.service.replays.options import ReplayOptions
from nswhittle.service.schemas.cohort_settings import Words
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.store.jobs.states import UNFINISHED
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.rewards import parse_actions, parse_rewards
from nswhittle.service.web.common.forms import FormWithFile, Typed
from nswhittle.service.web.common.pages import PAGE_SIZE, CohortQuery, PageRoute, page, see
from nswhittle.service.web.common.trouble import Trouble
from nswhittle.service.web.common.visitors import VISITORS_ONLY, Visitor
from nswhittle.service.web.uploads.reading_forms import column_fields, reading_of

_ROLES = ("step", "arm", "state", "outcome", "action", "probability", "eligible")

router = APIRouter(prefix="/replays", route_class=PageRoute, dependencies=VISITORS_ONLY)


def _check_room(stores: TheStores) -> None:
    check_room(stores)


@router.get("")
def show_replays(request: Request, visitor: Visitor, stores: TheStores, offset: Offset = 0) -> Response:
    return _replays_page(request, visitor, stores, offset, Typed(), None)


@router.post("", dependencies=[Depends(_check_room)])
def upload_trace(request: Request, sent: FormWithFile, visitor: Visitor, stores: TheStores) -> Response:
    try:
        replay = jobs.submit_file(stores, sent.chosen_file(), _options(sent.typed), visitor.key)
    except Invalid as refusal:
        return _replays_page(request, visitor, stores, 0, sent.typed, Trouble.of(refusal))
    return see(f"/replays/{replay.id}")


@router.post("/history")
def replay_history(cohort: CohortQuery, visitor: Visitor, stores: TheStores) -> Response:
    return see(f"/replays/{jobs.submit_cohort(stores, jobs.CohortReplay(cohort=cohort), visitor.key).id}")


@router.get("/{replay}")
def show_replay(request: Request, replay: JobId, visitor: Visitor, stores: TheStores) -> Response:
    view = jobs.describe_replay(stores, replay, visitor.key, visitor.cohorts)
    words = stores.audit.cohort(view.cohort).settings.words if view.cohort else Words()
    return page(request, "results/replay.html", replay=view, words=words)


@router.get("/{replay}/report")
def show_report(replay: JobId, visitor: Visitor, stores: TheStores) -> Response:
    return replay_report(stores, replay, visitor)


@router.post("/{replay}/cancel")
def cancel(replay: JobId, visitor: Visitor, stores: TheStores) -> Response:
    jobs.cancel_replay(stores, replay, visitor.key, visitor.cohorts)
    return see(f"/replays/{replay}")


def _replays_page(
    request: Request, visitor: Caller, stores: Stores, offset: int, typed: Typed, trouble: Trouble | None
) -> Response:
    replays = jobs.list_replays(stores, visitor.key, visitor.cohorts, offset, PAGE_SIZE)
    context = {"replays": replays, "offset": offset, "typed": typed, "trouble": trouble, "roles": _ROLES}
    context["unfinished"] = any(each.status in UNFINISHED for each in replays.items)
    return page(request, "results/replays.html", 422 if trouble else 200, **context)


def _options(typed: Typed) -> ReplayOptions:
    columns = column_fields({role: typed[role] for role in _ROLES if typed[role]})
    options = dict(reading_of(Typed(typed | columns), bands=typed["bands"]))
    options["rewards"] = parse_rewards(typed["rewards"]) if typed["rewards"] else None
    options["actions"] = parse_actions(filter(str.strip, typed["actions"].split(";")))
    return validate(ReplayOptions, options | {"budget": typed.number("budget", "The budget")})
