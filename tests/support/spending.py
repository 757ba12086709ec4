"""Scripted gains for several actions, and an exact solver that shares no code with the core."""

from collections import Counter
from decimal import Decimal

import numpy as np
from scipy import optimize, sparse

from nswhittle.core import Action, Batch, Learner, Policy, Problem, Profile, Ranking, Rules


def with_gains(gains):
    """A policy whose gains are gains[arm, action - 1]."""
    table = np.pad(np.array(gains, float), [(0, 0), (1, 0)])

    class Scripted(Policy):
        several_actions = True

        def rank(self, roster, budget):
            return Ranking(np.repeat(table[:, 1:].max(1)[:, None], 2, 1), gains=table)

    return Scripted


def actions_of(costs, caps=()):
    return [Action(f"a{code}", cost, dict(caps).get(code)) for code, cost in enumerate(costs, 1)]


def spender(gains, costs, caps=(), seed=0, control=None):
    """`caps` are by the action's code."""
    return Learner(Problem([0, 1], seed=seed, actions=actions_of(costs, caps)), with_gains(gains), control)


def batch_with(count, budget, facts=None, **more):
    """`facts` are profiles for every arm; "costs" and "barred" come without their column for rest."""
    facts = {name: np.array(values) for name, values in (facts or {}).items()}
    padded = {name: np.pad(facts[name], [(0, 0), (1, 0)]) for name in ("costs", "barred") if name in facts}
    profiles = {name: Profile(np.arange(count), values) for name, values in (facts | padded).items()}
    return Batch(np.zeros(count, int), budget, profiles=profiles, **more)


def listed(decision):
    return dict(zip(decision.activate.tolist(), decision.actions.tolist(), strict=True))


def gained(decision):
    return decision.gains[decision.activate, decision.actions].sum()


def serves(worker, roster, arm, action):
    does = worker.actions is None or action in worker.actions
    return does and all(roster.labels(label)[arm] in values for label, values in worker.serves.items())


def needs_worker(batch, action):
    return any(worker.actions is None or action in worker.actions for worker in batch.workers)


def caps_of(learner, batch):
    caps = {code: action.cap for code, action in enumerate(learner.problem.actions, 1)} | dict(batch.caps)
    return {code: cap for code, cap in caps.items() if cap is not None}


def best_total(learner, batch, gains, rules=Rules(), whole=True):  # noqa: B008
    """The largest total of gains[arm, action] within the budget, caps, workers and `one_per`; or its linear bound."""
    roster, rows, limits = learner.roster, [], {"money": batch.budget}
    costs, allowed, groups = roster.costs, roster.allowed, roster.groups
    homes = roster.labels(rules.one_per or "")
    limits |= {("action", code): cap for code, cap in caps_of(learner, batch).items()}
    limits |= {("group", code): cap for code, cap in rules.caps.items()}
    limits |= {("worker", place): worker.capacity for place, worker in enumerate(batch.workers)}
    limits |= {("arm", arm): 1 for arm in range(len(roster))} | {("home", home): 1 for home in homes if home >= 0}
    for arm, action in np.argwhere(allowed & (gains > 0)).tolist():
        able = [place for place, worker in enumerate(batch.workers) if serves(worker, roster, arm, action)]
        for worker in able if needs_worker(batch, action) else [None]:
            uses = ("arm", arm), ("action", action), ("group", groups[arm]), ("worker", worker), ("home", homes[arm])
            rows.append((gains[arm, action], {"money": costs[arm, action]} | dict.fromkeys(uses, 1)))
    names = {name: row for row, name in enumerate(name for name, limit in limits.items() if limit is not None)}
    cells = [(use, names[name], at) for at, (_, uses) in enumerate(rows) for name, use in uses.items() if name in names]
    if not rows:
        return 0.0
    uses, *places = zip(*cells, strict=True)
    matrix = sparse.coo_array((uses, places), shape=(len(names), len(rows)))
    within = optimize.LinearConstraint(matrix, ub=[limits[name] for name in names])
    return -optimize.milp([-gain for gain, _ in rows], constraints=within, integrality=int(whole)).fun


def check_hard_limits(learner, batch, decision):
    """What holds whatever is forced."""
    roster, pairs = learner.roster, list(listed(decision).items())
    assert len(pairs) == len(decision.activate)
    spent = sum(Decimal(repr(float(roster.costs[pair]))) for pair in pairs)
    assert spent <= Decimal(repr(float(batch.budget)))
    assert abs(decision.spent - float(spent)) <= 1e-14 * batch.budget
    assert all(action and roster.allowed[arm, action] and not roster.opted_out[arm] for arm, action in pairs)
    assert (batch.states[decision.activate] >= -1).all()
    assert batch.eligible is None or batch.eligible[decision.activate].all()
    if batch.workers:
        for (arm, action), place in zip(pairs, decision.workers, strict=True):
            assert serves(batch.workers[place], roster, arm, action) if place >= 0 else not needs_worker(batch, action)
        for place, load in Counter(decision.workers[decision.workers >= 0].tolist()).items():
            assert batch.workers[place].capacity is None or load <= batch.workers[place].capacity
