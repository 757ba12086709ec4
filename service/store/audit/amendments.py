"""Laying later knowledge over a stored step, which itself always stays as it was first said.

An amendment is a set of corrections, a merge of two arms, or a change of the settings that the learner depends on.
A cohort numbers its amendments from 1, and each step notes how many there were when it was taken.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nswhittle.core.arrays import ABSENT, UNSEEN, Arrays, Ints
from nswhittle.core.batch import AS_DECIDED
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.store.columns import NOT_CHOSEN, actions_of, blank_column, widened
from nswhittle.service.store.records import StepRecord
from nswhittle.service.store.register.facts import Profiles, among, fitted, merged_arms, of_arm, overlaid, unset_facts

_OF_THE_DECISION = ("reason", "index", "decided", "forced_action", "probability", "gain")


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
    named: int | None = None  # the position whose name lives on
    # By step, the lasting facts of the two as one, where they changed. A merge of format 2 has neither of these.
    facts: dict[str, dict[str, Any]] | None = None


@dataclass(frozen=True)
class Amendments:
    """Those that bear on a run of steps, each under its number."""

    settings: CohortSettings
    merges: dict[int, Merge]
    corrections: dict[int, dict[int, Corrections]]  # by step
    widths: dict[int, int]  # from a step on, how many positions corrections reach. They may predate an arm's joining

    def record(self, stored: StepRecord) -> StepRecord:
        step, known = stored.header.step, stored.header.amendments
        width = max((width for first, width in self.widths.items() if first <= step), default=0)
        columns, activations = self.columns(widened(stored.columns, width), step, known), stored.activations
        for merge in self._merges_after(known):
            activations = activations.merging(merge.gone, merge.kept)
        return StepRecord(stored.header, activations, columns, self.profiles(stored.profiles, step, known))

    def profiles(self, stored: Profiles, step: int, known: int) -> Profiles:
        profiles = fitted(stored, self.settings)
        for merge in self._merges_after(known):
            profiles = _merged_profiles(profiles, merge, step, self.settings)
        return profiles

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
            self.settings,
            {
                number: Merge(places[merge.gone], places[merge.kept])
                for number, merge in self.merges.items()
                if merge.gone in places
            },
            {
                step: {number: narrowed(each) for number, each in made.items()}
                for step, made in self.corrections.items()
            },
            {},
        )

    def _merges_after(self, known: int) -> list[Merge]:
        return [merge for number, merge in sorted(self.merges.items()) if number > known]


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
    gone, kept = merge.gone, merge.kept
    if gone >= len(columns["state"]):
        return
    pair = [kept, gone]
    if "action" in columns and (columns["action"][pair] != AS_DECIDED).any():
        columns["action"][pair] = actions_of(columns)[pair]
    chosen, present = columns["reason"][pair] != NOT_CHOSEN, columns["state"][pair] != ABSENT
    decider = gone if not chosen[0] and (chosen[1] or not present[0]) else kept
    eligible = chosen.any() or columns["eligible"][pair][present].all()
    for name, values in columns.items():
        if name.partition(":")[0] in _OF_THE_DECISION:
            values[kept] = values[decider]
        elif name in ("was_activated", "action"):  # a merge is refused if the two had different actions
            values[kept] = values[kept] or values[gone]
        elif name == "given":
            values[kept] |= values[gone]
        else:  # a state that was seen outranks UNSEEN, which outranks ABSENT
            values[kept] = eligible if name == "eligible" else values[pair].max()
        values[gone] = blank_column(name, 1)[0]


def _merged_profiles(profiles: Profiles, merge: Merge, step: int, settings: CohortSettings) -> Profiles:
    if merge.facts is None:
        return merged_arms(profiles, merge.gone, merge.kept)
    others = among(profiles, [merge.gone, merge.kept], invert=True)
    if "tuning" in profiles:  # it is fixed when an arm joins
        others |= among({"tuning": profiles["tuning"]}, [merge.gone], invert=True)
    if not (facts := merge.facts.get(str(step))):
        return others
    unset = unset_facts(settings)
    joint = of_arm(merge.kept, {name: np.array(value, unset[name].dtype) for name, value in facts.items()})
    return overlaid(others, fitted(joint, settings))
