"""Write the client's generated files. Run it after a change to the async client, or to an answer of the API.

`_client.py` is `_async_client.py` without `async` and `await`: editors follow only methods that are spelt out.
`_documents.py` is the answers of the OpenAPI description, as Python types.
"""

import json
import keyword
import re
import subprocess
import sys
import textwrap
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "client"

PLAIN_HEADING = (
    '"""The plain client. Do not edit it: `python .ci/write_client.py` writes it from `_async_client.py`."""'
)
REPLACEMENTS = {
    r'\A""".*"""': PLAIN_HEADING,
    r"\b(async|await) ": "",
    r"\bAsync(?=[A-Z])": "",
    r"\basyncio\b": "time",
    r"\b(__)?a(close|enter__|exit__)\b": r"\1\2",
}

DOCUMENTS_HEADING = '''
"""The service's answers. Do not edit them: `python .ci/write_client.py` writes them from the OpenAPI description.

A TypedDict is a plain dictionary at run time. The service's `/docs` page describes each field.
"""

from typing import Any, NotRequired

from typing_extensions import TypedDict

from ._answers import Answer
'''
# The classes whose fields are attributes, each with the schemas that it reads.
ANSWERS = {
    "Cohort": ["CohortView", "ImportView"],
    "Decision": ["DecisionView", "DryRunView"],
    "Arm": ["ArmRow"],
    "ArmDetail": ["ArmView"],
    "Corrected": ["Corrected"],
    "Health": ["HealthView"],
    "Learned": ["LearnedView"],
    "Outlook": ["OutlookView"],
    "Received": ["Received"],
    "Registered": ["Registered"],
    "Replay": ["ReplayView"],
    "Report": ["ReportView"],
}
BASES = {"ArmDetail": "Arm"}
DICTIONARIES = ["AgreementView", "Benefit", "CorrectionView", "DeliveryView", "EventView", "InboxEvent", "StepView"]
SCALARS = {"string": "str", "integer": "int", "number": "float", "boolean": "bool", "null": "None"}
BLANKS = {"string": "", "integer": 0, "number": 0.0, "boolean": False, "array": [], "object": {}}


class Documents:
    """The source of each class, after those of the classes that it names."""

    def __init__(self, schemas: dict) -> None:
        self.schemas, self.classes = schemas, {}
        self.released = {}  # each public name, as the first release that had it recorded it
        for record in sorted(ROOT.glob("tests/release/*/python.json"), reverse=True):
            self.released |= json.loads(record.read_text(encoding="utf-8"))

    def answer(self, name: str) -> None:
        """A field added since the class's first release has a default, so that an older service can still be read."""
        schemas, base = [self.schemas[each] for each in ANSWERS[name]], BASES.get(name)
        inherited = self.schemas[ANSWERS[base][0]]["properties"] if base else {}
        always = required = set(schemas[0]["required"])
        if released := self.released.get(f"nswhittle.{name}"):
            required = always & {each["name"] for each in released["parameters"] if each["required"]}
        lines = []
        for field, schema in {key: value for each in schemas for key, value in each["properties"].items()}.items():
            if "$ref" in schema and field not in always:
                schema = {"anyOf": [schema, {"type": "null"}], "description": schema.get("description", "")}
            if field not in inherited:
                lines.append(f"{field}: {self.type(schema)}" + f" = {self.blank(schema)!r}" * (field not in required))
                lines += _docstring(schema)
        self.classes[name] = _class(name, base or "Answer", schemas[0], lines)

    def dictionary(self, title: str) -> str:
        schema, name = self.schemas[title], title.removesuffix("-Output")
        if "properties" not in schema:
            return self.type(schema)
        if name not in self.classes:
            fields = {
                field: self.type(each) if field in schema.get("required", ()) else f"NotRequired[{self.type(each)}]"
                for field, each in schema["properties"].items()
            }
            if any(map(keyword.iskeyword, fields)):
                members = ", ".join(f"{field!r}: {kind}" for field, kind in fields.items())
                self.classes[name] = f"{name} = TypedDict({name!r}, {{{members}}})"
            else:
                self.classes[name] = _class(name, "TypedDict", schema, [": ".join(each) for each in fields.items()])
        return name

    def type(self, schema: dict) -> str:
        """A choice among words is any text, as a newer service may know more of them."""
        if "$ref" in schema:
            return self.dictionary(_title(schema))
        if branches := _branches(schema):
            return self.union(branches)
        if schema.get("type") == "array":
            return f"list[{self.union(schema.get('prefixItems') or [schema.get('items', {})], named=False)}]"
        if schema.get("type") == "object":
            values = [*schema.get("patternProperties", {}).values(), schema.get("additionalProperties")]
            return f"dict[str, {self.union([each for each in values if isinstance(each, dict)] or [{}])}]"
        return SCALARS.get(schema.get("type"), "Any")

    def union(self, branches: list[dict], named: bool = True) -> str:
        """With `named`, text or an integer is a name, which may be sent as either and comes back as text."""
        kinds = list(dict.fromkeys(map(self.type, branches)))
        needless = "float" in kinds or (named and "str" in kinds)
        return " | ".join(kind for kind in kinds if not (kind == "int" and needless))

    def blank(self, schema: dict) -> object:
        if "$ref" in schema:
            return self.blank(self.schemas[_title(schema)])
        if "default" in schema:
            return schema["default"]
        if branches := _branches(schema):
            return None if {"type": "null"} in branches else self.blank(branches[0])
        if "properties" in schema:
            return {field: self.blank(schema["properties"][field]) for field in schema.get("required", ())}
        return schema["enum"][0] if "enum" in schema else BLANKS.get(schema.get("type"))


def _title(reference: dict) -> str:
    return reference["$ref"].rpartition("/")[2]


def _branches(schema: dict) -> list[dict]:
    return schema.get("anyOf", []) + schema.get("oneOf", [])


def _docstring(schema: dict) -> list[str]:
    summary = " ".join(schema.get("description", "").partition("\n\n")[0].split())
    padded = f"{summary} " if summary.endswith('"') else summary
    return textwrap.wrap(f'"""{padded}"""', 116) if summary else []


def _class(name: str, base: str, schema: dict, lines: list[str]) -> str:
    return "\n    ".join([f"class {name}({base}):", *_docstring(schema), *lines])


def documents(openapi: dict) -> str:
    found = Documents(openapi["components"]["schemas"])
    for name in ANSWERS:
        found.answer(name)
    for title in DICTIONARIES:
        found.dictionary(title)
    return _tidied("\n\n\n".join([DOCUMENTS_HEADING, *found.classes.values()]), "_documents.py")


def plain_client() -> str:
    source = (FOLDER / "_async_client.py").read_text(encoding="utf-8")
    for pattern, replacement in REPLACEMENTS.items():
        source = re.sub(pattern, replacement, source)
    return _tidied(source, "_client.py")


def _tidied(source: str, file: str) -> str:
    for task in (["check", "--fix-only"], ["format"]):
        command = [sys.executable, "-m", "ruff", *task, "--quiet", "--stdin-filename", str(FOLDER / file)]
        source = subprocess.run(command, input=source, capture_output=True, encoding="utf-8", check=True).stdout
    return source


def generated() -> dict[Path, str]:
    from nswhittle.service.app import create_app
    from nswhittle.service.runtime.settings import Settings

    return {
        FOLDER / "_client.py": plain_client(),
        FOLDER / "_documents.py": documents(create_app(Settings()).openapi()),
    }


class _Placeholder(ModuleType):
    """The service imports the client's package, which may name a class that is not written yet."""

    def __getattr__(self, name: str) -> type:
        if not name[0].isupper():
            raise AttributeError(name)
        return type(name, (), {})


if __name__ == "__main__":
    sys.modules.update({name: _Placeholder(name) for name in ("nswhittle._client", "nswhittle._documents")})
    for path, source in generated().items():
        path.write_text(source, encoding="utf-8")
