import json
import sys

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from nswhittle.core.worlds import NAMED_WORLDS
from nswhittle.service.cli.simulate import simulate
from nswhittle.service.errors import Invalid
from nswhittle.service.traces.reading import read_trace


@pytest.fixture
def run(tmp_path, monkeypatch):
    """In a folder that holds small.json."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    spec = {"family": "adherence", "arms": 24, "budget": 4, "steps": 30, "groups": 2}
    (tmp_path / "small.json").write_text(json.dumps(spec))
    app = typer.Typer()
    app.command()(simulate)

    def invoke(line):
        return CliRunner().invoke(app, ["--workers", "1", *line.split()], catch_exceptions=False).stdout

    return invoke


def test_it_lists_every_world(run):
    assert [line.split()[0] for line in run("--list").splitlines()[1:]] == list(NAMED_WORLDS)
    assert json.loads(run("--list --json"))["tangle-slide"]["held_out"]


def test_the_default_table_compares_six_policies_and_says_that_paper_is_saturated(run):
    lines = run("small.json --seeds 2").splitlines()
    assert lines[6].split()[:4] == ["oracle", "1.00", "±", "0.00"]
    assert lines[-1].startswith("paper: ")


def test_json_has_null_for_the_interval_of_one_seed(run):
    oracle = json.loads(run("small.json --policy oracle --seeds 1 --json"))["policies"]["oracle"]
    assert oracle["score"] == {"mean": 1, "low": None, "high": None}
    assert oracle["regret"]["mean"] >= oracle["action_regret"]["mean"] >= 0


def test_the_trace_shows_the_rules_at_work_and_the_plot_names_the_policies(run, tmp_path):
    rules = '{"groups":{"g0":{"cap":0}}}'
    run(f"small.json --policy worst-first --seeds 2 --rules {rules} --trace run.csv --plot run.svg")
    trace = read_trace(tmp_path / "run.csv")
    assert (len(trace.arm_names), len(trace.step_labels), trace.actions.sum()) == (24, 30, 120)
    assert set(np.array(trace.group_names)[trace.groups[trace.arms[trace.actions == 1]]]) == {"g1"}
    run("small.json --policy worst-first --policy random --seeds 1 --plot run.svg")
    assert all(text in (tmp_path / "run.svg").read_text() for text in ("worst-first", "Reward", "Regret"))


def test_a_policy_of_ones_own_runs_and_a_control_share_takes_its_part(run, tmp_path):
    (tmp_path / "idlers.py").write_text(
        "import numpy as np\n"
        "from nswhittle.core.policy import Policy, Ranking\n"
        "class Idle(Policy):\n"
        "    def rank(self, roster, budget):\n"
        "        return Ranking(-np.ones((len(roster), 2)))\n"
    )
    alone, shared = (
        json.loads(run(f"small.json --policy idlers:Idle --seeds 2 --json {more}"))["policies"]["idlers:Idle"]["reward"]
        for more in ("", '--control {"share":0.5}')
    )
    assert shared["mean"] > alone["mean"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mars", "neither a file nor a named world"),
        ("mars.json", "cannot read mars.json"),
        ("--policy best", "there is no policy 'best'"),
        ("--policy nowhere:Mine", "No module named 'nowhere'"),
        ("--policy json:loads", "no subclass of Policy named loads"),
        ("--policy ./mine.py:Mine", "module:Class"),
        ("--policy nswhittle.core.policy:Policy", "must define rank"),
        ("--rules {", "--rules: .*not valid JSON"),
        ('--rules {"cooldwn":1}', "--rules: cooldwn: unknown field"),
        ('--rules {"groups":{"north":{"cap":1}}}', "north"),
        ('--rules {"longest_wait":2}', "--rules: .*wait"),
        ('--control {"share":1}', "--control: share"),
        ("--plot run.gif", ".png or .svg"),
        ("--trace missing/run.csv", "a folder that exists"),
    ],
)
def test_bad_options_are_refused_before_the_run(run, line, message):
    with pytest.raises(Invalid, match=message):
        run(line)


def test_with_several_actions_it_compares_those_that_serve_them_and_warns_of_one_that_never_fits(tmp_path):
    (path := tmp_path / "menu.json").write_text(
        '{"family": "rare", "menu": "tiers", "arms": 9, "budget": 7.5, "steps": 4}'
    )
    app = typer.Typer()
    app.command()(simulate)
    result = CliRunner().invoke(app, [str(path), "--workers", "1", "--seeds", "1", "--json"], catch_exceptions=False)
    assert list(json.loads(result.stdout)["policies"]) == ["adaptive", "myopic", "worst-first", "random", "oracle"]
    assert result.stderr == "Warning: 'visit' costs more than the whole budget, so it is never chosen.\n"
