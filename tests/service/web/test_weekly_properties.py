"""Three promises of the weekly job, over random cohorts and untidy weeks, in CSV and in Excel."""

import random
import re

import polars as pl
import pytest
from cohorts import STATES, create
from pages import buttons, fields, press, words
from weeks import PATH, WORDS, arm_page, blank, cells_of, exported, upload

from nswhittle.service.files.writing import csv_chunks, workbook_bytes

IDS = ["007", "7", "=1", "'=1", " x", "x", "y ", "\ufeffz", "Zoë, A", "+44 20", "1e5", "a;b", "NA", "two\nlines"]
ACTIONS = {"text": {"cost": 0.1, "cap": 2}, "call": {"cost": 1.2}, "Home visit": {"cost": 2.5}}
WORKERS = {"Asha": {"capacity": 2, "serves": {"language": ["Urdu"]}}, "Ben": {"capacity": 3}}


class Manager:
    """She keeps her own note of who may be chosen, apart from the service."""

    def __init__(self, api, seed, folder):
        self.api, self.random, self.eligible, self.step = api, random.Random(seed), {}, 0
        self.file = folder / f"sheet.{'xlsx' if seed % 2 else 'csv'}"
        self.has_actions, self.has_register = seed & 2, seed & 4
        settings = {"actions": ACTIONS, "budget": 6.3} if self.has_actions else {"budget": 4}
        settings |= {"details": ["Phone"], "labels": ["language"], "workers": WORKERS} if self.has_register else {}
        create(api, policy={"kind": "random"}, words=WORDS, seed=seed, **settings)

    def some(self, items, most):
        return self.random.sample(list(items), min(len(items), self.random.randint(0, most)))

    def each(self, choices, count):
        return pl.Series(self.random.choices(choices, k=count), dtype=pl.String)

    def upload_own_sheet(self):
        arms = self.random.sample(IDS, count := self.random.randint(8, 12))
        columns = {"arm": arms, "state": self.each([*STATES, *STATES, None], count)}
        columns |= {"eligible": self.each(["yes", "yes", "yes", "no"], count)}
        columns |= {"was_activated": self.each(["rest", *ACTIONS] if self.has_actions else ["yes", "no"], count)}
        columns |= {"Phone": self.each(["+44 1", "0712", "=2", None], count), "Note": self.each(["hi", None], count)}
        columns |= {"language": self.each(["Urdu", "Hindi", None], count)}
        table = pl.DataFrame(columns)
        self.eligible = dict(table.select("arm", pl.col("eligible") == "yes").rows())
        is_csv = self.file.suffix == ".csv"
        self.file.write_bytes(b"".join(csv_chunks([table])) if is_csv else workbook_bytes(table, "Week"))
        page = upload(self.api, self.file)
        while overrule := [label for label in buttons(page) if "right as it stands" in label]:
            page = press(self.api, page, overrule[0])
        return page

    def upload_blank_sheet(self):
        is_csv = self.file.suffix == ".csv"
        table = blank(self.api, "as CSV" if is_csv else "Download a blank sheet")
        table = table.with_columns(state=self.each(STATES, table.height))
        (table.write_csv if is_csv else table.write_excel)(self.file)
        return upload(self.api, self.file)

    def change_list(self, page):
        for arm in self.some(proposed(page), 1):
            page = press(self.api, page, f"Leave out {arm}")
        for arm in self.some(proposed(page), 1) if self.has_actions else ():
            page = press(self.api, page, f"Set the action for {arm}", {"action": self.random.choice([*ACTIONS])})
        page = press(self.api, page, "Force in", {"arm": self.random.choice(["007", "x", "=1", "NA"])})
        return press(self.api, page, "Keep Note") if "Keep Note" in buttons(page) and self.step % 2 else page

    def confirm(self, page):
        self.step += 1
        page = press(self.api, page, "Confirm the list")
        assert f"List for week {self.step}" in words(page)
        return page

    def tidy_up(self):
        """Between two lists."""
        present = exported(self.api, self.step)
        for arm in self.some(present, 2):
            action = self.random.choice(["rest", *ACTIONS] if self.has_actions else [True, False])
            correction = {"step": self.step, "arm": arm, "action": action}
            assert self.api.post(f"{PATH}/corrections", json={"corrections": [correction]}).is_success
        for arm in self.some(present, 2):
            page = arm_page(self.api, arm)
            ways = [label for label in buttons(page) if label in ("Retire", "Opt out", "Lift the opt-out")]
            page = press(self.api, page, self.random.choice(ways))
            if "Yes, it was done" in buttons(page):
                press(self.api, page, self.random.choice(["Yes, it was done", "No, take them off the list"]))

    def arms(self):
        pages = (self.api.get(f"{PATH}/arms", params={"retired": each}).json() for each in (False, True))
        return {row["arm"]: row for page in pages for row in page["items"]}

    def everything(self):
        sheets = (self.api.get(f"{PATH}/{part}").text for part in ("trace", "sheet", "corrections"))
        return self.api.get(PATH).json(), self.arms(), *sheets


def proposed(page):
    """Each arm on the page's list, with its action."""
    arms = [label.removeprefix("Leave out ") for label in buttons(page) if label.startswith("Leave out ")]
    has_menus = any(label.startswith("Set the action") for label in buttons(page))
    return {arm: fields(page, f"Set the action for {arm}")["action"] if has_menus else "1" for arm in arms}


def done(rows, column):
    return {arm: row[column] for arm, row in rows.items() if row[column] not in ("0", "rest", None)}


@pytest.mark.parametrize("seed", [0, 3, 5, 6])  # each pair of format, actions and register
def test_weekly_job_keeps_its_promises(calls_api, seed, tmp_path):
    api, her = calls_api, Manager(calls_api, seed, tmp_path)
    for _ in range(2):
        before = her.everything()
        question = press(api, her.confirm(her.change_list(her.upload_own_sheet())), f"Undo week {her.step}")
        press(api, question, f"Undo week {her.step}")
        her.step -= 1
        assert her.everything() == before, "undo leaves the cohort as it was"

        page = her.change_list(her.upload_own_sheet())
        her.confirm(page)
        said = re.search(r"(\d+) calls? since the last list", words(page, page.status_code))[1]
        assert done(exported(api, her.step), "decided") == proposed(page), "the export holds the list that was shown"
        assert len(done(exported(api, her.step - 1), "action")) == int(said), "and the calls that were counted"
        her.tidy_up()

    past, register, settings = cells_of(api.get(f"{PATH}/trace")), her.arms(), api.get(PATH).json()
    expected = {arm for arm in exported(api, her.step) if not register[arm]["retired"]}
    her.confirm(her.upload_blank_sheet())
    assert cells_of(api.get(f"{PATH}/trace")).head(past.height).select(past.columns).equals(past)
    assert api.get(PATH).json() == settings | {"step": her.step}
    lasting = ("details", "labels", "opted_out", "retired", "group")
    now = her.arms()
    assert now.keys() == register.keys()
    assert all(now[arm].get(fact) == row.get(fact) for arm, row in register.items() for fact in lasting)
    eligible = {arm: row["eligible"] == "1" for arm, row in exported(api, her.step).items()}
    assert eligible == {arm: her.eligible[arm] and not now[arm].get("opted_out") for arm in expected}
