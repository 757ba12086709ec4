"""Users' text as it stands in a message: short, on one line, and free of control characters."""

import json
from collections.abc import Collection
from itertools import islice


def shown(text: object, limit: int = 60) -> str:
    text = str(text)
    short = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text[:limit])
    return short + "…" * (len(text) > limit)


def quoted(value: object) -> str:
    """Text in quotes, and any other value as JSON would have it."""
    return f'"{shown(value)}"' if isinstance(value, str) else shown(json.dumps(value, default=str))


def listed(names: Collection[str], limit: int = 20) -> str:
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(map(shown, islice(names, limit))) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
