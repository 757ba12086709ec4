"""Reading the register as it stands now, with what it was told since the last step."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from nswhittle.core.actions import NO_LABEL, label_profile
from nswhittle.core.arrays import ABSENT, Arrays, Bools, Ints
from nswhittle.core.roster import Roster
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.register.details import read_details, search_details
from nswhittle.service.store.register.facts import laid_over, unset_facts
from nswhittle.service.store.register.registered import waiting_facts
from nswhittle.service.store.stores import Stores

_PHONE = re.compile(r"\+?[\d\s()./-]+")
_NOT_DIGITS, _ACCENTS = re.compile(r"\D"), re.compile("[\u0300-\u036f]")
_FEWEST_DIGITS = 4


class Entry(NamedTuple):
    details: dict[str, str | None]
    labels: dict[str, str | None]
    opted_out: bool


def entries_of(stores: Stores, cohort: Cohort, directory: Directory, roster: Roster, positions: Ints) -> list[Entry]:
    details, labels = read_details(stores.database, cohort, positions), {}
    if cohort.settings.labels:
        facts = present_facts(stores, cohort, directory, roster)
        labels = {
            name: label_texts(facts[label_profile(name)][positions], directory) for name in cohort.settings.labels
        }
    return [
        Entry(
            {name: texts[row] for name, texts in details.items()},
            {name: texts[row] for name, texts in labels.items()},
            position in directory.opted_out,
        )
        for row, position in enumerate(positions.tolist())
    ]


def label_texts(codes: Ints, directory: Directory) -> list[str | None]:
    return [None if code == NO_LABEL else directory.label_values[code] for code in codes.tolist()]


def present_facts(stores: Stores, cohort: Cohort, directory: Directory, roster: Roster) -> Arrays:
    """Each lasting fact by its profile's name, as a read-only array over all positions."""
    count, waiting, facts = len(directory.names), waiting_facts(stores.database, cohort), {}
    for name, unset in unset_facts(cohort.settings).items():
        facts[name] = np.broadcast_to(unset, (count, *unset.shape))
        if name in roster.arrays:
            facts[name] = np.concatenate([roster.arrays[name], facts[name][len(roster) :]])
        if name in waiting:
            (arms, values), facts[name] = waiting[name], facts[name].copy()
            facts[name][arms] = laid_over(facts[name][arms], values)
    return facts


def matching(stores: Stores, cohort: Cohort, directory: Directory, text: str) -> Bools:
    """[position]: whether the arm's name or one of its details holds the text.

    In a detail, case, accents and spacing do not count, and a phone number is found by its digits alone.
    """
    in_name, words = text.casefold(), _plain(text)
    digits = _NOT_DIGITS.sub("", text).lstrip("0") if _PHONE.fullmatch(words) else ""

    def holds(detail: str) -> bool:
        return words in _plain(detail) or (len(digits) >= _FEWEST_DIGITS and digits in _NOT_DIGITS.sub("", detail))

    found = np.array([name is not None and in_name in name.casefold() for name in directory.names], np.bool_)
    if words:
        found[search_details(stores.database, cohort, holds)] = True
    return found


def absent_arms(stores: Stores, cohort: Cohort, directory: Directory, steps: int = 1) -> Ints:
    """The active arms that had joined before the last so many steps, and were in none of them."""
    first = cohort.step - steps + 1
    if first < 2:
        return np.empty(0, np.int64)
    away = np.zeros(len(directory.names), np.bool_)
    away[: stores.audit.position_count(cohort, first - 1)] = True
    away[[arm for arm, step in directory.reinstated.items() if step > first]] = False
    for record in stores.audit.records(cohort, first):
        away[np.flatnonzero(record.columns["state"] != ABSENT)] = False
    active = np.sort(directory.active())
    return active[away[active]]


def _plain(text: str) -> str:
    text = text if text.isascii() else _ACCENTS.sub("", unicodedata.normalize("NFKD", text))
    return " ".join(text.casefold().split())
