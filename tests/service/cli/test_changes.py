"""Each change has a command."""

import uuid

import pytest
from typer.testing import CliRunner

from nswhittle import Client, Invalid
from nswhittle.service.cli import app


def test_a_cohort_is_changed_and_moved_by_commands(service_url, service_folder, tmp_path):
    cohort, moved = uuid.uuid4().hex, uuid.uuid4().hex

    def run(*arguments, answer=None):
        return CliRunner().invoke(app, list(map(str, arguments)), answer, {"NSWHITTLE_URL": service_url}, False)

    with Client(service_url) as client:
        client.create_cohort(cohort, states=["off", "on"], rewards={"off": 0, "on": 1}, budget=1)
        for arms in ("abcd", "abce", "abce"):
            client.step(cohort, {"arm": list(arms), "state": ["on"] * 4})
        options = ["--add-state", "closed", "--rewards", "closed=-2.5", "--add-feature", "age", "--discount", 0.8]
        run("change", cohort, *options, "--rules", '{"never_in": ["closed"]}', "--control", 0.5)
        assert client.cohort(cohort).control["share"] == 0.5
        for command in (
            ["change", cohort, "--end-control"],
            ["void", cohort, 3],
            ["rename", cohort, "a", "z"],
            ["merge", cohort, "d", "e"],
            ["retire", cohort, "b"],
            ["erase", cohort, "c", "--yes"],
            ["archive", cohort, "-o", tmp_path / "cohort.zip"],
            ["restore", moved, tmp_path / "cohort.zip"],
            ["upgrade", moved, "--data-dir", service_folder / "data"],
        ):
            assert run(*command).exit_code == 0, command
        assert (
            "no longer hold, since --rules replaces them all: never_in" in run("change", moved, "--rules", "{}").stdout
        )
        assert run("erase", moved, "z", answer="n\n").exit_code == 1
        with pytest.raises(Invalid, match="--rules: not valid JSON"):
            run("change", moved, "--rules", "{")

        found = client.cohort(moved)
        assert (found.step, found.rewards["closed"], found.features, found.control) == (2, -2.5, ["age"], None)
        assert [arm.arm for arm in client.arms(moved, sort="arm")] == ["e", "z"]


def test_actions_and_workers_are_changed_by_commands(service_url, tmp_path):
    cohort = uuid.uuid4().hex

    def run(*arguments):
        return CliRunner().invoke(app, list(map(str, arguments)), None, {"NSWHITTLE_URL": service_url}, False)

    with Client(service_url) as client:
        rewards = {"off": 0, "on": 1}
        client.create_cohort(cohort, states=list(rewards), rewards=rewards, budget=1, policy={"kind": "random"})
        client.step(cohort, {"arm": ["a", "b"], "state": ["off", "on"]})
        (workers := tmp_path / "workers.json").write_text('{"w1": {"serves": {"ward": ["7"]}}}')
        costs = ["--action", "text=0.25", "--action", "call=$1,200", "--past-action", "call", "--budget", 99.5]
        result = run("change", cohort, *costs, "--cap", "text=3", "--add-label", "ward", "--workers", f"@{workers}")
        assert '"call" costs 1,200, more than the whole budget of 99.5' in result.output
        assert client.cohort(cohort).workers["w1"]["serves"] == {"ward": ["7"]}
        with pytest.raises(Invalid, match='there is no action "txet"'):
            run("change", cohort, "--cap", "txet=3")
        run("change", cohort, "--stop-action", "call", "--workers", "null")
        run("opt-out", cohort, "a")
        actions = client.cohort(cohort).actions
        assert [(each["cost"], each["cap"], each["offered"]) for each in actions.values()] == [
            (1200, None, False),
            (0.25, 3, True),
        ]
        decision = client.step(cohort, {"arm": ["a", "b"], "state": ["off", "on"]})
        assert (decision.activate, decision.actions) == (["b"], ["text"])
