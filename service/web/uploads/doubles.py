"""The controls for a sheet's newcomers who have the name and the phone of another."""

from collections.abc import Mapping
from typing import Any

from nswhittle.service.cohorts.learners.loading import load_directory
from nswhittle.service.cohorts.register.doubles import doubles_among
from nswhittle.service.files.faults import MOST_LISTED, read_as
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.remarks import Choice
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores


def choices_for_doubles(stores: Stores, cohort: Cohort, columns: Mapping[str, Any]) -> list[Choice]:
    """Where both have a row, the newcomer's goes, as no one may have two."""
    arms, choices = columns["arm"], []
    pairs = doubles_among(stores, cohort, load_directory(stores, cohort), arms, columns.get("details") or {})
    for new, other in pairs[:MOST_LISTED]:
        if other in arms:
            choices.append(read_as("arm", {new: None}, f"They are the same: leave out the row of {quoted(new)}"))
        else:
            choices.append(read_as("arm", {new: other}, f"They are the same: read {quoted(new)} as {quoted(other)}"))
    return choices
