"""The tables that several runs make together."""

import json
from collections import defaultdict


def report(setup, faults, refusals, slowest, problems=()):
    row = {"faults": faults, "503s": refusals, "slowest_503": slowest, "slowest_resumption": 2 * slowest}
    counts = defaultdict(int, steps=10 * faults)
    return {"setup": setup, "kinds": {"kill_redis": row}, "counts": counts, "problems": list(problems)}


def test_runs_of_one_setup_are_added_up(harness):
    reports = [report("sqlite", 600, 1, 0.2), report("sqlite", 500, 2, 1.5), report("pooler", 7, 4, 0.3, ["lost"])]
    lines = harness("tables").markdown(reports).splitlines()
    assert "| Kill Redis | 1,100 | – | 7 | 7 | 1.5 | 3.0 |" in lines
    assert "| Steps acknowledged | 11,000 | – | 70 | 11,070 |" in lines
    assert "| **Problems found** | 0 | – | 1 | 1 |" in lines


def test_run_that_leaves_no_report_is_a_problem_and_hides_no_other(harness, tmp_path):
    (tmp_path / "pooler-3.json").write_text("")
    (tmp_path / "sqlite-1.json").write_text(json.dumps(report("sqlite", 5, 0, 0.0, ["lost: step 4"])))
    reports, (missing, lost) = harness("campaign").read_reports(tmp_path)
    assert [each["setup"] for each in reports] == ["sqlite"]
    assert missing.startswith("pooler-3.json: the run left no report")
    assert lost == "sqlite-1.json: lost: step 4"
