"""The dashboard under a path prefix."""

import html
import re

import pytest
from cohorts import create, take
from fastapi.testclient import TestClient

UNDER_LISTS = {"X-Forwarded-Prefix": "/lists", "X-Forwarded-Host": "127.0.0.1"}


@pytest.fixture
def embedded_settings(embedded_settings):
    return embedded_settings.model_copy(update={"allowed_hosts": "127.0.0.1"})


def test_every_address_on_every_page_stays_under_the_prefix(embedded_api):
    take(embedded_api, create(embedded_api), [1, 2], arms=2)
    waiting, seen = ["/lists/"], set()
    while waiting:
        answer = embedded_api.get(waiting.pop(), headers=UNDER_LISTS)
        assert answer.status_code == 200, answer.url
        found = (
            re.findall(r'(href|src|action)="([^"#]+)', answer.text) if "html" in answer.headers["content-type"] else []
        )
        for attribute, address in found:
            assert address.startswith("/lists/"), (answer.url, address)
            if attribute != "action" and address not in seen:
                seen.add(address)
                waiting.append(html.unescape(address))
    assert {"/lists/lists?cohort=calls", "/lists/settings?cohort=calls", "/lists/new"} <= seen


def test_prefix_may_be_stripped_by_the_proxy_or_be_the_servers_root_path(embedded_api):
    mounted = TestClient(embedded_api.app, base_url="http://127.0.0.1", root_path="/care")
    for client, headers in ((embedded_api, UNDER_LISTS | {"X-Forwarded-Prefix": "/care/"}), (mounted, {})):
        assert 'href="/care/assets/dashboard.css' in client.get("/", headers=headers).text
        assert client.get("/assets/dashboard.css", headers=headers).status_code == 200
        answer = client.post("/new/empty", headers=headers, follow_redirects=False)
        assert answer.headers["location"].startswith("/care/new/states")


@pytest.mark.parametrize("prefix", ["//other.test", '/a"b', "lists", "/../x"])
def test_prefix_that_is_no_plain_path_is_not_used(embedded_api, prefix):
    assert 'href="/assets/dashboard.css' in embedded_api.get("/", headers={"X-Forwarded-Prefix": prefix}).text
