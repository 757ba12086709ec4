"""The application, which joins the API and the dashboard."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from anyio import to_thread
from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from nswhittle.service.api import (
    archives,
    arms,
    cohorts,
    corrections,
    files,
    health,
    outlooks,
    register,
    replays,
    report,
    steps,
    unattended,
)
from nswhittle.service.cohorts.background import in_background, stop_background
from nswhittle.service.cohorts.learners.upgrading import resume_long_work
from nswhittle.service.http.access import GATE
from nswhittle.service.http.observing import Observing
from nswhittle.service.http.openapi import describe_bodies
from nswhittle.service.http.parameters import TellingIgnored
from nswhittle.service.http.prefix import UnderPrefix
from nswhittle.service.http.problems import answer_with_problems, documented
from nswhittle.service.runtime.logs import configure_logs
from nswhittle.service.runtime.settings import Settings, read_settings
from nswhittle.service.store.stores import Stores
from nswhittle.service.web.dashboard import add_dashboard

_THREADS = 64
_SWITCH_SECONDS = 0.001  # a step waits this long for the GIL each time it has let go, beside a thread that computes
_DESCRIPTION = """Post each arm's observed state, and get the K arms to activate.

To try it, run the examples as they stand, from the top of the page down. Take Step has two: run both.
Leave each DELETE until last."""


def create_app(settings: Settings, migrate: bool = True) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        to_thread.current_default_thread_limiter().total_tokens = _THREADS
        with Stores.migrated(settings) if migrate else Stores(settings) as app.state.stores:
            in_background(app.state.stores, lambda: resume_long_work(app.state.stores))
            try:
                yield
            finally:
                stop_background(app.state.stores)

    app: FastAPI = FastAPIOffline(
        title="nswhittle",
        version=version("nswhittle"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,  # its page loads a logo from the web
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
        generate_unique_id_function=lambda route: route.name,
        redirect_slashes=False,
    )
    for routes in (
        cohorts,
        steps,
        unattended,
        corrections,
        register,
        arms,
        files,
        archives,
        replays,
        outlooks,
        report,
    ):
        app.include_router(routes.router, prefix="/v1", dependencies=[GATE], responses=documented())
    app.include_router(health.router)
    answer_with_problems(app)
    add_dashboard(app)
    app.add_middleware(TellingIgnored)
    app.add_middleware(UnderPrefix)
    app.add_middleware(Observing)
    describe_bodies(app)
    return app


def worker_app() -> FastAPI:
    """The application of one HTTP worker, set up from the environment that `serve` left."""
    settings = read_settings()
    configure_logs(settings)
    if parent := multiprocessing.parent_process():  # an orphan would hold the port against the next start

        def follow_parent() -> None:
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

        threading.Thread(target=follow_parent, daemon=True).start()
    sys.setswitchinterval(_SWITCH_SECONDS)
    app = create_app(settings, migrate=False)  # a worker that failed to start in an outage would stop `serve`
    gc.freeze()  # or each full collection stops every request while it walks through the libraries' objects
    return app
