"""Describe what this checkout offers to other programs. At a release, record it for later ones to be held to:

python tests/release/offer.py
"""

import dataclasses
import dis
import inspect
import json
from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import typer
from pydantic import BaseModel, TypeAdapter

from nswhittle.service.app import create_app
from nswhittle.service.cli import app
from nswhittle.service.runtime.settings import Settings

_UNLISTED = ["nswhittle.core.batch.Profile"]  # the first release's `Batch` needs it, though `__all__` lacked it
_PROTOCOLS = {"__len__", "__iter__", "__getitem__", "__enter__", "__exit__", "__aenter__", "__aexit__"}


def offer():
    """Plain JSON values, under the names of the files that record them."""
    parts = {
        "openapi": create_app(Settings()).openapi(),
        "commands": commands(typer.main.get_command(app)),
        "settings": Settings.model_json_schema() | {"prefix": Settings.model_config["env_prefix"]},
        "python": public_names(),
    }
    return json.loads(json.dumps(parts))


def commands(command, path="nswhittle"):
    hints = get_type_hints(command.callback) if command.params else {}
    arguments, flags = [], {}
    for each in command.params:
        schema = TypeAdapter(hints[each.name]).json_schema()
        limits = {"minimum": getattr(each, "min", None), "maximum": getattr(each, "max", None)}
        schema |= {name: limit for name, limit in limits.items() if limit is not None}
        described = {"required": each.required, "schema": schema, "variable": each.envvar}
        if each.param_type_name == "argument":
            arguments.append(described)
        else:
            flags |= dict.fromkeys([*each.opts, *each.secondary_opts], described)
    found = {path: {"arguments": arguments, "flags": flags}}
    for name, child in getattr(command, "commands", {}).items():
        found |= commands(child, f"{path} {name}")
    return found


def public_names():
    listed = [
        f"{module}.{name}" for module in ("nswhittle", "nswhittle.core") for name in import_module(module).__all__
    ]
    found = {}
    for path in [*listed, *_UNLISTED]:
        module, _, name = path.rpartition(".")
        if hasattr(import_module(module), name):
            found[path] = described(getattr(import_module(module), name))
    return found


def described(value, made_by_users=True):
    """Users only read the records that functions return, so how those are made is no part of the offer."""
    if inspect.isclass(value):
        found = {"members": _members(value, made_by_users)}
        if issubclass(value, tuple):
            found["value"] = list(value._fields)  # a program may unpack it
        if made_by_users:
            found["bases"] = [base.__name__ for base in value.__mro__[1:] if issubclass(base, Exception)]
            found["abstract"] = sorted(getattr(value, "__abstractmethods__", ()))
            found["parameters"] = _constructor(value)
        return found
    if callable(value):
        returned = _records(inspect.signature(value).return_annotation) if made_by_users else []
        members = {name: member for record in returned for name, member in _members(record, False).items()}
        return {"parameters": _parameters(value), "members": members}
    if isinstance(value, Mapping):
        return {"members": {key: {} for key in value}}
    return {"value": value}


def _records(annotation):
    if get_args(annotation):
        return [record for each in get_args(annotation) for record in _records(each)]
    if inspect.isclass(annotation) and annotation.__module__.startswith(("nswhittle.core", "nswhittle.service")):
        record = dataclasses.is_dataclass(annotation) or issubclass(annotation, tuple | BaseModel)
        return [annotation] if record else []
    return []


def _members(kind, made_by_users):
    own = [base for base in kind.__mro__ if base.__module__.partition(".")[0] not in ("builtins", "pydantic", "abc")]
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base), *_assigned(base)]}
    found = {}
    for name in sorted(names - set(dir(BaseModel)) if issubclass(kind, BaseModel) else names):
        if name in _PROTOCOLS or not name.startswith("_"):
            member = getattr(kind, name, None)
            if inspect.isfunction(member) and name not in _PROTOCOLS:
                found[name] = described(member, made_by_users)
                found[name]["parameters"] = [each for each in found[name]["parameters"] if each["name"] != "self"]
            else:
                found[name] = {"value": member} if name == "status" and isinstance(member, int) else {}
    return found


def _assigned(kind):
    """The attributes that `__init__` sets."""
    method = vars(kind).get("__init__")
    steps = dis.get_instructions(method) if inspect.isfunction(method) else []
    return [step.argval for step in steps if step.opname == "STORE_ATTR"]


def _constructor(kind):
    if issubclass(kind, BaseModel):  # it may have no signature until it is first used
        fields = kind.model_fields.items()
        named = [{"name": name, "kind": "KEYWORD_ONLY", "required": each.is_required()} for name, each in fields]
        others = {"name": "extra_data", "kind": "VAR_KEYWORD", "required": False}
        return named + [others] * (kind.model_config.get("extra") != "forbid")
    try:
        return _parameters(kind)
    except ValueError:  # it is made as its built-in base is
        return _parameters(kind.__init__)[1:]


def _parameters(function):
    found = []
    for each in inspect.signature(function).parameters.values():
        required = each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        choices = {"choices": get_args(each.annotation)} if get_origin(each.annotation) is Literal else {}
        found.append({"name": each.name, "kind": each.kind.name, "required": required} | choices)
    return found


if __name__ == "__main__":
    folder = Path(__file__).with_name(version("nswhittle"))
    folder.mkdir()  # a release's record is never rewritten
    for part, content in offer().items():
        (folder / f"{part}.json").write_text(json.dumps(content, sort_keys=True) + "\n")
