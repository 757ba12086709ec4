"""From a history to a year's programme of work, by commands."""

import io
import uuid
from pathlib import Path

import polars as pl
import pytest
from typer.testing import CliRunner

from nswhittle import Client
from nswhittle.service.cli import app

ROOT = Path(__file__).parents[3]
BRIDGES = ROOT.parent / "shared/data/bridges.csv"
REWARDS = ["--rewards", "poor=0,fair=0.5,good=1"]


@pytest.fixture
def run(service_url):
    def run(*arguments):
        result = CliRunner().invoke(app, list(map(str, arguments)), None, {"NSWHITTLE_URL": service_url}, False)
        assert result.exit_code == 0, result.output
        return result

    return run


def test_roads_are_imported_corrected_and_planned_within_the_budget(run, service_url, tmp_path):
    cohort, costs = uuid.uuid4().hex, ["--action", "patch=4000", "--action", "resurface=25k", "--action", "rebuild"]
    run("import", cohort, ROOT / "examples/roads.csv", *REWARDS, *costs, "--budget", "$400,000")
    run("correct", cohort, "--at", 2011, "--arm", "RD-001", "--action", "resurface")
    assert "counts from 2010" in run("correct", cohort, "--step", 3, "--arm", "RD-001", "--action", "patch").stdout
    (tmp_path / "register.csv").write_text("Road,weight\nRD-002,3\nRD-099,\n")
    assert "1 added, 1 changed" in run("register", cohort, tmp_path / "register.csv", "--column", "arm=road").stdout
    options = ["--budget", "£150,000.50", "--cap", "patch=2", "--force-in", "RD-002=rebuild"]
    work = pl.read_csv(io.StringIO(run("decide", cohort, ROOT / "examples/roads-this-year.csv", *options).stdout))
    assert work.filter(arm="RD-002").select("action", "cost").row(0) == ("rebuild", 60_000)
    assert (work["cost"].sum() <= 150_000.5, work.filter(action="patch").height <= 2) == (True, True)
    with Client(service_url) as client:
        made = [(each["step"], each["action"]) for each in client.corrections(cohort)]
    assert made == [(2, "resurface"), (3, "patch")]


@pytest.mark.slow
@pytest.mark.skipif(not BRIDGES.exists(), reason="the bridges are not here")
def test_bridges_go_from_an_import_to_a_years_work_within_a_budget_in_money(run, tmp_path):
    """The costs are made up: a project is dearer on a highway."""
    log = pl.read_csv(BRIDGES)
    log = log.with_columns(
        pl.when(highway=1).then(pl.lit("$480,000")).otherwise(pl.lit("$150,000.50")).alias("cost:repair")
    )
    log.filter(pl.col("step") < 2016).write_csv(tmp_path / "history.csv")
    (year := log.filter(step=2016).drop("action")).write_csv(tmp_path / "2016.csv")
    cohort, money = uuid.uuid4().hex, ["--action", "repair=$200,000", "--budget", "$25,000,000"]
    run("import", cohort, tmp_path / "history.csv", *REWARDS, *money, "--discount", 0.95)
    work = pl.read_csv(io.StringIO(run("decide", cohort, tmp_path / "2016.csv").stdout)).join(year, "arm")
    assert work["cost"].to_list() == [480_000 if highway == 1 else 150_000.5 for highway in work["highway"]]
    assert 25_000_000 - 150_000.5 < work["cost"].sum() <= 25_000_000
    assert (work["state"] == "good").mean() < (year["state"] == "good").mean()
