"""Pieces of sentences in a cohort's own words, such as patients, calls and weeks."""

import re
from collections.abc import Sequence

from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.cohort_settings import CohortSettings, Words


def one(noun: str) -> str:
    """The noun with its article: a call, an hour, a unit."""
    return f"{'an' if re.match(r'(?!uni|us[eau]|eu)[aeiou]|hour|sms', noun, re.IGNORECASE) else 'a'} {noun}"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def several(words: Words, count: int, noun: str) -> str:
    """A count with the cohort's word for `noun`, which is arm, activation or step: 3 calls."""
    return f"{count:,} {getattr(words, noun if count == 1 else f'{noun}s')}"


def next_step(words: Words) -> str:
    return f"next {words.step}" if words.step in ("week", "month", "quarter", "year") else f"at the next {words.step}"


def money(amount: float) -> str:
    """As it was written, with commas: 12,500 or 0.25."""
    return f"{amount:,.15g}"


def chance(value: float) -> str:
    """An estimate is never shown as certain."""
    return "under 1%" if value < 0.005 else "over 99%" if value >= 0.995 else f"{value:.0%}"


def being(states: Sequence[str]) -> str:
    """What follows "the chance of"."""
    if len(states) > 3:
        return f"being in one of {len(states)} states such as {quoted(states[0])}"
    if all(re.fullmatch(r"[^\W\d_]{4,}(?: [^\W\d_]+)?|low|bad|ill", state) and len(state) < 30 for state in states):
        return f"being {' or '.join(states)}"
    return f"being in the state {' or '.join(map(quoted, states))}"


def best_and_worst(settings: CohortSettings, rewards: Sequence[Sequence[float]] = ()) -> tuple[list[str], list[str]]:
    """The states that are worth most, and least. `rewards[state][action]` are an arm's own."""
    worth = [each[0] + each[1] for each in rewards or [settings.rewards[state] for state in settings.states]]
    best, worst = (
        [state for state, each in zip(settings.states, worth, strict=True) if each == end]
        for end in (max(worth), min(worth))
    )
    return best, worst
