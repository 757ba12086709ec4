"""A refusal as a page shows it."""

import re
from dataclasses import dataclass

from nswhittle.service.errors import Refusal
from nswhittle.service.traces.review import remarks_of

_SETTING = re.compile(r"^([a-z_]+)(?:\[\d+\]|\.[^:]*?)*: ")  # as a message starts with it, such as `rules.cooldown: `
_LABELS = {
    "missing": "Codes for “not seen”",
    "yes": "More words for “we acted”",
    "no": "More words for “we did not”",
    "where": "Keep only rows",
    "unread": "Columns to leave unread",
    "year_starts": "First month of your year",
    "webhook": "Where lists are posted",
    "control": "Control share",
    "reading": "How sheets are read",
    "past_action": "Actions",
}


@dataclass(frozen=True)
class Trouble:
    """A refusal without the name of a flag or a setting."""

    lines: list[str]

    @classmethod
    def of(cls, refusal: Refusal) -> "Trouble":
        lines = (line for remark in remarks_of(refusal) for line in remark.message.split("\n"))
        return cls([_SETTING.sub(_labelled, line) for line in lines])


def _labelled(setting: re.Match[str]) -> str:
    return f"{_LABELS.get(setting[1], setting[1].replace('_', ' '))}: "
