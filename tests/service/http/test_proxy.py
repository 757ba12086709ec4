"""The service behind a real nginx."""

import re

import httpx
import pytest
from cohorts import SETTINGS, arm_path, create, problem, take
from nginx import manuals_block, proxied
from pydantic import SecretStr
from serving import on_a_port

from nswhittle import Client

KEY = "a-key"
BEARER = {"Authorization": f"Bearer {KEY}"}


@pytest.fixture
def keyed_url(embedded_settings):
    with on_a_port(embedded_settings, api_key=SecretStr(KEY)) as url:
        yield url


def test_manuals_block_serves_holders_of_the_key_and_nobody_else(keyed_url, tmp_path):
    with (
        proxied(manuals_block(), keyed_url, tmp_path) as (url, trust),
        httpx.Client(base_url=url, verify=trust, trust_env=False, timeout=120) as visitor,
        httpx.Client(base_url=url, verify=trust, trust_env=False, timeout=120, headers=BEARER) as api,
    ):
        problem(visitor.put("/v1/cohorts/calls", json=SETTINGS), 401)
        take(api, calls := create(api), [1])
        padded = b'{"observations": [{"arm": "ward//7", "state": "lapsed"}]}' + b" " * 2**21  # past nginx's own limit
        assert api.post(f"{calls}/steps", content=padded, headers={"Content-Type": "application/json"}).is_success
        assert api.get(arm_path(calls, "ward//7")).json()["arm"] == "ward//7"

        signed_in = visitor.post("/sign-in", data={"key": KEY}, headers={"Origin": url})
        assert "secure" in signed_in.headers["set-cookie"].lower()
        assert "calls" in visitor.get("/").raise_for_status().text


@pytest.mark.parametrize("passes_host", [True, False])
def test_proxy_does_not_open_a_service_that_has_no_key(passes_host, embedded_settings, tmp_path):
    block = manuals_block() if passes_host else re.sub(r"proxy_set_header Host .*", "", manuals_block())
    with (
        on_a_port(embedded_settings) as service_url,
        proxied(block, service_url, tmp_path) as (url, trust),
        httpx.Client(base_url=url, verify=trust, trust_env=False) as outsider,
        httpx.Client(base_url=service_url, trust_env=False, timeout=120) as local,
    ):
        calls = create(local)
        for response in (outsider.put("/v1/cohorts/other", json=SETTINGS), outsider.delete(calls)):
            assert "through a proxy" in problem(response, 403)["detail"]
        assert outsider.get("/").status_code == 403
        assert [each["cohort"] for each in local.get("/v1/cohorts").json()["items"]] == ["calls"]


@pytest.mark.parametrize("upstream_path", ["", "/"], ids=["paths as sent", "paths tidied"])
def test_erasure_reaches_only_the_arm_that_it_names(upstream_path, keyed_url, tmp_path):
    block, names = manuals_block().replace(":8000;", f":8000{upstream_path};"), ["ward//7", "ward/7", "../../calls"]
    with proxied(block, keyed_url, tmp_path) as (url, trust), Client(url, KEY, verify=trust) as client:
        client.create_cohort("calls", **SETTINGS)
        client.step("calls", {"arm": names, "state": ["lapsed"] * 3})
        by_path = httpx.get(
            url + arm_path("/v1/cohorts/calls", "ward//7"), headers=BEARER, verify=trust, trust_env=False
        )
        assert by_path.json()["arm"] == ("ward/7" if upstream_path else "ward//7")

        client.erase_arm("calls", "ward//7")
        assert {each.arm for each in client.arms("calls")} == {"ward/7", "../../calls"}
        client.erase_arm("calls", "../../calls")
        assert [each.arm for each in client.arms("calls")] == ["ward/7"]
