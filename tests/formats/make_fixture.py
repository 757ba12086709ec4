"""Store a small service's data, as this release writes it, for later releases to open.

Its policies are ones that seldom change, since a fixture's decisions are compared only while their version stands.

python tests/formats/make_fixture.py NUMBER
"""

import csv
import io
import json
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

from cohorts import STATES, batch, create, post, take
from serving import in_process, stores_of

from nswhittle.service.job_worker import run_job
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.store.embedded import embedded_redis

RULES = {"cooldown": 1, "groups": {"north": {"floor": 1}}, "exploration_share": 0.3}
POLICIES = {"calls": {"kind": "myopic"}, "paper": {"kind": "paper", "window": 4, "widening": 0}}
CHANGES = {
    2: {"budget": 4, "words": {"arm": "patient"}},
    4: {"states": [*STATES, "closed"], "rewards": {"closed": -20}, "rules": RULES | {"never_in": ["closed"]}},
    5: {"features": ["age", "visits"], "discount": 0.8, "control": {"share": 0.4}},
    7: {"control": None},
}
FROM_THE_INBOX = {"step": 8, "inbox": True}


def live(api, name):
    """Use every kind of record that the stores hold, over 8 steps."""
    path = create(api, name, policy=POLICIES[name], rules=RULES, control={"share": 0.3}, features=["age"])

    def ask(method, part, body=None):
        api.request(method, path + part, json=body).raise_for_status()

    for step in range(1, 9):
        request = batch(step) | {"force_in": ["a1"] * (step == 2)}
        columns = request["observations"]
        columns |= {"group": ["north", "south"] * 6, "features": {"age": list(range(12))}}
        columns["rewards"] = [{"lapsed": 0, "engaged": 2.5} if step == 1 else None] + [None] * 11
        columns["state"][step] = None
        columns["previous_state"] = ["engaged" if arm == step - 1 > 0 else None for arm in range(12)]
        columns["arm"][9] = "old id" if step < 3 else "a9"
        post(api, path, request)
        if step in CHANGES:
            ask("PATCH", "", CHANGES[step])
        if step == 3:
            ask("DELETE", "/arms/a11")
            ask("PATCH", "/arms/a10", {"retired": True})
        if step == 6:
            ask("PATCH", "/arms/old id", {"name": "older id"})
            ask("PATCH", "/arms/older id", {"name": "a9", "merge": True})
            ask("POST", "/corrections", {"corrections": [{"step": 2, "arm": "a11", "state": "closed", "action": True}]})
    ask("DELETE", "/steps/8")
    take(api, path, [8])
    ask("POST", "/corrections", {"corrections": [{"step": 8, "arm": "a0", "state": None, "action": True}]})


def imported(api):
    path = create(api, "imported", policy=POLICIES["paper"], bands={"lapsed": 0, "engaged": 50}, control={"share": 0.3})
    rows = [
        f"2025-01-{day:02},a{arm},{(17 * arm + 9 * day) % 100},{int(arm == day % 5)}"
        for day in range(1, 8)
        for arm in range(12)
    ]
    api.post(f"{path}/trace?column=state=score", content="\n".join(["step,arm,score,action", *rows])).raise_for_status()
    take(api, path, [8])


def programme(api):
    """Several actions, workers, the register and the inbox, over 8 steps."""
    actions = {"text": {"cost": 0.25, "cap": 2}, "call": {"cost": 1.5, "only_in": ["lapsed"]}}
    workers = {"Asha": {"capacity": 1, "actions": ["call"], "serves": {"language": ["Urdu"]}}}
    register = {"details": ["Phone"], "labels": ["language", "home"], "retire_after": 9, "workers": workers}
    rules = {"exploration_share": 0.3, "one_per": "home"}
    path = create(api, "programme", policy={"kind": "myopic"}, actions=actions, budget=4.5, rules=rules, **register)

    def ask(method, part, body=None):
        api.request(method, path + part, json=body).raise_for_status()

    def entry(arm):
        labels = {"language": ["Urdu", "Hindi"][arm % 2], "home": f"h{arm // 2}"}
        return {"arm": f"a{arm}", "details": {"Phone": f"555 01{arm:02}"}, "labels": labels, "opted_out": arm == 3}

    ask("POST", "/register", {"arms": [*map(entry, range(10)), {"arm": "twin", "weight": 2, "barred": ["text"]}]})
    for step in range(1, 8):
        request = batch(step) | {"date": f"2026-03-0{step}", "caps": {"text": 3} if step == 2 else {}}
        request["observations"] |= {
            "costs": {"call": [step / 4, *[None] * 11]},
            "details": {"Phone": [None, f"555 020{step}", *[None] * 10]},
            "was_activated": [None, None, "text" if step > 1 else None, *[None] * 9],
        }
        post(api, path, request | {"force_in": [{"arm": "a1", "action": "text"}], "force_out": ["a4"]})
        if step == 4:
            ask("PATCH", "", {"actions": {"visit": {"cost": 2, "leads_to": "engaged"}, "call": {"cost": 1.25}}})
            ask("PATCH", "/arms/twin", {"name": "a11", "merge": True})
            ask("POST", "/corrections", {"corrections": [{"step": 3, "arm": "a5", "action": "visit"}]})
    events = [{"id": f"e{arm}", "arm": f"a{arm}", "state": "lapsed", "opted_out": arm == 6} for arm in range(8)]
    ask("POST", "/observations", {"observations": events})
    post(api, path, {"inbox": True})
    ask("DELETE", "/steps/8")
    post(api, path, FROM_THE_INBOX)
    ask("POST", "/register", {"arms": [entry(12), {"arm": "a0", "group": "north", "retired": True}]})


def answers_of(api, names):
    """What any later release must answer, whatever its policies."""
    replay = api.post("/v1/replays", json={"cohort": "calls", "policies": ["random"], "draws": 2}).json()["id"]
    run_job(stores_of(api), replay, Event())
    assert api.get(f"/v1/replays/{replay}").json()["status"] == "done"
    parts = ["", "/steps", "/events", "/corrections", "/arms", "/steps/8/voided", *(f"/steps/{n}" for n in range(1, 9))]
    paths = [f"/v1/replays/{replay}", *(f"/v1/cohorts/{name}{part}" for name in names for part in parts)]
    return {path: api.get(path).raise_for_status().json() for path in paths}


if __name__ == "__main__":
    target = Path(__file__).with_name(sys.argv[1])
    target.mkdir()
    with (
        TemporaryDirectory() as folder,
        embedded_redis(Settings(data_dir=folder, snapshot_interval=3, compile_at_start=False)) as settings,
        in_process(settings) as api,
    ):
        stores = stores_of(api)
        for name in POLICIES:
            live(api, name)
        imported(api)
        programme(api)
        names = [*POLICIES, "imported", "programme"]
        paths = {name: f"/v1/cohorts/{name}" for name in names}
        expected = {
            "answers": answers_of(api, names),
            "traces": {
                name: list(csv.reader(io.StringIO(api.get(f"{paths[name]}/trace").content.decode("utf-8-sig"))))
                for name in names
            },
            "counts": {name: api.get(f"{paths[name]}/arms/a0").json().get("counts") for name in names},
            "retries": dict.fromkeys(names, batch(8)) | {"programme": FROM_THE_INBOX},
            "key": stores.keys.create("fixture"),
        }
        api.headers["Authorization"] = f"Bearer {expected['key']}"
        (target / "programme.zip").write_bytes(api.get(f"{paths['programme']}/archive").raise_for_status().content)
        with stores.database.read() as connection:
            connection.exec_driver_sql("VACUUM INTO ?", (str(target / "audit.sqlite"),))
        client = stores.windows.client
        client.delete(*(set(client.keys()) - set(client.keys("nswhittle:{*"))))
        client.save()
        shutil.copy(Path(client.config_get("dir")["dir"], "dump.rdb"), target)
        expected["next"] = {name: [[batch(n), post(api, paths[name], batch(n))] for n in (9, 10)] for name in names}
        (target / "expected.json").write_text(json.dumps(expected) + "\n")
