import csv
import io
from collections import Counter
from decimal import Decimal
from zipfile import ZipFile

import fastexcel
import numpy as np
import pytest
from cohorts import STATES, batch, create, post, problem, rows, take

ACTIONS = {"call": {"cost": 4.1}, "text": {"cost": 0.1, "cap": 5}}
LANGUAGES = ["Urdu", "Hindi", "Tamil"]


def report(api, path, **query):
    response = api.get(f"{path}/report", params={name.rstrip("_"): value for name, value in query.items()})
    assert response.status_code == 200, response.text
    return response.json()


def ok(response):
    assert response.is_success, response.text


def eventful_life(api, has_actions):
    """Ten steps with all that can befall a record. Gives the path, and the actions' costs at each step."""
    path = create(api, labels=["language"], **({"actions": ACTIONS, "budget": 13.3} if has_actions else {}))
    random, costs, prices = np.random.default_rng(3), {}, {"call": "4.1", "text": "0.1"}
    reports = [None, None, "rest", *ACTIONS] if has_actions else [None, None, False, True]

    def step(number):
        observations = []
        for arm in [arm for arm in range(12 + number) if random.random() < 0.9 and (arm != 1 or number < 4)]:
            facts = {"arm": f"a{arm}", "state": random.choice([*STATES, *STATES, None])}
            facts |= {"was_activated": reports[random.integers(len(reports))]}
            facts |= {"labels": {"language": LANGUAGES[(arm + (arm % 4 == 0) * number // 4) % 3]}} if arm % 7 else {}
            facts |= {"group": f"g{arm % 2}"}
            observations.append(
                facts | ({"costs": {"call": float(f"{number}.7")}} if has_actions and arm % 5 == 2 else {})
            )
        twin = [{"arm": "twin", "state": "lapsed", "group": "g1"}] * (number >= 4)
        post(api, path, {"observations": observations + twin, "force_in": ["twin"] * (number == 5)})
        costs[number] = dict(prices)

    for number in range(1, 11):
        step(number)
        if number == 4 and has_actions:
            ok(api.patch(path, json={"actions": {"call": {"cost": 3.3}}}))
            prices["call"] = "3.3"
        if number == 6:
            ok(api.delete(f"{path}/steps/6"))
            step(6)
            ok(api.patch(f"{path}/arms/a3", json={"retired": True}))
    made = [{"step": 2, "arm": f"a{arm}", "state": "engaged", "action": reports[-1]} for arm in (2, 4, 6)]
    ok(api.post(f"{path}/corrections", json={"corrections": made}))
    ok(api.patch(f"{path}/arms/twin", json={"name": "a1", "merge": True}))
    ok(api.delete(f"{path}/arms/a5"))
    return path, costs


def from_the_export(table, costs, first, last, keep):
    span = [row for row in table if first <= int(row["step"]) <= last and keep(row)]
    listed = [row for row in span if row["decided"] not in ("0", "rest")]
    done = [row for row in span if row["action"] not in ("0", "rest") and row["step"] != "10"]
    pending = [row for row in listed if row["step"] == "10"]
    arms = {row["arm"] for row in span}
    found = {"arms": len(arms), "reached": len({row["arm"] for row in done})}
    found |= {"listed": len(listed), "done": len(done), "pending": len(pending)}
    found["unlisted"] = sum(row["action"] != row["decided"] for row in done)
    found["missed"] = sum(row["action"] != row["decided"] for row in listed)
    for end, step in (("start", first), ("end", last)):
        states = Counter(row["state"] for row in span if int(row["step"]) == step)
        seen = {state: states[state] for state in STATES}
        found[end] = {"states": seen, "unseen": states[""], "absent": len(arms) - states.total()}
    if "decided_cost" in table[0]:

        def money(some, column):
            each = (row.get(f"cost:{row[column]}") or costs[int(row["step"])][row[column]] for row in some)
            return float(sum(map(Decimal, each)))

        found["money"] = {"listed": money(listed, "decided"), "done": money(done, "action")}
        found["money"]["pending"] = money(pending, "decided")
    return found


@pytest.mark.parametrize("has_actions", [False, True])
def test_the_report_adds_up_to_the_export_after_all_that_can_change_a_record(api, has_actions):
    path, costs = eventful_life(api, has_actions)
    table = list(csv.DictReader(io.StringIO(api.get(f"{path}/trace").text)))
    firsts = {}
    for row in table:
        firsts[row["arm"]] = firsts.get(row["arm"]) or row["language"]
    for first, last, by in ((1, 10, "language"), (2, 6, "group"), (4, 9, "language"), (10, 10, "group")):
        found = report(api, path, from_=first, to=last, by=by)
        assert len(found["parts"]) == (2 if by == "group" else 4)
        for part in (found["total"], *found["parts"]):

            def keep(row, part=part, by=by):
                return "value" not in part or (row[by] or firsts[row["arm"]] or None) == part["value"]

            expected = from_the_export(table, costs, first, last, keep)
            assert {name: part[name] for name in expected} == expected
            assert ("money" in part) == ("actions" in part) == has_actions
    whole = report(api, path)
    for action, work in whole["total"].get("actions", {}).items():
        done = [row["arm"] for row in table if row["action"] == action and row["step"] != "10"]
        assert (work["done"], work["reached"]) == (len(done), len(set(done)))
    assert "not yet known to be done" in whole["notes"][0]


def test_the_latest_list_is_done_only_once_something_says_so(embedded_api):
    path = create(api := embedded_api, actions={"call": {"cost": 0.1}}, budget=0.3)
    post(api, path, rows(a="lapsed", b="lapsed", c="lapsed", d="lapsed") | {"force_in": ["a", "b", "c"]})
    assert report(api, path)["total"]["money"] == {"listed": 0.3, "done": 0, "pending": 0.3}
    ok(api.post(f"{path}/corrections", json={"corrections": [{"step": 1, "arm": "d", "action": "call"}]}))
    ok(api.patch(f"{path}/arms/a", json={"retired": True}))
    assert report(api, path)["total"]["money"] == {"listed": 0.3, "done": 0.1, "pending": 0.2}
    post(api, path, rows(b="lapsed", c="lapsed", d="lapsed") | {"budget": 0})
    assert report(api, path)["total"]["money"] == {"listed": 0.3, "done": 0.3, "pending": 0}
    ok(api.delete(f"{path}/arms/b"))
    found = report(api, path)
    assert found["total"]["money"]["done"] == 0.2
    assert any("1 activation, at a cost of 0.1, for arms since erased" in note for note in found["notes"])


def test_no_cost_is_made_up_for_activations_from_before_there_were_costs(embedded_api):
    path = create(api := embedded_api, policy={"kind": "round-robin"})
    take(api, path, [1, 2])
    ok(api.patch(path, json={"actions": {"call": {"cost": 5}}, "budget": 10}))
    take(api, path, [3, 4])
    found = report(api, path)
    assert (found["total"]["done"], found["total"]["money"]["done"]) == (8, 10)
    assert any("leaves out 6 activations done and 6 listed" in note for note in found["notes"])
    assert "8 activations, some from before actions had a cost." in api.get(f"{path}/report?format=html").text


def test_the_benefit_is_that_of_the_span_and_of_each_control_share(embedded_api):
    path = create(api := embedded_api)
    take(api, path, [1, 2], arms=60)
    ok(api.patch(path, json={"control": {"share": 0.3}}))
    take(api, path, range(3, 8), arms=60)
    (whole,) = report(api, path)["total"]["benefits"]
    assert whole == {"first_step": 3, "last_step": 6, "benefit": api.get(f"{path}/benefit").json()}
    ok(api.patch(path, json={"control": None}))
    take(api, path, [8], arms=60)
    ok(api.patch(path, json={"control": {"share": 0.5}}))
    take(api, path, [9, 10], arms=60)
    table = list(csv.DictReader(io.StringIO(api.get(f"{path}/trace").text)))
    found = report(api, path, from_=5, by="group")
    assert [(each["first_step"], each["last_step"]) for each in found["total"]["benefits"]] == [(5, 7), (9, 9)]
    for each in found["total"]["benefits"] + found["parts"][0]["benefits"]:
        span = [row for row in table if each["first_step"] <= int(row["step"]) <= each["last_step"]]
        treated, control = (
            np.mean([row["state"] == "engaged" for row in span if row["control"] == side]) for side in "01"
        )
        assert each["benefit"]["difference"] == pytest.approx(treated - control)
    assert report(api, path, to=2)["total"]["benefits"] == []


def test_adjoining_spans_of_dates_share_no_step(embedded_api):
    path = create(api := embedded_api)
    for step, date in enumerate(["2020-01-20", "2020-01-27", "2020-02-03T23:30:00-05:00", None], 1):
        post(api, path, batch(step) | {"date": date})
    for query, steps in (
        ({"to": "2020-01-31"}, (1, 2)),
        ({"from_": "2020-02-01", "to": "2020-02-29"}, (3, 3)),
        ({"from_": "2020-01", "to": "2020-01"}, (1, 2)),
        ({"from_": "2020-01-27", "to": "2020-02-03"}, (2, 3)),
        ({"to": "2020-02-04T04:00:00Z"}, (1, 2)),
        ({"from_": 2, "to": 2020}, (2, 3)),
        ({"from_": "27/01/2020", "to": "3/2/2020"}, (2, 3)),
        ({"from_": "21 Jan 2020"}, (2, 4)),
        ({"from_": "2021"}, (4, 4)),
    ):
        found = report(api, path, **query)
        assert (found["first_step"], found["last_step"]) == steps, query
    assert "That is so for 1 step; the first is step 4, sent on" in found["notes"][-1]
    assert "could be 2020-01-02 or 2020-02-01" in problem(api.get(f"{path}/report?from=01/02/2020"), 422)["detail"]


def test_a_history_goes_by_its_years_and_its_last_step_is_known(embedded_api):
    path = create(api := embedded_api)
    lines = [f"{year},{arm},{STATES[year % 2]},{int(arm == 'a')}" for year in range(2008, 2012) for arm in "ab"]
    ok(api.post(f"{path}/trace", content="\n".join(["step,arm,state,action", *lines])))
    for start in ("2009", "2", "2008-06-01"):
        found = report(api, path, from_=start)
        assert (found["first_label"], found["total"]["done"], found["total"]["pending"]) == ("2009", 3, 0)
    post(api, path, rows(a="lapsed", b="lapsed"))
    assert not any("did not say" in note for note in report(api, path)["notes"])


def test_an_action_for_an_arm_that_its_step_lacked_counts_once_the_arm_is_put_there(embedded_api):
    path = create(api := embedded_api, budget=0)
    post(api, path, rows(a="lapsed"))
    late = {"state": "lapsed", "was_activated": True}
    post(api, path, {"observations": [late | {"arm": "b"}, late | {"arm": "c", "previous_state": "engaged"}]})
    found = report(api, path, to=1)
    assert (found["total"]["done"], found["total"]["start"]["states"]) == (1, {"lapsed": 1, "engaged": 1})
    assert found["notes"][0].startswith("Left out: 1 activation")
    ok(api.post(f"{path}/corrections", json={"corrections": [{"step": 1, "arm": "b", "state": None}]}))
    found = report(api, path, to=1)
    assert (found["total"]["done"], found["total"]["start"]["unseen"], found["notes"]) == (2, 1, [])


def test_a_report_that_cannot_be_made_says_why(embedded_api):
    path = create(api := embedded_api, labels=["home"], details=["Phone"])
    assert "no step" in problem(api.get(f"{path}/report"), 409)["detail"]
    post(
        api, path, {"observations": [{"arm": arm, "state": None, "labels": {"home": str(arm)}} for arm in range(1001)]}
    )
    for query, cause in (
        ("from=2", "the steps run from 1 to 1"),
        ("to=2026-02-30", "neither a step nor a date"),
        ("to=1999-01-01", 'there is no step to "1999-01-01"'),
        ("by=Phone", "split by"),
        ("by=home", "1,001 values"),
    ):
        assert cause in problem(api.get(f"{path}/report?{query}"), 422)["detail"]


def test_the_page_and_the_workbook_keep_text_as_text_and_hold_no_details(embedded_api):
    words, text = {"arm": "<i>patient", "activation": "call", "step": "week"}, '=1+1<script>alert("x")</script>'
    path = create(api := embedded_api, words=words, labels=["ward"], details=["Phone"], actions={"call": {"cost": 1.5}})
    arm = {"arm": "Ada", "state": "lapsed", "labels": {"ward": text}, "details": {"Phone": "0770090"}}
    for _ in range(2):
        post(api, path, {"observations": [arm], "force_in": ["Ada"]})
    page = api.get(f"{path}/report?by=ward&format=html").text
    assert "Reached 1 of 1 &lt;i&gt;patient with 1 call, at a cost of 1.50." in page
    assert "=1+1&lt;script&gt;" in page
    assert not any(each in page for each in ("<script", "<i>", "0770090", "Ada"))
    workbook = api.get(f"{path}/report?by=ward&format=xlsx").content
    work = fastexcel.read_excel(workbook).load_sheet("Work done").to_polars()
    assert work.select("Ward", "Listed", "Done", "Money spent").row(1) == (text, 2, 1, 1.5)
    files = ZipFile(io.BytesIO(workbook))
    assert not any(each in files.read(name) for name in files.namelist() for each in (b"<f>", b"0770090", b"Ada"))
