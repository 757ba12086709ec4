import json

import pytest
import typer
from typer.testing import CliRunner

from nswhittle.service.cli.replay import replay
from nswhittle.service.errors import Invalid

LOG = "week,patient,state,action\n1,007,lapsed,1\n2,007,engaged,0\n3,007,engaged,0\n1,8,engaged,0\n2,8,lapsed,1\n"
SETTINGS = ["--column", "step=week", "--column", "arm=patient", "--draws", "2"]
REWARDS = ["--rewards", "lapsed=0,engaged=1:0.9"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text(LOG)
    (app := typer.Typer()).command()(replay)
    return lambda *flags: CliRunner().invoke(app, ["log.csv", *SETTINGS, *flags], catch_exceptions=False)


def test_json_is_all_that_stdout_holds_when_a_report_is_written_too(run, tmp_path):
    found = json.loads(run(*REWARDS, "--json", "--report", "out.html", "--budget", "1").stdout)
    assert [found[f"{name}_count"] for name in ("arm", "step", "transition", "activation")] == [2, 3, 3, 2]
    assert list(found["policies"]) == ["logged", "adaptive", "paper", "worst-first", "round-robin", "random"]
    assert all(outcome["regret"] >= 0 for outcome in found["policies"].values())
    assert (tmp_path / "out.html").read_text(encoding="utf-8").startswith("<!doctype html>")


def test_table_has_a_row_for_the_log_and_for_each_policy(run):
    lines = run(*REWARDS, "--policy", "myopic", "--rules", '{"cooldown": 1}').stdout.splitlines()
    assert {line.split()[0] for line in "\n".join(lines).split("\n\n")[2].splitlines()[:-1]} == {
        "policy",
        "logged",
        "myopic",
    }


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ([], "need rewards.*engaged, lapsed.*--rewards"),
        ([*REWARDS, "--rules", "{"], "--rules: not valid JSON"),
        ([*REWARDS, "--control", '{"share": 2}'], "control.share"),
        ([*REWARDS, "--report", "log.csv"], r"end the name with \.html"),
        ([*REWARDS, "--report", "absent/out.html"], "folder that exists"),
    ],
)
def test_bad_flags_are_refused(run, flags, said):
    with pytest.raises(Invalid, match=said):
        run(*flags)
