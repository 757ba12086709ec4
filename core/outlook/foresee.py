"""Make an outlook: fit the model, teach the policy its history, run each budget through the same futures, and check."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nswhittle.core.arrays import Floats
from nswhittle.core.outlook.effort import OutlookEffort
from nswhittle.core.outlook.grounds import Grounds, check_enough
from nswhittle.core.outlook.hindcast import Hindcast, hindcast
from nswhittle.core.outlook.programme import ModelledPart, Programme
from nswhittle.core.outlook.scenarios import Budgets, Scenario, Scenarios
from nswhittle.core.outlook.target import USUAL_TRIES, Target
from nswhittle.core.replay.meter import Meter
from nswhittle.core.replay.posterior import fit


@dataclass(frozen=True, eq=False)
class Outlook:
    today: Floats  # [state]: how many arms are in it, with those not seen as they are believed to be
    unseen: int  # arms, today
    scenarios: list[Scenario]
    needed: Scenario | None  # at the least budget that meets the target
    hindcast: Hindcast | None  # its steps are the trace's
    grounds: Grounds
    arm_count: int
    sampled_arms: int | None  # None if all were modelled
    draws: int


def foresee(
    programme: Programme,
    budgets: Sequence[Budgets],
    *,
    baseline: int = 0,
    target: Target | None = None,
    effort: OutlookEffort | None = None,
    progress: Callable[[float], None] = lambda fraction: None,
) -> Outlook:
    """Each of `budgets` is as long as the outlook. `progress` gets the fraction done, and may raise to stop."""
    steps, problem, meter = len(budgets[0]), programme.problem, Meter(progress)
    effort = effort or OutlookEffort.for_trace(programme.trace, steps)
    part = ModelledPart.of(programme, effort)
    history, scale = part.history, part.share.scale
    check_enough(history, target is not None or any(map(any, budgets)))

    swept = meter.ticker(0.25, effort.sweeps)
    models = fit(history, effort.sweeps, effort.draws, problem.random(0, "hindsight"), swept).mixed(effort.draws)
    tick = meter.ticker(0.9, effort.draws * (2 * len(budgets) + (USUAL_TRIES + 1 if target else 0)))
    runs = Scenarios(programme, part, models, steps, target, tick)
    scenarios = [runs.scenario(each, budgets[baseline]) for each in budgets]
    least = runs.least_budget([each[0] for each in budgets if len(set(each)) == 1])
    needed = None if least is None else runs.scenario((least,) * steps, budgets[baseline])

    short, back = effort.sweeps // 2, min(steps, (len(history.seen) - 1) // 3)
    check = hindcast(history, back, short, problem.random(0, "hindcast"), meter.ticker(1.0, short))
    shown = [*scenarios, needed] if needed else scenarios
    moves = np.array([runs.courses(each.budgets).moves.mean(0) for each in shown])
    today = [np.bincount(model.states[-1, part.staying], minlength=problem.state_count) for model in models]
    progress(1.0)
    return Outlook(
        today=np.mean(today, axis=0) * scale,
        unseen=round((history.seen[-1, part.staying] < 0).sum() * scale),
        scenarios=scenarios,
        needed=needed,
        hindcast=check and replace(check, start=check.start + part.first_step, end=check.end + part.first_step),
        grounds=Grounds.of(models, moves, scale),
        arm_count=part.arm_count,
        sampled_arms=int(part.staying.sum()) if scale > 1 else None,
        draws=len(models),
    )
