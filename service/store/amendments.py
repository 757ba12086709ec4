"""Laying later knowledge over a stored step, which itself always stays as it was first said.

An amendment is a set of corrections, a merge of two arms, or a change of the settings that the learner depends on.
A cohort numbers its amendments from 1, and each step notes how many there were when it was taken.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import ABSENT, ACTION_COUNT, UNSEEN, Arrays, Ints
from nswhittle.core.batch import AS_DECIDED, Profile
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.store.records import NOT_CHOSEN, Activations, StepRecord, actions_of, blank_column, widened


class Corrections(NamedTuple):
    """One request's corrections to one step. Where only one of state and action changed, the other is as before."""

    arms: Ints
    state: Ints
    action: Ints
    sets_state: Ints  # 0 or 1
    former_state: Ints
    former_action: Ints

    def of(self, rows: Ints) -> "Corrections":
        return Corrections._make(column[rows] for column in self)


class Merge(NamedTuple):
    gone: int
    kept: int  # the lower position, which takes both histories


@dataclass(frozen=True)
class Amendments:
    """Those that bear on a run of steps, each under its number."""

    merges: dict[int, Merge]
    corrections: dict[int, dict[int, Corrections]]  # by step
    widths: dict[int, int]  # from a step on, how many positions corrections reach. They may predate an arm's joining

    def record(self, stored: StepRecord) -> StepRecord:
        step, known = stored.header.step, stored.header.amendments
        width = max((width for first, width in self.widths.items() if first <= step), default=0)
        record = replace(stored, columns=self.columns(widened(stored.columns, width), step, known))
        for number, merge in self.merges.items():
            if number > known:
                profiles = {name: _merged_profile(name, each, merge) for name, each in record.profiles.items()}
                record = replace(record, activations=_merged_activations(record.activations, merge), profiles=profiles)
        return record

    def columns(self, stored: Arrays, step: int, known: int) -> Arrays:
        """Changes `stored`. A step reports on the one before, so that one's corrections reach it too."""
        own, earlier = self.corrections.get(step, {}), self.corrections.get(step - 1, {})
        for number in sorted(number for number in {*self.merges, *own, *earlier} if number > known):
            if number in self.merges:
                _merge(stored, self.merges[number])
            if number in own:
                _correct(stored, own[number])
            if number in earlier:
                _correct_report(stored, earlier[number])
        return stored

    def among(self, positions: Ints) -> "Amendments":
        """For columns that hold only these positions, which are in order and include all that were merged."""
        places = {position: place for place, position in enumerate(positions.tolist())}

        def narrowed(corrections: Corrections) -> Corrections:
            some = corrections.of(np.flatnonzero(np.isin(corrections.arms, positions)))
            return some._replace(arms=np.searchsorted(positions, some.arms))

        return Amendments(
            {
                number: Merge(places[gone], places[kept])
                for number, (gone, kept) in self.merges.items()
                if gone in places
            },
            {
                step: {number: narrowed(each) for number, each in made.items()}
                for step, made in self.corrections.items()
            },
            {},
        )


def fitted(profiles: dict[str, Profile], settings: CohortSettings) -> dict[str, Profile]:
    """A feature added since is not given, and a state added since has the cohort's reward."""
    profiles = dict(profiles)
    if "features" in profiles and (more := len(settings.features) - profiles["features"].values.shape[1]):
        arms, values = profiles["features"]
        profiles["features"] = Profile(arms, np.pad(values, ((0, 0), (0, more)), constant_values=np.nan))
    if "rewards" in profiles and (more := len(settings.states) - profiles["rewards"].values.shape[1]):
        arms, values = profiles["rewards"]
        added = np.broadcast_to(settings.reward_table(settings.rewards)[-more:], (len(arms), more, ACTION_COUNT))
        profiles["rewards"] = Profile(arms, np.concatenate([values, added], axis=1))
    return profiles


def _correct(columns: Arrays, corrections: Corrections) -> None:
    for name in ("action", "corrected"):
        columns.setdefault(name, blank_column(name, len(columns["state"])))
    arms, acted = corrections.arms, corrections.action != corrections.former_action
    columns["state"][arms] = np.where(corrections.sets_state, corrections.state, columns["state"][arms])
    columns["action"][arms[acted]] = corrections.action[acted]
    columns["corrected"][arms] = True


def _correct_report(columns: Arrays, corrections: Corrections) -> None:
    columns["was_activated"][corrections.arms] = corrections.action
    if "previous_state" in columns:
        columns["previous_state"][corrections.arms[corrections.sets_state == 1]] = UNSEEN


def _merge(columns: Arrays, merge: Merge) -> None:
    gone, kept = merge
    if gone >= len(columns["state"]):
        return
    pair, reasons = [kept, gone], columns["reason"]
    if "action" in columns and (columns["action"][pair] != AS_DECIDED).any():
        columns["action"][pair] = actions_of(columns)[pair]
    decided_as_gone = reasons[kept] == NOT_CHOSEN and (reasons[gone] != NOT_CHOSEN or columns["state"][kept] == ABSENT)
    for name, values in columns.items():
        if name in ("reason", "index", "probability"):
            values[kept] = values[gone if decided_as_gone else kept]
        else:  # a state that was seen outranks UNSEEN, which outranks ABSENT; an activation of either counts
            values[kept] = values[pair].min() if name == "eligible" else values[pair].max()
        values[gone] = blank_column(name, 1)[0]


def _merged_activations(activations: Activations, merge: Merge) -> Activations:
    if merge.kept in activations.arms:
        return activations.without([merge.gone])
    return activations._replace(arms=np.where(activations.arms == merge.gone, merge.kept, activations.arms))


def _merged_profile(name: str, profile: Profile, merge: Merge) -> Profile:
    arms, values = profile
    gone, kept = arms == merge.gone, arms == merge.kept
    if name != "tuning" and not kept.any():  # tuning is fixed when an arm joins
        return Profile(np.where(gone, merge.kept, arms), values)
    if name == "features" and gone.any():
        values[kept] = np.where(np.isnan(values[kept]), values[gone], values[kept])
    return Profile(arms[~gone], values[~gone])
