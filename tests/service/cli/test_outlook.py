import json

import pytest
import typer
from cohorts import batch
from pages import EXAMPLES
from typer.testing import CliRunner

from nswhittle import Client
from nswhittle.core.outlook import effort
from nswhittle.service.cli.outlook import outlook
from nswhittle.service.errors import Invalid

TRACE = [str(EXAMPLES / "calls.csv"), "--rewards", "lapsed=0,engaged=1", "--policy", "random", "--steps", "3"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(effort, "_DRAWS", (4, 4))
    monkeypatch.setattr(effort, "_SWEEPS", (12, 12))
    (app := typer.Typer()).command()(outlook)
    return lambda *flags: CliRunner().invoke(app, list(flags), catch_exceptions=False).stdout


def test_trace_gets_an_outlook_in_money_and_a_report_with_no_server(run, tmp_path):
    flags = ["--action", "call=$2.50", "--budget", "$11", "--budget", "0:5:2.5", "--at-least", "engaged=0"]
    found = json.loads(run(*TRACE, *flags, "--json", "--report", "out.html"))
    assert [each["spending"]["call"]["mean"] for each in found["scenarios"]] == [[10] * 3, [0, 5, 2.5]]
    assert (found["cohort"], found["budget_needed"]) == (None, 0)
    assert "<svg" in (tmp_path / "out.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_cohort_gets_an_outlook_from_its_service(run, service_url):
    with Client(service_url) as client:
        settings = {"states": ["lapsed", "engaged"], "rewards": {"lapsed": 0, "engaged": 1}, "budget": 5}
        client.create_cohort("ahead", **settings, policy={"kind": "random"})
        for step in range(1, 6):
            client.step("ahead", batch(step, 30)["observations"])
    assert "With 6 activations a step, about" in run("ahead", "--steps", "2", "--url", service_url)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["absent.csv", "--rewards", "a=0"], 'no file "absent.csv"'),
        ([*TRACE, "--budget", "many"], "--budget"),
        ([*TRACE, "--budget", "1:2"], "2 numbers, and there are 3 steps"),
        ([*TRACE, "--at-most", "lapsed=1", "--at-least", "engaged=1"], "one target"),
        ([*TRACE, "--at-most", "gone=1"], 'no state "gone"'),
    ],
)
def test_bad_flags_are_refused(run, flags, said):
    with pytest.raises(Invalid, match=said):
        run(*flags)
