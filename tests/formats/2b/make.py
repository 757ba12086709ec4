"""Release 0.2.0 made this fixture: a cohort of `adaptive/2` that is longer than its window of 128 steps.

Run it with the Python of `.venv` in a checkout of that release, never with today's.
"""

import csv
import io
import json
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

sys.path.insert(0, str(Path(sys.prefix).parent / "tests/support"))

from cohorts import batch, create, post
from serving import in_process, stores_of

from nswhittle.service.runtime.settings import Settings
from nswhittle.service.store.embedded import embedded_redis

STEPS, ARMS = 140, 10
RULES = {
    40: {"cooldown": 1, "groups": {"north": {"floor": 1, "cap": 2}}},
    70: {"longest_wait": 8, "exploration_share": 0.3},
    100: {"cooldown": 2, "fill_budget": True},
    120: {},
}


def request_of(step):
    request = batch(step, ARMS) | {"force_in": ["a1"] * (step % 17 == 0), "force_out": ["a2"] * (step % 13 == 0)}
    columns = request["observations"]
    columns |= {"group": ["north", "south"] * 5, "features": {"age": [30 + 3 * arm for arm in range(ARMS)]}}
    columns["rewards"] = [{"lapsed": 0, "engaged": 2.5}, {"lapsed": [0, -0.1], "engaged": [1, 0.9]}] + [None] * 8
    columns["state"][step % ARMS] = None
    columns["was_activated"] = [None] * 9 + [step % 5 == 0]
    columns["arm"][7] = "a7x" if 60 <= step < 63 else "a7"
    return request


def live(api):
    path = create(api, "long", features=["age"])
    for step in range(1, STEPS + 1):
        post(api, path, request_of(step))
        if step in RULES:
            api.patch(path, json={"rules": RULES[step]}).raise_for_status()
        if step == 66:
            api.patch(f"{path}/arms/a7x", json={"name": "a7", "merge": True}).raise_for_status()
        if step in (30, 135, STEPS):
            late = [{"step": at, "arm": "a3", "state": "engaged", "action": True} for at in (3, step - 7, step)]
            api.post(f"{path}/corrections", json={"corrections": late}).raise_for_status()
    return path


if __name__ == "__main__":
    target = Path(__file__).parent
    with (
        TemporaryDirectory() as folder,
        embedded_redis(Settings(data_dir=folder, compile_at_start=False)) as settings,
        in_process(settings) as api,
    ):
        path, stores = live(api), stores_of(api)
        parts = ["", "/events", "/corrections", *(f"/steps/{step}" for step in (1, 61, 129, STEPS))]
        expected = {
            "answers": {path + part: api.get(path + part).raise_for_status().json() for part in parts},
            "traces": {"long": list(csv.reader(io.StringIO(api.get(f"{path}/trace").content.decode("utf-8-sig"))))},
            "retries": {"long": request_of(STEPS)},
            "next": {"long": [[request_of(step), None] for step in (STEPS + 1, STEPS + 2)]},
            "key": stores.keys.create("fixture"),
        }
        with stores.database.read() as connection:
            connection.exec_driver_sql("VACUUM INTO ?", (str(target / "audit.sqlite"),))
        client = stores.windows.client
        client.delete(*(set(client.keys()) - set(client.keys("nswhittle:{*"))), "none")
        client.save()
        shutil.copy(Path(client.config_get("dir")["dir"], "dump.rdb"), target)
        (target / "expected.json").write_text(json.dumps(expected) + "\n")
