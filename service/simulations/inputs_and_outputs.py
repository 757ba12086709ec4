"""What `nswhittle simulate` needs around the library's `simulate`: its inputs from text, and its outputs."""

import importlib
import math
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.arrays import Floats
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.policy import Policy, PolicyMaker
from nswhittle.core.worlds import HELD_OUT_MENU_WORLDS, HELD_OUT_WORLDS, NAMED_WORLDS, World, WorldSpec
from nswhittle.core.worlds.compare_policies import POLICY_NAMES, Comparison, Interval, check_rules
from nswhittle.core.worlds.single_run import group_names
from nswhittle.service.errors import Invalid
from nswhittle.service.rendering.charts import Line, LineChart
from nswhittle.service.schemas.cohort_settings import ControlSettings, RuleSettings
from nswhittle.service.schemas.parsing import parse
from nswhittle.service.simulations.world_files import read_world

_PLOTTED_POINTS = 50


def find_world(text: str) -> WorldSpec | World:
    if text in NAMED_WORLDS:
        return NAMED_WORLDS[text]
    if not Path(text).suffix and not Path(text).exists():
        raise Invalid(f"{text!r} is neither a file nor a named world; the worlds are {', '.join(NAMED_WORLDS)}")
    return read_world(Path(text))


def find_policy(text: str) -> str | PolicyMaker:
    """A name is left as it is; `module:Class` is imported, from the working folder or the installed packages."""
    module, colon, name = text.partition(":")
    if not colon:
        if text not in POLICY_NAMES:
            raise Invalid(f"there is no policy {text!r}; give module:Class or one of {', '.join(POLICY_NAMES)}")
        return text
    if not all(part.isidentifier() for part in (*module.split("."), name)):
        raise Invalid(f"--policy {text!r}: write a policy of your own as module:Class")
    sys.path.append(str(Path.cwd()))
    try:
        found = getattr(importlib.import_module(module), name, None)
    except ImportError as error:
        raise Invalid(f"--policy {text}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, Policy)):
        raise Invalid(f"--policy {text}: {module} has no subclass of Policy named {name}")
    if found.__abstractmethods__:
        raise Invalid(f"--policy {text}: {name} must define rank")
    return found


def parse_rules(text: str | None, world: WorldSpec | World) -> Rules:
    if text is None:
        return NO_RULES
    try:
        first = world.draw(0)
        rules = parse(RuleSettings, text).coded(group_names(first))
        check_rules(rules, first)
    except (Invalid, ValueError) as error:
        raise Invalid(f"--rules: {error}") from error
    return rules


def parse_control(text: str | None) -> Control | None:
    try:
        return None if text is None else parse(ControlSettings, text).made()
    except Invalid as error:
        raise Invalid(f"--control: {error}") from error


def check_output(path: Path | None, option: str, suffixes: tuple[str, ...]) -> None:
    """Refuse before a long run what would fail after it."""
    if path is None:
        return
    if path.suffix.lower().removeprefix(".") not in suffixes:
        raise Invalid(f"{option} {path}: end the name with {' or '.join(f'.{suffix}' for suffix in suffixes)}")
    if path.is_dir() or not path.parent.is_dir():
        raise Invalid(f"{option} {path}: name a file in a folder that exists")


def listed_worlds() -> dict[str, dict[str, Any]]:
    held_out = HELD_OUT_WORLDS | HELD_OUT_MENU_WORLDS
    return {name: {"held_out": name in held_out, "spec": asdict(spec)} for name, spec in NAMED_WORLDS.items()}


def as_json(comparison: Comparison) -> dict[str, Any]:
    policies: dict[str, dict[str, object]] = {}
    for policy, measures in comparison.summary().items():
        policies[policy] = {
            name: {"mean": _number(mean), "low": _number(mean - margin), "high": _number(mean + margin)}
            for name, (mean, margin) in measures.items()
        }
        policies[policy]["scores"] = [_number(score) for score in comparison.scores[policy]]
        policies[policy]["saturated"] = _number(comparison.series[policy]["saturated"].mean())
    return {"seeds": comparison.seeds, "policies": policies}


def charts(comparison: Comparison) -> list[LineChart]:
    """Reward averaged over short spans of steps, then each loss summed from the start."""
    measures = next(iter(comparison.series.values()))
    step_count = measures["reward"].shape[1]
    bounds = np.linspace(0, step_count, min(step_count, _PLOTTED_POINTS) + 1).round().astype(int)

    def chart(measure: str, title: str, y_label: str) -> LineChart:
        lines = []
        for policy, series in comparison.series.items():
            spans = np.add.reduceat(series[measure], bounds[:-1], axis=1)
            mean, margin = Interval.of(spans / np.diff(bounds) if measure == "reward" else spans.cumsum(1))
            # Seeds differ in their reward far more than policies do, so an interval there would hide the lines.
            interval = (None, None) if measure == "reward" else (mean - margin, mean + margin)
            lines.append(Line(policy, bounds[1:], mean, *interval))
        return LineChart(title, lines, y_label=y_label)

    panels = [
        ("reward", "Reward", "per step"),
        ("shortfall", "Shortfall from the oracle", "total so far"),
        ("regret", "Regret", "total so far"),
        ("action_regret", "Action regret", "total so far"),
    ]
    return [chart(*panel) for panel in panels if panel[0] in measures]


def _number(value: Floats | float) -> float | None:
    return None if math.isnan(value) else float(value)
