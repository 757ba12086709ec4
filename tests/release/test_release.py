"""All that a release offered is still offered, and the comparison that says so can fail."""

import copy
import json
from pathlib import Path
from typing import Literal, NamedTuple

import pytest

from nswhittle.core import Policy
from tests.release.breaks import breaks
from tests.release.offer import described, offer

RECORDS = sorted(Path(__file__).parent.glob("*/*.json"))
FIRST = {path.stem: json.loads(path.read_text()) for path in RECORDS if path.parent.name == "0.1.0"}
GONE = object()
STEPS, SCHEMAS = "paths|/v1/cohorts/{cohort}/steps", "components|schemas"


@pytest.fixture(scope="module")
def current():
    return offer()


def changed(part, path, value):
    """The first release's record, with one value replaced."""
    target = whole = copy.deepcopy(FIRST[part])
    *way, last = (int(key[1:]) if key.startswith("#") else key for key in path.split("|"))
    for key in way:
        target = target[key]
    if value is GONE:
        del target[last]
    else:
        target[last] = value
    return whole


def test_every_part_of_the_offer_is_recorded(current):
    assert FIRST.keys() == current.keys()


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_nothing_that_a_release_offered_is_removed_or_narrowed(record, current):
    found = breaks(record.stem, json.loads(record.read_text()), current[record.stem])
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("part", "path", "value", "complaint"),
    [
        ("openapi", f"{STEPS}|post", GONE, "POST /v1/cohorts/{cohort}/steps is gone"),
        ("openapi", f"{STEPS}|post|responses|409", GONE, "409 is gone"),
        ("openapi", f"{STEPS}|get|parameters|#1", GONE, "query parameter offset is gone"),
        ("openapi", f"{STEPS}|get|parameters|#1|required", True, "offset is now required"),
        ("openapi", f"{STEPS}|get|parameters|#2|schema|maximum", 999, "limit has a tighter maximum"),
        ("openapi", f"{SCHEMAS}|Observation|properties|eligible", GONE, "observations[].eligible is gone"),
        ("openapi", f"{SCHEMAS}|Observation|properties|state", {"type": "string"}, "state no longer takes null"),
        ("openapi", f"{SCHEMAS}|StepRequest|required", ["observations", "step"], "step is now required"),
        ("openapi", f"{SCHEMAS}|PlainPolicy|properties|kind|enum|#2", GONE, "no longer takes round-robin"),
        ("openapi", f"{SCHEMAS}|ReplayView|properties|progress", GONE, "progress is gone"),
        ("openapi", f"{SCHEMAS}|ReplayView|properties|id|type", ["string", "null"], "id may now be null"),
        ("openapi", f"{SCHEMAS}|ReplayView|properties|status|enum|#3", GONE, "status is never done"),
        ("openapi", f"{SCHEMAS}|ReplayView|required|#0", GONE, "id may now be left out"),
        ("commands", "nswhittle keys revoke", GONE, "nswhittle keys revoke is gone"),
        ("commands", "nswhittle serve|flags|--workers", GONE, "serve --workers is gone"),
        ("commands", "nswhittle serve|flags|--port|schema|minimum", 1, "--port has a tighter minimum"),
        ("commands", "nswhittle serve|flags|--port|required", True, "--port is now required"),
        ("commands", "nswhittle export|arguments|#0", GONE, "is gone"),
        ("settings", "properties|redis_prefix", GONE, "redis_prefix is gone"),
        ("settings", "properties|log_level|enum|#0", GONE, "no longer takes debug"),
        ("settings", "properties|max_arms|default", 1000, "max_arms no longer defaults"),
        ("python", "nswhittle.simulate", GONE, "nswhittle.simulate is gone"),
        ("python", "nswhittle.AsyncClient|members|void_step", GONE, "AsyncClient.void_step is gone"),
        ("python", "nswhittle.Decision|members|price", GONE, "Decision.price is gone"),
        ("python", "nswhittle.core.Learner|members|roster", GONE, "Learner.roster is gone"),
        ("python", "nswhittle.core.Learner|members|step|members|activate", GONE, "step.activate is gone"),
        ("python", "nswhittle.core.POLICIES|members|wiql", GONE, "POLICIES.wiql is gone"),
        ("python", "nswhittle.core.UNSEEN|value", -7, "UNSEEN is no longer"),
        ("python", "nswhittle.Invalid|bases", ["Exception"], "Invalid is no longer a Refusal"),
    ],
)
def test_planted_break_is_found(part, path, value, complaint):
    assert any(complaint in each for each in breaks(part, FIRST[part], changed(part, path, value)))


@pytest.mark.parametrize(
    ("part", "path", "value"),
    [
        ("openapi", f"{STEPS}|post|responses|423", {}),
        ("openapi", f"{STEPS}|get|parameters|#2|schema", {"type": "number", "maximum": 5000}),
        ("openapi", f"{SCHEMAS}|Observation|properties|note", {"type": "string"}),
        ("openapi", f"{SCHEMAS}|Observation|required", ["arm"]),
        ("openapi", f"{SCHEMAS}|ReplayView|properties|error", {"type": "string"}),
        ("commands", "nswhittle export|arguments|#0|required", False),
        ("settings", "properties|max_arms|default", 10**9),
    ],
)
def test_addition_or_widening_is_no_break(part, path, value):
    assert not breaks(part, FIRST[part], changed(part, path, value))


def released(cohort, step=1, *, sort: Literal["index", "arm"] = "index", **options): ...
def fewer_choices(cohort, step=1, *, sort: Literal["index"] = "index", **options): ...


@pytest.mark.parametrize(
    ("later", "is_break"),
    [
        (lambda cohort="calls", step=2, budget=3, sort="arm", *, more=0, **others: None, False),
        (lambda name, step=1, *, sort="index", **options: None, True),
        (lambda cohort, /, step=1, *, sort="index", **options: None, True),
        (lambda cohort, budget=3, step=1, *, sort="index", **options: None, True),
        (lambda cohort, step, *, sort="index", **options: None, True),
        (lambda cohort, *, step=1, sort="index", **options: None, True),
        (lambda cohort, step=1, *, sort="index": None, True),
        (lambda cohort, step=1, *, sort="index", budget, **options: None, True),
        (fewer_choices, True),
    ],
)
def test_signature_breaks_if_an_old_call_would_fail(later, is_break):
    assert bool(breaks("python", {"f": described(released)}, {"f": described(later)})) == is_break


def test_longer_tuple_and_new_abstract_method_are_breaks(monkeypatch):
    class Profile(NamedTuple):
        arms: list
        values: list
        since: int = 0

    monkeypatch.setattr(Policy, "__abstractmethods__", frozenset({"rank", "drift"}))
    later = {"nswhittle.core.batch.Profile": described(Profile), "nswhittle.core.Policy": described(Policy)}
    assert breaks("python", FIRST["python"], FIRST["python"] | later) == [
        "nswhittle.core.Policy: subclasses must now write drift",
        "nswhittle.core.batch.Profile is no longer ['arms', 'values']",
    ]
