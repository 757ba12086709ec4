"""Routes for whoever runs the service."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext

from fastapi import APIRouter, FastAPI, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from nswhittle.service.cohorts.learners.warming import compiling
from nswhittle.service.cohorts.unattended.health import count_alerts
from nswhittle.service.cohorts.unattended.rounds import making_rounds
from nswhittle.service.errors import Unavailable
from nswhittle.service.http.access import GATE
from nswhittle.service.http.context import TheStores
from nswhittle.service.http.problems import documented
from nswhittle.service.runtime import metrics
from nswhittle.service.store.unattended.outbox import count_pending


@asynccontextmanager
async def _getting_ready(app: FastAPI) -> AsyncIterator[None]:
    stores = app.state.stores
    warming = compiling(stores) if stores.settings.compile_at_start else nullcontext()
    with warming as app.state.compiled, making_rounds(stores):
        yield


router = APIRouter(tags=["Operations"], lifespan=_getting_ready)


@router.get("/healthz")
async def health() -> dict[str, str]:
    """Answers when the process is up."""
    return {"status": "ok"}


@router.get("/readyz", responses=documented(503))
def readiness(request: Request, stores: TheStores) -> dict[str, str]:
    """Answers when a step can be served at once: the stores answer, the disk has room, and the kernels are compiled."""
    if (compiled := request.app.state.compiled) and not compiled.is_set():
        raise Unavailable("the service is compiling its kernels; it takes steps meanwhile, but slowly")
    stores.database.ping()
    stores.windows.ping()
    return {"status": "ready"}


@router.get(
    "/metrics",
    dependencies=[GATE],
    response_class=Response,
    responses={200: {"content": {"text/plain": {}}}} | documented(401, 403, 429, 503),
)
def get_metrics(stores: TheStores) -> Response:
    """Prometheus metrics, summed over this machine's workers, and the number of cohorts with each alert."""
    try:
        gauges = metrics.gauges(count_alerts(stores), count_pending(stores.database))
    except Unavailable:
        gauges = metrics.gauges(None, None)
    return Response(metrics.exposition() + gauges, media_type=CONTENT_TYPE_LATEST)
