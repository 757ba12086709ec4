"""The client's types say what the API sends, and editors can follow them."""

import inspect
import runpy
import subprocess
import sys
from pathlib import Path
from typing import get_type_hints

import pytest
from pydantic import BaseModel, TypeAdapter
from typing_extensions import TypedDict

import nswhittle
from nswhittle import AsyncClient, Client, _documents
from nswhittle.service.app import create_app
from nswhittle.service.runtime.settings import Settings

ROOT = Path(__file__).parents[2]
SCHEMAS = {
    nswhittle.Cohort: ["CohortView", "ImportView"],
    nswhittle.Decision: ["DecisionView", "DryRunView"],
    nswhittle.Corrected: ["Corrected"],
    _documents.Correction: ["CorrectionView"],
    nswhittle.Learned: ["LearnedView"],
    nswhittle.Arm: ["ArmRow"],
    nswhittle.ArmDetail: ["ArmView"],
    nswhittle.Replay: ["ReplayView"],
    _documents.StepSummary: ["StepView"],
    _documents.Event: ["EventView"],
    _documents.Agreement: ["AgreementView"],
    _documents.Benefit: ["Benefit"],
}


@pytest.fixture(scope="module")
def api_schemas():
    return create_app(Settings()).openapi()["components"]["schemas"]


def leaves(schema, named, path=""):
    """Each place in a JSON schema with each type that it may have, such as ("conflicts[].count", "integer")."""
    if "$ref" in schema:
        return leaves(named[schema["$ref"].rpartition("/")[2]], named, path)
    parts = [(each, path) for each in schema.get("anyOf", []) + schema.get("oneOf", [])]
    parts += [(each, f"{path}.{name}") for name, each in schema.get("properties", {}).items()]
    parts += [(each, f"{path}[]") for each in [*schema.get("prefixItems", []), schema.get("items")]]
    parts += [(schema.get("additionalProperties"), f"{path}.*")]
    own = {(path, schema["type"])} if "type" in schema else set()
    return own.union(*(leaves(each, named, place) for each, place in parts if isinstance(each, dict)))


def client_leaves(kind):
    if issubclass(kind, BaseModel):
        kind = TypedDict("Fields", {name: field.annotation for name, field in kind.model_fields.items()})
    schema = TypeAdapter(kind).json_schema()
    return leaves(schema, schema.get("$defs", {}))


@pytest.mark.parametrize("kind", SCHEMAS, ids=lambda kind: kind.__name__)
def test_answers_have_every_field_of_the_apis_schemas_with_its_type(kind, api_schemas):
    theirs = set().union(*(leaves(api_schemas[name], api_schemas) for name in SCHEMAS[kind]))
    theirs |= {(".receipt", "null")} if kind is nswhittle.Cohort else set()  # only an import's answer has one
    ours = client_leaves(kind)
    names = {(place, "integer") for place, type in ours if type == "string"}  # sent as numbers, they come back as text
    assert len(ours) > 3
    assert sorted(ours - theirs) == []
    assert sorted(theirs - ours - names) == [], "add these to client/_answers.py or client/_documents.py"


def test_answer_of_another_version_is_kept_as_it_was_sent():
    sent = {"id": "r", "status": "paused", "progress": 0.5, "error": None, "result": {"new": [1]}, "eta": {"s": 3}}
    replay = nswhittle.Replay(**sent)
    assert (replay.eta, replay.result) == ({"s": 3}, {"new": [1]})
    assert replay.model_dump(exclude_unset=True, warnings="error") == sent


@pytest.mark.parametrize("client", [Client, AsyncClient])
def test_every_method_is_a_plain_function_with_a_docstring_and_types(client):
    methods = {name: method for name, method in vars(client).items() if not name.startswith("_")}
    assert "step" in methods
    for name, method in methods.items():
        assert inspect.isfunction(method), name
        assert method.__doc__, name
        assert set(get_type_hints(method)) == {*inspect.signature(method).parameters, "return"} - {"self"}, name


def test_plain_client_was_written_from_the_present_async_one():
    pytest.importorskip("ruff")
    expected = runpy.run_path(str(ROOT / ".ci" / "write_client.py"))["plain_client"]()
    assert (ROOT / "client" / "_client.py").read_text(encoding="utf-8") == expected, "run .ci/write_client.py"


def test_importing_the_client_loads_no_mathematics_and_no_server():
    script = "import sys, nswhittle; print(*{'numpy', 'numba', 'polars', 'fastapi', 'sqlalchemy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
