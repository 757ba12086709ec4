"""A trace's rewards and its actions' costs and caps, as people type them."""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from nswhittle.core.arrays import ACTION_COUNT, Floats
from nswhittle.core.problem import LARGEST_REWARD
from nswhittle.service.errors import Invalid
from nswhittle.service.files.amounts import amount_in
from nswhittle.service.files.faults import option
from nswhittle.service.files.names import number_in, position_of, refuse_repeats
from nswhittle.service.quoting import listed, quoted, shown
from nswhittle.service.schemas.reading import NUMBER

Reward = float | tuple[float, float]

_VALUE = re.compile(rf"={NUMBER}(?::{NUMBER})?(?:[,;]|\Z)")
_FORM = "write STATE=REWARD or STATE=REST:ACTIVATE with commas between, as in lapsed=0,engaged=1"


def parse_rewards(text: str) -> dict[str, Reward]:
    """`lapsed=0,engaged=1:0.9` -> each state's reward, or its rewards at rest and when activated.

    A name runs up to the `=` before a number, so it may itself hold commas, colons and equals signs.
    """
    names: list[str] = []
    rewards: list[Reward] = []
    position = 0
    for value in _VALUE.finditer(text):
        name = text[position : value.start()].strip()
        if not name or re.search(r"\w=.*,", name):
            raise Invalid(f"rewards: cannot read {quoted(text[position : value.end()])}; {_FORM}")
        names.append(name)
        rewards.append(float(value[1]) if value[2] is None else (float(value[1]), float(value[2])))
        _pair(name, rewards[-1])
        position = value.end()
    if text[position:].strip() or not names:
        raise Invalid(f"rewards: cannot read {quoted(text[position:])}; {_FORM}")
    refuse_repeats(names, "rewards: state")
    return dict(zip(names, rewards, strict=True))


def parse_actions(entries: Iterable[str]) -> dict[str, float]:
    """`["call=4", "visit=$12,500"]` -> each action's cost. A name alone costs 1."""
    costs: dict[str, float] = {}
    for entry in entries:
        name, _, cost = (part.strip() for part in entry.rpartition("=")) if "=" in entry else (entry.strip(), "", "1")
        try:
            if not name or "=" in name:
                raise ValueError("write NAME=COST, as in call=4, and repeat it for each action")
            refuse_repeats([*costs, name], "action")
            costs[name] = amount_in(cost)
        except ValueError as error:
            raise Invalid(f"action: cannot read {quoted(entry)}: {error}", field="action") from None
    return costs


def parse_caps(entries: Iterable[str]) -> dict[str, int]:
    """`["visit=5"]` -> each action's cap."""
    caps = {}
    for entry in entries:
        if not (found := re.fullmatch(r"\s*(.+?)\s*=\s*([0-9]{1,9})\s*", entry)):
            raise Invalid(f"cap: cannot read {quoted(entry)}; write ACTION=N, as in visit=5", field="cap")
        caps[found[1]] = int(found[2])
    return caps


def rewards_for(
    state_names: Sequence[str], given: Mapping[str, float | Sequence[float]] | None
) -> tuple[Floats, str | None]:
    """rewards[state, action], and a note for the user if they are a default."""
    if not given:
        return _evenly_spaced(state_names)
    keys, values = list(given), list(given.values())
    rewards = []
    for name in state_names:
        position = position_of(name, keys)
        if position is None:
            raise Invalid(
                f"state {quoted(name)} has no reward; the states are {listed(state_names)}, "
                f"and --rewards (in the API, rewards) names {listed(keys)}"
            )
        rewards.append(_pair(name, values[position]))
    return np.array(rewards, np.float64), None


def _pair(name: str, reward: float | Sequence[float]) -> list[float]:
    pair = list(reward) if isinstance(reward, Sequence) else [reward] * ACTION_COUNT
    if len(pair) != ACTION_COUNT or not all(abs(value) <= LARGEST_REWARD for value in pair):
        raise Invalid(
            f"rewards: state {quoted(name)} has {shown(reward)}; "
            "give a finite number, or two of them (at rest, when activated)"
        )
    return pair


def _evenly_spaced(state_names: Sequence[str]) -> tuple[Floats, str]:
    numbers = [number for name in state_names if (number := number_in(name)) is not None]
    if len(numbers) < len(state_names):
        template = shlex.quote(",".join(f"{shown(name)}=R" for name in state_names))
        raise Invalid(
            f"the states have names, so they need rewards: {listed(state_names, len(state_names))}. "
            f"Give each a number R, higher for a better state, with {option('rewards', template)}",
            states=list(state_names),
        )
    order = np.argsort(numbers, kind="stable")
    rewards = np.empty((len(numbers), ACTION_COUNT))
    rewards[order] = np.linspace(0, 1, len(numbers))[:, None]
    lowest, highest = order[0], order[-1]
    note = (
        f"No rewards were given, so they are evenly spaced from 0 for state {state_names[lowest]} "
        f"to {rewards[highest, 0]:g} for state {state_names[highest]}. Set them with --rewards (in the API, rewards)."
    )
    return rewards, note
