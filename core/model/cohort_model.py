"""The model of one cohort. It filters each arm's moves, fits what the arms share, foretells, and draws new arms."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from nswhittle.core.arrays import ABSENT, UNSEEN, Arrays, Bools, Floats, Ints, extended, prefixed, unprefixed
from nswhittle.core.kernels import over_arms
from nswhittle.core.model import drawing, fitting, history, own_rows
from nswhittle.core.model.chances import Tables
from nswhittle.core.model.fit_changes import hazards_of
from nswhittle.core.model.fit_features import tilts_of
from nswhittle.core.model.fit_shifts import carry_shift, shifts_of
from nswhittle.core.model.fit_types import fit_loyalty
from nswhittle.core.model.lessons import Lessons
from nswhittle.core.model.own_rows import Rows
from nswhittle.core.model.review import LIVE, review
from nswhittle.core.model.state import WINDOW, Arms, Common, as_arrays, from_arrays
from nswhittle.core.model.teachers import teachers_of
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Moves, Roster

_MOST_ARMS, _MOST_CELLS = 4096, 2**21  # handled at once
_TEACHERS = 1024  # the most arms to which the model is fitted
_REVIEW_PERIOD = 12  # the most steps between an arm's reviews


class CohortModel:
    def __init__(self, problem: Problem) -> None:
        self.problem, self._shape = problem, problem.rewards.shape
        self.history, self.arms = history.blank_history(0, *self._shape), Arms.blank(0, *self._shape)

    @cached_property
    def cohort(self) -> Common:
        """Not made in `__init__`, which also runs before every restore."""
        return fitting.blank_cohort(self.problem)

    @cached_property
    def tables(self) -> Tables:
        """They follow from `cohort`, and are not stored."""
        return fitting.tables_of(self.cohort, self.problem)

    def join(self, count: int) -> None:
        self.arms = Arms(**extended(self.arms._asdict(), Arms.blank(count, *self._shape)._asdict()))
        self.history = np.concatenate([self.history, history.blank_history(count, *self._shape)], axis=1)

    def dump(self) -> Arrays:
        arms, cohort = prefixed("arms", self.arms._asdict()), prefixed("cohort", as_arrays(self.cohort))
        return {"history": self.history} | arms | cohort

    def restore(self, arrays: Arrays) -> None:
        self.history, self.arms = arrays["history"], Arms(**unprefixed("arms", arrays))
        self.cohort = from_arrays(Common, unprefixed("cohort", arrays))
        self.tables = fitting.tables_of(self.cohort, self.problem)

    def observe(self, moves: Moves, roster: Roster) -> Bools:
        """Filter one step, and fit if a round is due. Returns [arm]: whether its previous state has just been told."""
        found = self._filter(moves, roster)
        # A sighting that ends a gap is read at once. Otherwise each arm is reviewed with the fit, or in its turn.
        due, present = found | ((moves.after >= 0) & (moves.before == UNSEEN)), np.flatnonzero(roster.states != ABSENT)
        recent = roster.seen_at[present] > roster.step - LIVE
        in_turn = (present // 64 + roster.step) % _REVIEW_PERIOD == 0
        due[present[in_turn & (~recent | (np.count_nonzero(recent) > _TEACHERS))]] = True
        due[present[~self._within_window(roster, present, 2)]] = True  # they missed their turns while away
        teachers: Ints = present[:0]
        weights: Floats = np.zeros(0)
        if fitting.is_due(self.cohort, roster.step):
            gone = np.flatnonzero((roster.states == ABSENT) & (roster.seen_at > roster.step - LIVE))
            teachers, weights = teachers_of(present[recent], gone[self._within_window(roster, gone)], _TEACHERS, roster)
        due[teachers] = False
        if due.any():
            nothing = Lessons.blank(self.tables, weights[:0], weights[:0])
            self.in_blocks(np.flatnonzero(due), lambda arms: self._review(roster, arms, nothing), WINDOW)
        if len(teachers):
            self.fit(roster, teachers, weights)
        return found

    def fit(self, roster: Roster, teachers: Ints, weights: Floats) -> float:
        """One round of EM on these arms. Returns their windows' weighted log-likelihood, as it was before the round."""
        hazards = hazards_of(self.cohort.changes, roster.step)
        lessons = Lessons.blank(self.tables, weights, fitting.move_weights(hazards))
        self._review(roster, teachers, lessons)
        fitting.fit_cohort(self.cohort, self.problem, self.tables, lessons, roster, teachers)
        self.tables = fitting.tables_of(self.cohort, self.problem)
        return float((lessons.likelihoods * weights).sum())

    def sample(self, actions: Ints, random: np.random.Generator) -> Ints:
        """Draw new arms that get actions[step, arm]. Returns their states[step + 1, arm]."""
        return drawing.draw(self.tables, float(self.cohort.changes.rate), actions, random)

    def forecast(self, roster: Roster, arms: Ints) -> Floats:
        """[place in arms, action, next_state]"""
        chances = own_rows.forecasts(arms, roster.states, self._tilts(roster, arms), self.tables, self.arms)
        return np.asarray(chances / chances.sum(2, keepdims=True))

    def rows(self, roster: Roster, arms: Ints, values: Floats, hope: float = 0.0) -> Rows:
        """Their plain rows, with doubts as judged by values[place or 1, state]. `hope` is that of `tilts_of`."""
        return own_rows.plain_rows(arms, self._tilts(roster, arms, hope), values, self.tables, self.arms)

    def in_blocks(self, arms: Ints, run: Callable[[Ints], object], steps: int = 1) -> None:
        """Call `run` on parts of `arms`, across the cores, so that temporary arrays stay small."""
        cells = self.problem.rewards.size * self.problem.state_count
        block = max(1, min(_MOST_ARMS, _MOST_CELLS // cells))

        def run_slice(part: slice) -> None:
            for start in range(part.start, part.stop, block):
                run(arms[start : min(start + block, part.stop)])

        over_arms(run_slice, len(arms), 10 * steps * cells)

    def _tilts(self, roster: Roster, arms: Ints, hope: float = 0.0) -> Floats:
        shift = self.cohort.changes.shifts[roster.step % WINDOW]
        return np.asarray(tilts_of(self.cohort.features, roster, arms, hope) + shift)

    def _filter(self, moves: Moves, roster: Roster) -> Bools:
        """An arm that stays absent is not touched. Its past catches up when it is next heard of."""
        step, changes, types = roster.step, self.cohort.changes, self.cohort.types
        found = history.write_step(self.history, moves, step, self.problem.action_count)
        changes.breaks[step % WINDOW] = 0
        carry_shift(changes, step)
        if not types.occurred.all():
            types.occurred[roster.last_states[roster.last_states >= 0]] = True
            types.occurred[moves.before[moves.before >= 0]] = True
        moving = np.flatnonzero((moves.before != ABSENT) | (moves.after != ABSENT) | (moves.action != 0))
        tests, away = np.empty((len(moving), 3)), np.zeros(len(roster), np.int64)
        back = moving[(moves.before[moving] == ABSENT) & (roster.joined_at[moving] < step)]
        if len(back):
            away[back] = (history.steps_away(self.history, back, step) - 1).clip(0)
            lost = back[~self._within_window(roster, back)]  # the window has moved on, so all their moves are now old
            self.arms.old_moves[lost], self.arms.old_span[lost] = self.arms.moves[lost], self.arms.span[lost]
            self.arms.since[lost] = step - away[lost] - 2

        def add(places: Ints) -> None:
            arms = moving[places]
            tests[places] = own_rows.add_moves(
                arms, moves, away[arms], self._tilts(roster, arms), self.tables, self.arms
            )

        self.in_blocks(np.arange(len(moving)), add)
        stride = len(moving) // _MOST_ARMS + 1
        fit_loyalty(types, tests[step % stride :: stride])
        self.tables.loyalty[:] = types.loyalty
        return found

    def _within_window(self, roster: Roster, arms: Ints, ahead: int = 0) -> Bools:
        """Whether all these arms' moves that are not yet old are still in the window, so many steps from now."""
        return np.maximum(self.arms.since[arms], roster.joined_at[arms]) > roster.step + ahead - WINDOW

    def _review(self, roster: Roster, arms: Ints, lessons: Lessons) -> None:
        changes, step, tilts = self.cohort.changes, roster.step, tilts_of(self.cohort.features, roster, arms)
        window = history.Window.of(self.history, arms, tilts, shifts_of(changes, step), hazards_of(changes, step), step)
        review(window, self.tables, self.arms, lessons)
