"""A child process that draws a worker's charts, since matplotlib would hold the GIL that steps need.

It starts with the first chart, and ends when its input closes, however the worker ends.
"""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress

from markupsafe import Markup

from nswhittle.service.errors import Unavailable
from nswhittle.service.rendering.charts import Chart

_turn = threading.Lock()
_child: "subprocess.Popen[bytes] | None" = None


def painted(chart: Chart) -> Markup:
    """The chart's `inline_svg`."""
    global _child
    with _turn:
        for _ in range(2):
            command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
            _child = _child or subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True)
            assert _child.stdin and _child.stdout
            try:
                pickle.dump(chart, _child.stdin)
                _child.stdin.flush()
                return Markup(pickle.load(_child.stdout))
            except (OSError, EOFError, pickle.UnpicklingError):
                with suppress(OSError), _child:
                    _child.kill()
                _child = None
    raise Unavailable("a chart could not be drawn; the service's log has the details")


def _paint() -> None:
    if hasattr(os, "nice"):
        os.nice(10)
    from nswhittle.service.rendering.drawing import inline_svg

    with suppress(EOFError, BrokenPipeError):
        while True:
            pickle.dump(str(inline_svg(pickle.load(sys.stdin.buffer))), sys.stdout.buffer)
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    _paint()
