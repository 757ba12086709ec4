"""Whatever happens to Redis or to a worker, the next decisions are those of an undisturbed run."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from cohorts import batch, create, problem, take
from pydantic import SecretStr
from serving import in_process, redis_keys, stores_of

from nswhittle.core.policies.adaptive import Adaptive
from nswhittle.service.cohorts.learners.verification import verify_cohort
from nswhittle.service.runtime import metrics
from nswhittle.service.store.tables import snapshot_pages

PAPER = {"kind": "paper", "window": 6, "widening": 0, "horizon": 1, "delta": 0.99}


def empty(client, keys, earlier):
    client.delete(*keys)


def evict_one(client, keys, earlier):
    client.delete(next(key for key in keys if not key.endswith(b":manifest")))


def roll_back(client, keys, earlier):
    client.mset(earlier)


def roll_back_one(client, keys, earlier):
    client.mset({key: value for key, value in earlier.items() if not key.endswith(b":manifest")})


def garble(client, keys, earlier):
    client.mset(dict.fromkeys(keys, b"?"))


def leave_alone(client, keys, earlier):
    pass


@pytest.mark.parametrize(
    ("policy", "fault", "steps_relived"),
    [
        ({"kind": "adaptive"}, leave_alone, 0),
        ({"kind": "adaptive"}, empty, 4),
        ({"kind": "adaptive"}, evict_one, 4),
        ({"kind": "adaptive"}, roll_back, 7),
        ({"kind": "adaptive"}, roll_back_one, 4),
        ({"kind": "adaptive"}, garble, 4),
        (PAPER, leave_alone, 0),
        (PAPER, empty, 4),
    ],
)
def test_restart_after_a_fault_changes_no_decision(settings, policy, fault, steps_relived):
    with in_process(settings, snapshot_interval=5) as api:
        path = create(api, policy=policy)
        decisions, client = take(api, path, range(1, 8)), stores_of(api).windows.client
        earlier = {key: client.get(key) for key in redis_keys(api)}
        decisions += take(api, path, range(8, 15))
        fault(client, redis_keys(api), earlier)
    with in_process(settings) as api:
        relived_before = metrics.rebuilt_steps._value.get()
        decisions += take(api, path, range(15, 20))
        assert metrics.rebuilt_steps._value.get() - relived_before == steps_relived
        assert decisions == take(api, create(api, "undisturbed", policy=policy), range(1, 20))


def test_redis_ahead_of_a_restored_database_is_ignored(embedded_settings, tmp_path):
    with in_process(embedded_settings) as api:
        path = create(api)
        take(api, path, [1, 2, 3])
        (tmp_path / "backup").mkdir()
        with stores_of(api).database.read() as connection:
            connection.exec_driver_sql("VACUUM INTO ?", (str(tmp_path / "backup" / "audit.sqlite"),))
        take(api, path, [4, 5], arms=7)
    with in_process(embedded_settings, data_dir=tmp_path / "backup") as api:
        assert take(api, path, [4, 5, 6]) == take(api, create(api, "undisturbed"), range(1, 7))[3:]


def test_racing_workers_take_each_step_once(settings):
    with in_process(settings) as one, in_process(settings) as two, ThreadPoolExecutor(4) as pool:
        path, decisions = create(one), []
        for step in range(1, 11):
            responses = list(
                pool.map(lambda api, step=step: api.post(f"{path}/steps", json=batch(step)), [one, two] * 2)
            )
            assert sorted(response.status_code for response in responses) == [200, 200, 200, 201]
            assert len({response.text for response in responses}) == 1
            decisions.append(responses[0].json() | {"cohort": None})
        assert decisions == take(two, create(one, "undisturbed"), range(1, 11))


def test_new_policy_version_rebuilds_and_old_steps_are_not_called_wrong(settings, monkeypatch):
    with in_process(settings, snapshot_interval=2) as api:
        path = create(api)
        take(api, path, [1, 2, 3])
        old = Adaptive.version
        monkeypatch.setattr(Adaptive, "version", old + 1)
        relived_before = metrics.rebuilt_steps._value.get()
        take(api, path, [4])
        assert metrics.rebuilt_steps._value.get() - relived_before == 3
        result = verify_cohort(stores_of(api), "calls")
    assert (result.verified, result.difference) == (1, None)
    assert result.unchecked == {f"made by another version of the policy (adaptive/{old})": 3}


def test_redis_down_gives_503_and_takes_no_step(embedded_settings, tmp_path):
    with in_process(embedded_settings, redis_url=SecretStr(f"unix://{tmp_path}/none.sock")) as api:
        path = create(api)
        for response in (api.post(f"{path}/steps", json=batch(1)), api.get("/readyz")):
            problem(response, 503)
            assert response.headers["retry-after"] == "1"
        assert (api.get("/healthz").status_code, api.get(path).json()["step"]) == (200, 0)


def test_state_saved_in_several_trips_is_loaded_by_another_worker(settings):
    with in_process(settings) as one, in_process(settings) as two:
        path = create(one)
        take(one, path, [1, 2], arms=50_000)
        stores_of(one).memory.await_saving()
        relived_before = metrics.rebuilt_steps._value.get()
        take(two, path, [3], arms=50_000)
        stores_of(two).memory.await_saving()
        assert metrics.rebuilt_steps._value.get() == relived_before
        assert not any(key.endswith(b"saving") for key in redis_keys(one))


@pytest.mark.parametrize(("page", "byte"), [("manifest", 20), ("small", 0), ("small", 5), ("small", -1)])
def test_a_flipped_bit_in_a_snapshot_is_passed_over_and_reported_until_it_is_replaced(settings, page, byte):
    with in_process(settings, snapshot_interval=3) as api:
        path, stores = create(api), stores_of(api)
        take(api, path, range(1, 9))
        where = snapshot_pages.c.step == 6, snapshot_pages.c.page == page
        with stores.database.write() as connection:
            data = bytearray(connection.execute(snapshot_pages.select().where(*where)).one().data)
            data[byte] ^= 16
            connection.execute(snapshot_pages.update().where(*where), {"data": bytes(data)})
        stores.windows.client.delete(*redis_keys(api))
        result = verify_cohort(stores, "calls")
        assert (result.sound, result.verified, result.damaged_snapshots) == (False, 8, [6])
    with in_process(settings, snapshot_interval=3) as api:
        assert take(api, path, [9]) == take(api, create(api, "undisturbed"), range(1, 10))[8:]
        assert verify_cohort(stores_of(api), "calls").sound
