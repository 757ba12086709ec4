"""The rules of a programme, which bound what the indices may choose."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

LARGEST_COUNT = 10**9  # of steps or of activations in a rule
LARGEST_GROUP = 2**15 - 1


@dataclass(frozen=True)
class Rules:
    """Floors and caps are activations per step, keyed by the group's code."""

    cooldown: int = 0  # an arm activated at step t rests at steps t + 1 to t + cooldown
    longest_wait: int | None = None  # every run of this many steps activates every arm
    floors: Mapping[int, int] = field(default_factory=dict)
    caps: Mapping[int, int] = field(default_factory=dict)
    fill_budget: bool = False
    exploration_share: float = 0.0
    usual_budget: float | None = None  # what the longest wait counts on at later steps; by default this step's budget
    never_in: Collection[int] = ()  # the states in which nobody is chosen
    one_per: str | None = None  # a label: at most one arm with each of its values in a step

    def __post_init__(self) -> None:
        _check_range("cooldown", self.cooldown, 0, LARGEST_COUNT)
        _check_range("exploration_share", self.exploration_share, 0, 1)
        if self.longest_wait is not None:
            _check_range("longest_wait", self.longest_wait, 1, LARGEST_COUNT)
        if self.usual_budget is not None and self.usual_budget < 0:
            raise ValueError(f"usual_budget is {self.usual_budget}; it must be at least 0")
        for state in self.never_in:
            _check_range("a state in never_in", state, 0, LARGEST_COUNT)
        for name, counts in (("floors", self.floors), ("caps", self.caps)):
            for group, count in counts.items():
                _check_range(f"a group's code in {name}", group, 0, LARGEST_GROUP)
                _check_range(f"{name}[{group}]", count, 0, LARGEST_COUNT)

    def __bool__(self) -> bool:
        """Whether any rule is set."""
        limits = self.cooldown, self.longest_wait, self.floors, self.caps, len(self.never_in)
        return any((*limits, self.fill_budget, self.exploration_share, self.one_per is not None))


def _check_range(name: str, value: float, low: int, high: int) -> None:
    if not low <= value <= high:
        raise ValueError(f"{name} is {value}; it must be from {low} to {high:,}")


NO_RULES = Rules()
