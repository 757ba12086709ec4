"""The actions that a simulated programme can choose among, built on any family's one action.

An action moves an arm's resting rows by `strength` times what the family's action would do to an arm of that
`response`. What the population shares comes from `common`, and what sets an arm apart from `own`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from nswhittle.core.actions import Action
from nswhittle.core.arrays import Bools, Floats


class Menu(NamedTuple):
    """Its axes of actions leave out rest."""

    actions: tuple[Action, ...]
    responses: Floats  # [arm, action]
    strengths: Floats  # [arm or 1, action]
    costs: Floats | None = None  # [arm, action]
    weights: Floats | None = None  # [arm]
    barred: Bools | None = None  # [arm, action]

    def transitions(self, family: Callable[[Floats], Floats], response: Floats) -> Floats:
        """[arm, state, action, next_state], with rest. `family` gives one action's transitions for any responses."""
        rows = [family(response)[:, :, 0]]
        for place, action in enumerate(self.actions):
            alone = family(self.responses[:, place])
            moved = (rows[0] + self.strengths[:, place, None, None] * (alone[:, :, 1] - alone[:, :, 0])).clip(0)
            if action.leads_to is not None:
                moved[:] = np.arange(moved.shape[2]) == action.leads_to
            rows.append(moved / moved.sum(2, keepdims=True))
        return np.stack(rows, axis=2)


def tiers(common: Generator, own: Generator, response: Floats, states: int) -> Menu:
    """The same help in three sizes, with diminishing returns."""
    actions = Action("reminder", 1), Action("call", 3), Action("visit", 8)
    return Menu(actions, _for_each(response, 3), np.array([[common.uniform(0.3, 0.45), common.uniform(0.6, 0.8), 1]]))


def tastes(common: Generator, own: Generator, response: Floats, states: int) -> Menu:
    """Each arm responds well to one action of three, and the trait that features predict says which."""
    actions = Action("letter", 2), Action("voucher", 3), Action("workshop", 5)
    suits = common.permutation(3)[(response * 3).astype(int).clip(max=2), None] == np.arange(3)
    return Menu(actions, _for_each(own.uniform(0.5, 1, len(response)), 3), np.where(suits, 1, 0.1))


def duds(common: Generator, own: Generator, response: Floats, states: int) -> Menu:
    """Of four actions, in any order of cost, one works, one barely does, one does nothing and one does harm."""
    actions = Action("email", 1), Action("gift", 2), Action("coaching", 3), Action("audit", 4)
    return Menu(actions, _for_each(response, 4), common.permutation([1, 0.15, 0, -0.3])[None])


def works(common: Generator, own: Generator, response: Floats, states: int) -> Menu:
    """Patch a sound asset, repair any, or renew a poor one for certain. Size sets the costs, and use the weight."""
    poor, sound = np.array_split(np.arange(states), 2)
    actions = (
        Action("patch", 1, only_in=sound.tolist()),
        Action("repair", 4),
        Action("renew", 12, only_in=poor.tolist(), leads_to=states - 1),
    )
    size, use = own.lognormal(0, [[0.4], [0.7]], (2, len(response))).round(2) + 0.01
    return Menu(actions, _for_each(response, 3), np.array([[0.3, 0.8, 1]]), np.outer(size, [1, 4, 12]).round(2), use)


def crews(common: Generator, own: Generator, response: Floats, states: int) -> Menu:
    """Three teams, each short of time. How an arm responds to one says nothing of the others."""
    caps = (len(response) * np.array([0.12, 0.06, 0.03])).astype(int).clip(1).tolist()
    actions = Action("volunteer", 0, caps[0]), Action("nurse", 2, caps[1]), Action("doctor", 5, caps[2])
    responses = np.column_stack([own.random((len(response), 2)), response])
    return Menu(actions, responses, np.array([[common.uniform(0.3, 0.6), 0.8, 1]]))


def mileage(common: Generator, own: Generator, response: Floats, states: int) -> Menu:
    """A trip costs by distance. A video call costs the same for all and does less, and a third cannot take one."""
    distance, offline = own.gamma(2, 2, len(response)).round(1) + 1, own.random(len(response)) < 1 / 3
    costs, barred = np.column_stack([np.full(len(response), 2), distance]), np.outer(offline, [True, False])
    strengths = np.array([[common.uniform(0.35, 0.65), 1]])
    return Menu((Action("video", 2), Action("trip", 5)), _for_each(response, 2), strengths, costs, barred=barred)


def _for_each(response: Floats, count: int) -> Floats:
    return np.repeat(response[:, None], count, axis=1)


MOST_ON_A_MENU = 4
MENUS: dict[str, Callable[[Generator, Generator, Floats, int], Menu]] = {
    menu.__name__: menu for menu in (tiers, tastes, duds, works, crews, mileage)
}
