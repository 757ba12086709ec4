"""Compare two JSON schemas: does the new one take all that the old one took, or give all that it gave?"""

import math

_LOWER = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
_UPPER = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")
_PARTS = ("items", "additionalProperties", "propertyNames")


class Schemas:
    """`old` and `new` are the documents in which references are looked up."""

    def __init__(self, old, new):
        self._old, self._new = old, new

    def input_breaks(self, old, new, place):
        olds, news = _branches(old, self._old), _branches(new, self._new)
        found = []
        for one in olds:
            tried = [self._input(one, other, place) for other in news if _within(one, other)]
            found += min(tried, key=len, default=[f"{place} no longer takes {one.get('type', 'any value')}"])
        return found

    def output_breaks(self, old, new, place):
        """New fields and new names in a list of choices are additions. A new type, null included, is a break.

        A type marked `x-only-with` comes only with a setting that no older program can have asked for.
        """
        olds = _branches(old, self._old)
        news = [each for each in _branches(new, self._new) if "x-only-with" not in each]
        strange = [other for other in news if not any(_within(other, one) for one in olds)]
        found = [f"{place} may now be {other.get('type', 'any value')}" for other in strange]
        for one in olds:
            tried = [self._output(one, other, place) for other in news if _within(other, one)]
            found += min(tried, key=len, default=[] if one.get("type") == "null" else [f"{place} has changed type"])
        return found

    def _input(self, old, new, place):
        found = [f"{place} has a tighter {key}" for key in _LOWER if new.get(key, -math.inf) > _bound(old, key, -1)]
        found += [f"{place} has a tighter {key}" for key in _UPPER if new.get(key, math.inf) < _bound(old, key, 1)]
        found += [
            f"{place} has another {key}"
            for key in ("pattern", "multipleOf")
            if new.get(key, old.get(key)) != old.get(key)
        ]
        if "enum" in new and not ("enum" in old and old["enum"][0] in new["enum"]):
            found.append(f"{place} no longer takes {old['enum'][0] if 'enum' in old else 'every value'}")
        newly_required = [name for name in new.get("required", ()) if name not in old.get("required", ())]
        found += [f"{place}.{name} is now required" for name in newly_required]
        if new.get("additionalProperties") is False and old.get("additionalProperties") is not False:
            found.append(f"{place} no longer takes other fields")
        for key in _PARTS:
            if key not in old and isinstance(new.get(key), dict):
                found += self.input_breaks({}, new[key], f"{place}[]")
        return found + self._inside(old, new, place, self.input_breaks)

    def _output(self, old, new, place):
        found = []
        if "enum" in old and "enum" in new and old["enum"] != new["enum"]:
            found.append(f"{place} is never {old['enum'][0]}")
        optional = [name for name in old.get("required", ()) if name not in new.get("required", ())]
        found += [f"{place}.{name} may now be left out" for name in optional if name in new.get("properties", ())]
        return found + self._inside(old, new, place, self.output_breaks)

    def _inside(self, old, new, place, compare):
        found = []
        for name, field in old.get("properties", {}).items():
            if name in new.get("properties", {}):
                found += compare(field, new["properties"][name], f"{place}.{name}")
            else:
                found.append(f"{place}.{name} is gone")
        for key in _PARTS:
            if isinstance(old.get(key), dict) and isinstance(new.get(key), dict):
                found += compare(old[key], new[key], f"{place}[]")
        for one, other in zip(old.get("prefixItems", ()), new.get("prefixItems", ()), strict=False):
            found += compare(one, other, f"{place}[]")
        return found


def _branches(schema, document):
    """The schema's alternatives, each with one type and at most one choice."""
    if "$ref" in schema:
        target = document
        for key in schema["$ref"].split("/")[1:]:
            target = target[key]
        return _branches(target | _without(schema, "$ref"), document)
    for key in ("anyOf", "oneOf"):
        if key in schema:
            return [branch for each in schema[key] for branch in _branches(_without(schema, key) | each, document)]
    if isinstance(schema.get("type"), list):
        return [branch for kind in schema["type"] for branch in _branches(schema | {"type": kind}, document)]
    choices = [schema["const"]] if "const" in schema else schema.get("enum")
    return [schema | {"enum": [choice]} for choice in choices] if choices else [schema]


def _without(schema, key):
    return {name: value for name, value in schema.items() if name != key}


def _within(one, other):
    return other.get("type") in (None, one.get("type")) or (one.get("type"), other["type"]) == ("integer", "number")


def _bound(schema, key, side):
    """An exclusive bound is also an inclusive one."""
    return schema.get(key, schema.get(f"exclusive{key.capitalize()}", side * math.inf))
