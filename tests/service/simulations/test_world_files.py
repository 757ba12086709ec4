import json
import re
from dataclasses import asdict

import numpy as np
import pytest

from nswhittle.core import Action
from nswhittle.core.worlds import WORLDS
from nswhittle.service.errors import Invalid
from nswhittle.service.simulations.world_files import read_world

HELPED = [[[0.9, 0.1], [0.3, 0.7]], [[0.4, 0.6], [0.1, 0.9]]]
IDLE = [[[0.5, 0.5], [0.5, 0.5]], [[0.5, 0.5], [0.5, 0.5]]]
EXPLICIT = {"rewards": [0, 1], "transitions": [HELPED, IDLE], "budget": 1, "steps": 9}
THREE_WAYS = [[[0.9, 0.1], [0.6, 0.4], [0, 1]], [[0.4, 0.6], [0.1, 0.9], [0, 1]]]
ACTIONS = {"seal": {"cost": 1.5, "cap": 2}, "replace": {"cost": 8, "only_in": [0], "leads_to": 1}}
PRICED = EXPLICIT | {"transitions": [THREE_WAYS], "actions": ACTIONS, "budget": 9.5, "arms": 3}


def read(folder, content, encoding="utf-8"):
    path = folder / "world.json"
    path.write_bytes((content if isinstance(content, str) else json.dumps(content)).encode(encoding))
    return read_world(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_named_worlds_spec_reads_back_in_any_unicode_encoding(tmp_path, encoding):
    assert read(tmp_path, asdict(WORLDS["wear-costly"]), encoding) == WORLDS["wear-costly"]


def test_explicit_transitions_repeat_over_the_arms_and_change_at_their_step(tmp_path):
    world = read(tmp_path, EXPLICIT | {"arms": 3.0, "changes": [{"step": 5, "transitions": [IDLE]}]})
    assert world.transitions(3).tolist() == [HELPED, IDLE, HELPED]
    assert world.transitions(4).tolist() == [IDLE] * 3
    assert (world.step_count, world.variation()) == (9, pytest.approx(1.6))


def test_actions_and_each_kinds_costs_weight_and_bars_are_read(tmp_path):
    world = read(tmp_path, PRICED | {"costs": [{"replace": 5}, {}], "weights": [2], "barred": [[], ["seal"]]})
    assert world.problem.actions == (Action("seal", 1.5, 2), Action("replace", 8, only_in=[0], leads_to=1))
    assert world.costs.tolist() == [[0, 1.5, 5], [0, 1.5, 8], [0, 1.5, 5]]
    assert (world.weights.tolist(), np.argwhere(world.barred).tolist(), world.budgets[0]) == ([2] * 3, [[1, 1]], 9.5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"family": "rare",\n}', "not valid JSON: "),
        ("[" * 100_000, "not valid JSON"),
        ("[]", "one JSON object"),
        ('{"family": "rare", "arms": 1, "arms": 2}', "'arms' is given twice"),
        ({}, 'either a "family" or "transitions"'),
        ({"family": "rare", "budgte": 1}, "world.json: budgte: unknown field; the fields here are"),
        ({"family": "rare", "arms": True}, "arms: must be a valid integer"),
        ({"family": "rar"}, "world.json: family is 'rar'; it must be one of personas"),
        ({"family": "rare", "cost": float("nan")}, "cost"),
        (EXPLICIT | {"rewards": [0, 1e200]}, "must be a finite number within"),
        (EXPLICIT | {"rewards": [0, [1, 1]]}, "rewards must be numbers"),
        (EXPLICIT | {"rewards": [0, 0.5, 1]}, "transitions has shape (2, 2, 2, 2); with 3 rewards"),
        (EXPLICIT | {"transitions": [HELPED, IDLE[:1]]}, "lists of equal length"),
        (EXPLICIT | {"transitions": HELPED}, "transitions[0][0][0]: must be a valid array"),
        (EXPLICIT | {"budget": 1.5}, "without actions it is a whole number"),
        (EXPLICIT | {"actions": ACTIONS}, "it must be (1 to 2 arms, 2, 3, 2)"),
        (PRICED | {"costs": [{}, {"paint": 1}]}, "costs[1] names ['paint']; this world's actions are seal, replace"),
        (PRICED | {"weights": [-1]}, "weights[0]"),
        (PRICED | {"actions": ACTIONS | {"seal": {"leads_to": 1}}}, "'seal' leads to state 1, but transitions say"),
        ({"family": "rare", "budget": 2.5}, "without a menu it counts arms"),
        (EXPLICIT | {"arms": 10**12}, "the limit is"),
        (EXPLICIT | {"changes": [{"step": 10, "transitions": [IDLE]}]}, "changes[0].step is 10; it must be 2 to 9"),
        (
            EXPLICIT | {"changes": [{"step": 2, "transitions": [[IDLE[0], [[1, 1], [0, 1]]]]}]},
            "changes[0].transitions[0, 1, 0] is [1.0, 1.0]",
        ),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_bad_file_is_refused_with_the_place_and_the_cause(tmp_path, content, message):
    with pytest.raises(Invalid, match=re.escape(message)):
        read(tmp_path, content)
