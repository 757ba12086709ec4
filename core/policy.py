"""The interface of a policy: it observes moves, and ranks arms."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, TypeAlias

import numpy as np

from nswhittle.core.arrays import Arrays, Floats, Ints, extended, prefixed, unprefixed
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Moves, Roster


@dataclass(frozen=True, eq=False)
class Ranking:
    """A policy's view at one step. Higher is better, and an arm with a negative index is left to rest.

    `gains` is what each action adds over resting in the arm's present situation, future included, before its cost is
    charged; column 0 is 0. With one action it may be None, and the gain is the arm's current index. With several,
    `indices` is the best gain for one unit of cost.
    """

    indices: Floats  # [arm, state]
    beliefs: Floats | None = None  # [arm, state], read for arms not seen; by default they are where last seen
    price: float | None = None  # by default the budget's last index
    saturated: float = 0.0  # the share of rows whose confidence set holds every distribution
    non_indexable: int = 0  # how many arms' models are not indexable
    silent: int = 0  # how many arms are held back because they report nothing after activations
    gains: Floats | None = None  # [arm, action]
    silent_arms: Ints | None = None  # the arms that `silent` counts


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a policy knows of one arm."""

    counts: Ints  # [state, action, next_state], over its longest window
    transitions: Floats  # [state, action, next_state]
    optimistic: Floats  # [state, action, next_state]
    radii: Floats  # [state, action], in L1 distance
    indices: Floats  # [state]
    indexable: bool
    effect: Floats  # [state]: what the first action adds to the next state's expected resting reward
    effect_sd: Floats  # [state]
    effects: Floats = field(default_factory=lambda: np.empty(0))  # [state, action]; by default 0 and `effect`
    effects_sd: Floats = field(default_factory=lambda: np.empty(0))  # [state, action]

    def __post_init__(self) -> None:
        for name, first in (("effects", self.effect), ("effects_sd", self.effect_sd)):
            if not getattr(self, name).size:
                object.__setattr__(self, name, np.column_stack([np.zeros(len(first)), first]))


@dataclass(frozen=True, eq=False)
class Drift:
    """How far back a policy trusts its data."""

    windows: Floats  # [arm], in steps
    changed_at: Ints  # [arm]: the step at which a change was last detected; 0 if none was
    cohort_changed_at: int = 0


@dataclass(frozen=True, eq=False)
class ActionFindings:
    """The part of `Findings` that each action has for itself."""

    repeat: Floats
    late: Floats
    at_once: Floats
    features: Floats
    activations: int
    shift: float  # in log-odds: how far its effect has clearly moved within the window; 0 if it has not


@dataclass(frozen=True, eq=False)
class Findings:
    """What a policy has learned of the cohort. Each array ends in an axis of [estimate, low, high], at 95%."""

    found: tuple[str, ...]  # the kinds of memory below that the data shows clearly
    repeat: Floats  # [lag - 1]: what an activation adds so long after another, as a share of a fresh one
    late: Floats  # [lag - 1]: what an activation still does so long after, as a share of its strongest
    at_once: Floats  # on the same scale
    wavering: Floats  # the strength where the state has just changed, less that where it has held
    recent: Floats  # in log-odds, from the two states before being best rather than worst
    habit: Floats  # the same, from the fading mean of earlier states
    tolerance: Floats  # in log-odds, on an activation's effect, from each recent activation but the last
    features: Floats  # [feature]: in log-odds, on an activation's effect, for one standard deviation
    activations: int  # about how many the findings rest on
    silent: int
    actions: tuple[ActionFindings, ...] = ()  # in the order of their codes. The fields above give the first


class Policy(ABC):
    """Subclass it and write `rank`; write `observe` too if the policy learns.

    All that a policy remembers lives in `arms` (arrays whose first axis is the arm) and `shared` (other arrays), and
    only `observe` changes them. So its state can be stored, and rebuilt from the audit without deciding again. A policy
    may keep fields of its own in their place, if it overrides `join`, `dump` and `restore`.
    """

    version: ClassVar[int] = 2  # raise it when the same history would give another state or list
    several_actions: ClassVar[bool] = False  # whether it gives `Ranking.gains` for a problem with several

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.arms: Arrays = self.blank_arms(0)
        self.shared: Arrays = {}

    def blank_arms(self, count: int) -> Arrays:
        """The rows of `arms` for arms that have just joined."""
        return {}

    def observe(self, moves: Moves, roster: Roster) -> None:  # noqa: B027 - a policy need not learn
        """Learn from one step. The roster is already at that step."""

    @abstractmethod
    def rank(self, roster: Roster, budget: float) -> Ranking:
        """Index every arm, and change nothing. Randomness comes from `problem.random(roster.step, ...)`.

        The budget is in the units of `roster.costs`, which are 1 for a problem without `actions`.
        """

    def estimate(self, roster: Roster, arm: int) -> Estimate | None:
        """None from a policy that keeps no model."""
        return None

    def forecast(self, roster: Roster, arms: Ints) -> Floats | None:
        """[arm, action, next_state] for these arms, without optimism. None from a policy that keeps no model.

        By default it reads `estimate`, and takes an arm that is not seen to be where it was last seen.
        """
        chances = np.empty((len(arms), self.problem.action_count, self.problem.state_count))
        for place, arm in enumerate(arms.tolist()):
            if (estimate := self.estimate(roster, arm)) is None:
                return None
            state = roster.last_states[arm]
            chances[place] = estimate.transitions[state] if state >= 0 else estimate.transitions.mean(0)
        return chances

    def drift(self, roster: Roster) -> Drift | None:
        """None from a policy that keeps no windows."""
        return None

    def findings(self, roster: Roster) -> Findings | None:
        """None from a policy that learns no memory, or has seen no activation."""
        return None

    def join(self, count: int) -> None:
        self.arms = extended(self.arms, self.blank_arms(count))

    def dump(self) -> Arrays:
        return prefixed("arms", self.arms) | prefixed("shared", self.shared)

    def restore(self, arrays: Arrays) -> None:
        self.arms, self.shared = unprefixed("arms", arrays), unprefixed("shared", arrays)


PolicyMaker: TypeAlias = Callable[[Problem], Policy]
