"""A replay's result as one self-contained page, with no script and nothing to load."""

from collections.abc import Callable
from statistics import median

from markupsafe import Markup

from nswhittle.core.replay.census import FEW_TRANSITIONS
from nswhittle.core.replay.judge import LOGGED
from nswhittle.service.rendering.charts import Chart, Interval, IntervalChart, Line, LineChart
from nswhittle.service.rendering.templating import environment
from nswhittle.service.replays.result import UNCHECKED, ReplayResult, amount, change, change_range

_TEMPLATES = environment("nswhittle.service.replays")
_TEMPLATES.filters |= {"amount": amount}
_ABOUT = {
    LOGGED: "What was really done, as the log records it.",
    "adaptive": "The service's default. It learns whom activating helps, and when, and chooses those arms.",
    "paper": "The published NS-Whittle method. It is cautious, and learns slowly.",
    "worst-first": "Chooses the arms that are doing worst now.",
    "round-robin": "Takes the arms in turn, the one that has waited longest first.",
    "random": "Chooses arms at random.",
    "myopic": "Chooses the arms that seem to gain most by the next step, each judged by its own record.",
    "thompson": "Ranks each arm by a random guess that fits its own record.",
    "ucwhittle": "Ranks each arm by the most hopeful guess that fits its own record.",
    "wiql": "Learns the worth of activating each arm by trial and error, with no model.",
}


def render_report(result: ReplayResult, draw: Callable[[Chart], Markup]) -> str:
    return _TEMPLATES.get_template("report.html").render(
        result=result,
        base=result.policies[LOGGED].reward,
        charts={name: draw(chart) for name, chart in _charts(result).items()},
        about=_ABOUT,
        unchecked=UNCHECKED,
        few=FEW_TRANSITIONS,
        change=change,
        change_range=change_range,
    )


def _charts(result: ReplayResult) -> dict[str, Chart]:
    base, steps, found = result.policies[LOGGED].reward, result.curve_steps, result.variation
    unit, label = (100 / base, "% of the logged reward") if base > 1e-3 else (1, "per arm and step")
    gains = [
        Interval(name, outcome.gain * unit, *(bound * unit for bound in outcome.gain_interval))
        for name, outcome in result.ranked(even=True)
        if name != LOGGED
    ]
    names = {step: result.step_labels[step] for step in steps}
    outcomes = (result.at_logged_spending or result.policies).items()
    regrets = [outcome.regret for _, outcome in outcomes]
    far_apart = max(regrets) > 5 * median(regrets) > 0
    charts: dict[str, Chart] = {
        "gain": IntervalChart("Gain over the logged actions", gains, f"gain, {label}", result.conclusion, reference=0),
        "gain_curve": LineChart(
            "Reward gained over the logged actions, step by step",
            [Line(name, steps, outcome.gain_curve) for name, outcome in outcomes],
            y_label="reward gained so far",
            description="; ".join(f"{name} ends at {amount(outcome.gain_curve[-1])}" for name, outcome in outcomes),
            x_names=names,
        ),
        "regret": LineChart(
            "Regret, step by step",
            [Line(name, steps, outcome.regret_curve) for name, outcome in outcomes],
            y_label="regret so far" + ", log scale" * far_apart,
            description="; ".join(f"{name} ends at {amount(outcome.regret)}" for name, outcome in outcomes),
            x_names=names,
            from_zero=True,
            log_scale=far_apart,
        ),
    }
    if found.is_clear:
        charts["drift"] = LineChart(
            "Drift over time",
            [Line("drift", found.steps, found.by_step)],
            y_label="variation per arm",
            description=result.drift_summary(),
            marks=found.changes,
            x_names={step: result.step_labels[step] for step in found.steps},
            from_zero=True,
        )
    return charts
