"""Compiling at start. Run as a script, this prints the kernels that real steps needed after /readyz said ready."""

import json
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from cohorts import create, post, problem
from numba.extending import is_jitted
from serving import eventually, in_process

from nswhittle.service.cohorts.learners import warming
from nswhittle.service.runtime.settings import Settings

RULES = {"cooldown": 2, "longest_wait": 9, "groups": {"g0": {"floor": 1}, "g1": {"cap": 2}}, "exploration_share": 0.2}


def compiled():
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("nswhittle.")]
    kernels = [value for module in modules for value in vars(module).values() if is_jitted(value)]
    return {f"{kernel.__name__}{signature}" for kernel in kernels for signature in kernel.signatures}


def live(api, path, steps, arms, gaps=False, extras=False):
    """The arms swap their habits half way, so that a policy has a change to find."""
    states, random = api.get(path).json()["states"], np.random.default_rng(arms)
    for step in range(steps):
        count = arms + step // 5
        high = random.random(count) < np.where((np.arange(count) % 2 == 0) == (step < steps // 2), 0.9, 0.1)
        seen = [None if gaps and random.random() < 0.3 else states[-1 if each else 0] for each in high]
        columns = {"arm": list(range(count)), "state": seen}
        if extras:
            columns |= {"group": [f"g{arm % 3}" for arm in range(count)], "features": {"age": list(range(count))}}
            columns["rewards"] = [dict.fromkeys(states, 0.5)] + [None] * (count - 1)
        post(api, path, {"observations": columns, "force_in": [0] * (step == 3)})


def main():
    with in_process(Settings(), compile_at_start=True) as api:
        eventually(lambda: api.get("/readyz").is_success, 300)
        at_start = compiled()
        five = {"states": list("abcde"), "rewards": {state: rank / 4 for rank, state in enumerate("abcde")}}
        live(api, create(api, "plain"), 40, 150)
        live(api, create(api, "single", budget=1), 3, 1)
        live(api, create(api, "gaps", **five), 12, 30, gaps=True)
        live(api, create(api, "rules", rules=RULES, control={"share": 0.2}, features=["age"]), 12, 20, True, True)
    with in_process(Settings()) as api:  # another worker, which takes its learners from Redis
        live(api, "/v1/cohorts/plain", 2, 160)
        live(api, "/v1/cohorts/stored", 3, 10)
        live(api, "/v1/cohorts/programme", 8, 30)
    print(json.dumps({"at_start": len(at_start), "later": sorted(compiled() - at_start)}))


@pytest.mark.slow
def test_no_step_compiles_once_the_service_is_ready(embedded_settings):
    with in_process(embedded_settings) as api:
        create(api, "stored", policy={"kind": "paper"})
        create(api, "programme", actions={"text": {"cost": 0.1}, "call": {}}, workers={"w1": {"capacity": 2}})
    environment = os.environ | embedded_settings.as_environment() | {"PYTHONPATH": os.pathsep.join(sys.path)}
    kernels = json.loads(subprocess.check_output([sys.executable, "-P", __file__], env=environment))
    assert kernels["at_start"] > 0
    assert kernels["later"] == []


def test_pages_are_served_while_the_kernels_compile(embedded_settings, monkeypatch):
    finished = threading.Event()
    monkeypatch.setattr(warming, "rehearsal", lambda policies: [finished.wait(60)])
    monkeypatch.setattr(warming, "rehearsal_of_actions", list)
    with in_process(embedded_settings, compile_at_start=True) as api:
        assert (api.get("/").status_code, api.get("/healthz").status_code) == (200, 200)
        assert "compiling" in problem(api.get("/readyz"), 503)["detail"]
        finished.set()
        eventually(lambda: api.get("/readyz").is_success)


if __name__ == "__main__":
    main()
