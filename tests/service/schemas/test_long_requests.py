"""Parsing in pieces gives what parsing at once gives: the same request, or the same error."""

import json
import random

import pytest

from nswhittle.service.errors import Invalid
from nswhittle.service.schemas import long_requests
from nswhittle.service.schemas.changes import CorrectionRequest
from nswhittle.service.schemas.long_requests import parse_long
from nswhittle.service.schemas.observations import DryRunRequest
from nswhittle.service.schemas.parsing import parse

COUNT = 90
ARMS = [f"{arm}{['', ']', '[', ',', '}', chr(34), chr(92), chr(92) + chr(34), 'é'][arm % 9]}" for arm in range(COUNT)]
COLUMNS = {
    "arm": [*ARMS[:-1], 17],
    "state": ["up", None, 2.5] * (COUNT // 3),
    "group": None,
    "features": {"age": list(range(COUNT)), "[": [None] * COUNT},
    "rewards": [{"up": [1, 2]}, None] * (COUNT // 2),
    "tuning": [{"window": 3}, None] * (COUNT // 2),
}
ROWS = [{"arm": arm, "state": "up", "rewards": {"up": [1, 2]}} for arm in ARMS]


@pytest.fixture(autouse=True)
def short_pieces(monkeypatch):
    monkeypatch.setattr(long_requests, "_PIECE_BYTES", 20)


def outcome(parser, document, model=DryRunRequest):
    try:
        return vars(parser(model, document))
    except Invalid as error:
        return str(error), error.facts


@pytest.mark.parametrize("observations", [COLUMNS, ROWS, []], ids=["columns", "rows", "none"])
@pytest.mark.parametrize("indent", [None, 1])
def test_a_valid_request_is_never_parsed_at_once(observations, indent, monkeypatch):
    request = {"force_out": ARMS, "observations": observations, "step": 3, "force_in": [], "budgets": [1, 2]}
    request["workers"] = {"w1": {"actions": ["call", "text"], "serves": {"village": ARMS, "language": ["Urdu"]}}}
    document = json.dumps(request, indent=indent, ensure_ascii=False).encode()
    monkeypatch.delattr(long_requests, "parse")
    assert outcome(parse_long, document) == vars(parse(DryRunRequest, document))


def test_nor_are_corrections(monkeypatch):
    document = json.dumps({"corrections": [{"step": 1, "arm": arm, "action": "call"} for arm in ARMS]}).encode()
    monkeypatch.delattr(long_requests, "parse")
    assert parse_long(CorrectionRequest, document) == parse(CorrectionRequest, document)


@pytest.mark.parametrize(
    "tail",
    [
        '"force_in": [' + "1," * 41 + "]",
        '"force_in": [' + "1," * 41 + ",1]",
        '"force_in": [' + "1," * 50 + "null]",
        '"force_in": [' + "1," * 50 + "1}",
        '"force_in": [' + "1," * 50 + "1",
        '"force_in": [1], "force_in": [' + "2," * 50 + "3]",
        '"force_in": [' + "2," * 50 + '3], "force_in": [1, 4]',
        '"force_in": [1], "observations": {"arm": [2], "state": [3]}',
        '"budgets": [' + "1," * 60 + "1]",
        ",".join(['"force_in": [1]'] * 200),
    ],
    ids=range(10),
)
def test_an_odd_request_fares_the_same(tail):
    document = f'{{"observations": [{{"arm": 1, "state": 1}}], {tail}}}'.encode()
    assert outcome(parse_long, document) == outcome(parse, document)


def test_so_does_one_with_a_byte_changed():
    small = {name: values[:9] if isinstance(values, list) else None for name, values in COLUMNS.items()}
    document, draw = json.dumps({"observations": small, "force_in": ARMS[:9]}).encode(), random.Random(0)
    for _ in range(60):
        place = draw.randrange(len(document))
        changed = document[:place] + bytes([draw.choice(b'[]{},"\\ 1')]) + document[place + 1 :]
        assert outcome(parse_long, changed) == outcome(parse, changed)


def test_a_long_invalid_request_gets_its_error_without_being_parsed_at_once_here(monkeypatch):
    document = json.dumps({"observations": [*ROWS, {"arm": "last", "state": True}]}).encode()
    monkeypatch.setattr(long_requests, "_AT_ONCE_BYTES", 1000)
    monkeypatch.delattr(long_requests, "parse")
    detail, facts = outcome(parse_long, document)
    assert (detail, facts) == outcome(parse, document)
    assert facts == {"field": "observations[90].state", "arm": "last"}
