"""A world described in a few words and numbers, from which each seed draws a cohort."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from nswhittle.core.arrays import ABSENT, Floats, Ints
from nswhittle.core.checks import check_discount
from nswhittle.core.problem import Problem
from nswhittle.core.worlds.drifts import DRIFTS, drifting
from nswhittle.core.worlds.families import FAMILIES
from nswhittle.core.worlds.memories import MEMORIES, most_memories
from nswhittle.core.worlds.menus import MENUS, MOST_ON_A_MENU, Menu
from nswhittle.core.worlds.world import World

MOST_STEPS = 1_000_000
MOST_CELLS = 100_000_000  # numbers in the transitions of all eras
_RANGES = {
    "states": (2, 50),
    "arms": (1, 10_000_000),
    "budget": (0, 10_000_000),
    "steps": (1, MOST_STEPS),
    "changes": (1, 10_000),
    "cost": (0, 1),
    "missing": (0, 1),
    "lifetime": (1, MOST_STEPS),
    "features": (0, 16),
    "groups": (0, 1000),
    "signal": (0, 1),
    "silent": (0, 1),
}


@dataclass(frozen=True)
class WorldSpec:
    """docs/how-to/simulate.md describes each field. Vary a named world with `dataclasses.replace`."""

    family: str
    drift: str = "none"
    states: int = 2
    arms: int = 200  # present at each step
    budget: float = 20  # arms, or money with a menu
    steps: int = 250
    changes: int = 1
    change: Literal["arms", "population", "both"] = "arms"  # what each change draws anew
    cost: float = 0.0  # of an activation, as a share of the range of rewards
    discount: float = 0.9
    missing: float = 0.0
    seen_on_activation: bool = False
    lifetime: int | None = None  # steps after which an arm leaves and a new one joins
    features: int = 0
    groups: int = 0
    signal: float = 0.9  # how the first feature and the group correlate with an arm's first response; 0 is useless
    memory: str = "none"
    found_on_activation: bool = False
    silent: float = 0.0  # the share of arms that never report, and on which an activation has no effect
    menu: str = "none"  # several actions, at costs

    def __post_init__(self) -> None:
        check_discount(self.discount)
        choices = {"family": (*FAMILIES,), "drift": (*DRIFTS,), "change": ("arms", "population", "both")}
        for name, allowed in (choices | {"memory": ("none", *MEMORIES), "menu": ("none", *MENUS)}).items():
            if getattr(self, name) not in allowed:
                raise ValueError(f"{name} is {getattr(self, name)!r}; it must be one of {', '.join(allowed)}")
        for name, (least, most) in _RANGES.items():
            if (value := getattr(self, name)) is not None and not least <= value <= most:
                raise ValueError(f"{name} is {value}; it must be from {least} to {most:,}")
        if self.menu == "none" and self.budget % 1:
            raise ValueError(f"budget is {self.budget}; without a menu it counts arms, and must be a whole number")
        actions = 2 if self.menu == "none" else MOST_ON_A_MENU + 1
        eras = {"none": 1, "periodic": 2}.get(self.drift, self.changes + 1)
        per_arm = eras * actions * self.states**2 + self.features + (self.steps if self.drift == "per-arm" else 0)
        per_arm += 0 if self.memory == "none" else actions * (self.states * most_memories(self.states)) ** 2
        if (cells := self._arm_total * per_arm) > MOST_CELLS:
            raise ValueError(
                f"this world needs {cells:,} numbers, over the limit of {MOST_CELLS:,}; "
                "use fewer arms, states, changes or steps"
            )

    @property
    def _arm_total(self) -> int:
        """The first arms, and those that join later."""
        return self.arms + (0 if self.lifetime is None else -(-(self.steps - 1) * self.arms // self.lifetime))

    def draw(self, seed: int) -> World:
        """The same seed gives the same arms whatever is missing, and whatever the features and groups."""
        random = np.random.default_rng([seed, 0])
        joins, leaves = self._stays()
        position = DRIFTS[self.drift](random, self.steps, len(joins), self.changes)
        starts = random.integers(self.states, size=len(joins), dtype=np.int16)
        eras = np.stack([self._era(seed, era, len(joins)) for era in range(int(np.ceil(position.max())) + 1)])
        silent = np.random.default_rng([seed, 3]).random(len(joins)) < self.silent
        eras[:, silent, :, 1:] = eras[:, silent, :, :1]
        common, own = (np.random.default_rng([seed, 4, whose]) for whose in range(2))
        rewards = FAMILIES[self.family].rewards(self.states) * (1 - self.cost) + [self.cost, 0]
        trait = np.random.default_rng([seed, 1, 0]).normal(size=len(joins))
        menu, action_count = self._menu(seed, 0, ndtr(trait)), eras.shape[3]
        memory = MEMORIES[self.memory](common, own, len(joins), self.states) if self.memory != "none" else None
        hints = random.normal(size=(2, len(joins))) * np.sqrt(1 - self.signal**2) + self.signal * trait
        features = random.normal(size=(len(joins), self.features))
        features[:, :1] = hints[0, :, None]
        return World(
            Problem(
                rewards[:, np.arange(action_count).clip(max=1)],
                self.discount,
                seed,
                self.features,
                actions=menu.actions if menu else (),
            ),
            budgets=np.full(self.steps, self.budget if menu else int(self.budget)),
            transitions=drifting(eras, position),
            attendance=lambda step: np.where((joins <= step) & (step < leaves), starts, ABSENT),
            missing=self.missing,
            seen_on_activation=self.seen_on_activation,
            groups=(ndtr(hints[1]) * self.groups).astype(np.int16).clip(max=self.groups - 1) if self.groups else None,
            features=features if self.features else None,
            found_on_activation=self.found_on_activation,
            silent=silent if self.silent else None,
            memory=memory and memory.for_actions(action_count),
            costs=menu and _with_rest(menu.costs),
            weights=menu and menu.weights,
            barred=menu and _with_rest(menu.barred),
        )

    def _era(self, seed: int, era: int, arm_count: int) -> Floats:
        def family(response: Floats) -> Floats:
            common, own = self._generators([seed, 2], [seed, 1], era)
            own.normal(size=arm_count)  # the arms' traits come first in this stream
            return FAMILIES[self.family].draw(common, own, response, self.states)

        response = ndtr(self._generators([seed, 2], [seed, 1], era)[1].normal(size=arm_count))
        menu = self._menu(seed, era, response)
        return menu.transitions(family, response) if menu else family(response)

    def _menu(self, seed: int, era: int, response: Floats) -> Menu | None:
        """Costs, caps, weights and bars are those of era 0."""
        if self.menu == "none":
            return None
        return MENUS[self.menu](*self._generators([seed, 5], [seed, 6], era), response, self.states)

    def _generators(
        self, common: list[int], own: list[int], era: int
    ) -> tuple[np.random.Generator, np.random.Generator]:
        """For what the population shares and for what sets arms apart, each anew in an era only if it changes."""
        return (
            np.random.default_rng([*common, 0 if self.change == "arms" else era]),
            np.random.default_rng([*own, 0 if self.change == "population" else era]),
        )

    def _stays(self) -> tuple[Ints, Ints]:
        """The step at which each arm joins and leaves. The first arms are of every age, so turnover is steady."""
        if self.lifetime is None:
            return np.zeros(self.arms, int), np.full(self.arms, self.steps)
        leaves = np.arange(self._arm_total) * self.lifetime // self.arms + 1
        return (leaves - self.lifetime).clip(0), leaves


def _with_rest(table: NDArray[Any] | None) -> NDArray[Any] | None:
    return None if table is None else np.pad(table, [(0, 0), (1, 0)])
