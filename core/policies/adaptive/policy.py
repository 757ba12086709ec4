"""The adaptive policy's step: take in the moves, fit the model to the cohort, and index optimistic models."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import (
    ABSENT,
    ACTION_COUNT,
    UNSEEN,
    Arrays,
    Bools,
    Floats,
    Ints,
    extended,
    prefixed,
    unprefixed,
)
from nswhittle.core.kernels import over_arms
from nswhittle.core.policies.adaptive import exploration, fitting, history, own_rows, planning, silence
from nswhittle.core.policies.adaptive.findings import findings_of
from nswhittle.core.policies.adaptive.fit_changes import hazards_of
from nswhittle.core.policies.adaptive.fit_features import tilts_of
from nswhittle.core.policies.adaptive.fit_types import fit_loyalty, state_values
from nswhittle.core.policies.adaptive.model import Model
from nswhittle.core.policies.adaptive.own_rows import Rows
from nswhittle.core.policies.adaptive.review import LIVE, Lessons, review
from nswhittle.core.policies.adaptive.sampling import sample_of
from nswhittle.core.policies.adaptive.state import WINDOW, Arms, Cohort, as_arrays, from_arrays
from nswhittle.core.policy import Drift, Estimate, Findings, Policy, Ranking
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Moves, Roster
from nswhittle.core.whittle.indices import solve_indices

_MOST_ARMS, _MOST_CELLS = 4096, 2**21  # handled at once
_SAMPLE = 1024  # the most arms to which the model is fitted
_REVIEW_PERIOD = 8  # the most steps between an arm's reviews
_PACE_FADE = 0.9
_AWAY_FADE = 0.96  # of what an arm teaches, with each step since it left


class _Indexed(NamedTuple):
    """Some arms, as the ranking sees them."""

    optimistic: Floats  # [place, state, action, next_state]
    indices: Floats  # [place, state]
    indexable: Bools  # [place]


class Adaptive(Policy):
    """Hierarchical Bayes with memory and change points, and nothing to tune. See docs/how-it-works/adaptive.md."""

    version = 2

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        states = problem.state_count
        self._shape = (states, ACTION_COUNT, states)
        self._block = max(1, min(_MOST_ARMS, _MOST_CELLS // (ACTION_COUNT * states**2)))
        self.history, self.known = history.blank_history(0, states), Arms.blank(0, states)

    @cached_property
    def cohort(self) -> Cohort:
        """Not made in `__init__`, which also runs before every restore."""
        return fitting.blank_cohort(self.problem)

    @cached_property
    def model(self) -> Model:
        """Follows from `cohort`, and is not stored."""
        return fitting.model_of(self.cohort, self.problem)

    def join(self, count: int) -> None:
        states = self.problem.state_count
        self.known = Arms(**extended(self.known._asdict(), Arms.blank(count, states)._asdict()))
        self.history = np.concatenate([self.history, history.blank_history(count, states)], axis=1)

    def dump(self) -> Arrays:
        arms, cohort = prefixed("arms", self.known._asdict()), prefixed("cohort", as_arrays(self.cohort))
        return {"history": self.history} | arms | cohort

    def restore(self, arrays: Arrays) -> None:
        self.history, self.known = arrays["history"], Arms(**unprefixed("arms", arrays))
        self.cohort = from_arrays(Cohort, unprefixed("cohort", arrays))
        self.model = fitting.model_of(self.cohort, self.problem)

    def observe(self, moves: Moves, roster: Roster) -> None:
        if not len(roster):
            return
        cohort, step = self.cohort, roster.step
        found = history.write_step(self.history, moves, step)
        cohort.changes.breaks[step % WINDOW] = 0
        cohort.reports = silence.note_reports(cohort.reports, self.known, moves, found, roster)
        pace = int(np.count_nonzero(moves.action)) / max(int(np.count_nonzero(moves.before != ABSENT)), 1)
        cohort.pace = np.array(cohort.pace + (pace - cohort.pace) * max(1 - _PACE_FADE, 1 / step))
        self._add_moves(moves, roster)

        # A sighting that ends a gap is read at once. Otherwise each arm is reviewed with the fit, or in its turn.
        due, teachers = found | ((moves.after >= 0) & (moves.before == UNSEEN)), roster.seen_at > step - LIVE
        in_turn = (np.arange(len(roster)) // 64 + step) % _REVIEW_PERIOD == 0
        in_turn &= (roster.seen_at >= self.known.since) | (roster.states == UNSEEN)
        due |= in_turn & (~teachers | (np.count_nonzero(teachers) > _SAMPLE))
        hazards = hazards_of(cohort.changes, step)
        sample, weights = sample_of(np.flatnonzero(teachers & fitting.is_due(cohort, step)), _SAMPLE, roster)
        due[sample] = False
        if due.any():
            nothing = Lessons.blank(self.model, weights[:0], hazards)
            self._in_blocks(np.flatnonzero(due), lambda arms: self._review(roster, arms, hazards, nothing), WINDOW)
        if len(sample):
            away = (step - roster.seen_at[sample]) * (roster.states[sample] == ABSENT)
            lessons = Lessons.blank(self.model, weights * _AWAY_FADE**away, fitting.move_weights(hazards))
            self._review(roster, sample, hazards, lessons)
            self.model = fitting.fit_cohort(cohort, self.problem, self.model, lessons, roster, sample)

    def rank(self, roster: Roster, budget: int) -> Ranking:
        indices, indexable = np.empty((len(roster), self.problem.state_count)), np.empty(len(roster), np.bool_)
        if not len(roster):
            return Ranking(indices)

        def index(arms: Ints) -> None:
            _, indices[arms], indexable[arms] = self._index(roster, arms)

        self._in_blocks(np.arange(len(roster)), index)
        beliefs = self.known.beliefs.copy() if (roster.states == UNSEEN).any() else None
        return Ranking(indices, beliefs, non_indexable=int((~indexable).sum()), silent=self._silent_count(roster))

    def forecast(self, roster: Roster, arms: Ints) -> Floats:
        arms = np.array(arms, np.int64)
        tilts = tilts_of(self.cohort.features, roster, arms)
        chances = own_rows.forecasts(arms, roster.states, tilts, self.model, self.known)
        return np.asarray(chances / chances.sum(2, keepdims=True))

    def estimate(self, roster: Roster, arm: int) -> Estimate:
        arms = np.array([arm], np.int64)
        (rows, _), (optimistic, indices, indexable) = self._rows(roster, arms, 0), self._index(roster, arms)
        means, resting = rows.means.reshape(self._shape), self._rewards(roster, arms)[0, :, 0]
        ahead = (means * resting).sum(2)
        doubt = (rows.doubt + exploration.prior_doubt(self.cohort)).clip(max=1).reshape(self._shape[:2])
        variance = doubt * (means * (resting - ahead[..., None]) ** 2).sum(2)
        radii = np.maximum(np.sqrt(doubt) * np.sqrt(means * (1 - means)).sum(2), abs(optimistic[0] - means).sum(2))
        effect, spread = ahead[:, 1] - ahead[:, 0], np.sqrt(variance.sum(1))
        counts = self.known.counts[arm].reshape(self._shape).copy()
        return Estimate(counts, means, optimistic[0], radii.clip(max=2), indices[0], bool(indexable[0]), effect, spread)

    def drift(self, roster: Roster) -> Drift:
        windows = self.known.span.astype(np.float64)
        return Drift(windows, self.known.changed_at.copy(), int(self.cohort.changes.changed_at))

    def findings(self, roster: Roster) -> Findings | None:
        if not len(roster) or roster.activated_at.max() < 0:
            return None
        return findings_of(self.cohort, fitting.curves_for(self.problem), self._silent_count(roster))

    def _add_moves(self, moves: Moves, roster: Roster) -> None:
        tests = np.empty((len(roster), 3))

        def add(arms: Ints) -> None:
            tests[arms] = own_rows.add_moves(
                arms, moves, tilts_of(self.cohort.features, roster, arms), self.model, self.known
            )

        self._in_blocks(np.arange(len(roster)), add)
        stride = -(-len(roster) // _MOST_ARMS)
        fit_loyalty(self.cohort.types, tests[roster.step % stride :: stride])
        self.model.loyalty[:] = self.cohort.types.loyalty

    def _review(self, roster: Roster, arms: Ints, hazards: Floats, lessons: Lessons) -> None:
        window = history.Window.of(
            self.history, arms, tilts_of(self.cohort.features, roster, arms), hazards, roster.step
        )
        review(window, self.model, self.known, lessons)

    def _rows(self, roster: Roster, arms: Ints, hope: float) -> tuple[Rows, Floats]:
        """With the values[place or 1, state] by which they are judged."""
        values = state_values(self.cohort.types, self._rewards(roster, arms))
        tilts = tilts_of(self.cohort.features, roster, arms, hope)
        return own_rows.plain_rows(arms, tilts, values, self.model, self.known), values

    def _index(self, roster: Roster, arms: Ints) -> _Indexed:
        cohort, known, rewards = self.cohort, self.known, self._rewards(roster, arms)
        rows, values = self._rows(roster, arms, exploration.FEATURE_HOPE)
        hopes = exploration.hopes(rows.doubt, cohort, roster.step)
        optimistic = exploration.optimistic_rows(rows.means, hopes, values).reshape(-1, *self._shape)
        plain, indexable = solve_indices(optimistic, rewards, self.problem.discount)
        indices = planning.planned(cohort.plan, plain, rows.types, self.model, known, roster, arms)
        if len(places := np.flatnonzero(roster.states[arms] == UNSEEN)):
            unseen = arms[places]
            waits = roster.step - np.maximum(roster.seen_at[unseen] + 1, roster.joined_at[unseen])
            if cohort.plan.shape[1]:
                indices[places] += exploration.curiosity(plain[places], known.beliefs[unseen], waits)[:, None]
            else:
                due = places[exploration.is_due_a_look(waits, roster.step)]
                indices[due] = indices[due].clip(0)
            turns = cohort.plan.high * silence.overdue(known, unseen, float(cohort.pace), roster)
            chances = silence.silence_chances(known, unseen, cohort.reports, roster)
            indices[places] += chances[:, None] * (turns[:, None] - indices[places])
        return _Indexed(optimistic, indices, indexable)

    def _silent_count(self, roster: Roster) -> int:
        if not len(unseen := np.flatnonzero(roster.states == UNSEEN)):
            return 0
        return int(np.count_nonzero(silence.silence_chances(self.known, unseen, self.cohort.reports, roster) > 0.5))

    @staticmethod
    def _rewards(roster: Roster, arms: Ints) -> Floats:
        """[place in arms, state, action], with one row when every arm shares it."""
        return roster.rewards[arms] if roster.rewards.ndim == 3 else roster.rewards[None]

    def _in_blocks(self, arms: Ints, run: Callable[[Ints], object], steps: int = 1) -> None:
        """Call `run` on parts of `arms`, across the cores, so that temporary arrays stay small."""

        def run_slice(part: slice) -> None:
            for start in range(part.start, part.stop, self._block):
                run(arms[start : min(start + self._block, part.stop)])

        over_arms(run_slice, len(arms), 20 * steps * self.problem.state_count**2)
