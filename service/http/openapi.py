"""The OpenAPI description, with the bodies that FastAPI does not see, in a form that generators of clients can use."""

import json
from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from nswhittle.service.http.bodies import BODY_MODELS
from nswhittle.service.http.problems import ProblemDocument

_REFERENCE = "#/components/schemas/{model}"


def describe_bodies(app: FastAPI) -> None:
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        if app.openapi_schema is None:
            app.openapi_schema = _with_bodies(generate())
        return app.openapi_schema

    app.openapi = openapi  # type: ignore[method-assign]


def _with_bodies(document: dict[str, Any]) -> dict[str, Any]:
    """A model that answers hold too gets a second schema for them, in which its fields are all there."""
    models = [(model, "validation") for model in (*BODY_MODELS, ProblemDocument)]
    bodies = models_json_schema(models, ref_template=_REFERENCE)[1]["$defs"]  # type: ignore[arg-type]
    answers = document["components"]["schemas"]
    shared = bodies.keys() & answers.keys()
    renamed = {name: f"{name}-Output" if name in shared else name for name in answers}
    text = json.dumps({renamed[name]: schema for name, schema in answers.items()})
    for name in shared:
        old, new = (json.dumps(_REFERENCE.format(model=each)) for each in (name, renamed[name]))
        text = text.replace(old, new)
    for schema in bodies.values():
        for field in schema.get("properties", {}).values():
            _describe_default(field)
    document["components"]["schemas"] = dict(sorted((json.loads(text) | bodies).items()))
    return document


def _describe_default(field: dict[str, Any]) -> None:
    """In words, since generators such as openapi-typescript take a field with a `default` as required."""
    if (default := field.pop("default", None)) is not None:
        field["description"] = f"{field.get('description', '')}. Default: `{json.dumps(default)}`"
