"""The register's own fields in a request's columns: details, labels, opt-outs and retirements."""

from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import Any, NamedTuple, TypeVar

import numpy as np

from nswhittle.core.actions import NO_LABEL, label_profile
from nswhittle.core.batch import Profile
from nswhittle.service.cohorts.stepping.profiles import check_declared
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.observations import Columns
from nswhittle.service.store.audit.transaction import Transaction
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.register.details import Details, keep_only
from nswhittle.service.store.register.facts import Profiles
from nswhittle.service.store.unattended import inbox

Value = TypeVar("Value")
Flags = Mapping[str, Mapping[int, bool]]  # `opted_out` and `retired`, by position

_UNSAID = -2


class Entries(NamedTuple):
    directory: Directory  # with the labels' new values
    labels: Profiles
    details: Details


def read_entries(columns: Columns, directory: Directory, settings: CohortSettings, place: str) -> Entries:
    """The labels and details in the columns. The directory must hold every arm named."""
    details, labels = columns.get("details") or {}, columns.get("labels") or {}
    check_declared(details, settings.details, "detail", f"{place}.details")
    check_declared(labels, settings.labels, "label", f"{place}.labels")
    if not (details or labels):
        return Entries(directory, {}, {})
    arms = list(map(directory.positions.__getitem__, columns["arm"]))
    positions, profiles = np.array(arms, np.int32), {}
    for name, texts in labels.items():
        directory = directory.with_label_values(texts)
        known: Mapping[Any, int] = directory.label_codes
        codes = np.fromiter(map(known.get, texts, repeat(_UNSAID)), np.int32, len(texts))
        codes[[row for row in np.flatnonzero(codes == _UNSAID).tolist() if texts[row] == ""]] = NO_LABEL
        if (said := codes != _UNSAID).any():
            profiles[label_profile(name)] = Profile(positions[said], codes[said])
    return Entries(directory, profiles, {name: _said(arms, texts) for name, texts in details.items()})


def read_flags(columns: Columns, directory: Directory, first: int = 0) -> Flags:
    """The opt-outs and retirements in the columns, for the arms at position `first` or later."""
    given = {"opted_out": columns.get("opted_out"), "retired": columns.get("retired")}
    if not any(given.values()):
        return {}
    arms = list(map(directory.positions.get, columns["arm"], repeat(-1)))
    flags = {flag: _said(arms, values or []) for flag, values in given.items()}
    return {flag: {arm: value for arm, value in said.items() if arm >= first} for flag, said in flags.items()}


def with_flags(directory: Directory, flags: Flags, step: int) -> Directory:
    for flag, values in flags.items():
        directory = directory.flagged(flag, values, step)
    return directory


def flag_profiles(flags: Flags) -> Profiles:
    return {
        flag: Profile(np.array(list(values), np.int32), np.array(list(values.values()), np.bool_))
        for flag, values in flags.items()
        if values
    }


def drop_details(transaction: Transaction, before: CohortSettings, after: CohortSettings) -> None:
    """Delete the text of the details that the cohort keeps no longer, in the register and in the inbox."""
    if dropped := set(before.details) - set(after.details):
        keep_only(transaction, after.details)
        inbox.drop_details(transaction, dropped)


def _said(arms: Sequence[int], values: Sequence[Value | None]) -> dict[int, Value]:
    return {arm: value for arm, value in zip(arms, values, strict=False) if value is not None}
