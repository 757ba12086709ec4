"""A sheet held against the arms that its cohort has."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from nswhittle.core.arrays import Arrays, Bools
from nswhittle.service.cohorts.learners.loading import load_directory, reading
from nswhittle.service.cohorts.register.looking_up import present_facts
from nswhittle.service.files.faults import read_as
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.doubts import MOST_LISTED, about_arm, about_group
from nswhittle.service.traces.lookalikes import lookalike_groups, lookalike_ids
from nswhittle.service.traces.sheets import Known, Sheet


def known_of(stores: Stores, cohort: Cohort, directory: Directory) -> Known:
    @cache
    def facts() -> Arrays:
        with reading(stores, cohort.name) as (now, learner):
            held = present_facts(stores, now, load_directory(stores, now), learner.roster)
            return {name: held[name].copy() for name in ("costs", "barred")}

    def need_no_cost(arms: Sequence[str], code: int) -> Bools:
        positions = np.array([directory.positions.get(arm, -1) for arm in arms])
        if positions.max() < 0:
            return np.zeros(len(arms), np.bool_)
        is_settled = ~np.isnan(facts()["costs"][positions, code]) | facts()["barred"][positions, code]
        return np.asarray(is_settled & (positions >= 0))

    return Known(directory.positions, need_no_cost)


def doubt_lifted(sheet: Sheet, directory: Directory) -> None:
    """A step's sheet that was exported before someone opted out must not quietly put them back on the lists."""
    said = zip(sheet.observations["arm"], sheet.observations.get("opted_out", ()), sheet.rows, strict=False)
    lifted = {
        arm: row for arm, flag, row in said if flag is False and directory.positions.get(arm) in directory.opted_out
    }
    if lifted:
        rows, header = list(lifted.values())[:MOST_LISTED], sheet.receipt.columns["opted_out"]
        names = listed([*map(quoted, lifted)], 5)
        message = (
            f"row {rows[0]}: the no under {quoted(header)} would lift the opt-out of {names}; "
            "if the sheet is older than that opt-out, write yes or leave the cell empty"
        )
        about = {"column": header, "cells": list(lifted)[:MOST_LISTED], "rows": rows, "count": len(lifted)}
        sheet.remarks.doubt("lifted_opt_out", message, **about)


def doubt_strangers(sheet: Sheet, directory: Directory, groups: Sequence[str]) -> None:
    """In the register, a slip in an id makes a new arm, and leaves the one that was meant as it was."""
    row_of = dict(zip(sheet.observations["arm"], sheet.rows, strict=True))
    if joining := [arm for arm in row_of if arm not in directory.positions]:
        others = [arm for arm in directory.positions if arm not in row_of]
        pairs = lookalike_ids(joining, others, row_of)
        same = {joining[new]: others[known] for new, known in pairs if known is not None}
        for new, known in pairs:
            arm, row = joining[new], row_of[joining[new]]
            message = f"row {row}: {about_arm(arm, None if known is None else others[known])}"
            sheet.remarks.doubt(
                "lookalike_arm", message, *[read_as("arm", same)] * bool(same), role="arm", cells=[arm], rows=[row]
            )
    named = [group for group in dict.fromkeys(sheet.observations.get("group", ())) if group and group not in groups]
    for group, like in lookalike_groups(named, [*filter(None, groups)]):
        sheet.remarks.doubt(
            "lookalike_group", about_group(group, like), read_as("group", {group: like}), role="group", cells=[group]
        )
