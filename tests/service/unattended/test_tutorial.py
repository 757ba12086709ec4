"""docs/tutorials/unattended.md, run as written but for its ports."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from serving import free_port, installed

ROOT = Path(__file__).parents[3]


@pytest.mark.slow
def test_tutorial_ends_with_a_signed_list(tmp_path):
    bash, _, _ = map(installed, ("bash", "curl", "openssl"))
    page = (ROOT / "docs" / "tutorials" / "unattended.md").read_text(encoding="utf-8")
    ports = {"8000": str(free_port()), "9000": str(free_port())}
    script = re.sub("8000|9000", lambda port: ports[port[0]], "".join(re.findall(r"```bash\n(.*?)```", page, re.S)))
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "127.0.0.1"}
    options = {"cwd": tmp_path, "env": environment, "stdout": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen([bash, "-ec", script], **options) as shell:
        try:
            output, _ = shell.communicate(timeout=240)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    assert shell.returncode == 0, output
    assert re.search(r'"next_step_at":"[\d-]+T00:30:00Z","waiting":3', output)
    assert re.fullmatch(r"Signed list 1: a\d\d a\d\d\n", (tmp_path / "lists.txt").read_text())
