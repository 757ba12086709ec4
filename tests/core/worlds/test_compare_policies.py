from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

from nswhittle.core.allocation.rules import Rules
from nswhittle.core.policies import Paper, Thompson
from nswhittle.core.policy import Policy, Ranking
from nswhittle.core.worlds import WorldSpec
from nswhittle.core.worlds.compare_policies import simulate

SMALL = WorldSpec("adherence", "abrupt", arms=30, budget=6, steps=40)


def test_a_class_that_cannot_be_imported_runs_in_other_processes_with_the_same_result():
    class LowestFirst(Policy):
        def rank(self, roster, budget):
            return Ranking(np.tile([1.0, 0.0], (len(roster), 1)))

    here, there = (simulate(SMALL, [LowestFirst, "worst-first"], seeds=2, workers=count) for count in (1, 2))
    assert str(here) == str(there)
    np.testing.assert_array_equal(there.scores["LowestFirst"], here.scores["worst-first"])


def test_the_oracle_scores_one_with_no_shortfall_and_little_regret():
    summary = simulate(replace(SMALL, missing=0.3), ["oracle", "random"], seeds=3).summary()
    assert (summary["oracle"]["score"].mean, summary["oracle"]["shortfall"].mean) == (1, 0)
    assert 0 <= summary["oracle"]["regret"].mean < 0.1 * summary["random"]["regret"].mean


def test_the_regret_of_random_choice_is_its_action_regret_over_one_less_the_discount():
    summary = simulate(replace(SMALL, steps=300), "random", seeds=2).summary()["random"]
    assert summary["regret"].mean == pytest.approx(summary["action_regret"].mean / 0.1, rel=0.05)


def test_intervals_are_students_and_the_table_shows_them():
    result = simulate(SMALL, [partial(Thompson, sharpness=2)], seeds=[4, 7, 9], regret=False)
    scores = result.scores["Thompson(sharpness=2)"]
    high = stats.ttest_1samp(scores, 0).confidence_interval().high
    header, row = str(result).splitlines()
    assert header.split() == ["policy", "score", "reward", "shortfall"]
    assert row.split()[1:4] == [f"{scores.mean():.2f}", "±", f"{high - scores.mean():.2f}"]


def test_paper_is_told_the_horizon_and_the_variation_budget():
    spec = replace(SMALL, arms=2, budget=1, steps=400)
    told = partial(Paper, horizon=400, variation_budget=spec.draw(0).variation())
    series = simulate(spec, {"named": "paper", "told": told, "not": partial(Paper)}, seeds=1, regret=False).series
    np.testing.assert_array_equal(series["named"]["saturated"], series["told"]["saturated"])
    assert series["named"]["saturated"].sum() > series["not"]["saturated"].sum()


def test_progress_counts_up_to_its_total():
    calls = []
    simulate(SMALL, ["random"], seeds=2, progress=lambda *counts: calls.append(counts))
    assert calls == [(1, 4), (2, 4), (3, 4), (4, 4)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"world": "mars"}, "no world named 'mars'; the worlds are personas"),
        ({"policies": ["randm"]}, "'randm' is not a policy"),
        ({"policies": []}, "at least one"),
        ({"policies": ["random", "random"]}, "two policies are called 'random'"),
        ({"seeds": 0}, "seeds must be"),
        ({"seeds": 10**12}, "seeds must be"),
        ({"seeds": [1, 1]}, "distinct"),
        ({"rules": Rules(longest_wait=2)}, "wait"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(**{"world": SMALL, "policies": ["random"]} | arguments)
