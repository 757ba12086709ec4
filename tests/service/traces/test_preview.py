import pytest
from tables import HEADER, ROWS, as_text, as_workbook, saved

from nswhittle.service.schemas.reading import Reading
from nswhittle.service.traces.preview import preview
from nswhittle.service.traces.reading import read_history

TRIAL = [
    ["user_id", "user_decision_t", "decision_time", "sent", "prob", "result", "note"],
    *(
        [f"u{at % 3}", at // 3, f"2024-01-{at // 3 + 1:02}", at % 2, 0.5, 999 if at == 4 else at * 7 % 60, ""]
        for at in range(60)
    ),
]


@pytest.mark.parametrize("write", [as_text, lambda rows: as_workbook({"Notes": [["x"]], "Log": [["Title"], *rows]})])
def test_guess_reads_the_file(write, tmp_path):
    path = saved(tmp_path, write(TRIAL))
    found = preview(path, Reading())
    assert found.guess.columns == {
        "arm": "user_id",
        "step": "user_decision_t",
        "probability": "prob",
        "action": "sent",
        "outcome": "result",
    }
    assert [column.kind for column in found.columns] == [
        "text",
        "numbers",
        "dates",
        "yes or no",
        "numbers",
        "numbers",
        "empty",
    ]
    assert (found.rows, found.columns[0].values) == (60, ["u0", "u1", "u2"])
    assert (found.columns[5].lowest, found.columns[5].highest, found.columns[5].missing) == (0, 999, ["999"])
    assert read_history(path, found.guess.model_copy(update={"missing": ["999"]})).trace.state_names == [
        "low",
        "middle",
        "high",
    ]


def test_plain_wide_and_weekly_files_are_guessed(tmp_path):
    def guess(text, **kind):
        return preview(saved(tmp_path, text), Reading(), **kind).guess.columns

    assert guess(as_text([HEADER, *ROWS], delimiter=";")) == {role: role for role in HEADER}
    assert guess("id,status_1,called_1,status_2,called_2\na,up,1,up,0\n") == {
        "arm": "id",
        "state": "status",
        "action": "called",
    }
    week = "Name,Patient ID,Status,Called,Born\nAl,7,up,yes,1990-01-01\nBo,8,down,no,1980-01-01\n"
    assert guess(week, kind="sheet") == {"arm": "Patient ID", "state": "Status", "was_activated": "Called"}
