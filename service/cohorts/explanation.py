"""Why the latest step chose an arm, or did not, in a sentence."""

from nswhittle.service.schemas.views import ArmRow
from nswhittle.service.store.records import StepHeader

_BECAUSE = {
    "forced": "the request forced it in",
    "floor": "its group's floor had to be met",
    "longest_wait": "it would otherwise wait longer than the rules allow",
    "fill_budget": "the rules spend the whole budget, even on a negative index",
    "exploration": "it was drawn at random for the exploration share",
    "control": "it is in the control share, and the baseline policy picked it",
    "logged": "the imported trace says that it was activated",
}


def explain(arm: ArmRow, header: StepHeader, eligible: bool, steps_rested: int) -> str:
    if arm.reason == "index":
        return f"Chosen at step {header.step}: {_standing(arm, header)}."
    if arm.reason:
        return f"Chosen at step {header.step}: {_BECAUSE[arm.reason]}."
    return f"Not chosen at step {header.step}: {_why_not(arm, header, eligible, steps_rested)}."


def _why_not(arm: ArmRow, header: StepHeader, eligible: bool, steps_rested: int) -> str:
    if header.source == "imported":
        return "the imported trace says that it rested"
    if arm.index is None:
        return "it is retired" if arm.retired else "it was not in the batch"
    if not eligible:
        return "it was marked ineligible, or forced out"
    if arm.state in header.rules.never_in:
        return f"it was last seen in the state {arm.state}, in which nobody is chosen"
    if steps_rested <= header.rules.cooldown:
        return f"it was activated at step {header.step - steps_rested}, and is cooling down"
    if arm.control:
        return "it is in the control share, and the baseline policy picked others"
    if arm.index < 0:
        return f"its index is {arm.index:.3g}, so activating it is expected to do more harm than good"
    if header.budget == 0:
        return "the budget was 0"
    if arm.rank is not None and arm.rank <= header.budget:
        return f"{_standing(arm, header)}, but a rule or a share gave its place to another arm"
    if arm.index == header.price:
        return f"{_standing(arm, header)}, and it lost the draw among the arms that tied"
    return _standing(arm, header)


def _standing(arm: ArmRow, header: StepHeader) -> str:
    return (
        f"its index of {arm.index:.3g} ranks {arm.rank:,}, "
        f"against a budget of {header.budget:,} and a price of {header.price:.3g}"
    )
