"""Newcomers who have the name and the phone of another arm, and so may be in the cohort twice."""

import re
from collections.abc import Mapping, Sequence

from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.fields import as_read
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.register.details import read_details
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.doubts import MOST_LISTED

NAME, PHONE = (re.compile(kind, re.IGNORECASE) for kind in (r"name|nom", r"phone|mobile|cell|tel\b|tél|contact"))

Texts = Mapping[str, Sequence[str | None]]  # by detail


def about_doubles(stores: Stores, cohort: Cohort, before: Directory, arms: Sequence[str], given: Texts) -> list[str]:
    """The warnings hold ids, and never a detail."""
    return [
        f"the new arm {quoted(arm)} has the same name and phone as {quoted(other)}; if they are one, use only that id"
        for arm, other in doubles_among(stores, cohort, before, arms, given)[:MOST_LISTED]
    ]


def doubles_among(
    stores: Stores, cohort: Cohort, before: Directory, arms: Sequence[str], given: Texts
) -> list[tuple[str, str]]:
    """Each such newcomer, with the arm that it doubles. `given` has a text for each of `arms`."""
    names = [each for each in cohort.settings.details if NAME.search(each) and each in given]
    phones = [each for each in cohort.settings.details if PHONE.search(each) and each in given and each not in names]
    if not (names and phones):
        return []

    def keys(texts: Texts) -> list[tuple[str, str]]:
        whole = (
            as_read("".join(str(part or "") for part in parts))
            for parts in zip(*(texts[each] for each in names), strict=True)
        )
        digits = (re.sub(r"\D", "", str(text or "")).lstrip("0") for text in texts[phones[0]])
        return list(zip(whole, digits, strict=True))

    new = {arm: key for arm, key in zip(arms, keys(given), strict=True) if all(key) and arm not in before.positions}
    if not new:
        return []
    known = read_details(stores.database, cohort, before.positions.values())
    holders = dict(zip(keys(known), before.positions, strict=True))
    return [(arm, other) for arm, key in new.items() if (other := holders.setdefault(key, arm)) != arm]
