import os
import random
from datetime import date, datetime, timedelta
from itertools import groupby

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from tables import doubts_of, history

from nswhittle.service.errors import Invalid

TOP = ["step", "arm", "state", "action"]
STATES = ["lapsed", "engaged"]


@st.composite
def panels(draw):
    """{(step, arm): (state or "", action)}. Arms join and leave; the first is seen at every step."""
    length, panel = draw(st.integers(4, 14)), {}
    for arm in range(draw(st.integers(1, 4))):
        first = draw(st.integers(0, length - 1)) if arm else 0
        for step in range(first, draw(st.integers(first + 1, length)) if arm else length):
            state = draw(st.sampled_from([*STATES, ""] if arm else STATES))
            panel[step, f"p{arm}"] = state, draw(st.integers(0, 1))
    return panel


def long(panel, step=str, state=str, action=str, header=TOP):
    return [header, *([step(at), arm, state(seen), action(done)] for (at, arm), (seen, done) in panel.items())]


def spells(panel, step=str):
    rows = [["id", "start", "stop", "state", "action"]]
    for (arm, held), run in groupby(panel, lambda slot: (slot[1], panel[slot])):
        steps = [at for at, _ in run]
        rows.append([arm, step(steps[0]), step(steps[-1] + 1), *held])
    return rows


def wide(panel, header):
    steps, arms = (sorted({slot[part] for slot in panel}) for part in (0, 1))
    top = ["arm", *(header(role, at) for role in ("state", "action") for at in steps)]
    return [top, *([arm, *(panel.get((at, arm), ("", ""))[part] for part in (0, 1) for at in steps)] for arm in arms)]


def redcap(panel):
    top = ["record_id", "redcap_event_name", "redcap_repeat_instrument", "status", "called___1"]
    rows = [[arm, "enrollment_arm_1", "", "", ""] for arm in {"never visited", *(arm for _, arm in panel)}]
    for (at, arm), (state, action) in panel.items():
        rows.append([arm, f"visit_{at + 1}_arm_1", "", state, ["Unchecked", "Checked"][action]])
        rows.append([arm, f"visit_{at + 1}_arm_1", "labs", "", ""])
    return [top, *rows]


def week(at):
    return date(2024, 12, 9) + timedelta(weeks=at)


def in_utc(at, chance=random.Random(0)):  # noqa: B008
    """A morning in India, before or after midnight in UTC."""
    return f"{datetime(2025, 3, 3) + timedelta(at, minutes=chance.randint(-90, 240)):%FT%TZ}"


def score(state):
    return {"lapsed": 49.9, "engaged": 50, "": -88}[state]


SHAPES = {
    "long": lambda panel: (long(panel), "", {}),
    "spells": lambda panel: (spells(panel), "step=start arm=id", {"period": "1"}),
    "spells of dates": lambda panel: (spells(panel, week), "step=start arm=id", {"period": "1w"}),
    "wide": lambda panel: (wide(panel, "{}_{}".format), "", {}),
    "wide by date": lambda panel: (wide(panel, lambda role, at: f"{week(at)} {role.title()}"), "", {}),
    "wrapping weeks": lambda panel: (long(panel, lambda at: week(at).isocalendar().week), "", {}),
    "sunday weeks": lambda panel: (long(panel, lambda at: f"{2025 + (at > 2)}SunW{(at + 50) % 53 + 1}"), "", {}),
    "own week 53": lambda panel: (long(panel, lambda at: f"{2024 + (at > 2)}-W{(at + 50) % 53 + 1}"), "", {}),
    "utc": lambda panel: (long(panel, in_utc), "", {"timezone": "Asia/Kolkata", "period": "1d"}),
    "study days": lambda panel: (long(panel, lambda at: 28 * at + at * 5 % 7 - 3), "", {"period": "28"}),
    "redcap": lambda panel: (redcap(panel), "step=redcap_event_name arm=record_id state=status action=called___1", {}),
    "commcare": lambda panel: (long(panel, week, lambda state: state or "---", ["no", "yes"].__getitem__), "", {}),
    "scores": lambda panel: (long(panel, state=score), "", {"bands": "lapsed=0,engaged=50", "missing": ["-88"]}),
}


def panel_of(trace):
    return {
        (step, trace.arm_names[arm]): (trace.state_names[state] if state >= 0 else "", action)
        for step, arm, state, action in zip(trace.steps, trace.arms, trace.states, trace.actions, strict=True)
    }


@settings(
    max_examples=int(os.environ.get("PANELS", 8)),
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    database=None,
)
@given(panel=panels())
def test_any_panel_reads_back_the_same_in_each_shape(panel, tmp_path):
    """PANELS=200 in the environment tries more."""
    for name, write in SHAPES.items():
        rows, columns, options = write(panel)
        assert panel_of(history(tmp_path, rows, columns, **options).trace) == panel, name
    # A row's outcome is the next step's state, so the first states are never written.
    later = {slot: (panel.get((slot[0] + 1, slot[1]), ("",))[0], action) for slot, (_, action) in panel.items()}
    expected = {(at, arm): (state * ((at - 1, arm) in panel), action) for (at, arm), (state, action) in panel.items()}
    assert panel_of(history(tmp_path, long(later, header=["step", "arm", "outcome", "action"])).trace) == expected


PANEL = {(at, f"p{arm}"): (STATES[(at // 3 + arm) % 2], int(at == arm)) for arm in range(4) for at in range(12)}


@pytest.mark.parametrize("header", ["outcome", "next_state", "statusAfter", "Result", "post call status"])
def test_state_that_sounds_like_an_outcome_is_queried(header, tmp_path):
    rows = long(PANEL, header=["step", "arm", header, "action"])
    column = header.replace(" ", "_")
    assert doubts_of(history, tmp_path, rows, f"state={column}")[0] == ["outcome"]
    assert panel_of(history(tmp_path, rows, f"state={column}", accept=True).trace) == PANEL
    assert history(tmp_path, rows, f"outcome={column}").receipt.last_step == "12"


def test_spells_are_queried_if_their_ends_are_unread_or_inclusive(tmp_path):
    rows = spells(PANEL)
    assert panel_of(history(tmp_path, rows, "step=start arm=id").trace) == PANEL
    ended = [["id", "start", "end_date", "state", "action"], *rows[1:]]
    assert "--column stop=end_date" in doubts_of(history, tmp_path, ended, "step=start arm=id")[1]
    inclusive = [rows[0], *([arm, start, int(stop) - 1, *held] for arm, start, stop, *held in rows[1:])]
    assert "last step" in doubts_of(history, tmp_path, inclusive, "step=start arm=id")[1]
    still_open = [
        rows[0],
        *([arm, start, "" if (arm, stop) == ("p1", "12") else stop, *held] for arm, start, stop, *held in rows[1:]),
    ]
    assert panel_of(history(tmp_path, still_open, "step=start arm=id").trace) == PANEL
    with pytest.raises(Invalid, match=r"row 2.*before its spell's start"):
        history(tmp_path, [rows[0], ["p0", 5, 2, "lapsed", 0], *rows[2:]], "step=start arm=id")


def test_columns_that_share_a_roles_name_by_chance_are_ignored_with_a_warning(tmp_path):
    rows = [[*TOP, "stop", "probability", "eligible"], *([*row, "Main St", 80, "since May"] for row in long(PANEL)[1:])]
    found = history(tmp_path, rows)
    assert (panel_of(found.trace), found.trace.probability) == (PANEL, None)
    assert (sorted(found.receipt.ignored_columns), len(found.receipt.warnings)) == (
        ["eligible", "probability", "stop"],
        3,
    )


def test_wide_table_may_lack_its_last_actions_and_name_its_own_stems(tmp_path):
    text = "id,age,Status wk1,Called wk1,Status wk2,Called wk2,Status wk3,status_date_1\n"
    text += "a,40,up,x,down,,up,2024\nb,50,up,,,,down,2024"
    found = history(tmp_path, text, "arm=id state=status action=called", features=["age"])
    assert found.trace.actions.tolist() == [1, 0, 0, 0, 0]
    assert (found.receipt.rows, found.receipt.transitions, found.trace.features.tolist()) == (2, 2, [[40], [50]])
    with pytest.raises(Invalid, match="state_1, action_1"):
        history(tmp_path, "arm,2024-01,2024-02,2024-03\na,up,up,up\n")


def test_weeks_without_years_are_never_put_in_the_wrong_order(tmp_path):
    rows = long(PANEL, lambda at: week(at).isocalendar().week)
    by_number = [TOP, *sorted(rows[1:], key=lambda row: row[0])]
    assert doubts_of(history, tmp_path, by_number)[0] == ["step"]
    with_years = [[*TOP, "yr"], *([*row, 2024 + (row[0] < 40)] for row in by_number[1:])]
    assert panel_of(history(tmp_path, with_years, "year=yr").trace) == PANEL
    months = long(PANEL, lambda at: (at + 6) % 12 + 1)
    assert panel_of(history(tmp_path, months).trace) == PANEL
    for steps in (range(1, 13), range(1, 53), [0, 4, 8, 12, 16, 20, 24, 52], range(52, 0, -1)):
        found = history(tmp_path, [TOP, *([at, "a", "up", at % 2] for at in steps), [min(steps), "b", "up", 1]])
        assert (found.receipt.first_step, found.receipt.warnings) == (str(min(steps)), [])


def test_uneven_visits_are_linked_through_unseen_steps(tmp_path):
    days = ["2024-01-10", "2024-02-20", "2024-04-03", "2024-04-28", "2024-05-15"]
    rows = [TOP, *zip(days, "aaaaa", ["up", "up", "down", "up", "up"], [0, 0, 0, 1, 0], strict=True)]
    found = history(tmp_path, rows, period="1mo")
    assert list(panel_of(found.trace).values()) == [("up", 0), ("up", 0), ("", 0), ("down", 1), ("up", 0)]
    assert (found.receipt.period, found.receipt.first_step) == ("1 month", "2024-01")
    assert "1 row fell in a period with another" in found.receipt.warnings[0]


def test_visits_near_the_turn_of_a_month_go_to_the_nearest(tmp_path):
    chance = random.Random(0)
    rows = long(PANEL, lambda at: date(2024, at + 1, 1) + timedelta(chance.randint(-4, 4)))
    assert panel_of(history(tmp_path, rows, period="1mo").trace) == PANEL


def test_times_in_utc_ask_for_a_zone_whether_or_not_they_name_one(tmp_path):
    rows = long(PANEL, in_utc)
    naive = [TOP, *([row[0].rstrip("Z"), *row[1:]] for row in rows[1:])]
    for table in (rows, naive):
        assert "--timezone" in doubts_of(history, tmp_path, table)[1]
        assert panel_of(history(tmp_path, table, timezone="Asia/Kolkata").trace) == PANEL
    local = long(PANEL, lambda at: f"2025-03-{at + 1:02} {16 + at % 5}:00")
    assert panel_of(history(tmp_path, local, timezone="Asia/Kolkata").trace) == PANEL


def test_rounds_of_a_day_may_be_at_each_arms_own_hours(tmp_path):
    hours = {"p0": (6, 12), "p1": (7, 22), "p2": (11, 23), "p3": (9, 17)}
    panel = {slot: held for slot, held in PANEL.items() if slot != (4, "p2")}
    rows = [[f"2025-03-0{at // 2 + 1} {hours[arm][at % 2]}:30", arm, *held] for (at, arm), held in panel.items()]
    assert panel_of(history(tmp_path, [TOP, *rows]).trace) == panel


def test_history_that_links_few_rows_or_none_is_stopped(tmp_path):
    rows = [TOP, *([30 * at + arm + at % 2, arm, "up", at % 2] for arm in range(30) for at in range(7))]
    kinds, message = doubts_of(history, tmp_path, rows)
    assert (kinds, "--period 30" in message) == (["transitions"], True)
    assert "no transitions" in doubts_of(history, tmp_path, [TOP, [1, "a", "up", 1], [1, "b", "up", 0]])[1]


def test_stacked_sheets_give_each_action_to_the_step_before(tmp_path):
    rows = [[at, arm, state, PANEL[at - 1, arm][1] if at else ""] for (at, arm), (state, _) in PANEL.items()]
    table = [["step", "arm", "state", "was_activated"], *rows]
    assert panel_of(history(tmp_path, table).trace) == PANEL
    assert "header" in doubts_of(history, tmp_path, table, "action=was_activated")[0]


def test_step_far_from_the_rest_is_queried(tmp_path):
    rows = [*long(PANEL, week), [week(900), "p0", "lapsed", 0]]
    assert doubts_of(history, tmp_path, rows)[1].startswith(f'row 50: step "{week(900)}" is 889 periods')


def test_weeks_need_no_w_and_an_open_spell_may_end_in_9999(tmp_path):
    rows = long(PANEL, lambda at: "{1}/{0}".format(*week(at).isocalendar()))
    assert panel_of(history(tmp_path, rows).trace) == PANEL
    rows = [
        [*row[:2], "9999-12-31" if row[2] == week(12) and row[0] == "p0" else row[2], *row[3:]]
        for row in spells(PANEL, week)
    ]
    assert panel_of(history(tmp_path, rows, "step=start arm=id").trace) == PANEL


def test_actions_may_be_written_in_the_users_own_words(tmp_path):
    rows = long(PANEL, action=["No contact", "SMS"].__getitem__)
    assert panel_of(history(tmp_path, rows, yes=["sms,call"], no=["no contact"]).trace) == PANEL


def test_one_arm_or_group_under_two_names_is_queried(tmp_path):
    rows = [[*TOP, "group"], *([at, "007" if at < 3 else "7", "up", 1, "north"] for at in range(6))]
    assert doubts_of(history, tmp_path, rows)[0] == ["arm"]
    assert doubts_of(history, tmp_path, [*rows, [0, "7", "up", 0, "North"]])[0] == ["group"]


@pytest.mark.parametrize(
    ("values", "bands", "far"),
    [
        ([1, 2, 99], None, "99"),
        ([0, 1, 2, 3, 9], None, "9"),
        ([-88, 1, 2, 3, 98, 99], None, "-88,98,99"),
        ([1, 2, 3, 1000], None, "1000"),
        ([*range(0, 101, 5), 999], "low=0,high=50", "999"),
        ([0, 50, 100], None, None),
        ([0, 100], None, None),
        ([-1, 0, 1], None, None),
        ([1, 3, 5, 7, 9], None, None),
        ([*range(0, 100, 9)], "low=0,high=50", None),
        ([0, 1, 3, 20, 90, 400, 4000], "low=0,high=50", None),
    ],
)
def test_number_far_from_the_rest_is_queried(values, bands, far, tmp_path):
    rows = [TOP, *([at, "a", value, at % 2] for at, value in enumerate(values * 2))]
    if far:
        assert f"--missing {far} " in doubts_of(history, tmp_path, rows, bands=bands)[1]
    trace = history(tmp_path, rows, bands=bands, missing=[far] if far else None).trace
    assert np.count_nonzero(trace.states < 0) == 2 * len(far.split(",") if far else [])


@pytest.mark.parametrize(("count", "states"), [(200, None), (6000, None), (200, STATES)])
def test_refusal_of_many_numbers_proposes_bands_that_work(count, states, tmp_path):
    rows = [TOP, *([at, "a", at * 37 % count / 10, at % 2] for at in range(count))]
    with pytest.raises(Exception, match="--bands") as caught:
        history(tmp_path, rows, states=states)
    trace = history(tmp_path, rows, states=states, bands=caught.value.facts["remedy"]["value"]).trace
    assert np.bincount(trace.states) / count == pytest.approx(1 / len(trace.state_names), abs=0.02)


def test_refusal_lists_the_first_bad_rows_of_all_columns(tmp_path):
    rows = [TOP, *([at, "a", "?!" if at % 2 else "lapsed", "maybe" if at == 2 else 0] for at in range(60))]
    with pytest.raises(Invalid, match=r'(?s)^row 3: state.*\nrow 4: action "maybe".*\nand 11 more$') as caught:
        history(tmp_path, rows, states=STATES)
    assert caught.value.facts["rows"] == [3, 4, *range(5, 41, 2)]
