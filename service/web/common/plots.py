"""The dashboard's charts. Each has a description in words, for those who cannot see it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from nswhittle.service.rendering.charts import Chart, Interval, IntervalChart, Line, LineChart
from nswhittle.service.rendering.painter import painted
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.views import ArmView, HistoryEntry, StepView
from nswhittle.service.web.common.step_names import StepNames

_MOST_STATES = 6  # more lines than these cannot be told apart
_MOST_MARKS = 12
_SDS_IN_90_PERCENT = 1.645

Series = Sequence[tuple[str, Sequence[float | None]]]


def cohort_charts(history: Sequence[StepView], settings: CohortSettings, named: StepNames) -> dict[str, Markup]:
    shares = _shares(history, settings.states)
    return {"states": _over_time(history, named, "States", f"% of the {settings.words.arms} seen", shares)}


def index_charts(history: Sequence[StepView], named: StepNames) -> dict[str, Markup]:
    """A chart with nothing to draw is left out. An imported step had no price."""
    charts, rewards = {}, [each.mean_reward for each in history]
    if any(reward is not None for reward in rewards):
        charts["reward"] = _over_time(history, named, "Reward", "reward", [("reward", rewards)])
    if live := [each for each in history if each.source != "imported"]:
        charts["price"] = _over_time(live, named, "Price", "price", [("price", [each.price for each in live])])
    return charts


def arm_charts(
    arm: ArmView, timeline: Mapping[int, HistoryEntry | None], settings: CohortSettings, named: StepNames
) -> dict[str, Markup]:
    charts: dict[str, Chart] = {}
    ranked = {step: entry for step, entry in timeline.items() if entry and entry.index is not None}
    if len(ranked) > 1:  # an imported step ranked nobody, and so had no price
        steps = range(min(ranked), max(ranked) + 1)
        series = [(name, [getattr(ranked.get(step), name, None) for step in steps]) for name in ("index", "price")]
        lines = [Line(label, list(steps), values) for label, values in series]
        axis = _time_axis(list(ranked.values()), named)
        charts["index"] = LineChart("Index against the price", lines, **axis, description=_described(series))
    if not settings.actions and (effects := effect_intervals(arm, settings.states)):
        words = "; ".join(f"{each.label}: {each.low:.2f} to {each.high:.2f}" for each in effects)
        charts["effect"] = IntervalChart("Effect of activating", effects, "added to the next reward", words, 0)
    return {name: painted(chart) for name, chart in charts.items()}


def effect_intervals(arm: ArmView, states: Sequence[str]) -> list[Interval]:
    """No change of state can add more than the best is worth over the worst, so each interval stops there."""
    if not (arm.effect and arm.effect_sd):
        return []
    most = max(float(np.ptp(arm.rewards, axis=0).max()), *map(abs, arm.effect))
    margins = [_SDS_IN_90_PERCENT * sd for sd in arm.effect_sd]
    return [
        Interval(state, effect, max(effect - margin, -most), min(effect + margin, most))
        for state, effect, margin in zip(states, arm.effect, margins, strict=True)
    ]


def _over_time(history: Sequence[StepView], named: StepNames, title: str, label: str, series: Series) -> Markup:
    steps = [each.step for each in history]
    changes = sorted({each.changed_at for each in history if each.changed_at and each.changed_at >= steps[0]})
    chart = LineChart(
        title,
        [Line(name, steps, values) for name, values in series],
        **_time_axis(history, named),
        y_label=label,
        description=_described(series),
        marks=changes[-_MOST_MARKS:],
        mark_label="change detected",
        from_zero=True,
    )
    return painted(chart)


def _time_axis(steps: Sequence[StepView | HistoryEntry], named: StepNames) -> dict[str, Any]:
    names = {each.step: each.date for each in steps if each.date}
    if 2 * len(names) <= len(steps):
        is_own = all(named.number(each.step) == each.step for each in steps)
        names = {} if is_own else {each.step: str(named.number(each.step)) for each in steps}
    return {"x_label": named.word, "x_names": names}


def _shares(history: Sequence[StepView], states: Sequence[str]) -> Series:
    """Each state's percentage of the arms seen. Of many states, the rarest are added together."""
    counts = np.array([each.state_counts for each in history], float)
    seen = counts.sum(1, keepdims=True)
    shares = 100 * counts / np.where(seen, seen, np.nan)
    if len(states) <= _MOST_STATES:
        return list(zip(states, shares.T.tolist(), strict=True))
    common, rare = np.split(np.argsort(-counts.sum(0), kind="stable"), [_MOST_STATES - 1])
    named = [(states[state], shares[:, state].tolist()) for state in sorted(common)]
    return [*named, (f"{len(rare)} others", shares[:, rare].sum(1).tolist())]


def _described(series: Series) -> str:
    sentences = []
    for label, values in series:
        if known := [value for value in values if value is not None and not np.isnan(value)]:
            first, last, low, high = (f"{value:.3g}" for value in (known[0], known[-1], min(known), max(known)))
            sentences.append(f"{label} goes from {first} to {last}, and stays between {low} and {high}.")
    return " ".join(sentences)
