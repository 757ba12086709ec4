"""The dashboard while Redis has no memory left."""

from cohorts import create, take
from pages import press, words
from pydantic import SecretStr
from serving import in_process


def test_upload_confirm_and_undo_go_on_while_redis_is_full(harness, tmp_path_factory, embedded_settings):
    redis = harness("servers").Redis(tmp_path_factory.mktemp("r"))
    try:
        redis.revive()
        with in_process(embedded_settings, redis_url=SecretStr(redis.url)) as api:
            take(api, calls := create(api, policy={"kind": "random"}), [1], arms=2)
            redis.client.set("another service's", bytes(8_000_000))
            redis.client.config_set("maxmemory-policy", "noeviction")
            redis.client.config_set("maxmemory", 6_000_000)
            page = press(api, api.get("/step?cohort=calls"), "See the list", file="arm,state\na0,lapsed\na1,engaged")
            page = press(api, page, "Confirm the list")
            assert api.get(calls).json()["step"] == 2
            assert "Undone" in words(press(api, press(api, page, "Undo step 2"), "Undo step 2"))
            assert api.get(calls).json()["step"] == 1
    finally:
        redis.kill()
