"""The pages of replays."""

from fastapi import APIRouter, Request, Response

from nswhittle.service.errors import Invalid
from nswhittle.service.http.access import Caller
from nswhittle.service.http.context import Offset, TheStores
from nswhittle.service.http.job_reports import JobId, replay_report
from nswhittle.service.replays import jobs
from nswhittle.service.store.jobs.states import UNFINISHED
from nswhittle.service.store.stores import Stores
from nswhittle.service.web.common.forms import FormWithDraft
from nswhittle.service.web.common.pages import PAGE_SIZE, CohortQuery, PageRoute, page, see
from nswhittle.service.web.common.trouble import Trouble
from nswhittle.service.web.common.visitors import VISITORS_ONLY, Visitor
from nswhittle.service.web.starting.checking import TriedCohort
from nswhittle.service.web.uploads.drafts import TheDrafts

router = APIRouter(prefix="/replays", route_class=PageRoute, dependencies=VISITORS_ONLY)


@router.get("")
def show_replays(request: Request, visitor: Visitor, stores: TheStores, offset: Offset = 0) -> Response:
    return _replays_page(request, visitor, stores, offset, None)


@router.post("")
def upload_history(
    request: Request, sent: FormWithDraft, visitor: Visitor, stores: TheStores, drafts: TheDrafts
) -> Response:
    """It goes through the stages of a new cohort, but the last one starts a replay."""
    try:
        return see(TriedCohort(only_replays=True).begin(drafts, sent, "/new/columns").address)
    except Invalid as refusal:
        return _replays_page(request, visitor, stores, 0, Trouble.of(refusal))


@router.post("/history")
def replay_history(cohort: CohortQuery, visitor: Visitor, stores: TheStores) -> Response:
    return see(f"/replays/{jobs.submit_cohort(stores, jobs.CohortReplay(cohort=cohort), visitor.key).id}")


@router.get("/{replay}")
def show_replay(request: Request, replay: JobId, visitor: Visitor, stores: TheStores) -> Response:
    view = jobs.describe_replay(stores, replay, visitor.key, visitor.cohorts)
    return page(request, "results/replay.html", replay=view, words=jobs.words_of(stores, view))


@router.get("/{replay}/report")
def show_report(replay: JobId, visitor: Visitor, stores: TheStores) -> Response:
    return replay_report(stores, replay, visitor)


@router.post("/{replay}/cancel")
def cancel(replay: JobId, visitor: Visitor, stores: TheStores) -> Response:
    jobs.cancel_replay(stores, replay, visitor.key, visitor.cohorts)
    return see(f"/replays/{replay}")


def _replays_page(request: Request, visitor: Caller, stores: Stores, offset: int, trouble: Trouble | None) -> Response:
    replays = jobs.list_replays(stores, visitor.key, visitor.cohorts, offset, PAGE_SIZE)
    context = {"replays": replays, "offset": offset, "trouble": trouble}
    context["unfinished"] = any(each.status in UNFINISHED for each in replays.items)
    return page(request, "results/replays.html", 422 if trouble else 200, **context)
