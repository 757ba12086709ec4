import pytest
from cohorts import SETTINGS, batch, create, problem, take
from pydantic import SecretStr
from serving import in_process, stores_of

from nswhittle.service.store.tables import api_keys


def bearer(secret):
    return {"Authorization": f"Bearer {secret}"}


def test_every_route_but_the_probes_needs_the_key(embedded_settings):
    with in_process(embedded_settings, api_key=SecretStr("s3cret")) as api:
        paths = api.get("/openapi.json").json()["paths"]
        for path in paths.keys() - {"/healthz", "/readyz"}:
            for method in paths[path]:
                for headers in ({}, bearer("s3cre")):
                    response = api.request(method, path.replace("{", "").replace("}", ""), headers=headers)
                    problem(response, 401)
                    assert response.headers["www-authenticate"] == "Bearer"
        assert api.get("/readyz").status_code == api.get("/v1/cohorts", headers=bearer("s3cret")).status_code == 200


def test_keys_have_rights_are_audited_and_can_be_revoked(api):
    calls, other = create(api), create(api, "other")
    keys = stores_of(api).keys
    writer, reader = keys.create("clinic", cohorts=["calls"]), keys.create("analyst", read_only=True)
    problem(api.get(calls), 401)

    assert api.post(f"{calls}/steps", json=batch(1), headers=bearer(writer)).status_code == 201
    problem(api.get(other, headers=bearer(writer)), 403)
    assert [each["cohort"] for each in api.get("/v1/cohorts", headers=bearer(writer)).json()["items"]] == ["calls"]

    assert api.get(f"{calls}/steps", headers=bearer(reader)).json()["items"][0]["key"] == "clinic"
    assert api.post(f"{calls}/dry-runs", json=batch(2), headers=bearer(reader)).status_code == 200
    for path, methods in api.get("/openapi.json").json()["paths"].items():
        for method in methods.keys() - {"get"} if not path.endswith("dry-runs") else ():
            problem(api.request(method, path.replace("{", "").replace("}", ""), headers=bearer(reader)), 403)

    with stores_of(api).database.read() as connection:
        assert writer not in str(connection.execute(api_keys.select()).all())
    keys.revoke("clinic")
    keys.revoke("analyst")
    problem(api.get(calls, headers=bearer(writer)), 401)
    problem(api.get(calls), 401)


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:3000"},
        {"Host": "other.example", "Origin": "http://other.example"},
    ],
)
def test_another_sites_page_cannot_post_without_a_key(embedded_api, headers):
    problem(embedded_api.put("/v1/cohorts/calls", json=SETTINGS, headers=headers), 403)
    assert (
        embedded_api.put("/v1/cohorts/calls", json=SETTINGS, headers={"Origin": "http://127.0.0.1"}).status_code == 201
    )


def test_allowed_host_is_served_without_a_key(embedded_settings):
    with in_process(embedded_settings, allowed_hosts="a.example, b.example") as api:
        assert api.get("/v1/cohorts", headers={"Host": "B.example:8000"}).status_code == 200


@pytest.mark.parametrize(
    ("headers", "settings", "status"),
    [
        ({"X-Forwarded-For": "192.0.2.7"}, {}, 403),
        ({"X-Forwarded-Proto": "https"}, {}, 403),
        ({"X-Real-IP": "192.0.2.7"}, {}, 403),
        ({"Forwarded": "for=192.0.2.7"}, {}, 403),
        ({"Via": "1.1 gateway"}, {}, 403),
        ({"X-Forwarded-For": "192.0.2.7"}, {"allowed_hosts": "a.example"}, 403),
        ({"X-Forwarded-Host": "a.example, b.example"}, {"allowed_hosts": "a.example"}, 403),
        ({"X-Forwarded-Host": "a.example", "Host": "b.example"}, {"allowed_hosts": "a.example"}, 403),
        ({"X-Forwarded-For": "192.0.2.7"}, {"allow_no_key": True}, 200),
        ({"X-Forwarded-For": "192.0.2.7", "Host": "a.example"}, {"allowed_hosts": "a.example"}, 200),
        ({"X-Forwarded-Host": "A.example:443"}, {"allowed_hosts": "a.example"}, 200),
        ({"Forwarded": 'for=192.0.2.7;host="a.example:443"'}, {"allowed_hosts": "a.example"}, 200),
        ({"X-Forwarded-For": "192.0.2.7"} | bearer("s3cret"), {"api_key": SecretStr("s3cret")}, 200),
    ],
)
def test_forwarded_request_needs_a_key_or_the_operators_leave(embedded_api, headers, settings, status):
    stores = stores_of(embedded_api)
    stores.settings = stores.settings.model_copy(update=settings)
    assert embedded_api.get("/v1/cohorts", headers=headers).status_code == status


def test_request_rate_is_shared_by_workers(embedded_settings, monkeypatch):
    monkeypatch.setattr("nswhittle.service.store.copies.windows._second", lambda: 1)
    limited = embedded_settings.model_copy(update={"max_requests_per_second": 3})
    with in_process(limited) as one, in_process(limited) as two:
        responses = [api.get("/v1/cohorts") for api in (one, two, one, two)]
        assert [response.status_code for response in responses] == [200, 200, 200, 429]
        assert responses[-1].headers["retry-after"] == "1"
        assert one.get("/healthz").status_code == 200


def test_request_id_is_echoed_only_when_it_is_plain(embedded_api):
    take(embedded_api, create(embedded_api), [1])
    assert embedded_api.get("/healthz", headers={"X-Request-ID": "abc-1"}).headers["x-request-id"] == "abc-1"
    assert embedded_api.get("/healthz", headers={"X-Request-ID": '"<x>'}).headers["x-request-id"].isalnum()
