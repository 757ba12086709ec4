"""Making the report from the corrected record. It needs no learner, and reads no arm's details."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise

from nswhittle.service.cohorts.learners.loading import load_cohort, load_directory, retried
from nswhittle.service.cohorts.phrases import money, one, several
from nswhittle.service.cohorts.reporting.benefits import control_spans, measured
from nswhittle.service.cohorts.reporting.parts import Parts
from nswhittle.service.cohorts.reporting.spans import Spans
from nswhittle.service.cohorts.reporting.tally import SpanTally
from nswhittle.service.errors import Conflict, Invalid
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.report import Part, ReportView, Totals
from nswhittle.service.store.records import Cohort, StepHeader
from nswhittle.service.store.stores import Stores

MAX_ARM_STEPS = 200_000_000
UNPRICED = "The money leaves out"


@retried
def make_report(
    stores: Stores, name: str, start: str | None, end: str | None, by: str | None, *, as_named: bool = False
) -> ReportView:
    """`start` and `end` are steps or dates. With `as_named`, a step's number is what the cohort's files call it."""
    cohort = load_cohort(stores, name)
    if not cohort.step:
        raise Conflict(f"cohort {quoted(name)} has taken no step, so there is nothing to report")
    headers, directory = stores.audit.headers(cohort, 1, cohort.step), load_directory(stores, cohort)
    stores.audit.require(cohort)
    spans = Spans(cohort, headers, as_named)
    steps = spans.between(start, end)
    within = headers[steps.start - 1 : steps.stop - 1]
    controls = control_spans(stores, cohort, within)
    _check_size([*within, *chain.from_iterable(headers[: each[-1]] for _, each in controls)])

    parts = Parts(stores, cohort, directory, by or None)
    tally = _tally(stores, cohort, steps, parts)
    trials = [list(measured(stores, cohort, *each, tally.first_parts, len(parts.values))) for each in controls]

    def figures(part: int | None) -> Totals:
        return Totals(
            **vars(tally.work(part)),
            arms=tally.arms(part),
            actions={action: tally.work(part, code) for code, action in enumerate(cohort.settings.actions, 1)},
            start=tally.census(part, "start"),
            end=tally.census(part, "end"),
            benefits=[each[0 if part is None else part + 1] for each in trials],
        )

    split = [Part(value=value, **vars(figures(at))) for at, value in enumerate(parts.values) if by and tally.arms(at)]
    report = ReportView(
        cohort=name,
        words=cohort.settings.words,
        first_step=steps[0],
        last_step=steps[-1],
        first_label=spans.label(steps[0]),
        last_label=spans.label(steps[-1]),
        total=figures(None),
        by=by or None,
        parts=sorted(split, key=lambda part: (part.value is None, (part.value or "").casefold())),
        notes=[],
    )
    report.notes = [*_notes(report, tally, headers), *spans.notes]
    return report


def _check_size(headers: Sequence[StepHeader]) -> None:
    if (size := sum(header.position_count for header in headers)) > MAX_ARM_STEPS:
        raise Invalid(
            f"this report would read {size:,} rows (arms times steps), and the limit is {MAX_ARM_STEPS:,}; ask for a "
            "shorter span. A control share's benefit reads all the steps before the span too",
            field="to",
        )


def _tally(stores: Stores, cohort: Cohort, steps: range, parts: Parts) -> SpanTally:
    tally = SpanTally(cohort.settings, parts)
    for _, profiles in stores.audit.amended_profiles(replace(cohort, step=steps.start - 1)):
        tally.take_facts(profiles)
    records = stores.audit.records(replace(cohort, step=min(steps.stop, cohort.step)), steps.start)
    for step, (record, following) in zip(steps, pairwise(chain(records, [None])), strict=False):
        assert record is not None
        tally.add(record, following, is_last=step == steps[-1])
    return tally


def _notes(report: ReportView, tally: SpanTally, headers: Sequence[StepHeader]) -> Iterator[str]:
    words, total = report.words, report.total
    within, later = headers[report.first_step - 1 : report.last_step], headers[report.first_step : report.last_step + 1]
    if total.pending:
        yield (
            f"The last {words.step}’s list has {several(words, total.pending, 'activation')} not yet known to be done. "
            f"That counts as listed, and not as done, until the next {words.step} reports on it."
        )
    receipts = (then.summary.receipt for now, then in zip(within, later, strict=False) if now.source != "imported")
    if assumed := sum(receipt.assumed_activations for receipt in receipts if receipt):
        yield (
            f"For {several(words, assumed, 'activation')} on the lists, the next {words.step} did not say what was "
            "done. The list is believed there, unless it has been corrected."
        )
    if imported := sum(header.source == "imported" for header in within):
        yield f"{several(words, imported, 'step')} came from a history, where what was done also counts as listed."
    if tally.unpriced["listed"] or tally.unpriced["done"]:
        yield (
            f"{UNPRICED} {several(words, tally.unpriced['done'], 'activation')} done and "
            f"{tally.unpriced['listed']:,} listed, from before the action had a cost."
        )
    if tally.unplaced:
        yield (
            f"Left out: {several(words, tally.unplaced, 'activation')} reported for {words.arms} that were not in that "
            f"{words.step}. A correction that gives their state there, even as not seen, brings them in."
        )
    if tally.dropped:
        cost = f", at a cost of {money(float(tally.dropped_money))}" if tally.dropped_money else ""
        yield (
            f"The lists also had {several(words, tally.dropped, 'activation')}{cost}, for {words.arms} since erased "
            "or merged as duplicates. No figure here includes that."
        )
    if sum(part.arms for part in report.parts) > total.arms:
        yield (
            f"Some {words.arms} changed their {report.by} in this span. They count once in each part and once in the "
            f"whole; {one(words.activation)} counts where they were at the time."
        )
    if total.benefits and len(report.parts) > 1:
        yield "Among many parts, one in twenty will seem to differ from its control share by chance alone."
