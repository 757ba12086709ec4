"""One small trace, and ways to save and compare it."""

import csv
import io
import zipfile
from datetime import date, timedelta

import pytest
import xlsxwriter

from nswhittle.service.errors import Invalid
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.traces.reading import read_history
from nswhittle.service.traces.review import remarks_of
from nswhittle.service.traces.sheets import Known, read_sheet

HEADER = ["step", "arm", "state", "action", "group"]
ARMS = ["007", "7", "NA", "Zoë Müller"]
STATES = ["engaged", "lapsed"]
WEEKS = [date(2025, 1, 6) + timedelta(weeks=week) for week in range(4)]
ROWS = [
    [str(day), name, STATES[(week * arm + week) % 3 % 2], str(int(week == arm)), ["north", "south"][arm % 2]]
    for week, day in enumerate(WEEKS)
    for arm, name in enumerate(ARMS)
]


def as_text(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()


def as_workbook(sheets, corner=(0, 0), **options):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "dd/mm/yyyy", **options}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(corner[0] + number, corner[1], row)
    return content.getvalue()


def saved(folder, content):
    """A file without a suffix, as an upload is."""
    path = folder / "upload"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def rows_of(trace):
    return [
        [
            trace.step_labels[step],
            trace.arm_names[arm],
            trace.state_names[state] if state >= 0 else None,
            str(action),
            *([] if trace.groups is None else [trace.group_names[trace.groups[arm]]]),
        ]
        for step, arm, state, action in zip(trace.steps, trace.arms, trace.states, trace.actions, strict=True)
    ]


def history(folder, content, columns="", **options):
    """`content` is a file's, or rows with a header; `columns` is such as "arm=id step=week"."""
    cohort = {name: options.pop(name) for name in ("states", "features", "actions") if name in options}
    path = saved(folder, as_text(content) if isinstance(content, list) else content)
    return read_history(path, Reading.from_text(columns.split(), **options), **cohort)


def sheet(folder, content, columns="", known=None, **options):
    """As `history`, but gives a sheet's observations. `known` are the cohort's arms."""
    cohort = {name: options.pop(name) for name in ("features", "actions") if name in options}
    path = saved(folder, as_text(content) if isinstance(content, list) else content)
    found = read_sheet(
        path, Reading.from_text(columns.split(), **options), known and Known(known, None), states=STATES, **cohort
    )
    found.remarks.settle(accept=False)
    return found.observations


def remarks_on(read, *arguments, **options):
    """The faults or the doubts that stop this reading."""
    with pytest.raises(Invalid) as caught:
        read(*arguments, **options)
    return remarks_of(caught.value)


def doubts_of(read, *arguments, **options):
    """The kinds of the doubts that stop this reading, and the refusal's message."""
    with pytest.raises(Invalid) as caught:
        read(*arguments, **options)
    return [doubt["kind"] for doubt in caught.value.facts["doubts"]], str(caught.value)


def as_zip(parts):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return content.getvalue()


def edited(workbook, change):
    """`change` takes and gives the bytes of each part."""
    with zipfile.ZipFile(io.BytesIO(workbook)) as book:
        return as_zip({name: change(book.read(name)) for name in book.namelist()})
