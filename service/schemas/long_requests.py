"""Parsing a long request in pieces. The parser holds the GIL, so in one call a million arms would stop every thread."""

import time
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import Field, ValidationError, create_model

from nswhittle.core.arrays import Ints
from nswhittle.core.kernels import kernel
from nswhittle.service.schemas.observations import Column, Columns, Observation, StepRequest
from nswhittle.service.schemas.parsing import parse

Request = TypeVar("Request", bound=StepRequest)

_ITEMS_PER_PIECE = 2048
_MOST_LISTS, _LONGEST_REST = 64, 20_000  # more than any valid request has: lists, and bytes outside them
_QUOTE, _BACKSLASH, _COMMA = b'"\\,'
_OPEN_LIST, _CLOSE_LIST, _OPEN_OBJECT, _CLOSE_OBJECT = b"[]{}"


def parse_long(model: type[Request], document: bytes) -> Request:
    """The same as `parse`, which also explains a request that is not valid."""
    lists = _outermost_lists(document)
    ends = [0, *(end for cuts in lists for end in (cuts[0] + 1, cuts[-1])), len(document)]
    rest = [document[start:stop] for start, stop in zip(ends[::2], ends[1::2], strict=True)]
    if len(lists) > _MOST_LISTS or sum(map(len, rest)) > _LONGEST_REST:
        return parse(model, document)
    quick: type[Request] = _quick(model)
    try:
        request = quick.model_validate_json(b"".join(rest))  # with every list empty
        for piece in _pieces(document, lists, rest):
            _extend(vars(request), vars(quick.model_validate_json(piece)))
            time.sleep(0)  # a step needs the GIL a hundred times, and would wait out the switch interval at each
    except ValidationError:
        return parse(model, document)
    return request


@cache
def _quick(model: type[Request]) -> type[Request]:
    """Without the test of the layout, which gives clearer errors but copies every value."""
    either: Any = Annotated[Column[Observation] | Columns, Field(union_mode="left_to_right")]
    return create_model(model.__name__, __base__=model, observations=(either, ...))


def _pieces(document: bytes, lists: list[list[int]], rest: list[bytes]) -> Iterator[bytes]:
    """Requests in each of which one list holds some of its items, and the others are empty."""
    for place, cuts in enumerate(lists, 1):
        before, after = b"".join(rest[:place]), b"".join(rest[place:])
        for start, stop in pairwise(cuts):
            items = document[start + 1 : stop]
            yield before + (b"," if len(cuts) > 2 and not items.strip() else items) + after  # a stray comma must fail


def _extend(whole: dict[str, Any], part: dict[str, Any]) -> None:
    for name, value in part.items():
        if isinstance(value, list):
            whole[name] += value
        elif isinstance(value, dict):
            _extend(whole[name], value)


def _outermost_lists(document: bytes) -> list[list[int]]:
    """For each list that lies in no other, where it opens, the commas at which to cut it, and where it closes."""
    marks = np.empty(len(document) // _ITEMS_PER_PIECE + 2 * _MOST_LISTS + 2, np.int64)
    lists, cuts = [], []
    for mark in marks[: _find_marks(np.frombuffer(document, np.uint8), marks)].tolist():
        cuts.append(mark)
        if len(cuts) > 1 and document[mark] != _COMMA:
            lists.append(cuts)
            cuts = []
    return lists


@kernel
def _find_marks(text: Ints, marks: Ints) -> int:
    """Returns how many it found, or filled."""
    count = depth = items = 0
    in_text = escaped = False
    for place in range(len(text)):
        byte, is_mark = text[place], False
        if in_text:
            in_text, escaped = escaped or byte != _QUOTE, not escaped and byte == _BACKSLASH
        elif byte == _QUOTE:
            in_text = True
        elif byte == _OPEN_LIST or (depth and byte == _OPEN_OBJECT):
            depth, is_mark, items = depth + 1, depth == 0, items if depth else 0
        elif depth and byte in (_CLOSE_LIST, _CLOSE_OBJECT):
            depth, is_mark = depth - 1, depth == 1
        elif depth == 1 and byte == _COMMA:
            items += 1
            is_mark = items % _ITEMS_PER_PIECE == 0
        if is_mark and count < len(marks):
            marks[count], count = place, count + 1
    return count
