"""A step in the pages: from a sheet to a call sheet, and back."""

import io
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
import pytest
from cohorts import create, everything_in_sql, take
from pages import buttons, fields, follow, press, words
from serving import stores_of
from weeks import PATH, WORDS, sheet, upload

from nswhittle.service.store.drafts import Drafts


@pytest.fixture
def api(calls_api):
    take(calls_api, create(calls_api, policy={"kind": "worst-first"}, words=WORDS), [1])
    return calls_api


def step(api):
    return api.get(PATH).json()["step"]


def kept(api):
    """Each draft's note, and whether it has a file."""
    stores = stores_of(api)
    drafts = Drafts(stores, None, stores.audit.cohort("calls").uid)
    with TemporaryDirectory() as folder:
        return [(str(note), drafts.fetch_file(name, Path(folder, "file"))) for name, note in drafts.notes().items()]


def test_list_is_kept_as_it_was_shown_with_the_choices_made(api):
    page = press(api, upload(api), "Leave out a1")
    page = press(api, page, "Force in", {"arm": "nobody"})
    assert "The list stays as it was" in words(page, 422)
    assert "force_in" not in words(page, 422)
    page = press(api, press(api, page, "Force in", {"arm": "a7"}), "Leave out a2")
    page = press(api, page, "Take back the choice for a2")
    shown = [label.removeprefix("Leave out ") for label in buttons(page) if label.startswith("Leave out")]
    assert (sorted(shown), step(api)) == (["a0", "a2", "a7"], 1)
    page = press(api, page, "Confirm the list")
    assert api.get(f"{PATH}/steps/2").json()["activate"] == shown
    table = pl.read_excel(io.BytesIO(follow(api, page, "Download for Excel").content))
    assert table.select("patient", "Phone").rows() == [(arm, f"555-010{arm[1]}") for arm in shown]


def test_only_the_chosen_rows_outlast_the_confirmation_and_only_outside_the_audit(api):
    page = press(api, upload(api), "Confirm the list")
    ((note, has_file),) = kept(api)
    assert ("555-0101" in note, "555-0107" in note, has_file) == (True, False, False)
    assert "555-" not in api.get(f"{PATH}/trace").text + api.get(f"{PATH}/lists/2").text
    assert api.delete(f"{PATH}/arms/a1").status_code == 204
    assert b"555-0101" not in everything_in_sql(api)
    assert "555-0102" in words(api.get(page.url))


def test_double_click_reload_and_second_tab_take_one_step(api):
    page, second_tab, third_tab = upload(api), upload(api), upload(api, sheet().replace("a11,engaged", "a11,lapsed"))
    with ThreadPoolExecutor(2) as clicks:
        answers = list(clicks.map(lambda _: press(api, page, "Confirm the list"), range(2)))
    answers += [press(api, page, "Confirm the list"), api.get(page.url), press(api, second_tab, "Confirm the list")]
    assert all("List for week 2" in words(answer) and "555-0101" in answer.text for answer in answers)
    assert "meant for week 2, but the next one is now week 3" in words(press(api, third_tab, "Confirm the list"))
    assert step(api) == 2
    assert "the very file that you confirmed for week 2" in words(upload(api))


def test_list_that_changed_since_it_was_seen_is_shown_again(api):
    page = upload(api)
    api.patch(PATH, json={"budget": 1})
    page = press(api, page, "Confirm the list")
    assert ("something changed after you saw the list" in words(page), step(api)) == (True, 1)
    press(api, press(api, page, "Change", {"budget": "2"}), "Confirm the list")
    assert len(api.get(f"{PATH}/steps/2").json()["activate"]) == 2


def test_undo_asks_first_and_never_takes_back_another_sheet(api):
    question = press(api, press(api, upload(api), "Confirm the list"), "Undo week 2")
    assert step(api) == 2
    for _ in range(2):
        assert "Undone" in words(press(api, question, "Undo week 2"))
        assert (step(api), kept(api)) == (1, [])
    take(api, PATH, [2])
    assert "Undo week 2?" in words(press(api, question, "Undo week 2"))
    assert step(api) == 2


def test_step_taken_again_by_a_program_gets_no_old_phone_numbers(api):
    page = press(api, upload(api), "Confirm the list")
    api.delete(f"{PATH}/steps/2")
    take(api, PATH, [2])
    assert "555-" not in follow(api, api.get(page.url), "Download CSV").text


def test_other_headers_are_guessed_and_then_remembered(api):
    page = upload(api, sheet("Patient ID,Status,Phone"))
    assert "does not know this file’s headers" in words(page)
    assert "--" not in words(page)
    assert fields(page, "Read it again")["column:state"] == "Status"
    press(api, press(api, page, "Read it again"), "Confirm the list")
    assert "Status as the state" in words(upload(api, sheet("Patient ID,Status,Phone")))


def test_doubt_stops_the_list_until_it_is_overruled(api):
    page = upload(api, sheet().replace("a5,", "A5,"))
    assert 'The new patient "A5" looks like the known patient "a5"' in words(page).replace("Row 7: the", "The")
    assert "Confirm the list" not in buttons(page)
    assert "Confirm the list" in buttons(press(api, page, "It is right as it stands"))


def test_blank_sheet_is_taken_once_filled(api):
    blank = pl.read_csv(follow(api, api.get("/step?cohort=calls"), "as CSV").content)
    page = upload(api, blank.with_columns(state=pl.lit("lapsed")).write_csv())
    assert "12 patients already known, and 0 new. 3 calls since the last list." in words(page)
