"""An outlook's charts, for its page and its report."""

from nswhittle.service.outlooks.result import OutlookResult, Scenario, Series
from nswhittle.service.rendering.charts import Line, LineChart

_MOST_LINES = 6


def budgets_chart(result: OutlookResult) -> LineChart:
    """The state in focus under each budget."""
    today, scenarios = result.today[result.focus], result.shown_scenarios()
    lines = [_fan(each.label, today, each.states[result.focus]) for each in scenarios]
    ends = "; ".join(f"a budget of {each.label} ends at {each.states[result.focus].arms()}" for each in scenarios)
    return LineChart("What each budget buys", lines, f"{result.words.steps} ahead", _counting(result), ends)


def curve_chart(result: OutlookResult) -> LineChart | None:
    """The last step against the budget. None with fewer than two budgets that are the same at every step."""
    steady = sorted(
        {each.budget: each for each in result.shown_scenarios() if not isinstance(each.budget, list)}.items()
    )
    if len(steady) < 2:
        return None
    budgets, own = [budget for budget, _ in steady], [each.states[result.focus] for _, each in steady]
    low, high = [each.low[-1] for each in own], [each.high[-1] for each in own]
    lines = [
        Line("own lists", budgets, [each.mean[-1] for each in own], low, high),
        Line("worst first", budgets, [each.worst_first.states[result.focus].mean[-1] for _, each in steady]),
    ]
    return LineChart(
        "Result against budget",
        lines,
        f"budget for each {result.words.step}",
        _counting(result),
        "; ".join(f"{each.label} gives {each.states[result.focus].arms()}" for _, each in steady),
        marks=[] if result.budget_needed is None else [result.budget_needed],
        mark_label="needed",
    )


def states_chart(result: OutlookResult, scenario: Scenario) -> LineChart:
    """Every state under one budget, or with many states the fullest."""
    fullest = sorted(result.today, key=lambda state: -max(scenario.states[state].mean))[:_MOST_LINES]
    states = [state for state in result.today if state in fullest]
    return LineChart(
        f"States with a budget of {scenario.label}",
        [_fan(state, result.today[state], scenario.states[state]) for state in states],
        f"{result.words.steps} ahead",
        result.words.arms,
        "; ".join(f"{state} ends at {scenario.states[state].arms()}" for state in states),
        from_zero=True,
    )


def _fan(label: str, today: float, series: Series) -> Line:
    return Line(label, range(len(series.mean) + 1), [today, *series.mean], [today, *series.low], [today, *series.high])


def _counting(result: OutlookResult) -> str:
    return f"{result.words.arms}: {result.focus}"[:40]
