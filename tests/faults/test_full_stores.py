"""A Redis with no memory left, and a disk with no room."""

import subprocess
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from cohorts import create, problem, take
from pydantic import SecretStr
from serving import COMMAND, eventually, in_process, redis_keys, stores_of


@pytest.fixture
def own_redis(harness, tmp_path_factory):
    server = harness("servers").Redis(tmp_path_factory.mktemp("r"))
    try:
        server.revive()
        yield server
    finally:
        server.kill()


def limit_memory(server, policy):
    server.client.config_set("maxmemory-policy", policy)
    server.client.config_set("maxmemory", 6_000_000)


def test_redis_can_evict_every_key_of_a_cohort(embedded_api):
    take(embedded_api, create(embedded_api), [1, 2])
    lifetimes = [stores_of(embedded_api).windows.client.ttl(key) for key in redis_keys(embedded_api)]
    assert min(lifetimes) > 366 * 24 * 3600  # a yearly step still finds its learner


def test_keys_of_the_first_release_become_evictable_when_redis_is_full(own_redis, embedded_settings):
    old, foreign = f"{embedded_settings.redis_prefix}:{{idle}}:page", "another:{service}:page"
    own_redis.client.mset({old: bytes(8_000_000), foreign: "kept"})
    limit_memory(own_redis, "volatile-lru")
    with in_process(embedded_settings, redis_url=SecretStr(own_redis.url)) as api:
        take(api, calls := create(api), [1])
        eventually(lambda: not own_redis.client.exists(old), 10)
        take(api, calls, [2])
        assert redis_keys(api)
    assert own_redis.client.ttl(foreign) == -1


def test_full_redis_stops_no_step_or_void_and_keeps_no_part_of_a_copy(own_redis, embedded_settings):
    with in_process(embedded_settings, redis_url=SecretStr(own_redis.url)) as api:
        take(api, calls := create(api), [1])
        own_redis.client.set("another service's", bytes(8_000_000))
        limit_memory(own_redis, "noeviction")
        take(api, calls, [2])
        assert (api.delete(f"{calls}/steps/2").status_code, redis_keys(api)) == (204, [])


@pytest.mark.slow
def test_replays_run_while_redis_is_full(own_redis, embedded_settings):
    settings = embedded_settings.model_copy(update={"redis_url": SecretStr(own_redis.url)})
    with in_process(settings) as api:
        take(api, create(api), [1, 2, 3])
        own_redis.client.set("another service's", bytes(8_000_000))
        limit_memory(own_redis, "noeviction")
        request = {"cohort": "calls", "policies": ["random"], "draws": 2}
        paths = [api.post("/v1/replays", json=request).raise_for_status().headers["location"] for _ in range(2)]
        with subprocess.Popen([*COMMAND, "worker"], env=settings.as_environment()) as worker:
            try:
                eventually(lambda: all(api.get(path).json()["status"] == "done" for path in paths), 120)
            finally:
                worker.kill()


@pytest.mark.parametrize("database", ["sqlite", "postgres"])
def test_full_disk_is_not_ready_until_it_has_room(database, harness, embedded_settings, request):
    servers = harness("servers")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        folder.chmod(0o711)
        disk = servers.Disk(folder / "disk", mount=True)
        stack.callback(disk.close)
        if not disk.mounted:
            pytest.skip("mounting a small disk is not permitted")
        changes = {"data_dir": disk.path / "data"}
        if database == "postgres":
            server = request.getfixturevalue("postgres").Postgres(disk.path / "postgres", folder / "log")
            stack.callback(server.stop)
            server.revive()
            changes["database_url"] = SecretStr(server.url())
        api = stack.enter_context(in_process(embedded_settings, **changes))
        assert api.get("/readyz").is_success
        with disk.full(list) as fill:
            fill()
            assert "disk is full" in problem(api.get("/readyz"), 503)["detail"]
            assert api.get("/healthz").is_success
        assert api.get("/readyz").is_success
