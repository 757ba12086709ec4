"""`nswhittle.local`: a client with a service of its own, for notebooks and scripts."""

import os
import re
import subprocess
import sys
import weakref
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

from nswhittle._client import Client
from nswhittle.service.errors import Unavailable
from nswhittle.service.runtime.child_processes import tethered
from nswhittle.service.runtime.settings import STORE_VARIABLES

# These would join the service to the stores of another, or lock its own client out.
_NOT_INHERITED = {*STORE_VARIABLES, "NSWHITTLE_API_KEY"}
_TIMEOUT = 600  # the first step after an install compiles the kernels


class LocalClient(Client):
    """Closing it ends its service. `url` is the address of the dashboard."""

    def __init__(self, url: str, service: ExitStack) -> None:
        super().__init__(url, timeout=_TIMEOUT)
        self.url = url
        self._end_service = weakref.finalize(self, service.close)

    def close(self) -> None:
        super().close()
        self._end_service()


def local(data_dir: str | PathLike[str] | None = None) -> LocalClient:
    """Start a service on a free port of this machine, and give its client.

    The service ends with the client's `with` block, at `close()`, or with this program. Its cohorts go with it,
    unless you name a `data_dir` to keep them in.
    """
    environment = {name: value for name, value in os.environ.items() if name.upper() not in _NOT_INHERITED}
    environment.setdefault("NSWHITTLE_COMPILE_AT_START", "false")
    environment.setdefault("NSWHITTLE_LOG_LEVEL", "warning")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="nswhittle-")))
        data = folder / "data" if data_dir is None else Path(data_dir).expanduser()
        command = [sys.executable, "-m", "nswhittle", "serve", "--port", "0", "--data-dir", str(data)]
        log = stack.enter_context((folder / "log").open("wb"))
        service = stack.enter_context(tethered(command, env=environment, stdout=subprocess.PIPE, stderr=log))
        assert service.stdout
        if not (announced := re.search(r"http://\S+", service.stdout.readline().decode())):
            reason = (folder / "log").read_text(errors="replace")[-2000:].strip()
            raise Unavailable(f"the service did not start: {reason}")
        return LocalClient(announced[0], stack.pop_all())
