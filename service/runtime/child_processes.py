"""Child processes that are started again when they die, and that die with their parent."""

import logging
import os
import subprocess
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from nswhittle.service.runtime.scratch import restore_folder

# The shell becomes the command, and leaves behind a reader of the pipe from the parent. The pipe closes however the
# parent ends, SIGKILL included, and the reader then stops the command.
_TETHER = ["/bin/sh", "-c", 'exec 3<&0 </dev/null; (read _ <&3; kill $$) >/dev/null 2>&1 & exec "$@" 3<&-', "sh"]
_PATIENCE = 10

log = logging.getLogger(__name__)


@contextmanager
def tethered(command: Sequence[str], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """A child that ends with the block, or with this process. `options` are `Popen`'s."""
    command = [*(_TETHER if os.name == "posix" else []), *command]
    # In a session of its own, so that Ctrl-C reaches it only after the requests under way have ended.
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True, **options) as child:
        try:
            yield child
        finally:
            _stop(child)


@contextmanager
def supervised(
    name: str, command: Sequence[str], environment: Mapping[str, str] | None = None, socket: Path | None = None
) -> Iterator[None]:
    """A child that listens on `socket` is also started again if that file is removed, since nobody could reach it."""
    stopping = threading.Event()

    def watch(child: "subprocess.Popen[bytes]") -> None:
        listened = False
        while child.poll() is None:
            if stopping.wait(0.2):
                return
            if socket and socket.exists():
                listened = True
            elif socket and (listened or not socket.parent.exists()):
                log.warning("the socket of %s was removed; starting it again", name)
                return
        if not stopping.is_set():
            log.warning("%s ended with status %s; starting it again", name, child.returncode)

    def supervise() -> None:
        while not stopping.is_set():
            if socket:
                try:
                    restore_folder(socket.parent)
                except OSError as error:
                    log.warning("cannot start %s: %s", name, error)
                    stopping.wait(5)
                    continue
            with tethered(command, env=environment) as child:
                watch(child)
            stopping.wait(0.5)

    thread = threading.Thread(target=supervise, name=name, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


def _stop(child: "subprocess.Popen[bytes]") -> None:
    child.terminate()
    try:
        child.wait(_PATIENCE)
    except subprocess.TimeoutExpired:
        child.kill()
