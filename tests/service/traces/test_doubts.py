"""What headers and cells give away, and that each doubt's choice settles it."""

import pytest
from tables import STATES, as_text, history, remarks_on, saved, sheet

from nswhittle.service.errors import Invalid
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.traces.preview import preview
from nswhittle.service.traces.reading import read_history
from nswhittle.service.traces.review import reviewed
from nswhittle.service.traces.sheets import read_sheet

TOP = ["step", "arm", "state", "action"]
STOPS = ["Asked not to be called", "Stop calling", "No further contact", "Patient deceased", "Cannot be called"]
STOPS += ["Kontaktsperre", "Ne pas contacter", "Não ligar", "Niet bellen", "Nie dzwonić", "連絡不可", "DoNotPhone"]
STOPS += ["Do not approach", "Removed from call list", "suppression_flag"]


def people(header, first, second):
    return [["arm", "state", header], ["a", "lapsed", first], ["b", "lapsed", second]]


def log(*more):
    """`more` is a header, and what gives its cell from the step and the arm."""
    header, cell = more or ("note", lambda *_: "")
    rows = ([t, f"p{arm}", STATES[(t + arm) % 2], t % 2, cell(t, arm)] for t in range(1, 13) for arm in range(4))
    return [[*TOP, header], *rows]


def answered(attempt, reading, *codes):
    """The result, once the first choice of each of these remarks is taken in turn."""
    for code in codes:
        [remark] = reviewed(attempt, reading).remarks
        assert remark.code == code
        reading = reading.answered(remark.choices[0].option, remark.choices[0].value)
    review = reviewed(attempt, reading)
    assert not review.remarks
    return review.result


def sheet_after(folder, rows, *codes, **options):
    def attempt(reading):
        found = read_sheet(saved(folder, as_text(rows)), reading, states=STATES)
        found.remarks.settle(reading.accept)
        return found.observations

    return answered(attempt, Reading.from_text(**options), *codes)


def history_after(folder, rows, *codes, **options):
    path = saved(folder, as_text(rows))
    return answered(lambda reading: read_history(path, reading), Reading.from_text(**options), *codes).trace


@pytest.mark.parametrize("header", STOPS)
def test_request_to_stop_is_never_ignored_or_read_as_eligible(header, tmp_path):
    for column in ([], [f"eligible={header}"]):
        found = sheet_after(tmp_path, people(header, "yes", "no"), "negative_column", column=column)
        assert (found["opted_out"], "eligible" in found) == ([True, False], False)


@pytest.mark.parametrize("header", ["Notified", "Notes checked", "Nonsmoker", "OK to call", "Consent"])
def test_header_that_only_starts_like_a_negative_is_none(header, tmp_path):
    assert sheet_after(tmp_path, people(header, "yes", "no"), column=[f"eligible={header}"])["eligible"] == [
        True,
        False,
    ]


@pytest.mark.parametrize("header", ["No answer on call", "Declined vaccine", "Non-smoker"])
def test_header_with_a_negative_word_is_not_always_taken_for_an_opt_out(header, tmp_path):
    assert "opted_out" not in sheet(tmp_path, people(header, 1, 0))
    assert "opted_out" not in sheet_after(tmp_path, people(header, 1, 0), unread=[header])


@pytest.mark.parametrize("header", ["Consent to call", "OK to contact", "Einwilligung"])
def test_consent_that_was_not_given_counts(header, tmp_path):
    assert sheet(tmp_path, people(header, "yes", "yes"))["arm"] == ["a", "b"]
    assert sheet_after(tmp_path, people(header, "Y", "NO"), "unread_column")["eligible"] == [True, False]
    assert remarks_on(sheet, tmp_path, people("Consent", "Y", "NO"), "opted_out=Consent")[0].code == "negative_column"


@pytest.mark.parametrize("header", ["Not contacted", "placebo", "withheld"])
def test_column_that_asks_the_opposite_can_be_turned_round(header, tmp_path):
    rows = [[*TOP[:3], header], *([*row[:3], ("Y", "no")[row[3]]] for row in log()[1:])]
    trace = history_after(tmp_path, rows, "negative_column", column=[f"action={header}"])
    assert trace.actions.tolist() == [row[3] for row in log()[1:]]


def test_receipt_says_which_way_round_an_unfamiliar_header_was_read(tmp_path):
    for header, is_said in (("Spärrad", True), ("Available", False)):
        path = saved(tmp_path, as_text(people(header, "ja", "nej")))
        warnings = read_sheet(path, Reading(columns={"eligible": header}), states=STATES).remarks.warnings
        assert any("was read as may be chosen" in warning for warning in warnings) == is_said


def test_one_late_no_among_many_blanks_counts(tmp_path):
    rows = [["arm", "state", "Consent"], *([arm, "lapsed", "no" * (arm == 1500)] for arm in range(1501))]
    assert remarks_on(sheet, tmp_path, rows)[0].rows == [1502]


def test_opt_out_that_is_written_in_a_note_is_a_doubt(tmp_path):
    assert remarks_on(sheet, tmp_path, people("Notes", "phone", "DO NOT CALL"))[0].rows == [3]
    assert sheet(tmp_path, people("Notes", "phone", "do not call before 5"))["arm"] == ["a", "b"]


@pytest.mark.parametrize("cells", [("QA status", "Rejected", "Accepted"), ("deleted", "true", "false")])
def test_discarded_record_is_a_doubt(cells, tmp_path):
    assert sheet_after(tmp_path, people(*cells), "rejected_rows")["arm"] == ["b"]


@pytest.mark.parametrize(
    ("row", "codes"),
    [
        (["North total", "", ""], ["summary_row"]),
        (["Exported on 3 March", "", ""], ["summary_row"]),
        (["Total: 2", "", ""], ["summary_row"]),
        (["Total", "2", ""], []),
        ([" Arm", "STATE ", "x"], []),
    ],
)
def test_row_that_is_no_arm_does_not_become_one(row, codes, tmp_path):
    assert sheet_after(tmp_path, [*people("x", "", ""), row], *codes)["arm"] == ["a", "b"]


def test_unseen_person_among_people_with_names_is_no_note(tmp_path):
    assert len(sheet(tmp_path, [["arm", "state"], ["Jo Li", "lapsed"], ["Al Wu", ""]])["arm"]) == 2


def test_newer_states_and_what_was_done_are_not_ignored(tmp_path):
    assert sheet_after(tmp_path, people("State now", "engaged", ""), "unread_column")["state"] == ["engaged", None]
    rows = [["arm", "state", "Done?"], *([arm, "lapsed", cell] for arm, cell in enumerate([*"YYNY", "no answer"]))]
    assert remarks_on(sheet, tmp_path, rows)[0].choices[0].value == "was_activated=Done?"
    path = saved(tmp_path, as_text(people("Work", "patched", "-")))
    assert read_sheet(path, Reading(), states=STATES, usual={"action": "Work"}).remarks.doubts[0].column == "Work"


def test_blank_beside_an_opt_out_needs_no_word(tmp_path):
    rows = [["arm", "state", "eligible", "opted_out"], ["a", "lapsed", "", "yes"], ["b", "lapsed", "yes", ""]]
    assert not read_sheet(saved(tmp_path, as_text(rows)), Reading(), states=STATES).remarks.warnings


@pytest.mark.parametrize(
    ("cells", "bands"), [((0.2, 0.9), "lapsed=0,engaged=50"), (("20%", "90%"), "lapsed=0,engaged=.5")]
)
def test_shares_and_percentages_are_not_mixed_up(cells, bands, tmp_path):
    rows = [["arm", "state"], *zip("ab", cells, strict=True)]
    assert sheet_after(tmp_path, rows, "band_unit", bands=bands)["state"] == ["lapsed", "engaged"]


def test_share_among_percentages_is_one_too(tmp_path):
    rows = [["arm", "state"], *enumerate(["20%", "80%", "0.2", "0.57"])]
    assert sheet(tmp_path, rows, bands="lapsed=0,engaged=57")["state"] == ["lapsed", "engaged"] * 2


def test_consent_in_a_history_becomes_its_opt_outs(tmp_path):
    rows = log("OK to call", lambda t, arm: "yes" if arm else "no")
    trace = history_after(tmp_path, rows, "unread_column", "negative_column")
    assert trace.eligible[trace.actions == 0].tolist() == [False, True, True, True] * 6


def test_slip_in_a_state_can_be_read_as_what_was_meant(tmp_path):
    assert sheet_after(tmp_path, [["arm", "state"], ["a", "Lapsd "]], "not_a_state")["state"] == ["lapsed"]
    rows = [TOP, *([*row[:2], row[2].title(), row[3]] for row in log()[1:])]
    rows[1][2], rows[2][2] = "Lapsd", "engaged "
    assert history_after(tmp_path, rows, "lookalike_state").state_names == ["Engaged", "Lapsed"]
    reading = Reading(read_as={"state": {"Lapsd": "Lapsed"}})
    assert preview(saved(tmp_path, as_text(rows)), reading).columns[2].values == ["Engaged", "Lapsed"]


def test_each_of_a_historys_doubts_has_a_choice_that_settles_it(tmp_path):
    rows = log("group", lambda t, arm: "north" if arm else "North")
    assert len(history_after(tmp_path, rows, "lookalike_group").group_names) == 1
    rows = log()
    rows[1][1], rows[2][3] = "P0", ""
    assert len(history_after(tmp_path, [rows[0], rows[1], *log()[2:]], "lookalike_arm").arm_names) == 4
    assert history_after(tmp_path, [*log()[:2], *rows[2:]], "unknown_action").activation_count == 23
    assert history_after(tmp_path, [*log(), [2062, "p1", "lapsed", 0, ""]], "far_step").step_count == 12


@pytest.mark.parametrize(
    ("header", "cell", "is_doubt"),
    [
        ("Ergebnis", lambda t, arm: STATES[t % 3 == 0], True),
        ("state last week", lambda t, arm: STATES[t % 3 == 0], False),
        ("at enrolment", lambda t, arm: STATES[arm % 2], False),
        ("label", lambda t, arm: STATES[(t + arm) % 2].upper(), False),
    ],
)
def test_second_column_of_states_is_a_doubt_where_it_could_be_the_outcome(header, cell, is_doubt, tmp_path):
    warnings = history(tmp_path, log(header, cell), accept=True).receipt.warnings
    assert any("what followed" in warning for warning in warnings) == is_doubt


def test_code_that_stands_only_in_last_spells_may_be_an_event(tmp_path):
    rows = [[*TOP, "stop"], *([t, arm, int(t == 8 and arm < 2), arm % 2, t + 4] for arm in range(5) for t in (0, 4, 8))]
    assert history_after(tmp_path, rows, "outcome_column").states.tolist().count(1) == 2


def test_roles_are_guessed_from_what_the_columns_hold(tmp_path):
    header = ["Pt No.", "Name", "Born", "Inspected", "How doing?", "Arrears"]
    rows = (
        [
            f"{arm:04}",
            f"Person {arm}",
            f"1960-01-{arm:02}",
            f"2025-0{t}-07",
            STATES[t % 2],
            [-25, 0, 0, 50 * arm][t % 4],
        ]
        for t in range(1, 9)
        for arm in range(1, 13)
    )
    found = preview(saved(tmp_path, as_text([header, *rows])), Reading())
    assert found.guess.columns == {"arm": "Pt No.", "step": "Inspected", "state": "How doing?"}
    assert list(found.columns[-1].bands.values()) == [-25, 0, 50]


@pytest.mark.parametrize("cells", [("TPS registered", "Y", "N"), ("Flag 7", "x", "")])
def test_unknown_column_of_yes_and_no_is_asked_about(cells, tmp_path):
    assert sheet_after(tmp_path, people(*cells), "unread_column")["opted_out"][0] is True
    assert "opted_out" not in sheet_after(tmp_path, people(*cells), unread=[cells[0]])
    assert "opted_out" not in sheet_after(tmp_path, people(cells[0], "no", "No"))
    assert "opted_out" not in sheet_after(tmp_path, people("No. of calls", 1, 0))


def test_script_whose_sheet_has_another_column_of_yes_and_no_is_only_warned(tmp_path):
    found = read_sheet(saved(tmp_path, as_text(people("Smoker", "Y", "N"))), Reading(), states=STATES)
    assert found.remarks.settle(accept=False) == ['the column "Smoker" holds yes and no, and was ignored']


@pytest.mark.parametrize(
    "cells",
    [("Consent", "given", "Withdrawn"), ("Notes", "ok", "asked us not to call"), ("Account", "", "Deceased - estate")],
)
def test_opt_out_in_words_is_a_doubt(cells, tmp_path):
    assert remarks_on(sheet, tmp_path, people(*cells))[0].rows == [3]


def test_history_asks_about_consent_in_words_and_about_those_who_left(tmp_path):
    rows = log("Parent consent", lambda t, arm: "given" if arm else "refused")
    trace = history_after(tmp_path, rows, "unread_column", "negative_column")
    assert trace.eligible[trace.actions == 0].tolist() == [False, True, True, True] * 6
    trace = history_after(tmp_path, log("Decommissioned", lambda t, arm: "no" if arm else "yes"), "unread_column")
    assert trace.eligible[trace.actions == 0].tolist() == [False, True, True, True] * 6
    assert history_after(tmp_path, log("Smoker", lambda t, arm: "no" if arm else "yes")).eligible is None


def test_historys_subtotals_and_signature_are_left_out(tmp_path):
    rows = log()
    rows[5:5] = [["", "Subtotal wk 1", "", 4, ""], ["1 Total", "", "", 4, ""]]
    rows.append(["", "Checked by J. Smith", "", "", ""])
    found = history(tmp_path, rows).receipt
    assert (found.rows, found.warnings[0][:34]) == (48, "3 rows of totals or notes, from ro")
    assert preview(saved(tmp_path, as_text(rows)), Reading()).columns[3].values == ["0", "1"]
    assert remarks_on(history, tmp_path, [*log(), ["", "Jo Li", "lapsed", 0, ""]])[0].code == "empty_cell"


@pytest.mark.parametrize("footer", ["(2 rows affected)", "EOF", "\nWeekly outreach\nAcme"])
def test_footer_is_left_out_but_a_row_that_was_cut_short_is_not(footer, tmp_path):
    text = "arm,state\na,lapsed\nb,lapsed\n"
    found = read_sheet(saved(tmp_path, text + footer), Reading(), states=STATES)
    assert (found.observations["arm"], "footer" in found.remarks.warnings[0]) == (["a", "b"], True)
    with pytest.raises(Invalid, match="has 1 cell"):
        read_sheet(saved(tmp_path, text + "Jo Li"), Reading(), states=STATES)


@pytest.mark.parametrize("mark", ["", "ditto"])
def test_cells_that_were_merged_can_be_read_as_the_one_above(mark, tmp_path):
    rows = [["arm", "state", "group"], *([arm, "lapsed", cell] for arm, cell in enumerate(["n", mark, "s", mark]))]
    assert sheet_after(tmp_path, rows, "blanks")["group"] == ["n", "n", "s", "s"]


def test_step_that_is_written_once_can_hold_for_the_rows_below(tmp_path):
    rows = [[step if arm in ("arm", "p0") else "", arm, *rest] for step, arm, *rest in log()]
    assert history_after(tmp_path, rows, "empty_cell").transition_count == 44


@pytest.mark.parametrize(
    "form",
    [
        "0{}Jan2025:09:30:00",
        "0{}-JAN-2025 09.30.00.000000 AM",
        "2025-01-0{}-09.30.00.000000",
        "2025/01/0{} 9:30:00 AM GMT+1",
        "Jan 0{} 2025 09:30:00 GMT+0100 (Central European Standard Time)",
    ],
)
def test_times_as_databases_write_them(form, tmp_path):
    rows = [TOP, *([form.format(row[0]), *row[1:4]] for row in log()[1:21])]
    assert history_after(tmp_path, rows).step_labels == [f"2025-01-0{day}" for day in range(1, 6)]


def test_percentage_is_not_seen_by_its_number_and_does_not_hide_shares(tmp_path):
    rows = [["arm", "state"], ["a", "900%"], ["b", "lapsed"]]
    assert sheet_after(tmp_path, rows, missing=["900"])["state"] == [None, "lapsed"]
    rows = [["arm", "state"], *enumerate(["20%", "0.8", "0.9", "100"])]
    assert sheet(tmp_path, rows, bands="lapsed=0,engaged=57")["state"] == ["lapsed", *["engaged"] * 3]


def test_letter_o_in_an_id_is_a_slip_but_another_number_is_none(tmp_path):
    rows = [TOP, *([step, f"L-0{arm[1]}", state, action] for step, arm, state, action, _ in log()[1:])]
    rows[6][1] = "L-O1"
    assert len(history_after(tmp_path, rows, "lookalike_arm").arm_names) == 4
    path = saved(tmp_path, "arm,state\n---,-----\na,70%")
    [fault] = reviewed(lambda reading: read_sheet(path, reading, states=["60%", "90%"]), Reading()).remarks
    assert (fault.rows, [choice.option for choice in fault.choices]) == ([3], ["missing"])


def test_receipt_tells_of_shares_that_became_percentages(tmp_path):
    path = saved(tmp_path, "arm,state\na,20%\nb,0.8")
    [warning] = read_sheet(path, Reading.from_text(bands="lapsed=0,engaged=50"), states=STATES).remarks.warnings
    assert warning.startswith('row 3: state "0.8" stands among percentages')


def test_preview_prefers_the_newer_states_and_mends_an_outcome(tmp_path):
    path = saved(tmp_path, "arm,state when listed,State now\na,lapsed,engaged\nb,lapsed,lapsed")
    assert preview(path, Reading(), kind="sheet", states=STATES).guess.columns["state"] == "State now"
    reading = Reading(columns={"outcome": "State now"}, read_as={"state": {"engaged": "lapsed"}})
    assert preview(path, reading).columns[2].values == ["lapsed"]


def test_even_a_few_percentages_are_banded(tmp_path):
    for sign in ("%", ""):
        rows = [["arm", "state"], *([arm, f"{20 * arm}{sign}"] for arm in range(1, 6))]
        assert bool(preview(saved(tmp_path, as_text(rows)), Reading()).guess.bands) == bool(sign)
