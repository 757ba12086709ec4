"""Parsing in pieces gives what parsing at once gives: the same request, or the same error."""

import json
import random

import pytest

from nswhittle.service.errors import Invalid
from nswhittle.service.schemas import long_requests
from nswhittle.service.schemas.long_requests import parse_long
from nswhittle.service.schemas.observations import DryRunRequest
from nswhittle.service.schemas.parsing import parse

COUNT = 9000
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


def outcome(parser, document):
    try:
        return vars(parser(DryRunRequest, document))
    except Invalid as error:
        return str(error)


@pytest.mark.parametrize("observations", [COLUMNS, ROWS, []], ids=["columns", "rows", "none"])
@pytest.mark.parametrize("indent", [None, 1])
def test_a_valid_request_is_never_parsed_at_once(observations, indent, monkeypatch):
    request = {"force_out": ARMS, "observations": observations, "step": 3, "force_in": [], "budgets": [1, 2]}
    document = json.dumps(request, indent=indent, ensure_ascii=False).encode()
    monkeypatch.delattr(long_requests, "parse")
    assert outcome(parse_long, document) == vars(parse(DryRunRequest, document))


@pytest.mark.parametrize(
    "tail",
    [
        '"force_in": [' + "1," * 4096 + "]",
        '"force_in": [' + "1," * 4096 + ",1]",
        '"force_in": [' + "1," * 5000 + "null]",
        '"force_in": [' + "1," * 5000 + "1}",
        '"force_in": [' + "1," * 5000 + "1",
        '"force_in": [1], "force_in": [' + "2," * 5000 + "3]",
        '"force_in": [1], "observations": {"arm": [2], "state": [3]}',
        '"budgets": [' + "1," * 4096 + "1]",
        ",".join(['"force_in": [1]'] * 200),
    ],
    ids=range(9),
)
def test_an_odd_request_fares_the_same(tail):
    document = f'{{"observations": [{{"arm": 1, "state": 1}}], {tail}}}'.encode()
    assert outcome(parse_long, document) == outcome(parse, document)


def test_so_does_one_with_a_byte_changed():
    small = {name: values[:3] if isinstance(values, list) else None for name, values in COLUMNS.items()}
    document, draw = json.dumps({"observations": small, "force_in": ARMS[:9]}).encode(), random.Random(0)
    for _ in range(100):
        place = draw.randrange(len(document))
        changed = document[:place] + bytes([draw.choice(b'[]{},"\\ 1')]) + document[place + 1 :]
        assert outcome(parse_long, changed) == outcome(parse, changed)
