"""Why the latest step chose an arm, or did not, and what activating it changes, in the cohort's own words."""

from collections.abc import Sequence

from nswhittle.service.cohorts.phrases import being, best_and_worst, capital, chance, next_step, one, several
from nswhittle.service.schemas.cohort_settings import CohortSettings, Words
from nswhittle.service.schemas.views import ArmRow, Forecast
from nswhittle.service.store.records import StepHeader

_BECAUSE = {
    "forced": "this {arm} was forced in",
    "floor": "this {arm}'s group must get a certain number of {activations}",
    "longest_wait": "this {arm} would otherwise wait longer than the rules allow",
    "fill_budget": "the rules spend the whole budget, even where {activations} are not expected to help",
    "exploration": "this {arm} was drawn at random, to measure what {activations} do",
    "control": "this {arm} is in the control share, and was picked by its baseline policy",
    "logged": "the imported history says so",
}
_LEAST_CHANGE = 0.01  # in a chance; less is called none


def explain(
    arm: ArmRow,
    header: StepHeader,
    eligible: bool,
    steps_rested: int,
    settings: CohortSettings,
    forecast: Forecast | None,
    rewards: Sequence[Sequence[float]],
) -> str:
    words, date = settings.words, header.summary.date
    when = f"for {words.step} {header.step}" + (f" ({date})" if date else "")
    if arm.reason == "index":
        sentences = [f"Chosen {when}: {_standing(arm, header, words)}."]
    elif arm.reason:
        sentences = [f"Chosen {when}: {_BECAUSE[arm.reason].format_map(vars(words))}."]
    else:
        sentences = [f"Not chosen {when}: {_why_not(arm, header, eligible, steps_rested, words)}."]
    if forecast and arm.index is not None:
        sentences.append(_change(forecast, settings, rewards))
        worth = {state: sum(pair) for state, pair in zip(settings.states, rewards, strict=True)}
        gain = sum((forecast.activate[state] - forecast.rest[state]) * worth[state] for state in worth)
        looks_ahead = arm.reason == "index" and settings.policy.kind != "myopic"
        if looks_ahead and gain < _LEAST_CHANGE * (max(worth.values()) - min(worth.values())):
            sentences.append(f"The ranking also counts later {words.steps}, and what trying would teach.")
    return " ".join(sentences)


def _change(forecast: Forecast, settings: CohortSettings, rewards: Sequence[Sequence[float]]) -> str:
    """Of the best states, or of the worst where those move clearly more."""
    ends = [
        (states, sum(forecast.rest[state] for state in states), sum(forecast.activate[state] for state in states))
        for states in best_and_worst(settings, rewards)
    ]
    best_moves, worst_moves = (abs(activated - rested) for _, rested, activated in ends)
    states, rested, activated = ends[worst_moves > best_moves + _LEAST_CHANGE]
    subject = f"{capital(one(settings.words.activation))} now"
    what = f"the chance of {being(states)} {next_step(settings.words)}"
    if len(states) == len(settings.states):
        return "Every state is worth the same, so no change of state is a gain."
    if abs(activated - rested) < _LEAST_CHANGE:
        return f"{subject} makes no known difference to {what}, which is {chance(rested)}."
    verb = "raises" if activated > rested else "lowers"
    return f"{subject} {verb} {what} from {chance(rested)} to {chance(activated)}, by the present estimate."


def _why_not(arm: ArmRow, header: StepHeader, eligible: bool, steps_rested: int, words: Words) -> str:
    this = f"this {words.arm}"
    if header.source == "imported":
        return "the imported history says so"
    if arm.index is None:
        return f"{this} is retired" if arm.retired else f"{this} was not in the batch of states that was sent"
    if not eligible:
        return f"{this} was marked ineligible, or forced out"
    if arm.state in header.rules.never_in:
        return f"{this} was last seen in the state {arm.state}, in which nobody is chosen"
    if steps_rested <= header.rules.cooldown:
        return f"{this} had {one(words.activation)} {several(words, steps_rested, 'step')} before, and is cooling down"
    if arm.control:
        return f"{this} is in the control share, whose baseline policy picked others"
    if arm.index < 0:
        return f"all in all, {one(words.activation)} is expected to do more harm than good"
    if header.budget == 0:
        return "the budget was 0"
    if arm.rank is not None and arm.rank <= header.budget:
        return f"{_standing(arm, header, words)}, but a rule or a share gave that place to another {words.arm}"
    if arm.index == header.price:
        return f"{_standing(arm, header, words)}, and lost the draw among the {words.arms} that tied"
    return _standing(arm, header, words)


def _standing(arm: ArmRow, header: StepHeader, words: Words) -> str:
    return f"this {words.arm} ranks {arm.rank:,}, with room for {several(words, header.budget, 'activation')}"
