"""What every policy promises, as a check that anyone can run on their own."""

import re
from collections.abc import Iterator

import numpy as np

from nswhittle.core.actions import Action
from nswhittle.core.arrays import ABSENT, UNSEEN, Arrays
from nswhittle.core.batch import Batch, Profile
from nswhittle.core.decision import Decision
from nswhittle.core.learner import Learner
from nswhittle.core.policy import PolicyMaker
from nswhittle.core.problem import Problem

_GROWING = [0, 1, 1] + [9] * 12 + [14] * 15  # how many arms there are at each step
_PER_ARM = re.compile(r"(?!shared\.)(\w+\.)*arms\.")  # in a dump: a policy's `arms`, and those of any part of it
_ONE = (Action("call", 2.5),)
_SEVERAL = (Action("text", 0, cap=2), Action("call", 2.5), Action("renew", 4, only_in=[0], leads_to=1))


def check_policy(policy: PolicyMaker | str) -> None:
    """Raise AssertionError, saying which promise is broken and where, unless the policy keeps them all.

    It runs small cohorts whose arms join, go unseen and stay away, with and without costs, and with several actions if
    the policy serves them. The policy must give finite indices and gains. Ranking and inspecting must change nothing.
    Restored from its `dump`, or rebuilt without deciding, it must be just as it would have been.

    >>> check_policy("round-robin")
    """
    cases: list[tuple[int, tuple[Action, ...]]] = [(1, ()), (2, ()), (4, ()), (2, _ONE)]
    if Learner(Problem(np.zeros(2)), policy).policy.several_actions:
        cases.append((3, _SEVERAL))
    for states, actions in cases:
        problem = Problem(np.linspace(0, 1, states), seed=3, actions=actions)
        live, rebuilt = Learner(problem, policy), Learner(problem, policy)
        for step, batch in enumerate(_history(problem), 1):
            if broken := next(_broken_promises(policy, live, rebuilt, batch), None):
                named = f" and the actions {', '.join(action.name for action in actions)}" if actions else ""
                raise AssertionError(
                    f"{broken} (at step {step}, with {len(batch.states)} arms, {states} states{named})"
                )


def _broken_promises(policy: PolicyMaker | str, live: Learner, rebuilt: Learner, batch: Batch) -> Iterator[str]:
    """Take one step three ways: live, as a rebuild does, and after a restore. Yields each promise that is broken."""
    restored = Learner(live.problem, policy)
    restored.restore(_copied(live))
    for learner in (live, rebuilt, restored):
        learner.observe(batch)
    roster = live.roster
    for key, rows in live.policy.dump().items():
        if _PER_ARM.match(key) and rows.shape[:1] != (len(roster),):
            yield f"{key} has not one row for each arm; give a new arm's rows in blank_arms, or in join"
    before, decision = _copied(live), live.decide(batch)
    gains = np.zeros(1) if decision.gains is None else decision.gains[batch.states != ABSENT]
    if not (np.isfinite(decision.ranking.indices).all() and np.isfinite(gains).all()):
        yield "rank gave an index or a gain that is not a finite number"
    if gains.ndim == 2 and gains[:, 0].any():
        yield "rank gave a gain for rest that is not 0"
    live.policy.drift(roster)
    live.policy.findings(roster)
    if len(roster):
        live.policy.estimate(roster, 0)
        live.policy.forecast(roster, np.arange(len(roster)))
    if name := _difference(live.dump(), before):
        yield f"ranking or inspecting changed {name}; only observe may change what a policy remembers"
    if not _is_same(live.decide(batch), decision):
        yield "ranking twice gave two answers; take random numbers from problem.random(roster.step, ...)"
    if name := _difference(rebuilt.dump(), before):
        yield f"a rebuild, which never ranks, has another {name}"
    if _difference(restored.dump(), before) or not _is_same(restored.decide(batch), decision):
        yield "restored from its dump, it went on differently; keep all that it remembers in arms and shared"
    for learner in (live, rebuilt):
        learner.record(decision.activate, decision.price, decision.actions)


def _history(problem: Problem) -> Iterator[Batch]:
    """From step 9 the first arm has rewards of its own, and with actions also costs and a weight."""
    random, states = np.random.default_rng(0), problem.state_count
    own = {"rewards": random.random((1, *problem.rewards.shape))}
    if problem.actions:
        own |= {"costs": 3 * problem.costs[None], "weight": np.array([2.0])}
    for step, count in enumerate(_GROWING, 1):
        seen = random.choice([ABSENT, UNSEEN, *list(range(states)) * 3], count)
        profiles = {name: Profile(np.array([0]), values) for name, values in own.items() if step == 9}
        yield Batch(seen, int(random.integers(count + 2)), profiles=profiles)


def _copied(learner: Learner) -> Arrays:
    return {name: array.copy() for name, array in learner.dump().items()}


def _difference(arrays: Arrays, expected: Arrays) -> str | None:
    """The name of an array that is not the same to the last bit."""

    def contents(of: Arrays) -> set[tuple[str, str, tuple[int, ...], bytes]]:
        return {(name, array.dtype.str, array.shape, array.tobytes()) for name, array in of.items()}

    return min((name for name, *_ in contents(arrays) ^ contents(expected)), default=None)


def _is_same(one: Decision, other: Decision) -> bool:
    def arrays(decision: Decision) -> Arrays:
        gains = np.empty(0) if decision.gains is None else decision.gains
        return {"indices": decision.ranking.indices, "gains": gains, "price": np.array(decision.price)}

    return _difference(arrays(one), arrays(other)) is None
