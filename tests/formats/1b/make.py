"""How this fixture was made. It ran in a checkout of b63d908, whose modules it imports:

PYTHONPATH=tests/support python PATH/TO/tests/formats/1b/make.py
"""

import csv
import io
import json
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event

import numpy as np
from cohorts import arm_path, create, post
from serving import in_process, stores_of

from nswhittle.service.replays.worker import run_job
from nswhittle.service.settings import Settings
from nswhittle.service.store.embedded import embedded_redis

STATES = ["worn", "fair", "sound"]
ARMS = ["ward//7", "Zoë", "17", "=1+1", *(f"p{number}" for number in range(4, 16))]
SHARED = {"states": STATES, "rewards": {"worn": 0, "fair": [0.5, 0.4], "sound": 1}, "budget": 4, "features": ["age"]}
RULES = {
    "cooldown": 1,
    "longest_wait": 6,
    "groups": {"north": {"floor": 1}, "south": {"cap": 2}},
    "fill_budget": True,
    "exploration_share": 0.25,
}
COHORTS = {
    "pumps": {"rules": RULES, "control": {"share": 0.25}, "prior": {"transitions": [[[0.5, 0.25, 0.25]] * 2] * 3}},
    "trial": {"rules": RULES, "control": {"share": 0.25, "policy": {"kind": "random"}}, "policy": {"kind": "thompson"}},
    "tuned": {"policy": {"kind": "paper", "window": 5, "widening": 0.01}},
}


def request(step, tuned=False):
    """Arms join until step 5. Some are absent, unseen or ineligible, and some were not served as decided."""
    random, rows = np.random.default_rng(step), []
    for number, arm in enumerate(ARMS[: 11 + step]):
        chance = random.random(4)
        row = {"arm": arm, "state": None if chance[0] < 0.2 else STATES[random.integers(3)]}
        row |= {"eligible": False} if chance[1] < 0.1 else {}
        row |= {"was_activated": bool(number % 2)} if chance[2] < 0.2 and step > max(1, number - 11) else {}
        if step == max(1, number - 10):
            row |= {"group": "east" if number == 5 else ["north", "south"][number % 2], "features": {"age": number}}
            row |= {"rewards": {"worn": 0.1, "fair": 0.2, "sound": 0.3}} if number == 2 else {}
            row |= {"tuning": {"window": 3}} if tuned and number == 4 else {}
        elif chance[3] < 0.1:
            continue
        rows.append(row)
    return {"step": step, "observations": rows}


def live(api, name):
    path = create(api, name, **SHARED | COHORTS[name])
    for step in range(1, 11):
        if step == 7:  # a mistake that brings an arm and a group, and is voided
            post(api, path, {"observations": [{"arm": "typo", "state": "worn", "group": "nrth"}]})
            api.delete(f"{path}/steps/7").raise_for_status()
        post(api, path, request(step, name == "tuned") | ({"budget": 6} if step == 6 else {}))
        if step == 3:
            api.delete(arm_path(path, "p5")).raise_for_status()
            ARMS[5] = "p5 again"
        if step in (4, 8):
            api.patch(arm_path(path, "p6"), json={"retired": step == 4}).raise_for_status()
        if step == 8:
            api.patch(arm_path(path, "Zoë"), json={"retired": True}).raise_for_status()
            api.patch(path, json={"budget": 5}).raise_for_status()
    ARMS[5] = "p5"
    return path


def replay(api, finish, **given):
    identifier = api.post("/v1/replays", **given).raise_for_status().json()["id"]
    if finish:
        run_job(stores_of(api), identifier, Event())
    assert api.get(f"/v1/replays/{identifier}").json()["status"] == ("done" if finish else "queued")
    return f"/v1/replays/{identifier}"


def record(api, target):
    stores, cohorts = stores_of(api), [live(api, name) for name in COHORTS]
    ARMS[5] = "p5 again"
    trace = api.get(f"{cohorts[0]}/trace").content
    cohorts.append(create(api, "imported", **SHARED, policy={"kind": "myopic"}))
    api.post(f"{cohorts[-1]}/trace", content=trace).raise_for_status()
    quick = {"policies": ["random", "myopic"], "draws": 3}
    upload = {"content": trace, "params": quick | {"rewards": "worn=0,fair=0.5,sound=1"}}
    paths = [replay(api, True, json=quick | {"cohort": "trial"}), replay(api, True, **upload)]
    paths += [f"{cohort}/steps/7/voided" for cohort in cohorts[:3]]
    parts = ["", "/steps", "/events", "/arms", "/arms?retired=true", "/agreement"]
    paths += [cohort + part for cohort in cohorts for part in [*parts, *(f"/steps/{step}" for step in range(1, 11))]]
    names = [cohort.rpartition("/")[2] for cohort in cohorts]
    expected = {
        "answers": {path: api.get(path).raise_for_status().json() for path in paths},
        "traces": {
            name: list(csv.reader(io.StringIO(api.get(f"/v1/cohorts/{name}/trace").content.decode("utf-8-sig"))))
            for name in names
        },
        "retries": {name: request(10) for name in COHORTS},
        "queued": replay(api, False, **upload),
        "key": stores.keys.create("fixture"),
        "limited_key": stores.keys.create("viewer", True, ["trial"]),
        "revoked_key": stores.keys.create("old"),
    }
    stores.keys.revoke("old")
    with stores.database.read() as connection:
        connection.exec_driver_sql("VACUUM INTO ?", (str(target / "audit.sqlite"),))
    client = stores.windows.client
    client.delete(*(set(client.keys()) - set(client.keys("nswhittle:{*"))))
    client.save()
    shutil.copy(Path(client.config_get("dir")["dir"], "dump.rdb"), target)
    api.headers["Authorization"] = f"Bearer {expected['key']}"
    expected["next"] = {
        name: [[request(step), post(api, f"/v1/cohorts/{name}", request(step))] for step in (11, 12)] for name in names
    }
    (target / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    with (
        TemporaryDirectory() as folder,
        embedded_redis(Settings(data_dir=folder, snapshot_interval=4)) as settings,
        in_process(settings) as api,
    ):
        record(api, Path(__file__).parent)
