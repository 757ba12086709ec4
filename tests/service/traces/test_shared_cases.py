"""The made-up cases and real logs that lie beside the repository, where they do."""

from pathlib import Path

import pytest
from cohorts import create, problem
from tables import rows_of

from nswhittle.service.errors import Invalid
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.traces.reading import read_history

SHARED = Path(__file__).parents[4] / "shared"
pytestmark = pytest.mark.skipif(not (SHARED / "cases").exists(), reason="the shared files are not here")

REDCAP = "arm=record_id state=status action=called___1"


def read(name, columns="", **options):
    return read_history(SHARED / f"{name}.csv", Reading.from_text(columns.split(), **options))


def counts(history):
    return history.receipt.new_arms, history.receipt.steps, history.receipt.transitions


@pytest.mark.parametrize(
    ("name", "columns", "options", "expected"),
    [
        ("spells", "step=start arm=id", {}, (20, 30, 580)),
        ("weeks-over-new-year", "", {}, (6, 12, 66)),
        ("sunday-weeks", "", {}, (6, 12, 66)),
        ("redcap-events", f"step=redcap_event_name {REDCAP}", {}, (12, 12, 132)),
        ("redcap-repeats", f"step=redcap_repeat_instance {REDCAP}", {}, (12, 12, 132)),
        ("utc-times", "", {"timezone": "Asia/Kolkata"}, (8, 12, 88)),
        ("wide", "", {}, (6, 4, 18)),
        ("open/fiscal-years", "step=month year=fiscal_year", {}, (4, 24, 92)),
        ("open/fiscal-year-labels", "", {}, (5, 7, 30)),
        ("open/transition-rows", "", {}, (10, 4, 30)),
        ("open/day-and-slot", "arm=user step=day action=sent slot=slot", {}, (4, 30, 116)),
        ("open/fractional-time", "step=years", {"period": "1"}, (6, 5, 24)),
        ("open/period-cuts-visits", "step=day", {"period": "365"}, (12, 5, 30)),
        ("scores", "", {"bands": "low=0,high=50"}, (40, 20, 760)),
    ],
)
def test_history_has_its_stated_counts(name, columns, options, expected):
    assert counts(read(f"cases/{name}", columns, **options)) == expected


def test_spells_equal_their_expansion():
    spells, expanded = (read(f"cases/{name}", "step=start arm=id").trace for name in ("spells", "spells-expanded"))
    assert rows_of(spells) == rows_of(expanded)


def test_visits_are_put_in_periods():
    arms, steps, transitions = counts(read("cases/study-days", period="30"))
    assert (arms, steps) in [(30, 10), (30, 11)]
    assert transitions > 250
    trace = read("cases/uneven-visits", period="1mo").trace
    for arm in range(30):
        steps = trace.steps[trace.arms == arm].tolist()
        assert steps == list(range(steps[0], steps[-1] + 1))
    assert (trace.states < 0).any()
    assert list(read("cases/weeks-over-new-year").trace.step_labels[4:8]) == ["51", "52", "1", "2"]


def test_dashes_and_named_codes_are_not_seen():
    columns = "step=completed_time arm=form.case.@case_id state=form.status action=form.called"
    assert read("cases/dashes", columns).trace.state_names == ["engaged", "lapsed"]
    assert read("cases/code-99", missing=["99"]).trace.state_names == ["1", "2"]


@pytest.mark.parametrize(
    ("name", "way_on"),
    [
        ("study-days", "--period (29|30)"),
        ("utc-times", "--timezone"),
        ("code-99", "--missing 99"),
        ("uneven-visits", "--period"),
        ("open/other-calendars", "February has no such day, and only Gregorian"),
    ],
)
def test_refusal_names_the_way_on(name, way_on):
    with pytest.raises(Invalid, match=way_on):
        read(f"cases/{name}")


@pytest.mark.parametrize("name", ["bus_engines", "heartsteps", "oralytics", "bridges"])
def test_real_log_raises_no_doubt(name):
    transitions = {"bus_engines": 15_406, "heartsteps": 6901, "oralytics": 697, "bridges": 65_934}
    assert read(f"data/{name}").receipt.transitions == transitions[name]


def test_published_logs_give_their_tidy_traces():
    columns = "step=decision.index arm=user.index action=send state=jbsteps30pre eligible=avail"
    found, tidy = (
        read("data/as_published/heartsteps", columns, bands="still=0,light=1,walking=250"),
        read("data/heartsteps"),
    )
    assert rows_of(found.trace) == rows_of(tidy.trace)
    assert found.trace.eligible.tolist() == tidy.trace.eligible.tolist()
    columns, bands = "arm=user_id outcome=quality probability=prob", "skipped=0,brushed=1"
    found, tidy = (
        read("data/as_published/oralytics", f"step=user_decision_t {columns}", bands=bands),
        read("data/oralytics"),
    )
    assert rows_of(found.trace) == rows_of(tidy.trace)
    assert found.trace.probability.tolist() == tidy.trace.probability.tolist()
    with pytest.raises(Invalid, match="unevenly spaced"):
        read("data/as_published/oralytics", f"step=decision_time {columns}", bands=bands)


def test_sheets_are_read_rightly_or_refused(embedded_api):
    def upload(route, name):
        return embedded_api.post(f"{path}/{route}", content=(SHARED / f"cases/{name}.csv").read_bytes())

    path = create(embedded_api, budget=1, policy={"kind": "worst-first"})
    assert upload("lists?format=json&dry_run=true", "is-eligible").json()["activate"] == ["b"]
    assert upload("lists?format=json", "week-1").json()["activate"] == ["a"]
    for name in ("week-2-action", "week-2-typo"):
        assert "was_activated" in problem(upload("lists", name), 422)["detail"]
    assert upload("lists", "week-2-ticks").status_code == 201
    assert "\n1,a,lapsed,0," in (export := embedded_api.get(f"{path}/trace").text)
    assert "\n1,b,engaged,1," in export
    assert "corrections" in problem(upload("lists", "late-row"), 422)["detail"]
    assert "rounded" in problem(upload("lists", "ids-rounded"), 422)["detail"]
    path = create(embedded_api, "zeros")
    assert upload("trace", "zeros-history").status_code == 201
    assert '"101" looks like the known arm "000101"' in problem(upload("lists", "zeros-lost"), 422)["detail"]
