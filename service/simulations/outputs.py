"""What `nswhittle simulate` writes: lists of worlds, JSON and charts."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from nswhittle.core.arrays import Floats
from nswhittle.core.worlds import HELD_OUT_MENU_WORLDS, HELD_OUT_WORLDS, NAMED_WORLDS
from nswhittle.core.worlds.compare_policies import Comparison, Interval
from nswhittle.service.rendering.charts import Line, LineChart

_PLOTTED_POINTS = 50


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
