import numpy as np
import pytest
from programmes import Game

from nswhittle.core.allocation.feasibility import check_feasible
from nswhittle.core.allocation.rules import Rules

NAMES = ["north", "south"]
NO_ARMS = np.array([], np.int16)


def accepts(rules, budget, groups):
    try:
        check_feasible(rules, budget, groups, NAMES)
    except ValueError:
        return False
    return True


def test_check_agrees_with_a_search_of_every_schedule():
    random, verdicts = np.random.default_rng(0), []
    for _ in range(1000):
        groups, budget = random.integers(-1, 2, random.integers(1, 6)), int(random.integers(4))
        floors, caps = ({group: int(random.integers(3)) for group in range(2) if random.random() < 0.4} for _ in "fc")
        rules = Rules(int(random.integers(3)), int(random.integers(5)) or None, floors, caps)
        game = Game(rules, budget, groups)
        verdicts.append(game.start in game.safe)
        assert accepts(rules, budget, groups) == verdicts[-1], (rules, budget, groups)
    assert 200 < sum(verdicts) < 800


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (Rules(9, 9), "cooldown to at most 8, or longest_wait to at least 10"),
        (Rules(floors={0: 3, 1: 2}), "floors add up to 5, above the budget of 4"),
        (Rules(floors={1: 3}, caps={1: 2}), '"south" has a floor of 3, above its cap of 2'),
        (Rules(3, floors={0: 2}), '"north" has 6 arms.* needs 8; set the floor to at most 1, or cooldown to at most 2'),
        (Rules(0, 9, caps={1: 2}), '"south" has 24 arms.* cap to at least 3, or longest_wait to at least 12'),
        (Rules(0, 7), "30 arms needs 30 activations.* budget to at least 5, or longest_wait to at least 8"),
        (Rules(0, 9, floors={0: 2}), "with the floors, needs 42 activations.* longest_wait to at least 12"),
        (Rules(0, 9, floors={0: 4}), "budget to at least 7, or lower the floors"),
        (Rules(floors=dict.fromkeys(range(2, 9), 1)), 'group "2" has 0 arms.*3 more rules clash'),
    ],
)
def test_refusal_names_the_numbers_and_what_would_work(rules, message):
    with pytest.raises(ValueError, match=message):
        check_feasible(rules, 4, np.repeat([0, 1], [6, 24]), NAMES)


def test_new_cohort_is_refused_only_what_no_arms_could_keep():
    assert accepts(Rules(3, 4, floors={0: 2}, caps={1: 0}), 2, NO_ARMS)
    assert not accepts(Rules(floors={0: 3}), 2, NO_ARMS)
    assert not accepts(Rules(4, 4), 2, NO_ARMS)
    assert not accepts(Rules(longest_wait=4), 0, NO_ARMS)
