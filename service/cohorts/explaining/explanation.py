"""Why the latest step chose an arm, or did not, and what acting on it changes, in the cohort's own words."""

from collections.abc import Iterator, Sequence

import numpy as np

from nswhittle.core.actions import NO_LABEL, NO_WORKER
from nswhittle.core.decision import Reason
from nswhittle.service.cohorts.explaining.choices import Choices
from nswhittle.service.cohorts.explaining.standing import Standing
from nswhittle.service.cohorts.phrases import being, best_and_worst, capital, chance, next_step, one, several
from nswhittle.service.quoting import quoted, shown
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.views import ArmRow, Forecasts
from nswhittle.service.store.records import StepRecord

_BECAUSE = {
    "forced": "this {arm} was forced in",
    "floor": "this {arm}'s group must get a certain number of {activations}",
    "longest_wait": "this {arm} would otherwise wait longer than the rules allow",
    "fill_budget": "the rules spend the whole budget, even where {activations} are not expected to help",
    "exploration": "this {arm} was drawn at random, to measure what {activations} do",
    "control": "this {arm} is in the control share, and was picked by its baseline policy",
    "logged": "the imported history says so",
}
_TAKEN_BY = {
    Reason.FORCED: "forced in",
    Reason.FLOOR: "chosen to meet a group's floor",
    Reason.LONGEST_WAIT: "chosen for having waited longest",
    Reason.EXPLORATION: "drawn at random",
    Reason.CONTROL: "chosen in the control share",
}
_LEAST_CHANGE = 0.01  # in a chance; less is called none


def explain(standing: Standing, step: StepRecord, position: int, arm: ArmRow) -> str:
    settings, header = standing.cohort.settings, step.header
    words, date, case = settings.words, header.summary.date, _Case(standing, step, position, arm)
    when = f"for {words.step} " + (f"{header.step} ({date})" if date else f"{header.summary.label or header.step}")
    choices = Choices.of(standing, step, position) if header.terms.actions and arm.index is not None else None
    if arm.reason == "index":
        sentences = [f"Chosen {when}: {choices.why_chosen() if choices else case.why_chosen()}."]
        sentences += choices.why_no_other() if choices else []
    elif arm.reason:
        sentences = [f"Chosen {when}: {_BECAUSE[arm.reason].format_map(vars(words))}."]
        sentences += [f"The action is {quoted(arm.action)}."] if arm.action else []
    else:
        sentences = [f"Not chosen {when}: {case.why_not(choices)}."]
    if arm.reason and (arm.retired or arm.opted_out):
        sentences.append(f"This {words.arm} has since {'been retired' if arm.retired else 'opted out'}.")
    if choices and choices.scored and settings.policy.kind != "myopic":
        sentences.append(f"An action's score counts its rewards at later {words.steps}, and what trying would teach.")
    if arm.forecast and arm.index is not None and (code := choices.foremost if choices else 1):
        sentences += case.about_forecast(arm.forecast, code, choices)
    return " ".join(sentences)


def _change(
    subject: str,
    at_rest: Sequence[float],
    acted_on: Sequence[float],
    settings: CohortSettings,
    rewards: Sequence[Sequence[float]],
) -> str:
    """A sentence on how the action moves the chance of the best states, or of the worst if that moves more."""
    within = [(states, np.isin(settings.states, states)) for states in best_and_worst(settings, rewards)]
    ends = [(states, float(np.dot(at_rest, mask)), float(np.dot(acted_on, mask))) for states, mask in within]
    best_moves, worst_moves = (abs(activated - rested) for _, rested, activated in ends)
    states, rested, activated = ends[worst_moves > best_moves + _LEAST_CHANGE]
    subject, what = f"{capital(subject)} now", f"the chance of {being(states)} {next_step(settings.words)}"
    if len(states) == len(settings.states):
        return "Every state is worth the same, so no change of state is a gain."
    if abs(activated - rested) < _LEAST_CHANGE:
        return f"{subject} makes no known difference to {what}, which is {chance(rested)}."
    verb = "raises" if activated > rested else "lowers"
    return f"{subject} {verb} {what} from {chance(rested)} to {chance(activated)}, by the present estimate."


class _Case:
    """One arm at the latest step. Each method gives the end of a sentence, or None if it does not apply."""

    def __init__(self, standing: Standing, step: StepRecord, position: int, arm: ArmRow) -> None:
        self.standing, self.step, self.position, self.arm = standing, step, position, arm
        self.header, self.roster, self.words = step.header, standing.learner.roster, standing.cohort.settings.words
        self.this = f"this {self.words.arm}"

    def why_chosen(self) -> str:
        if (self.arm.rank or 0) > self.header.budget:
            return f"{self._rank()}, and some who rank higher could not be chosen"
        return self._rank()

    def why_not(self, choices: Choices | None) -> str:
        if cause := self._not_there() or self._ruled_out():
            return cause
        if choices:
            return (
                choices.why_none()
                or self._blocked(choices.is_worth_its_cost)
                or choices.why_too_dear(self._places_taken())
            )
        if (self.arm.index or 0) < 0:
            return f"all in all, {one(self.words.activation)} is expected to do more harm than good"
        if self.header.budget == 0:
            return "the budget was 0"
        return self._blocked((self.arm.index or 0) >= self.header.price) or self._outranked()

    def about_forecast(self, forecast: Forecasts, code: int, choices: Choices | None) -> Iterator[str]:
        """Whole sentences: what the action changes, and whether that alone explains the choice."""
        settings, words = self.standing.cohort.settings, self.words
        chances, rewards = (
            [list(row.values()) for row in dict(forecast).values()],
            self.roster.given_rewards[self.position],
        )
        subject = f"the action {quoted(settings.action_names[code])}" if settings.actions else one(words.activation)
        yield _change(subject, chances[0], chances[code], settings, rewards.tolist())
        if self.arm.reason != "index" or settings.policy.kind == "myopic":
            return
        lift = np.subtract(chances[code], chances[0]) @ rewards[:, 0]
        is_slight = lift < _LEAST_CHANGE * np.ptp(rewards[:, 0])
        if choices and choices.chosen:
            if_lasting = lift * settings.discount / (1 - settings.discount)
            if is_slight or if_lasting < choices.chosen.cost * self.header.price:
                yield "That alone would not justify it: it is a trial, or is chosen for what it may do later."
        elif is_slight:
            yield f"The ranking also counts later {words.steps}, and what trying would teach."

    def _flagged(self, column: str) -> bool:
        return column in self.standing.columns and bool(self.standing.columns[column][self.position])

    def _not_there(self) -> str | None:
        if self.arm.index is None and self.arm.retired:
            return f"{self.this} is retired"
        if self.header.source == "imported":
            return "the imported history says so"
        if self.arm.index is None:
            if self.standing.directory.reinstated.get(self.position, 0) > self.header.step:
                return f"{self.this} was retired or absent then, and has been brought back since"
            return f"{self.this} was absent: nothing was recorded of them for that {self.words.step}"
        return None

    def _ruled_out(self) -> str | None:
        rules, words = self.header.rules, self.words
        if self._flagged("opted_out"):
            return f"{self.this} {'has' if self.arm.opted_out else 'had'} opted out"
        if self._flagged("left_out"):
            return f"{self.this} was left out on request, for that {words.step} only"
        if not self._flagged("eligible"):
            either = "" if self.header.summary.notes_given else ", or left out on request"
            return f"{self.this} was marked as not eligible{either}"
        if self._flagged("forced"):
            return f"{self.this} was forced in, but no worker could take them"
        if self.arm.state in rules.never_in:
            return f"{self.this} was last seen in the state {self.arm.state}, in which nobody is chosen"
        if (rested := self.header.step - int(self.roster.activated_at[self.position])) <= rules.cooldown:
            return (
                f"{self.this} had {one(words.activation)} {several(words, rested, 'step')} before, and is cooling down"
            )
        if self.arm.control:
            return f"{self.this} is in the control share, whose baseline policy picked others"
        return None

    def _blocked(self, has_merit: bool) -> str | None:
        """The limit that others on the list had used up, if the arm's own merit would have been enough."""
        listed, rules = self.step.activations, self.header.rules
        if (unserved := self._unserved()) or not has_merit:
            return unserved
        if label := rules.one_per:
            values = self.roster.labels(label)
            if values[self.position] != NO_LABEL and values[self.position] in values[listed.arms]:
                return f"another {self.words.arm} with the same {shown(label)} is on the list, and the rules allow one"
        group = self.roster.groups[self.position]
        limits = rules.groups.get(self.standing.cohort.groups[group]) if group >= 0 else None
        if limits and limits.cap is not None and (self.roster.groups[listed.arms] == group).sum() >= limits.cap:
            return f"{self.this}'s group had reached its cap of {several(self.words, limits.cap, 'activation')}"
        return self._workers_full()

    def _serving(self) -> list[int]:
        """The places of the step's workers who serve the arm."""
        texts, workers = self.standing.directory.label_values, self.header.terms.workers.values()
        codes = {label: self.roster.labels(label)[self.position] for label in self.standing.cohort.settings.labels}
        own = {label: "" if code == NO_LABEL else texts[code] for label, code in codes.items()}
        fits = [all(own[label] in values for label, values in worker.serves.items()) for worker in workers]
        return [place for place, fit in enumerate(fits) if fit]

    def _needs_worker(self) -> bool:
        terms = self.header.terms
        done = {name for worker in terms.workers.values() for name in worker.actions or ()}
        does_all = any(worker.actions is None for worker in terms.workers.values())
        offered = {name for name, action in terms.actions.items() if action.offered}
        return bool(terms.workers) and (does_all or done >= offered)

    def _unserved(self) -> str | None:
        if not self._needs_worker() or self._serving():
            return None
        named = {label for worker in self.header.terms.workers.values() for label in worker.serves}
        own = (self.arm.labels or {}).items()
        has = " and ".join(f"{shown(k)} is {quoted(text) if text else 'not given'}" for k, text in own if k in named)
        return f"no worker serves {self.this}, whose {has}"

    def _workers_full(self) -> str | None:
        if (places := self.step.activations.workers) is None or not self._needs_worker():
            return None
        workers = list(self.header.terms.workers.values())
        loads = np.bincount(places[places != NO_WORKER], minlength=len(workers))
        if all(loads[place] == workers[place].capacity for place in self._serving()):
            return f"every worker who serves {self.this} was full"
        return None

    def _places_taken(self) -> str | None:
        counts = np.bincount(self.step.activations.reasons, minlength=len(Reason))
        taken = [(int(counts[reason]), how) for reason, how in _TAKEN_BY.items() if counts[reason]]
        return " and ".join(f"{several(self.words, count, 'arm')} {how}" for count, how in taken) or None

    def _outranked(self) -> str:
        within = (self.arm.rank or np.inf) <= self.header.budget
        if self.arm.index == self.header.price and not (within and self._places_taken()):
            return f"{self._rank()}, and lost the draw among the {self.words.arms} that tied"
        if not within:
            return self._rank()
        if taken := self._places_taken():
            return f"{self._rank()}, but the room also went to {taken}"
        if (
            not self.standing.is_active[self.step.activations.arms].all()
            or len(self.step.activations.arms) < self.header.summary.activation_count
        ):
            return f"{self._rank()} now that some who were on the list have left"
        return f"{self._rank()}, but the rules gave that place to another {self.words.arm}"

    def _rank(self) -> str:
        room = several(self.words, int(self.header.budget), "activation")
        rank = f"ranks {self.arm.rank:,}" if self.arm.rank else f"had an index of {self.arm.index:.3g}"
        return f"{self.this} {rank}, with room for {room}"
