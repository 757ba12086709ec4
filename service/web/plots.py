"""The dashboard's charts. Each has a description in words, for those who cannot see it."""

from collections.abc import Mapping, Sequence

import numpy as np
from markupsafe import Markup

from nswhittle.service.rendering.charts import Chart, Interval, IntervalChart, Line, LineChart, inline_svg
from nswhittle.service.schemas.views import ArmView, HistoryEntry, StepView

_MOST_STATES = 6  # more lines than these cannot be told apart
_MOST_MARKS = 12
_SDS_IN_90_PERCENT = 1.645


def cohort_charts(history: Sequence[StepView], states: Sequence[str]) -> dict[str, Markup]:
    steps = [each.step for each in history]
    changes = sorted({each.changed_at for each in history if each.changed_at and each.changed_at >= steps[0]})

    def over_time(title: str, y_label: str, series: Sequence[tuple[str, Sequence[float | None]]]) -> LineChart:
        lines = [Line(label, steps, values) for label, values in series]
        marks = changes[-_MOST_MARKS:]
        return LineChart(title, lines, "step", y_label, _described(series), marks, "change detected")

    prices = [None if each.source == "imported" else each.price for each in history]
    charts = {
        "reward": over_time("Reward", "reward per arm", [("reward", [each.mean_reward for each in history])]),
        "states": over_time("States", "% of the arms seen", _shares(history, states)),
        "price": over_time("Price", "price", [("price", prices)]),
    }
    if any(windows := [each.effective_window for each in history]):
        charts["drift"] = over_time("Drift", "steps of history trusted", [("effective window", windows)])
    return {name: inline_svg(chart) for name, chart in charts.items()}


def arm_charts(arm: ArmView, timeline: Mapping[int, HistoryEntry | None], states: Sequence[str]) -> dict[str, Markup]:
    charts: dict[str, Chart] = {}
    if timeline:
        series = [(name, [getattr(entry, name, None) for entry in timeline.values()]) for name in ("index", "price")]
        lines = [Line(label, list(timeline), values) for label, values in series]
        charts["index"] = LineChart("Index against the price", lines, y_label="index", description=_described(series))
    if arm.effect and arm.effect_sd:
        margins = [_SDS_IN_90_PERCENT * sd for sd in arm.effect_sd]
        effects = [
            Interval(state, effect, effect - margin, effect + margin)
            for state, effect, margin in zip(states, arm.effect, margins, strict=True)
        ]
        words = "; ".join(f"{each.label}: {each.low:.2f} to {each.high:.2f}" for each in effects)
        charts["effect"] = IntervalChart("Effect of activating", effects, "added to the next reward", words, 0)
    return {name: inline_svg(chart) for name, chart in charts.items()}


def _shares(history: Sequence[StepView], states: Sequence[str]) -> list[tuple[str, Sequence[float | None]]]:
    """Each state's percentage of the arms seen. Of many states, the rarest are added together."""
    counts = np.array([each.state_counts for each in history], float)
    seen = counts.sum(1, keepdims=True)
    shares = 100 * counts / np.where(seen, seen, np.nan)
    if len(states) <= _MOST_STATES:
        return list(zip(states, shares.T.tolist(), strict=True))
    common, rare = np.split(np.argsort(-counts.sum(0), kind="stable"), [_MOST_STATES - 1])
    named = [(states[state], shares[:, state].tolist()) for state in sorted(common)]
    return [*named, (f"{len(rare)} others", shares[:, rare].sum(1).tolist())]


def _described(series: Sequence[tuple[str, Sequence[float | None]]]) -> str:
    sentences = []
    for label, values in series:
        if known := [value for value in values if value is not None and not np.isnan(value)]:
            first, last, low, high = (f"{value:.3g}" for value in (known[0], known[-1], min(known), max(known)))
            sentences.append(f"{label} goes from {first} to {last}, and stays between {low} and {high}.")
    return " ".join(sentences)
