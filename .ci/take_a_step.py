"""Start the installed service, and use each of its dependencies once: take steps, read and write files, run a replay.

python .ci/take_a_step.py
"""

import os
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

from nswhittle import Client

COMMAND = [sys.executable, "-m", "nswhittle"]
REWARDS = {"lapsed": 0, "engaged": 1}


def use(url: str, folder: Path) -> None:
    (folder / "week.csv").write_text("arm,state\na,engaged\nb,lapsed\n")
    with Client(url) as client:
        client.create_cohort("calls", states=list(REWARDS), rewards=REWARDS, budget=1)
        for step in (1, 2, 3):
            assert client.step("calls", {"arm": ["a", "b"], "state": ["lapsed", "engaged"]}).step == step
        assert client.step_from_file("calls", folder / "week.csv")
        assert client.export_trace("calls", format="parquet").startswith(b"PAR1")
        for path in ("/", "/cohort?cohort=calls", "/openapi.json", "/docs", "/metrics"):
            httpx.get(url + path, trust_env=False, timeout=120).raise_for_status()
        replay = client.replay(client.replay_cohort("calls", policies=["random"], draws=2).id, wait=True)
        assert replay.status == "done", replay.error
        httpx.get(f"{url}/v1/replays/{replay.id}/report", trust_env=False, timeout=120).raise_for_status()


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        os.environ.update(NSWHITTLE_DATA_DIR=folder, NSWHITTLE_LOG_LEVEL="warning", NSWHITTLE_COMPILE_AT_START="false")
        subprocess.run([*COMMAND, "serve", "--help"], check=True, stdout=subprocess.DEVNULL)
        with subprocess.Popen([*COMMAND, "serve", "--port", "0"], stdout=subprocess.PIPE, text=True) as service:
            try:
                use(re.search(r"http://\S+", service.stdout.readline())[0], Path(folder))
            finally:
                service.terminate()
        subprocess.run([*COMMAND, "verify"], check=True)
