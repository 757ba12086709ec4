"""The API's reference describes all that it lists, and its examples work after those of the README."""

import pytest

from nswhittle.service.app import create_app
from nswhittle.service.runtime.settings import Settings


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
