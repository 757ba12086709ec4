"""What pages call a cohort's steps."""

from functools import cached_property

from nswhittle.service.cohorts.sheets.naming_steps import calendar_of
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.calendar import Calendar

_RECENT = 100  # steps; most pages name no earlier one, and need not read the rest


class StepNames:
    """Such as "week 39", where the cohort's files called its third step 39. It reads only when first asked."""

    def __init__(self, stores: Stores, name: str) -> None:
        self._stores, self._name = stores, name

    def __call__(self, step: int, date: str | None = None) -> str:
        return f"{self.word} {self.number(step)}" + (f" ({date})" if date else "")

    @property
    def word(self) -> str:
        return self._cohort.settings.words.step

    def number(self, step: int) -> int:
        """Steps that have dates go by the cohort's own count."""
        label = (self._recent if step > self._cohort.step - _RECENT else self._whole).name(step)
        return int(label) if label.lstrip("+-").isdecimal() else step

    @cached_property
    def _cohort(self) -> Cohort:
        return self._stores.audit.cohort(self._name)

    @cached_property
    def _recent(self) -> Calendar:
        return calendar_of(self._stores, self._cohort, last=_RECENT)

    @cached_property
    def _whole(self) -> Calendar:
        return calendar_of(self._stores, self._cohort)
