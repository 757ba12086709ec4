"""Signs that a whole history was misread: steps that do not link up, and one arm or group under two names."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from nswhittle.core.arrays import Ints
from nswhittle.core.evidence.trace import Trace
from nswhittle.service.files.faults import as_meaning, read_as
from nswhittle.service.files.table import Column
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.schemas.remarks import Ask
from nswhittle.service.traces.calendar.timeline import Timeline
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.lookalikes import id_keys, lookalike_groups, lookalike_ids

_MOST_PAIRS = 20
_MANY_ROWS = 10


def doubt_history(
    trace: Trace, receipt: Receipt, timeline: Timeline, reading: Reading, groups: Sequence[str], remarks: Remarks
) -> None:
    """`groups` are those that the cohort has already."""
    _doubt_links(trace, receipt, timeline, reading, remarks)
    _doubt_arms(trace, remarks)
    new_groups = [name for name in trace.group_names if name not in groups]
    for group, like in lookalike_groups(new_groups, list(filter(None, groups))):
        message = f"the groups {quoted(like)} and {quoted(group)} look like one; if so, spell them alike"
        remarks.doubt("lookalike_group", message, read_as("group", {group: like}), role="group", cells=[like, group])
    if not receipt.activations:
        remarks.warnings.append("no row has an activation, so the history cannot show what activating does")
    if (chances := trace.chances) is not None and (
        count := int((chances[np.arange(len(chances)), trace.actions] == 0).sum())
    ):
        remarks.warnings.append(f"in {count:,} rows the action is one that the row's probability rules out")


def doubt_no_rests(column: Column, actions: Ints, remarks: Remarks) -> None:
    if len(actions) >= _MANY_ROWS and actions.min() > 0:
        message = (
            "every row has an activation, so nothing shows what an arm does without one; rows for resting arms are "
            "needed too. If one of the column's values means rest, say so"
        )
        cells = column.texts(column.every)
        ways = [as_meaning("no", [cell], "rest") for cell in cells if len(cells) > 1 and cell != "yes"]
        remarks.doubt("all_activated", message, *ways, column=column.header, role="action", cells=cells)


def doubt_gaps(steps: Ints, arms: Ints, timeline: Timeline, remarks: Remarks) -> None:
    """Doubt rows, sorted by step, of which few have a next one."""
    order = np.argsort(arms, kind="stable")
    gaps = np.diff(steps[order])[np.diff(arms[order]) == 0]
    if (linked := int(np.count_nonzero(gaps == 1))) < len(gaps) / 2:
        usual = float(np.mean(gaps[gaps <= 2 * np.median(gaps)]))
        is_regular = np.mean(abs(gaps / usual - np.maximum(1, np.rint(gaps / usual))) < 0.2) > 0.8
        cause = (
            f"only {linked:,} of {len(gaps):,} rows are followed by a row of the same arm at the next step, so there "
            f"are few transitions to learn from. A step was taken to be {timeline.period} long"
        )
        if is_regular:
            message = f"{cause}; if the rows are further apart, give the period"
            remarks.doubt("few_transitions", message, timeline.as_period(usual), Ask(option="period"))
        else:
            advice = "name a column that counts each arm's visits as the step, or give a period"
            remarks.doubt(
                "few_transitions", f"{cause}, and the rows are unevenly spaced; {advice}", Ask(option="period")
            )


def _doubt_links(trace: Trace, receipt: Receipt, timeline: Timeline, reading: Reading, remarks: Remarks) -> None:
    possible = len(trace.steps) - len(trace.arm_names)  # an arm's last row can have no next one
    if receipt.transitions and receipt.transitions >= possible / 2:
        return
    if "outcome" not in receipt.columns:
        doubt_gaps(trace.steps, trace.arms, timeline, remarks)
    if remarks.has("transitions"):
        return
    if not receipt.transitions:
        cause = "no arm has rows at two steps" if not possible else "no arm's state was seen at two steps running"
        advice = "give a longer period" if reading.period and possible else "check the step, arm and state columns"
        remarks.doubt("few_transitions", f"{cause}, so the history has no transitions to learn from; {advice}")
    elif reading.period and receipt.transitions < np.count_nonzero(trace.states >= 0) / 10:
        remarks.warnings.append("few visits are followed by another in the next period; a longer period may suit")


def _doubt_arms(trace: Trace, remarks: Remarks) -> None:
    """Two spellings are two arms if they ever have rows at the same step."""
    names = list(trace.arm_names)
    keys = id_keys(names)
    pairs: list[tuple[int, int | None]] = []
    if keys.n_unique() < len(keys):
        alike = pl.DataFrame({"key": keys}).with_row_index().filter(pl.col("key").is_duplicated())
        sets = alike.group_by("key", maintain_order=True).agg("index")["index"].head(_MOST_PAIRS)
        pairs += [pair for arms in sets for pair in pairwise(arms.head(3))]
    if len(rounded := keys.str.contains(r"^[1-9][0-9.,]*e\+[0-9]+$|^[1-9][0-9]{14}0+$").arg_true()):
        whole = np.setdiff1d(np.arange(len(names)), rounded).tolist()
        last_step = trace.steps[trace.arms == rounded[0]][-1]
        beside = (names[arm] for arm in trace.arms[trace.steps == last_step])
        found = lookalike_ids([names[arm] for arm in rounded], [names[arm] for arm in whole], beside)
        pairs += [(rounded[new], None if known is None else whole[known]) for new, known in found]
    for one, other in pairs[:_MOST_PAIRS]:
        if other is None:
            message = f"the arm {quoted(names[one])} looks like an id that a spreadsheet has rounded"
            advice = "export the ids again, with their column formatted as text"
            remarks.doubt("lookalike_arm", f"{message}; {advice}", role="arm", cells=[names[one]])
        elif not np.isin(trace.steps[trace.arms == one], trace.steps[trace.arms == other]).any():
            message = f"the arms {quoted(names[one])} and {quoted(names[other])} look like one, and never share a step"
            advice = "if they are the same, write the id in one way"
            both = [names[one], names[other]]
            ways = [read_as("arm", {name: like}) for name, like in (both, both[::-1])]
            remarks.doubt("lookalike_arm", f"{message}; {advice}", *ways, role="arm", cells=both)
