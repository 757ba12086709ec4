import re
import signal
import subprocess
import threading
import time
from dataclasses import replace

import httpx
import psutil
import pytest
from serving import COMMAND, eventually

from nswhittle import Client
from nswhittle.service.cli.demo_story import OFFERS, create_cohort, tell_story


def test_story_learns_meets_a_change_and_recovers(service_url):
    with Client(service_url) as client:
        cohort = create_cohort(client)
        text = "\n".join(tell_story(client, cohort, started=time.monotonic() - 3600))  # late, so it never pauses
        rewards = [step["mean_reward"] for step in client.steps(cohort)]
        assert create_cohort(client) == f"{cohort}-2"
    lines = re.findall(r"(\d+) +([\d.]+)% +[\d.]+% +(\S+)", text)
    change, detected = (int(re.search(rf"(\d+)  The {words}", text)[1]) for words in ("world changes", "service det"))
    before = [float(lead) for step, _, lead in lines if int(step) < change]
    after = [float(lead) for step, _, lead in lines if int(step) >= change]
    assert before[-1] > before[0] + 3
    assert min(after) < min(before[-1], after[-1]) - 2
    assert change <= detected < change + 15
    assert abs(float(lines[0][1]) - 10 * sum(rewards[1:11])) < 0.06  # the terminal agrees with the audit


def test_story_with_several_actions_spends_its_money_and_beats_its_twin(service_url):
    story = OFFERS._replace(world=replace(OFFERS.world, steps=10, drift="none"))
    with Client(service_url) as client:
        *_, last = tell_story(client, create_cohort(client, story), time.monotonic() - 3600, story)
    lead, *counts = map(float, re.search(r"(\S+) (\d+) letters, (\d+) vouchers, (\d+) workshops", last).groups())
    assert 2 * counts[0] + 3 * counts[1] + 5 * counts[2] in (1499, 1500)
    assert lead > 1


@pytest.mark.slow
def test_demo_ignores_real_stores_opens_the_page_and_leaves_nothing_behind(tmp_path, tmp_path_factory, monkeypatch):
    scratch = tmp_path_factory.mktemp("t")  # short, for the socket in it
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setenv("NSWHITTLE_DATABASE_URL", f"sqlite:///{tmp_path}/real.db")
    monkeypatch.setenv("nswhittle_redis_url", f"unix://{tmp_path}/real.sock")
    monkeypatch.setenv("NSWHITTLE_DATA_DIR", str(tmp_path / "real"))
    monkeypatch.setenv("BROWSER", f"sh -c 'echo \"$0\" > {tmp_path}/opened' %s")
    with subprocess.Popen(
        [*COMMAND, "demo", "--port", "0", "--open"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        cwd=tmp_path,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits it ignored
    ) as process:
        watchdog = threading.Timer(300, process.terminate)  # a demo that stops printing must fail, not hang
        watchdog.start()
        try:
            url = re.fullmatch(r"Dashboard: (\S+)/\n", process.stdout.readline())[1]
            assert any(re.match(r" +10 ", line) for line in process.stdout)
            page = eventually(lambda: "".join(path.read_text() for path in tmp_path.glob("opened"))).strip()
            assert page.startswith(url)
            assert "List for step" in httpx.get(page, timeout=60, trust_env=False).text
            children = psutil.Process(process.pid).children(recursive=True)
        finally:
            watchdog.cancel()
            process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=60)[1], process.returncode) == ("", 0)
    eventually(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))
    assert [path.name for path in (*tmp_path.iterdir(), *scratch.iterdir())] == ["opened"]
