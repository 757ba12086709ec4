"""Routes for whoever runs the service."""

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST

from nswhittle.service.http.access import Reader
from nswhittle.service.http.context import TheStores
from nswhittle.service.http.problems import documented
from nswhittle.service.runtime import metrics

router = APIRouter(tags=["Operations"])


@router.get("/healthz")
async def health() -> dict[str, str]:
    """Answers when the process is up."""
    return {"status": "ok"}


@router.get("/readyz", responses=documented(503))
def readiness(stores: TheStores) -> dict[str, str]:
    """Answers when a step can be served."""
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
