"""First answers for a new cohort's form. The person sees each, and may change it."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from statistics import median_low

import polars as pl

from nswhittle.service.files.amounts import amounts_in
from nswhittle.service.files.names import meaning, number_in
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.traces.cells.actions import is_rest
from nswhittle.service.traces.preview import Preview
from nswhittle.service.web.common.forms import Typed

# Whole names only: "not engaged" and "inactive" must not pass for good.
_WORTH = {
    "1": "engaged|active|adherent|adhering|compliant|good|healthy|well|working|ok|running|retained|controlled|attended",
    "0.5": "fair|partial|worn|degraded|at risk",
    "0": "lapsed|disengaged|inactive|non-?adherent|bad|poor|broken|failed|lost|missed|skipped|uncontrolled|churned",
}
_MORE_IS_WORSE = (
    "pain|risk|sever|symptom|depress|anxi|stress|phq|gad|a1c|pressure|bmi|viral|damage|wear|crack|defect|fault|error|"
    "miss|late|overdue|debt|arrears"
)
_ACTED = {"yes": "yes|y|true|1", "no": "no|n|false|0|rest"}
_NOUNS = {
    "arm": "patient|participant|user|client|customer|subscriber|student|mother|household|machine|pump|facility",
    "activation": "call|visit|reminder|message|prompt|repair|inspection|replacement",
}
_COST = "(?<![a-z])(costs?|price|spent|spend)(?![a-z])"
_MOST_COSTS = 20_000  # rows that are looked at
_PERIODS = {"day": "1 day", "week": "7 days|1 week", "month": "1 month", "quarter": "3 months", "year": "1 year"}


def worths(states: Sequence[str], header: str = "") -> list[str]:
    """Numbers rise evenly from bad to good. A name that says nothing is left for the person to judge."""
    numbers = [number for state in states if (number := number_in(state)) is not None]
    if len(numbers) == len(states) > 1:
        return [worths_of_bands(header, len(states))[sorted(numbers).index(number)] for number in numbers]
    return [
        next((worth for worth, names in _WORTH.items() if re.fullmatch(names, state.lower())), "") for state in states
    ]


def worths_of_bands(header: str, count: int) -> list[str]:
    """None is guessed for a number of which more may well be worse."""
    return (
        [""] * count
        if re.search(_MORE_IS_WORSE, header.lower())
        else [f"{place / max(count - 1, 1):.3g}" for place in range(count)]
    )


def acted(value: str) -> str:
    """`yes` or `no` for a word that can only mean that, and else empty."""
    plain = (answer for answer, words in _ACTED.items() if re.fullmatch(words, value.strip().lower()))
    return next(plain, "no" if is_rest(value) else "")


def is_personal(header: str) -> bool:
    return bool(re.search(r"name|phone|mobile|address|mail|language|household", header.lower()))


def action_in_words(look: Preview) -> str:
    """The header of a column such as "Contact", with "phoned" and "none"; empty if there is none."""
    free = [each for each in look.columns if each.header not in look.guess.columns.values() and each.distinct <= 10]
    named = rf"action|contact|treat|interven|{_NOUNS['activation']}"
    return next((column.header for column in free if re.search(named, column.header.lower())), "")


def cost_column(headers: Iterable[str]) -> str | None:
    """If just one seems to say what a row's action cost."""
    found = [header for header in headers if re.search(_COST, header.lower())]
    return found[0] if len(found) == 1 else None


def usual_costs(actions: pl.Series, costs: pl.Series) -> dict[str | float, float]:
    """By the meaning of each action's cells, the middle one of its amounts. None where currencies are mixed."""
    rows = pl.DataFrame({"action": actions, "cost": costs}).head(_MOST_COSTS).filter(pl.col("cost").str.contains(r"\d"))
    amounts, currencies = amounts_in(rows["cost"].to_list())
    found = defaultdict(list)
    for action, amount in zip(rows["action"], amounts, strict=True):
        if 0 <= amount < math.inf:
            found[meaning(action)].append(amount)
    return {action: median_low(each) for action, each in found.items()} if len(currencies) < 2 else {}


def is_a_state(header: str) -> bool:
    """Rather than the result of the same row's action."""
    return bool(re.search(r"stat(e|us)|condition|before", header.lower()))


def plan(file_name: str, typed: Typed, receipt: Receipt | None) -> dict[str, str]:
    """The name, the words, and as a budget what the history spent on average."""
    headers = {"arm": typed["column:arm"], "activation": f"{typed['column:action']} {file_name}"}
    headers["activation"] = re.sub(r"(?i)\b(rang|rung|(tele)?phoned)\b", "call", headers["activation"])
    found = {noun: re.search(names, headers[noun].lower()) for noun, names in _NOUNS.items()}
    guessed = {f"word:{noun}": word[0] for noun, word in found.items() if word}
    guessed["name"] = re.sub(r"[/\x00-\x1f\x7f]", "", PurePath(file_name).stem)
    if receipt and receipt.steps:
        guessed["budget"] = str(max(1, round(receipt.activations / receipt.steps)))
        steps = (word for word, periods in _PERIODS.items() if re.fullmatch(periods, receipt.period or ""))
        guessed["word:step"] = next(steps, "")
    return guessed
