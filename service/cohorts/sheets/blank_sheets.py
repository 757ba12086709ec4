"""The sheets that people fill in: one for the next step, and one of the register.

Each cell that comes filled repeats what the cohort holds, so a sheet sent back as it is changes no fact.
"""

import numpy as np
import polars as pl

from nswhittle.core.arrays import Arrays, Bools, Ints
from nswhittle.service.cohorts.learners.loading import load_directory, retried
from nswhittle.service.cohorts.register.looking_up import absent_arms
from nswhittle.service.cohorts.sheets.kept_texts import Columns, kept_texts
from nswhittle.service.cohorts.sheets.naming_steps import RECENT, calendar_of
from nswhittle.service.schemas.fields import REST
from nswhittle.service.store.columns import actions_of, widened
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.cells.actions import action_code


@retried
def blank_sheet(stores: Stores, name: str, with_absent: bool = False, rest: str = REST) -> pl.DataFrame:
    """A row with no state for each active arm, but for those that the last step lacked. `rest` is for no action."""
    cohort = stores.audit.cohort(name)
    directory = load_directory(stores, cohort)
    arms = np.setdiff1d(directory.active(), [] if with_absent else absent_arms(stores, cohort, directory))
    done, eligible = np.zeros(len(arms), np.int8), np.ones(len(arms), np.bool_)
    if cohort.step:
        latest = widened(stores.audit.latest(cohort).columns, len(directory.names))
        done, eligible = actions_of(latest)[arms], _eligible_by_its_sheet(latest)[arms]
    names = list(cohort.settings.actions)
    actions = [REST if action_code(rest, names) else rest, *names] if names else ["no", "yes"]
    opted_out = _opted_out(directory, arms)
    roles: Columns = {"arm": [*directory.named(arms)], "state": [None] * len(arms)}
    roles |= {
        "was_activated": [actions[code] for code in done.tolist()],
        "eligible": [None if out else "yes" if may else "no" for may, out in zip(eligible, opted_out, strict=True)],
    }
    if any(opted_out) or "opted_out" in cohort.settings.reading.columns:
        roles["opted_out"] = opted_out
    label = calendar_of(stores, cohort, last=RECENT).name(cohort.step + 1)
    steps = pl.Series("step", [int(label) if label.isdecimal() else label] * len(arms))
    return _table(cohort, roles, kept_texts(stores, cohort, directory, arms)).insert_column(0, steps)


@retried
def register_sheet(stores: Stores, name: str) -> pl.DataFrame:
    """A row for each active arm, with its details and labels."""
    cohort = stores.audit.cohort(name)
    directory = load_directory(stores, cohort)
    arms = np.sort(directory.active())
    roles: Columns = {"arm": [*directory.named(arms)]}
    roles["opted_out"] = _opted_out(directory, arms)
    return _table(cohort, roles | {"retired": [None] * len(arms)}, kept_texts(stores, cohort, directory, arms))


def _opted_out(directory: Directory, arms: Ints) -> list[str | None]:
    """Never a no, with which an old sheet would lift a later opt-out."""
    return ["yes" if arm in directory.opted_out else None for arm in arms.tolist()]


def _eligible_by_its_sheet(columns: Arrays) -> Bools:
    """Leaving an arm out holds for one step, and an opt-out holds by itself."""
    return columns["eligible"] | columns.get("left_out", False) | columns.get("opted_out", False)


def _table(cohort: Cohort, roles: Columns, texts: Columns) -> pl.DataFrame:
    """The roles have the cohort's usual headers, unless two of those are the same. The texts follow the id."""
    usual = cohort.settings.reading.columns
    headers = [usual.get(role, role) for role in roles]
    headers = headers if len({*headers, "step"}) > len(headers) else list(roles)
    first, *rest = zip(headers, roles.values(), strict=True)
    named = {usual.get(name.lower(), name): cells for name, cells in texts.items()}
    free = [(header, cells) for header, cells in named.items() if header not in (*headers, "step")]
    return pl.DataFrame([pl.Series(header, cells, pl.String) for header, cells in (first, *free, *rest)])
