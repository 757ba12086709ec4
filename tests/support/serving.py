"""Running the service for a test: in this process, or as the real command."""

import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest
import uvicorn
from fastapi.testclient import TestClient

from nswhittle.service.app import create_app

COMMAND = [sys.executable, "-m", "nswhittle"]
SHARED = Path(__file__).parents[3] / "shared"

_idle_apps = []


@contextmanager
def in_process(settings, **changes):
    """One worker. A second on the same settings is another worker, or the same one after a restart."""
    # FastAPI takes a tenth of a second over a new application's routes. A worker's state comes from its lifespan.
    new = create_app(settings.model_copy(update=changes))
    app = _idle_apps.pop() if _idle_apps else new
    app.router.lifespan_context = new.router.lifespan_context
    with TestClient(app, base_url="http://127.0.0.1") as client:
        yield client
    _idle_apps.append(app)


@contextmanager
def on_a_port(settings, **changes):
    """One worker in this process, for what must pass through a real socket. Gives its URL."""
    server = uvicorn.Server(uvicorn.Config(create_app(settings.model_copy(update=changes)), log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def installed(program):
    """Its path. Where it is absent the test is skipped."""
    return shutil.which(program) or shutil.which(program, path="/usr/sbin") or pytest.skip(f"{program} is absent")


def stores_of(api):
    return api.app.state.stores


def redis_keys(api):
    """The keys that hold cohorts' state."""
    stores = stores_of(api)
    return sorted(stores.windows.client.scan_iter(match=f"{stores.settings.redis_prefix}:{{*"))


def run(*arguments, env=None, cwd=None):
    environment = os.environ | (env or {})
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, env=environment, cwd=cwd)


@contextmanager
def served(folder, *arguments, env=None, command="serve"):
    """`nswhittle serve` on a free port, with its data and its log in `folder`. Gives (process, url)."""
    folder.mkdir(exist_ok=True)
    options = [command, "--port", "0", "--data-dir", str(folder / "data"), *map(str, arguments)]
    with (folder / "log").open("a") as log:
        process = subprocess.Popen(
            [*COMMAND, *options], stdout=subprocess.PIPE, stderr=log, text=True, env=os.environ | (env or {})
        )
    try:
        found = re.search(r"http://[^/\s]+", process.stdout.readline())
        assert found, (folder / "log").read_text()
        eventually(lambda: httpx.get(f"{found[0]}/readyz", timeout=120, trust_env=False).is_success, 240)
        yield process, found[0]
    finally:
        process.terminate()
        process.wait(60)
        process.stdout.close()


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result
