"""Parsing a long request in pieces. The parser holds the GIL, so in one call a million arms would stop every thread.

A piece is the whole request with each long list cut down to its first item, except that one list has some more. A
model's checks therefore see only a piece at a time: what concerns a long list as a whole belongs in the use case.
"""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from pkgutil import resolve_name
from typing import Annotated, Any, cast

import numpy as np
from pydantic import BaseModel, Field, ValidationError, create_model

from nswhittle.core.arrays import Ints
from nswhittle.core.kernels import kernel
from nswhittle.service.errors import Invalid
from nswhittle.service.schemas.observations import Column, Columns, Observation, StepRequest
from nswhittle.service.schemas.parsing import Model, parse

_PIECE_BYTES = 50_000
_AT_ONCE_BYTES = 1_000_000  # some tens of milliseconds
_GIVING_WAY_BYTES = 4_000_000  # a shorter request is over too soon to hold anyone up, and pauses would slow it
_ITEMS_COMPARED = 200
_QUOTE, _BACKSLASH, _COMMA = b'"\\,'
_OPEN_LIST, _CLOSE_LIST, _OPEN_OBJECT, _CLOSE_OBJECT = b"[]{}"
_one_child = threading.Lock()  # each takes the memory of a whole request


def parse_long(model: type[Model], document: bytes) -> Model:
    """The same as `parse`. What fails in pieces is parsed at once for its error, in another process if it is long."""
    if (request := _in_pieces(model, document)) is not None:
        return request
    if len(document) > _AT_ONCE_BYTES:
        command = [sys.executable, "-P", "-m", __name__, f"{model.__module__}:{model.__qualname__}"]
        with _one_child:
            answer = subprocess.run(command, input=document, capture_output=True).stdout
        if answer:
            detail, facts = json.loads(answer)
            raise Invalid(detail, **facts)
    return parse(model, document)


def _in_pieces(model: type[Model], document: bytes) -> Model | None:
    lists = _long_lists(document)
    ends = [0, *(end for cuts in lists for end in (cuts[0], cuts[-1])), len(document)]
    rest = [document[start:stop] for start, stop in zip(ends[::2], ends[1::2], strict=True)]
    longest = max((stop - start for cuts in lists for start, stop in pairwise(cuts)), default=0)
    if sum(map(len, rest)) + longest > _AT_ONCE_BYTES:
        return None
    read = _quick(model, repeats=True).model_validate_json
    try:
        request, outline = read(b"".join(rest)), read(b"".join(rest))
        for place, cuts in enumerate(lists, 1):
            before, after = b"".join(rest[:place]), b"".join(rest[place:])
            first_items = document[cuts[0] : cuts[1]].split(b",", _ITEMS_COMPARED)
            read = _quick(model, repeats=len(set(first_items)) < len(first_items)).model_validate_json
            for start, stop in pairwise(cuts):
                for whole, more in _grown(request, outline, read(before + document[start:stop] + after)):
                    whole += more
                if len(document) > _GIVING_WAY_BYTES:
                    # A step needs the GIL a hundred times, and would wait out the switch interval at each.
                    time.sleep(0)
    except ValidationError:
        return None
    return cast(Model, request) if _is_within_lengths(request) else None


@cache
def _quick(model: type[BaseModel], repeats: bool) -> type[BaseModel]:
    """The model for a piece. A step is read without the test of its layout, which copies every value.

    The parser's cache of strings makes a list of states quicker to read, and a list of distinct names far slower.
    """
    either: Any = Annotated[Column[Observation] | Columns, Field(union_mode="left_to_right")]
    fields: Any = {"observations": (either, Field(default_factory=list))} if issubclass(model, StepRequest) else {}
    if repeats and not fields:
        return model
    return create_model(model.__name__, __base__=model, __cls_kwargs__={"cache_strings": repeats}, **fields)


def _grown(whole: Any, outline: Any, piece: Any) -> Iterator[tuple[list[Any], list[Any]]]:
    """The list of `whole` that is longer in `piece` than in `outline`, and the items by which."""
    if isinstance(piece, BaseModel):
        whole, outline, piece = vars(whole), vars(outline), vars(piece)
    if isinstance(piece, list) and len(piece) > len(outline):
        yield whole, piece[len(outline) :]
    elif isinstance(piece, dict):
        for name, part in piece.items():
            if part != outline[name]:
                yield from _grown(whole[name], outline[name], part)


def _is_within_lengths(request: BaseModel) -> bool:
    return all(
        len(value) <= getattr(limit, "max_length", len(value))
        for name, value in request
        if isinstance(value, list)
        for limit in type(request).model_fields[name].metadata
    )


def _long_lists(document: bytes) -> list[list[int]]:
    """For each long list that lies in no other: its first comma, the commas at which to cut it, and where it closes."""
    marks = np.empty(3 * (len(document) // _PIECE_BYTES + 1), np.int64)
    lists, cuts = [], []
    for mark in marks[: _find_marks(np.frombuffer(document, np.uint8), marks, _PIECE_BYTES)].tolist():
        cuts.append(mark)
        if document[mark] != _COMMA:
            lists.append(cuts)
            cuts = []
    return lists


@kernel
def _find_marks(text: Ints, marks: Ints, piece: int) -> int:
    """Returns how many it found."""
    count = kept = depth = 0  # `kept` marks belong to lists that have closed
    in_text = escaped = False
    for place in range(len(text)):
        byte = text[place]
        if in_text:
            in_text, escaped = escaped or byte != _QUOTE, not escaped and byte == _BACKSLASH
        elif byte == _QUOTE:
            in_text = True
        elif byte == _OPEN_LIST or (depth and byte == _OPEN_OBJECT):
            depth += 1
        elif depth == 1 and byte == _COMMA and (count == kept or place - marks[count - 1] >= piece):
            marks[count], count = place, count + 1
        elif depth and byte in (_CLOSE_LIST, _CLOSE_OBJECT):
            depth -= 1
            if depth == 0:
                if count > kept + 1:
                    marks[count], kept = place, count + 1
                count = kept
    return kept


if __name__ == "__main__":
    try:
        parse(resolve_name(sys.argv[1]), sys.stdin.buffer.read())
    except Invalid as refusal:
        print(json.dumps([str(refusal), refusal.facts]))
