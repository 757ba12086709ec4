"""Whether a fixed cohort can keep its rules for ever.

With n arms, floor f and cap u in a group, cool-down c, longest wait W and budget K, it can exactly when

    c < W,    f <= u,    f (c + 1) <= n <= u W,    and the sum over groups of max(f, n / W) is at most K.

Each is needed by counting. They suffice because a group can take its arms in turn, max(f, n / W) a step, with the
groups' fractions rounded up at different steps.

With money, K is the most arms that the budget and the actions' caps could serve. The conditions are then still needed,
but no longer enough.
"""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nswhittle.core.actions import PLAIN, Action
from nswhittle.core.allocation.money import count_within
from nswhittle.core.allocation.rules import LARGEST_COUNT, Rules
from nswhittle.core.arrays import Ints

_SHOWN = 5
_PLENTY = 10**15


class _Means(NamedTuple):
    """How many arms a step can serve, and how to say what sets that."""

    arms: int
    budget: float
    cost: float
    by_caps: bool
    is_money: bool

    def __str__(self) -> str:
        if self.by_caps:
            return f"limit of {self.arms} from the actions' caps"
        budget = f"budget of {self.budget:.15g}"
        return f"{budget} (at most {self.arms} arms)" if self.is_money else budget

    def raised(self, count: int, at_least: str = "") -> str:
        if self.by_caps:
            return f"raise the actions' caps to {at_least}{count} in all"
        return f"set the budget to {at_least}{count * self.cost:.15g}"


def check_feasible(
    rules: Rules,
    budget: float,
    groups: Ints,
    group_names: Sequence[str] | Mapping[int, str],
    actions: Sequence[Action] = (),
    least_cost: float | None = None,
) -> None:
    """Raise ValueError unless the rules can all hold.

    groups[arm] are the codes of the current arms, and group_names[code] their names. With no arms, only what holds
    for any arms is checked. `least_cost` is the least of the costs that arms have of their own.
    """
    codes, counts = np.unique(groups, return_counts=True)
    sizes = dict(zip(codes.tolist(), counts.tolist(), strict=True))
    names = dict(group_names if isinstance(group_names, Mapping) else enumerate(group_names))
    offered = [action for action in actions or [PLAIN] if action.offered]
    cost = min([action.cost for action in offered] + ([] if least_cost is None else [least_cost]), default=0)
    paid = count_within(budget, cost, _PLENTY) if actions else int(budget)
    seats = sum(_PLENTY if action.cap is None else action.cap for action in offered)
    means = _Means(min(paid, seats), budget, cost, by_caps=bool(actions) and seats < paid, is_money=bool(actions))
    clashes = list(_cohort_clashes(rules, means, sizes))
    for code in sorted({*rules.floors, *rules.caps}):
        size = sizes.get(code, 0) if sizes else None
        clashes += _group_clashes(rules, code, f'group "{names.get(code, code)}"', size)
    if clashes:
        more = [f"{len(clashes) - _SHOWN} more rules clash"] if len(clashes) > _SHOWN else []
        raise ValueError(". Also, ".join(clashes[:_SHOWN] + more))


def _cohort_clashes(rules: Rules, means: _Means, sizes: dict[int, int]) -> Iterator[str]:
    budget, wait, floors = means.arms, rules.longest_wait, sum(rules.floors.values())
    if wait is not None and rules.cooldown >= wait:
        yield (
            f"cooldown {rules.cooldown} rests an arm past its longest_wait of {wait}; "
            f"set cooldown to at most {wait - 1}, or longest_wait to at least {rules.cooldown + 1}"
        )
    if floors > budget:
        yield f"the floors add up to {floors}, above the {means}; lower them, or {means.raised(floors)}"
    elif wait is not None and not budget:
        yield f"longest_wait {wait} needs activations, but the {means} allows none; raise it, or drop longest_wait"
    elif wait is not None and (needed := _activations(rules, sizes, wait)) > budget * wait:
        shortest = _shortest_wait(rules, budget, sizes, wait)
        yield (
            f"longest_wait {wait} for {sum(sizes.values())} arms{', with the floors,' if floors else ''} needs "
            f"{needed} activations every {wait} steps, but a {means} gives {budget * wait}; "
            f"{means.raised(-(-needed // wait), 'at least ')}, or "
            + ("lower the floors" if shortest is None else f"longest_wait to at least {shortest}")
        )


def _group_clashes(rules: Rules, code: int, name: str, size: int | None) -> Iterator[str]:
    floor, cap, wait, period = rules.floors.get(code, 0), rules.caps.get(code), rules.longest_wait, rules.cooldown + 1
    if cap is not None and floor > cap:
        yield f"{name} has a floor of {floor}, above its cap of {cap}; lower the floor or raise the cap"
    if size is None:
        return
    if floor * period > size:
        with_cooldown = f" with cooldown {rules.cooldown}" if rules.cooldown else ""
        or_cooldown = f", or cooldown to at most {size // floor - 1}" if size >= floor else ""
        yield (
            f"{name} has {size} arms, but its floor of {floor}{with_cooldown} needs {floor * period}; "
            f"set the floor to at most {size // period}{or_cooldown}"
        )
    if cap is not None and wait is not None and size > cap * wait:
        or_wait = f", or longest_wait to at least {-(-size // cap)}" if cap else ""
        yield (
            f"{name} has {size} arms, but its cap of {cap} reaches {cap * wait} within longest_wait {wait}; "
            f"set the cap to at least {-(-size // wait)}{or_wait}"
        )


def _activations(rules: Rules, sizes: dict[int, int], wait: int) -> int:
    """The fewest that every run of `wait` steps must hold."""
    return sum(max(rules.floors.get(code, 0) * wait, sizes.get(code, 0)) for code in {*sizes, *rules.floors})


def _shortest_wait(rules: Rules, budget: int, sizes: dict[int, int], too_short: int) -> int | None:
    def fits(wait: int) -> bool:
        return _activations(rules, sizes, wait) <= budget * wait

    waits = range(too_short, LARGEST_COUNT + 1)
    return waits[bisect_left(waits, True, key=fits)] if fits(waits[-1]) else None
