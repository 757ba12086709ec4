"""The API's reference describes all that it lists, in a form that generators of clients can use."""

import json
import re

import pytest
from cohorts import create, take

from nswhittle.service.app import create_app
from nswhittle.service.runtime.settings import Settings


def test_docs_load_nothing_from_another_site(embedded_api):
    links = re.findall(r'(?:src|href)="([^"]+)"', embedded_api.get("/docs").text)
    assert links
    assert all(link.startswith("/") and embedded_api.get(link).status_code == 200 for link in links)


def test_a_generated_client_may_leave_out_what_is_optional_and_rely_on_what_is_promised(embedded_api, document):
    """openapi-typescript takes a field as always there if it is required, or has a default."""
    schemas = document["components"]["schemas"]

    def demanded(name):
        fields = schemas[name].get("properties", {})
        return {field for field in fields if "default" in fields[field]} | set(schemas[name].get("required", ()))

    bodies, unread = set(), [route.get("requestBody") for path in document["paths"].values() for route in path.values()]
    while unread:
        news = set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(unread.pop()))) - bodies
        bodies, unread = bodies | news, unread + [schemas[name] for name in news]
    assert {"CohortChange", "RuleSettings", "PaperPolicy"} < bodies
    assert [name for name in bodies if demanded(name) != set(schemas[name].get("required", ()))] == []
    assert (demanded("CohortChange"), demanded("CohortSettings")) == (set(), {"states", "rewards", "budget"})

    path = create(embedded_api)
    decision, cohort = take(embedded_api, path, [1])[0], embedded_api.get(path).json()
    arm = embedded_api.get(f"{path}/arms").json()["items"][0]
    answers = {"DecisionView": decision, "CohortView": cohort, "RuleSettings-Output": cohort["rules"], "ArmRow": arm}
    assert [field for name, answer in answers.items() for field in demanded(name) - answer.keys()] == []


@pytest.fixture(scope="module")
def document():
    return create_app(Settings()).openapi()


def operations(document):
    return [(method, path, each) for path, methods in document["paths"].items() for method, each in methods.items()]


def undescribed_fields(node, place=""):
    """In schemas at any depth, so that those written into a request's body count too."""
    if isinstance(node, list):
        node = dict(enumerate(node))
    if not isinstance(node, dict):
        return []
    place = node["title"] if "properties" in node and "title" in node else place
    own = [f"{place}.{name}" for name, field in node.get("properties", {}).items() if not field.get("description")]
    return own + [name for key, each in node.items() for name in undescribed_fields(each, place or str(key))]


def test_every_field_is_described(document):
    assert sorted(set(undescribed_fields(document))) == []


def test_every_route_and_parameter_is_described(document):
    routes = [each["operationId"] for *_, each in operations(document) if not each.get("description")]
    parameters = [
        f"{each['operationId']}: {parameter['name']}"
        for *_, each in operations(document)
        for parameter in each.get("parameters", [])
        if not parameter.get("description")
    ]
    assert routes + parameters == []
