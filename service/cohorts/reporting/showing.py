"""A report for people: the same tables as one page to print, and as a workbook."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

import xlsxwriter

from nswhittle.service.cohorts.phrases import capital, one, several
from nswhittle.service.cohorts.reporting.report import UNPRICED
from nswhittle.service.rendering.templating import environment
from nswhittle.service.schemas.report import ReportView, Totals, Work

Cell = str | int | float | Decimal | None  # a Decimal is money, and a float a reward

_TEMPLATES = environment("nswhittle.service.cohorts.reporting")


@dataclass(frozen=True)
class Section:
    title: str  # also its sheet's name, so it holds nothing of a user's
    caption: str
    rows: list[list[Cell]]  # headings first

    @property
    def texts(self) -> list[list[str]]:
        return [[_text(cell) for cell in row] for row in self.rows]


def span_of(report: ReportView) -> str:
    """Such as "week 3 (2026-03-02) to week 9 (2026-04-13)"."""

    def name(step: int, label: str | None) -> str:
        if label and label.lstrip("+-").isdecimal():
            return f"{report.words.step} {label}"
        return f"{report.words.step} {step}" + (f" ({label})" if label else "")

    ends = {report.first_step: report.first_label, report.last_step: report.last_label}
    return " to ".join(map(name, ends, ends.values()))


def summary_of(report: ReportView) -> list[str]:
    words, total = report.words, report.total
    cost = f", at a cost of {_text(_money(total.money.done))}" if total.money else ""
    if any(note.startswith(UNPRICED) for note in report.notes):
        cost = ", some from before actions had a cost"
    lines = [
        f"Reached {total.reached:,} of {several(words, total.arms, 'arm')} with "
        f"{several(words, total.done, 'activation')}{cost}."
    ]
    for each in total.benefits:
        low, high = each.benefit.anytime_low, each.benefit.anytime_high
        over = f"Over {several(words, each.last_step - each.first_step + 1, 'step')} with a control share"
        if low is None or high is None:
            lines.append(f"{over}, there is too little to measure a benefit.")
        elif low > 0 or high < 0:
            lines.append(f"{over}, the {words.arms} served by the lists did {'better' if low > 0 else 'worse'}.")
        else:
            lines.append(f"{over}, the difference from it could be chance.")
    unmeasured = "This shows the work done, not whether it helped: no control share has results for this span."
    return lines if total.benefits else [*lines, unmeasured]


def tables_of(report: ReportView) -> Iterator[Section]:
    words, total = report.words, report.total
    parts: list[tuple[list[Cell], Totals]] = [([f"All {words.arms}"], total)]
    parts += [([f"(no {report.by})" if part.value is None else part.value], part) for part in report.parts]
    corner = capital(report.by or "who")
    money = ["Cost of those listed", "Money spent", "Cost not yet known"] if total.money else []
    work = ["Reached", "Listed", "Done", "Listed, not done", "Done, not listed", "Not yet known", *money]
    yield Section(
        "Work done",
        f"{capital(words.arms)} reached at least once, and {words.activations} listed and done.",
        [[corner, capital(words.arms), *work], *([*name, part.arms, *_work(part)] for name, part in parts)],
    )
    if len(total.actions) > 1:
        rows = [[*name, action, *_work(each)] for name, part in parts for action, each in part.actions.items()]
        yield Section("Each action", "The same, for each kind of action.", [[corner, "Action", *work], *rows])
    yield Section(
        "States",
        f"At the first and the last {words.step}, before its {words.activations}. Those not seen had no state in that "
        f"{words.step}. Those absent were in another {words.step} of this report, but not in that one.",
        [
            [corner, "When", *total.start.states, "Not seen", "Absent"],
            *(
                [*name, when, *census.states.values(), census.unseen, census.absent]
                for name, part in parts
                for when, census in (("Start", part.start), ("End", part.end))
            ),
        ],
    )
    if total.benefits:
        sides = f"{capital(words.arms)} served by the lists", "In the control share", "Their worth", "Controls’ worth"
        yield Section(
            "Benefit",
            f"Worth is what {one(words.arm)}’s {words.step} earned on average. The benefit is the difference, with its "
            "95% range. For the whole it allows for how the sides differed at the start, and stays valid if you check "
            "it again and again. A part’s range does not: check it often enough, and it will mislead by chance.",
            [
                [corner, capital(words.steps), *sides, "Benefit", "From", "To"],
                *([*name, *row] for name, part in parts for row in _benefits(part, is_whole=part is total)),
            ],
        )


def render_page(report: ReportView) -> str:
    context = {"span": span_of(report), "summary": summary_of(report), "tables": tables_of(report)}
    return _TEMPLATES.get_template("report.html").render(report=report, **context)


def render_workbook(report: ReportView) -> bytes:
    """Text is stored as text, so that nothing is a formula."""
    with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        bold, wrapped = (book.add_format({"bold": is_bold, "text_wrap": True}) for is_bold in (True, False))
        shapes = {int: "#,##0", float: "0.000", Decimal: "#,##0.00####"}
        formats = {kind: book.add_format({"num_format": shape}) for kind, shape in shapes.items()}
        tables, about = list(tables_of(report)), book.add_worksheet("Summary")
        about.set_column(0, 0, 110)
        captions = [f"{table.title}: {table.caption}" for table in tables]
        lines = [f"Report on {report.cohort}, {span_of(report)}", *summary_of(report), *report.notes, *captions]
        for row, line in enumerate(lines):
            about.write_string(row, 0, line, wrapped if row else bold)
        for table in tables:
            sheet = book.add_worksheet(table.title)
            sheet.set_column(0, len(table.rows[0]) - 1, 18)
            sheet.freeze_panes(1, 1)
            for row, cells in enumerate(table.rows):
                for column, cell in enumerate(cells):
                    if isinstance(cell, str):
                        sheet.write_string(row, column, cell, None if row else bold)
                    elif cell is not None:
                        sheet.write_number(row, column, float(cell), formats[type(cell)])
    return content.getvalue()


def _work(work: Work) -> list[Cell]:
    money = map(_money, (work.money.listed, work.money.done, work.money.pending)) if work.money else ()
    return [work.reached, work.listed, work.done, work.missed, work.unlisted, work.pending, *money]


def _benefits(part: Totals, is_whole: bool) -> Iterator[list[Cell]]:
    for each in part.benefits:
        found = each.benefit
        once, anytime = (found.difference, found.low, found.high), (found.anytime_low, found.anytime_high)
        sides = found.treated_arms, found.control_arms, found.treated_reward, found.control_reward
        yield [
            each.last_step - each.first_step + 1,
            *sides,
            *((found.adjusted_difference, *anytime) if is_whole else once),
        ]


def _money(amount: float) -> Decimal:
    return Decimal(repr(amount)).normalize()


def _text(cell: Cell) -> str:
    if isinstance(cell, Decimal):
        return f"{cell:,.2f}" if cell % 1 and not cell * 100 % 1 else f"{cell:,f}"
    if isinstance(cell, float):
        return f"{cell:z,.3f}"
    return "–" if cell is None else cell if isinstance(cell, str) else f"{cell:,}"
