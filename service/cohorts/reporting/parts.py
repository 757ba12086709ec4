"""Which part of a report each arm counts in, step by step: its group, or its value of a label."""

import numpy as np

from nswhittle.core.actions import label_profile
from nswhittle.core.arrays import Ints
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.register.facts import Profiles
from nswhittle.service.store.register.registered import waiting_facts
from nswhittle.service.store.stores import Stores

MAX_PARTS = 1000


class Parts:
    """`of[arm]` is a place in `values`, where 0 is for no value. Until an arm is given one, it has its first."""

    def __init__(self, stores: Stores, cohort: Cohort, directory: Directory, by: str | None) -> None:
        self.values: list[str | None] = [None]
        self.of: Ints = np.zeros(len(directory.names), np.int16)
        self._was_given = np.zeros(len(self.of), np.bool_)
        self._profile = "" if by is None else by if by == "group" else label_profile(by)
        if by is None:
            return
        if by not in (allowed := ["group", *cohort.settings.labels]):
            raise Invalid(f"by: a report is split by {listed(allowed)}, not {quoted(by)}", field="by", allowed=allowed)
        texts = cohort.groups if by == "group" else directory.label_values
        first, is_used = np.full(len(self.of), -1), np.zeros(len(texts) + 1, np.bool_)
        history = [each.get(self._profile) for _, each in stores.audit.amended_profiles(cohort)]
        for arms, codes in filter(None, [*history, waiting_facts(stores.database, cohort).get(self._profile)]):
            first[arms], is_used[codes] = np.where(first[arms] < 0, codes, first[arms]), True
        used = {code: text for code in np.flatnonzero(is_used[:-1]).tolist() if (text := texts[code])}
        if len(used) > MAX_PARTS:
            message = f"by: {quoted(by)} has {len(used):,} values, and a report has at most {MAX_PARTS:,} parts"
            raise Invalid(message, field="by")
        self.values += used.values()
        self._places = np.zeros(len(texts) + 1, np.int16)  # by code; the last is for -1
        self._places[list(used)] = np.arange(1, len(self.values))
        self.of = self._places[first]

    def moves(self, profiles: Profiles) -> tuple[Ints, Ints]:
        """Take a step's facts. Gives the arms that changed their part, and the parts that they left."""
        if self._profile not in profiles:
            return self.of[:0], self.of[:0]
        arms, codes = profiles[self._profile]
        self._was_given[arms[codes >= 0]] = True
        moved = self._was_given[arms] & (self._places[codes] != self.of[arms])
        left = self.of[arms[moved]]
        self.of[arms[moved]] = self._places[codes[moved]]
        return arms[moved], left
