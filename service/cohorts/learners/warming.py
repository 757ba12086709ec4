"""Compiling the kernels before the first step needs them, by taking steps on small cohorts that are thrown away."""

import logging
import multiprocessing
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress

import numpy as np

from nswhittle.core import ABSENT, POLICIES, UNSEEN, Batch, Control, Learner, Problem, Profile, Rules
from nswhittle.core.actions import Action, Worker
from nswhittle.core.kernels.caching import awaits_caching
from nswhittle.core.kernels.threads import CORES
from nswhittle.core.model.review import review_arms
from nswhittle.core.policies.adaptive import Adaptive
from nswhittle.core.roster import Moves, Roster
from nswhittle.service.errors import Unavailable
from nswhittle.service.runtime.child_processes import tethered
from nswhittle.service.schemas.long_requests import parse_long
from nswhittle.service.schemas.observations import DryRunRequest, StepRequest
from nswhittle.service.store.stores import Stores

_DEFAULT_POLICY = "adaptive"
_ARMS, _STEPS, _BUDGET = 24, 12, 5
_COHORTS_READ = 1000
_REQUEST = b'{"observations": []}'
_ACTIONS = (Action("cheap"), Action("dear", 3, cap=2))
_RULES = (
    Rules(),
    Rules(cooldown=1, longest_wait=6, floors={0: 1}, caps={1: 2}, exploration_share=0.3),
    Rules(longest_wait=6, fill_budget=True),
    Rules(floors={0: 1}),
)

log = logging.getLogger(__name__)


@contextmanager
def compiling(stores: Stores) -> Iterator[threading.Event]:
    """Compile in the background. Gives an event that is set once a plain cohort, and those in use, need no more."""
    done, stopping = threading.Event(), threading.Event()

    def compile_all() -> None:
        try:
            with _second_compiler():
                for _ in _in_order(stores, done):
                    if stopping.is_set():
                        return
        except Exception:
            log.exception("compiling ahead failed; each step will compile what it needs")
        finally:
            done.set()

    thread = threading.Thread(target=compile_all, name="compiling", daemon=True)
    thread.start()
    try:
        yield done
    finally:
        stopping.set()
        thread.join()  # the compiler may crash an interpreter that exits under it


def rehearsal(policies: Iterable[str]) -> Iterator[None]:
    """Yields after each step. A kernel is compiled for each layout of its arrays, so the cohorts differ in those.

    The plainest come first, since a step that arrives meanwhile shares the one compiler.
    """
    for policy in policies:
        for rules, elaborate in ((_RULES[:1], False), (_RULES, False), (_RULES, True)):
            for state_count in (2, 3):
                yield from _throwaway_cohort(policy, state_count, rules, elaborate)


def rehearsal_of_actions() -> Iterator[None]:
    """The kernels that spend a budget of money, and those that assign workers."""
    random = np.random.default_rng(0)
    for state_count in (2, 3):
        learner = Learner(Problem(np.linspace(0, 1, state_count), actions=_ACTIONS), _DEFAULT_POLICY)
        for step in range(_STEPS):
            states, workers = random.integers(0, state_count, _ARMS, np.int16), [Worker(2)] * (step > _STEPS // 2)
            learner.step(Batch(states, _BUDGET, workers=workers), _RULES[step % 2])
            yield


def _in_order(stores: Stores, ready: threading.Event) -> Iterator[None]:
    in_use = []
    with suppress(Unavailable):
        in_use = [cohort.settings for cohort in stores.audit.cohorts(None, 0, _COHORTS_READ)[0]]
    kinds = [part.policy.kind for settings in in_use for part in (settings, settings.control) if part]
    yield from rehearsal(dict.fromkeys([_DEFAULT_POLICY, *kinds]))
    _rehearse_parsing()
    if not any(settings.actions or settings.workers for settings in in_use):
        ready.set()
    yield from rehearsal_of_actions()


def _rehearse_parsing() -> None:
    parse_long(DryRunRequest, _REQUEST), parse_long(StepRequest, _REQUEST)


def _second_compiler() -> AbstractContextManager[object]:
    """A process compiles one kernel at a time. So after an install, while this one compiles those that learn, a second
    puts those that decide in the cache. Nothing waits for it. Several workers keep the cores busy as it is."""
    if CORES > 1 and awaits_caching(review_arms) and not multiprocessing.parent_process():
        return tethered([sys.executable, "-P", "-m", __name__])
    return nullcontext()


class _NeverLearning(Adaptive):
    def observe(self, moves: Moves, roster: Roster) -> None:
        pass


def _rehearse_deciding() -> None:
    for state_count, actions in ((2, ()), (3, ()), (2, (Action("limited", only_in=frozenset({0})),))):
        learner = Learner(Problem(np.linspace(0, 1, state_count), actions=actions), _NeverLearning)
        for rules in _RULES:
            learner.step(Batch(np.zeros(_ARMS, np.int16), _BUDGET), rules)


def _throwaway_cohort(policy: str, state_count: int, in_turn: Sequence[Rules], elaborate: bool) -> Iterator[None]:
    """An elaborate one has features, arms' own rewards and a control share."""
    random, arms = np.random.default_rng(0), np.arange(_ARMS, dtype=np.int32)
    problem = Problem(np.linspace(0, 1, state_count), feature_count=2 * elaborate)
    control = Control(0.25, POLICIES["round-robin"]) if elaborate else None
    learner, profiles = Learner(problem, POLICIES[policy], control), {"group": Profile(arms, arms % 3)}
    if elaborate:
        profiles["features"] = Profile(arms, random.random((_ARMS, 2)))
        profiles["rewards"] = Profile(arms, random.random((_ARMS, state_count, 2)))
    for step in range(_STEPS):
        late = step > _STEPS // 2  # arms join, and go unseen or absent
        count = _ARMS + 2 * late
        states = random.integers(ABSENT if late else 0, state_count, count, np.int16)
        found = random.integers(UNSEEN, state_count, count) if late and step % 2 else None
        batch = Batch(states, _BUDGET, profiles={} if step else profiles, previous_state=found)
        rules = in_turn[step % len(in_turn)]
        learner.observe(batch)
        decision = learner.decide(batch, rules)
        if len(in_turn) > 1:
            learner.budget_gains(batch, rules, [_BUDGET + 1])
        learner.record(decision.activate, decision.price)
        learner.estimate(0)
        yield


if __name__ == "__main__":
    _rehearse_deciding()
    _rehearse_parsing()
