"""What a later offer has removed or narrowed, one sentence for each. Additions and wider limits are no breaks."""

from tests.release.schemas import Schemas

_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_NAMED = ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")
_TUNING = {"settings.snapshot_interval"}  # its default changes what a step costs, and no answer


def breaks(part, old, new):
    compare = {"openapi": _routes, "commands": _commands, "settings": _settings, "python": _names}[part]
    return list(dict.fromkeys(compare(old, new)))


def _kept(old, new, place, found):
    """The pairs that are in both. The others are noted in `found`."""
    found += [f"{place}{name} is gone" for name in old if name not in new]
    return [(f"{place}{name}", old[name], new[name]) for name in old if name in new]


def _inputs(old, new, place, schemas):
    """Parameters, flags or arguments, by name."""
    found = [
        f"{place}{name} is now required"
        for name, each in new.items()
        if each.get("required") and not old.get(name, {}).get("required")
    ]
    for name, one, other in _kept(old, new, place, found):
        found += schemas(one, other).input_breaks(one["schema"], other["schema"], name)
        if one.get("variable") not in (None, other.get("variable")):
            found.append(f"{name} no longer reads {one['variable']}")
    return found


def _routes(old, new):
    found, schemas = [], Schemas(old, new)
    for route, one, other in _kept(_operations(old), _operations(new), "", found):
        if one["operationId"] != other["operationId"]:  # generated clients name their methods by it
            found.append(f"{route} is no longer called {one['operationId']}")
        found += _inputs(_parameters(one), _parameters(other), f"{route}: ", lambda *_: schemas)
        bodies = [each.get("requestBody", {}) for each in (one, other)]
        if bodies[1].get("required") and not bodies[0].get("required"):
            found.append(f"{route}: a body is now required")
        for place, body, later in _kept(*map(_content, bodies), f"{route}: body ", found):
            found += schemas.input_breaks(body, later, place)
        for status, *answers in _kept(one["responses"], other["responses"], f"{route}: ", found):
            _kept(*(answer.get("headers", {}) for answer in answers), f"{status} header ", found)
            for place, answer, later in _kept(*map(_content, answers), f"{status} ", found):
                found += schemas.output_breaks(answer, later, place)
    return found


def _operations(document):
    return {f"{verb.upper()} {path}": each for path, verbs in document["paths"].items() for verb, each in verbs.items()}


def _parameters(operation):
    return {f"{each['in']} parameter {each['name']}": each for each in operation.get("parameters", ())}


def _content(message):
    return {media_type: each.get("schema", {}) for media_type, each in message.get("content", {}).items()}


def _commands(old, new):
    def inputs(command):
        return command["flags"] | {f"argument {number}": each for number, each in enumerate(command["arguments"], 1)}

    found = []
    for command, one, other in _kept(old, new, "", found):
        later = {name: _as_typed(each) for name, each in inputs(other).items()}
        found += _inputs(inputs(one), later, f"{command} ", lambda a, b: Schemas(a["schema"], b["schema"]))
    return found


def _as_typed(flag):
    """All that is typed is text, so a flag that takes any text takes a number too."""
    takes_any = {"type": "string"} in flag["schema"].get("anyOf", [flag["schema"]])
    return flag | {"schema": {}} if takes_any else flag


def _settings(old, new):
    found = Schemas(old, new).input_breaks(old, new, "settings")
    if old["prefix"] != new["prefix"]:
        found.append(f"settings no longer start with {old['prefix']}")
    for name, one, other in _kept(old["properties"], new["properties"], "settings.", found):
        was, now = one.get("default"), other.get("default")
        if was != now and name not in _TUNING and not (name.startswith("settings.max_") and now > was):
            found.append(f"{name} no longer defaults to {was}")
    return found


def _names(old, new, place=""):
    found = []
    for name, one, other in _kept(old, new, place, found):
        if "value" in one and one["value"] != other.get("value"):
            found.append(f"{name} is no longer {one['value']}")
        found += [
            f"{name} is no longer a {base}" for base in one.get("bases", ()) if base not in other.get("bases", ())
        ]
        demanded = [method for method in other.get("abstract", ()) if method not in one.get("abstract", ())]
        found += [f"{name}: subclasses must now write {method}" for method in demanded]
        if "parameters" in one and "parameters" in other:
            found += _calls(one["parameters"], other["parameters"], name)
        elif "parameters" in one or "parameters" in other:
            found.append(f"{name} has changed between a function and a value")
        found += _names(one.get("members", {}), other.get("members", {}), f"{name}.")
    return found


def _calls(old, new, name):
    found, matched = [], []
    positions = [each for each in new if each["kind"] in _POSITIONAL]
    for position, one in enumerate(old):
        if one["kind"] in _POSITIONAL:
            candidates = positions[position : position + 1]
        else:
            candidates = [each for each in new if each["kind"] in (_NAMED if one["kind"] in _NAMED else [one["kind"]])]
        if one["kind"] in _NAMED:
            candidates = [each for each in candidates if each["name"] == one["name"] and each["kind"] in _NAMED]
        if not candidates:
            found.append(f"{name}: the parameter {one['name']} is gone or has moved")
            continue
        matched.append(other := candidates[0])
        if other["required"] and not one["required"]:
            found.append(f"{name}: {one['name']} is now required")
        if "choices" in other and not ("choices" in one and set(one["choices"]) <= set(other["choices"])):
            found.append(f"{name}: {one['name']} has fewer choices")
    return found + [
        f"{name}: {each['name']} is now required" for each in new if each["required"] and each not in matched
    ]
