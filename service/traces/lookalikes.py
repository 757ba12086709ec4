"""Names that are probably other names, as a spreadsheet or a typist changed them."""

import re
from collections.abc import Iterable, Sequence
from decimal import ROUND_DOWN, ROUND_HALF_UP, Context, Decimal

import polars as pl

from nswhittle.service.files.names import folded

# 9.99700E+11, or a number too long for a float to hold
_SCIENTIFIC = r"^[1-9](?:[.,][0-9]+)?[eE]\+[0-9]{1,2}$"
_LONG_NUMBER = r"^[1-9][0-9]{15,39}$"


def id_keys(names: Sequence[str]) -> pl.Series:
    """The same for ids that differ only in leading zeros, O for 0, case, spaces, `.0`, or a spreadsheet's marks."""
    keys = pl.Series(names, dtype=pl.String).str.normalize("NFKC").str.to_lowercase()
    keys = keys.str.replace_all(r"""\s|^['+]|^="|"$""", "").str.replace(
        r"^([0-9][0-9,]*)[.,]0{1,2}$|^([0-9]+)\.0+$", "$1$2"
    )
    keys = keys.str.replace(r"^([0-9]{1,3}),([0-9]{3})(?:,([0-9]{3}))?(?:,([0-9]{3}))?$", "$1$2$3$4")
    keys = keys.str.replace_all(r"(^|[^a-z])o([0-9])", "${1}0$2")
    return keys.str.replace_all(r"(^|[^0-9.])0+([0-9])", "$1$2")


def lookalike_ids(
    new: Sequence[str], missing: Sequence[str], beside: Iterable[str] = (), most: int = 20
) -> list[tuple[int, int | None]]:
    """Positions of new ids, each with the missing id that it resembles; with None if it is plainly a rounded one.

    `beside` are the ids that came with the new ones. If one of them kept all its many digits, the others did too.
    """
    new_keys, missing_keys = id_keys(new), id_keys(missing)
    found: dict[int, int | None] = {
        position: missing_keys.index_of(new_keys[position])
        for position in new_keys.is_in(missing_keys.implode()).arg_true().head(most)
    }
    long = new_keys.str.contains(f"{_SCIENTIFIC}|{_LONG_NUMBER}").arg_true()
    if len(long) and any(map(_is_intact, beside)):
        long = new_keys.str.contains(_SCIENTIFIC).arg_true()
    if len(long):
        whole = missing_keys.str.contains("^[0-9]{6,40}$").arg_true()
        rounded: dict[int, dict[Decimal, int]] = {}
        for position in long:
            if len(found) >= most:
                break
            key = new_keys[position].replace(",", ".")
            digits = min(15, len(re.sub(r"\.|e.*", "", key)))
            if digits not in rounded:
                rounded[digits] = {form: at for at in whole for form in _roundings(missing_keys[at], digits)}
            if (known := rounded[digits].get(Decimal(key))) is not None or "e" in key:
                found.setdefault(position, known)
    return sorted(found.items())


def _is_intact(name: str) -> bool:
    if not re.fullmatch(_LONG_NUMBER, name) or not int(name[15:]):
        return False
    return int(name) < 2**53 or Decimal(name) not in _roundings(name, 15)


def _roundings(number: str, digits: int) -> set[Decimal]:
    """As Excel shows a number, as it keeps one, and as a float does."""
    forms = {Context(digits, rounding).create_decimal(number) for rounding in (ROUND_HALF_UP, ROUND_DOWN)}
    return forms | {Decimal(float(number)), Decimal(repr(float(number)))}


def lookalike_groups(new: Iterable[str], known: Sequence[str]) -> list[tuple[str, str]]:
    """New groups, each with the known one that it is a slip of. Two new ones count if only their spelling differs."""
    spellings = {_words(name): name for name in known}
    respelled = {"".join(words): name for words, name in spellings.items()}
    found = []
    for name in new:
        words = _words(name)
        first = respelled.setdefault("".join(words), name)
        slips = (other for others, other in spellings.items() if _has_one_slip(words, others))
        if (like := first if first != name else next(slips, None)) is not None:
            found.append((name, like))
    return found


def _words(name: str) -> tuple[str, ...]:
    """Signs stay, since A+ is not A-, and so do the marks between numbers, since 1.11 is not 11.1."""
    text = folded(re.sub("(?<=[a-z])(?=[A-Z])", " ", name))
    text = re.sub(r"(?<![0-9.])0+(?=[0-9])|(?<=[0-9])\.0$", "", text)
    return tuple(re.findall(r"[0-9]+(?:\W[0-9]+)*|[^\W0-9_]+|[^\w\s.,'-]|-$|^-", text))


def _has_one_slip(words: Sequence[str], others: Sequence[str]) -> bool:
    """Ward 1 and Ward 2, or Team A and Team B, differ on purpose; so do Gambia and Zambia."""
    if len(words) != len(others):
        return False
    differing = [(one, other) for one, other in zip(words, others, strict=True) if one != other]
    if len(differing) != 1:
        return False
    one, other = differing[0]
    is_word = one.isalpha() and max(len(one), len(other)) >= 4 and not re.fullmatch("[ivx]+", one)
    is_lettered = len(one) == len(other) and one[:-1] == other[:-1] and {one[-1], other[-1]} <= set("abcdef")
    return is_word and not is_lettered and one[0] == other[0] and is_one_slip(one, other)


def is_one_slip(one: str, other: str) -> bool:
    """Whether one letter was added, dropped or changed, or two neighbours were swapped."""
    if one == other or abs(len(one) - len(other)) > 1:
        return False
    same = next((at for at, pair in enumerate(zip(one, other, strict=False)) if pair[0] != pair[1]), None)
    if same is None:
        return True
    one, other = one[same:], other[same:]
    is_swap = one[:2] == other[1::-1] and one[2:] == other[2:]
    return is_swap or one[1:] in (other, other[1:]) or one == other[1:]
