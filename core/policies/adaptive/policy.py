"""The adaptive policy's step: learn each arm's news, fit the prior to the cohort, and index optimistic models."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import ABSENT, ACTION_COUNT, UNSEEN, Arrays, Bools, Floats, Ints
from nswhittle.core.kernels import over_arms
from nswhittle.core.policies.adaptive import changes, exploration, gaps, newcomers, population, posterior
from nswhittle.core.policies.adaptive.changes import WINDOW_COUNT
from nswhittle.core.policies.adaptive.posterior import Prior
from nswhittle.core.policies.adaptive.sampling import split_sample
from nswhittle.core.policy import Drift, Estimate, Policy, Ranking
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Moves, Roster
from nswhittle.core.whittle.indices import solve_indices

_MOST_ARMS, _MOST_CELLS = 4096, 2**21  # handled at once, and so also the sample to which the prior is fitted


class _View(NamedTuple):
    """The posterior of some arms."""

    counts: Floats  # [arm, row, next_state], over the windows as they are weighted
    members: Floats  # [arm, type]
    values: Floats  # [arm or 1, state]
    typical: Floats  # [arm, row, next_state]
    means: Floats  # [arm, row, next_state]
    doubt: Floats  # [arm, row]


class Adaptive(Policy):
    """Hierarchical Bayes with change points, and nothing to tune. It has no regret proof. See docs/adaptive.md."""

    def __init__(self, problem: Problem) -> None:
        self._shape = (problem.state_count, ACTION_COUNT, problem.state_count)
        self._rows = (problem.state_count * ACTION_COUNT, problem.state_count)
        self._cells = ACTION_COUNT * problem.state_count**2
        self._block = max(1, min(_MOST_ARMS, _MOST_CELLS // self._cells))
        self.arms = {}  # `blank_arms` reads it
        super().__init__(problem)
        self.shared = changes.blank_changes() | newcomers.blank_newcomers(problem.feature_count)

    def join(self, count: int) -> None:
        super().join(count)
        if "types" not in self.shared:  # not in __init__, which also runs before every restore
            self.shared |= population.blank_population(self.problem)

    def blank_arms(self, count: int) -> Arrays:
        return {
            "counts": np.zeros((count, *self._shape), np.int32),
            "windows": np.zeros((count, WINDOW_COUNT, *self._rows), np.float32),
            "scores": np.zeros((count, WINDOW_COUNT), np.float32),
            "begun": np.zeros((count, WINDOW_COUNT), np.float32),
            "changed_at": np.zeros(count, np.int32),
        } | (gaps.blank_gaps(count, self.problem.state_count) if "beliefs" in self.arms else {})

    def observe(self, moves: Moves, roster: Roster) -> None:
        if not len(roster):
            return
        if "beliefs" not in self.arms and (moves.after == UNSEEN).any():
            self.arms |= gaps.blank_gaps(len(roster), self.problem.state_count)
        moved = np.flatnonzero((moves.after == UNSEEN) | ((moves.after >= 0) & (moves.before != ABSENT)))
        sample, weights, others = split_sample(moved, self._block, roster)
        if len(sample):
            prior = Prior.of(self.shared)
            before = self._view(roster, sample, prior)
            news = self._learn(moves, roster, sample, prior)
            self._in_blocks(others, lambda arms: self._learn(moves, roster, arms, prior))
            self._fit_changes(roster, sample)
            self._fit_prior(roster, sample, weights, prior, before, news)
        if roster.step % changes.PERIOD == 0:
            changes.open_window(self.shared, self.arms["windows"], self.arms["scores"], self.arms["begun"], roster.step)

    def rank(self, roster: Roster, budget: int) -> Ranking:
        indices, indexable = np.empty((len(roster), self.problem.state_count)), np.empty(len(roster), np.bool_)
        if not len(roster):
            return Ranking(indices)
        prior = Prior.of(self.shared)

        def index(arms: Ints) -> None:
            _, indices[arms], indexable[arms] = self._index(roster, arms, self._view(roster, arms, prior))

        self._in_blocks(np.arange(len(roster)), index)
        beliefs = self.arms["beliefs"].copy() if "beliefs" in self.arms else None
        return Ranking(indices, beliefs, non_indexable=int((~indexable).sum()))

    def estimate(self, roster: Roster, arm: int) -> Estimate:
        arms = np.array([arm])
        view = self._view(roster, arms, Prior.of(self.shared))
        optimistic, indices, indexable = self._index(roster, arms, view)
        means = view.means.reshape(self._shape)
        resting = self._rewards(roster, arms)[0, :, 0]
        ahead = (means * resting).sum(2)
        doubt = (view.doubt + exploration.prior_doubt(self.shared)).clip(max=1).reshape(self._shape[:2])
        variance = doubt * (means * (resting - ahead[..., None]) ** 2).sum(2)
        radii = np.maximum(np.sqrt(doubt) * np.sqrt(means * (1 - means)).sum(2), abs(optimistic[0] - means).sum(2))
        effect, spread = ahead[:, 1] - ahead[:, 0], np.sqrt(variance.sum(1))
        counts = self.arms["counts"][arm].copy()
        return Estimate(counts, means, optimistic[0], radii.clip(max=2), indices[0], bool(indexable[0]), effect, spread)

    def drift(self, roster: Roster) -> Drift:
        weights = changes.window_weights(self.arms["scores"], self.shared)
        ages = roster.step - np.maximum(self.arms["begun"], roster.joined_at[:, None])
        return Drift((weights * ages).sum(1), self.arms["changed_at"].copy(), int(self.shared["changed_at"]))

    def _learn(self, moves: Moves, roster: Roster, arms: Ints, prior: Prior) -> Floats:
        """Add the arms' moves to their windows, and return them as news[place in arms, row, next_state]."""
        before, action, after = (column[arms].astype(np.intp) for column in moves)
        complete = (before >= 0) & (after >= 0)
        places = np.flatnonzero(complete)
        self.arms["counts"][arms[places], before[places], action[places], after[places]] += 1
        news = np.zeros((len(arms), *self._rows), np.float32)
        news[places, (before * ACTION_COUNT + action)[places], after[places]] = 1
        if len(hidden := arms[~complete]):
            trails = self.arms["beliefs"], self.arms["origins"], self.arms["trails"]
            news[~complete] = gaps.follow_gaps(hidden, moves, self._view(roster, hidden, prior).means, *trails)
        windows, leanings = self.arms["windows"].reshape(-1, *self._rows), newcomers.leanings(self.shared, roster, arms)
        posterior.learn(windows, self.arms["scores"], arms, news, leanings, prior)
        return news

    def _fit_changes(self, roster: Roster, sample: Ints) -> None:
        changes.note_changes(self.arms["scores"], self.arms["changed_at"], self.shared["starts"], roster.step)
        changes.fit_changes(self.shared, self.arms["scores"][sample], roster.step)

    def _fit_prior(
        self, roster: Roster, sample: Ints, weights: Floats, prior: Prior, before: _View, news: Floats
    ) -> None:
        """Refit to the sample, whose posterior `before` the news was under `prior`."""
        leanings, counts = newcomers.leanings(self.shared, roster, sample), self._blended(sample)
        members = posterior.memberships(counts, leanings, prior) * weights[:, None]
        expected = self.shared["shares"]
        if leanings.size:
            expected = (posterior.memberships(np.zeros_like(counts), leanings, prior) * weights[:, None]).sum(0)
        if self.problem.feature_count or roster.groups[sample].max() >= 0:
            informed = posterior.memberships(before.counts + news, leanings, prior)
            newcomers.fit_leanings(self.shared, roster, sample, informed - before.members)
        shaped = (rows.reshape(-1, *self._shape) for rows in (before.counts, before.typical, news))
        population.fit_strengths(self.shared, *shaped)
        by_type = posterior.counts_by_type(counts, members, prior.strengths).reshape(*self._shape, -1)
        population.fit_types(self.shared, self.problem, roster.step, by_type, members.sum(0), expected)

    def _blended(self, arms: Ints) -> Floats:
        return changes.blend(self.arms["windows"], arms, changes.window_weights(self.arms["scores"][arms], self.shared))

    def _view(self, roster: Roster, arms: Ints, prior: Prior) -> _View:
        counts, values = self._blended(arms), population.state_values(self.shared, self._rewards(roster, arms))
        members = posterior.memberships(counts, newcomers.leanings(self.shared, roster, arms), prior)
        typical, means, doubt = posterior.posterior_rows(counts, members, values, prior)
        if self.problem.prior is not None:
            own = np.einsum("irn->ir", counts) + prior.strengths
            kept = own / (own + np.float64(self.problem.prior_strength))
            means = kept[..., None] * means + (1 - kept[..., None]) * self.problem.prior.reshape(self._rows)
            doubt *= kept
        return _View(counts, members, values, typical, means, doubt)

    def _tilts(self, roster: Roster, view: _View) -> Floats:
        return exploration.tilts(view.doubt, self.shared, roster.step)

    def _index(self, roster: Roster, arms: Ints, view: _View) -> tuple[Floats, Floats, Bools]:
        """The arms' optimistic models, their indices, and whether each is indexable."""
        rows = exploration.optimistic_rows(view.means, self._tilts(roster, view), view.values)
        models = rows.reshape(-1, *self._shape)
        indices, indexable = solve_indices(models, self._rewards(roster, arms), self.problem.discount)
        if len(places := np.flatnonzero(roster.states[arms] == UNSEEN)):
            unseen = arms[places]
            waits = roster.step - np.maximum(roster.seen_at[unseen] + 1, roster.joined_at[unseen])
            indices[places] += exploration.curiosity(indices[places], self.arms["beliefs"][unseen], waits)[:, None]
        return models, indices, indexable

    @staticmethod
    def _rewards(roster: Roster, arms: Ints) -> Floats:
        """[place in arms, state, action], with one row when every arm shares it."""
        return roster.rewards[arms] if roster.rewards.ndim == 3 else roster.rewards[None]

    def _in_blocks(self, arms: Ints, run: Callable[[Ints], object]) -> None:
        """Call `run` on parts of `arms`, across the cores, so that temporary arrays stay small."""

        def run_slice(part: slice) -> None:
            for start in range(part.start, part.stop, self._block):
                run(arms[start : min(start + self._block, part.stop)])

        over_arms(run_slice, len(arms), 10 * self._cells)
