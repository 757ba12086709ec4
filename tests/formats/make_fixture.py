"""Store a small service's data, as this release writes it, for later releases to open.

python tests/formats/make_fixture.py NUMBER
"""

import json
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

from cohorts import batch, create, post, take
from serving import in_process, stores_of

from nswhittle.service.replays.worker import run_job
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.store.embedded import embedded_redis


def live(api):
    """Use every kind of record that the stores hold. Returns the paths whose answers are to be kept."""
    rules = {"cooldown": 1, "groups": {"north": {"floor": 1}}, "exploration_share": 0.3}
    calls = create(api, rules=rules, control={"share": 0.3}, features=["age"])
    for step in range(1, 9):
        request = batch(step) | {"force_in": ["a1"] * (step == 2)}
        request["observations"] |= {"group": ["north", "south"] * 6, "features": {"age": list(range(12))}}
        request["observations"]["rewards"] = [{"lapsed": 0, "engaged": 0.5}] + [None] * 11
        request["observations"]["state"][step] = None
        post(api, calls, request)
        if step == 3:
            api.delete(f"{calls}/arms/a11").raise_for_status()
            api.patch(f"{calls}/arms/a10", json={"retired": True}).raise_for_status()
            api.patch(calls, json={"budget": 4}).raise_for_status()
    api.delete(f"{calls}/steps/8").raise_for_status()
    take(api, calls, [8])
    paper = create(api, "paper", policy={"kind": "paper", "window": 4, "widening": 0})
    api.post(f"{paper}/trace", content=api.get(f"{calls}/trace").content).raise_for_status()
    take(api, paper, [9, 10])
    replay = api.post("/v1/replays", json={"cohort": "calls", "policies": ["random"], "draws": 2}).json()["id"]
    run_job(stores_of(api), replay, Event())
    assert api.get(f"/v1/replays/{replay}").json()["status"] == "done"
    parts = ["", "/steps", "/events", "/arms", "/steps/8/voided", *(f"/steps/{step}" for step in range(1, 9))]
    return [f"/v1/replays/{replay}", *(cohort + part for cohort in (calls, paper) for part in parts)]


if __name__ == "__main__":
    target = Path(__file__).with_name(sys.argv[1])
    target.mkdir()
    with (
        TemporaryDirectory() as folder,
        embedded_redis(Settings(data_dir=folder, snapshot_interval=3)) as settings,
        in_process(settings) as api,
    ):
        stores = stores_of(api)
        answers = {path: api.get(path).raise_for_status().json() for path in live(api)}
        counts = {name: api.get(f"/v1/cohorts/{name}/arms/a0").json()["counts"] for name in ("calls", "paper")}
        expected = {"key": stores.keys.create("fixture"), "answers": answers, "counts": counts}
        (target / "expected.json").write_text(json.dumps(expected) + "\n")
        with stores.database.read() as connection:
            connection.exec_driver_sql("VACUUM INTO ?", (str(target / "audit.sqlite"),))
        client = stores.windows.client
        client.delete(*(set(client.keys()) - set(client.keys("nswhittle:{*"))))
        client.save()
        shutil.copy(Path(client.config_get("dir")["dir"], "dump.rdb"), target)
