"""Routes for whoever runs the service."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext

from fastapi import APIRouter, FastAPI, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from nswhittle.service.cohorts.learners.warming import compiling
from nswhittle.service.errors import Unavailable
from nswhittle.service.http.access import Reader
from nswhittle.service.http.context import TheStores
from nswhittle.service.http.problems import documented
from nswhittle.service.runtime import metrics


@asynccontextmanager
async def _getting_ready(app: FastAPI) -> AsyncIterator[None]:
    stores = app.state.stores
    with compiling(stores) if stores.settings.compile_at_start else nullcontext() as app.state.compiled:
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
    response_class=Response,
    responses={200: {"content": {"text/plain": {}}}} | documented(401, 403, 429, 503),
)
def get_metrics(_: Reader) -> Response:
    """Prometheus metrics, summed over this machine's workers."""
    return Response(metrics.exposition(), media_type=CONTENT_TYPE_LATEST)
