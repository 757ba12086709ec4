"""Simulated cohorts, whose true transitions are known, so that decisions can be scored."""

from nswhittle.core.worlds.named import (
    HELD_OUT_MENU_WORLDS,
    HELD_OUT_WORLDS,
    MENU_WORLDS,
    NAMED_WORLDS,
    TUNING_MENU_WORLDS,
    TUNING_WORLDS,
    WORLDS,
)
from nswhittle.core.worlds.spec import WorldSpec
from nswhittle.core.worlds.world import World

__all__ = [
    "HELD_OUT_MENU_WORLDS",
    "HELD_OUT_WORLDS",
    "MENU_WORLDS",
    "NAMED_WORLDS",
    "TUNING_MENU_WORLDS",
    "TUNING_WORLDS",
    "WORLDS",
    "World",
    "WorldSpec",
]
