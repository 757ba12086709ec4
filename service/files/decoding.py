"""Which encoding a text file is in."""

import codecs
import itertools
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

import charset_normalizer

from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.remarks import Ask

HOW_TO_DECODE = "save the file as UTF-8, or name its encoding, such as cp1252"
ASK_ENCODING = Ask(option="encoding")

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_WESTERN = re.compile(r"[\x00-\x7fÀ-ÏÑ-ÖØ-Üß-ïñ-öø-üŒœŠšŽž\xa0€°«»ºª\u2018\u2019“”–—…]*")
_WORD = re.compile(rb"(?<![@-\xff])[@-\x7f]*+[\x80-\xff][@-\xff ]*")  # a character's second byte may be as low as @
_KANA = re.compile(r"[\u3041-\u30fa]")


def encoding_of(path: Path, given: str | None, expected: Iterable[str]) -> str | None:
    """The encoding, or None if the file does not show it. `expected` are texts that it probably holds."""
    with path.open("rb") as stream:
        start = stream.read(4096)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if given and not start.startswith(codecs.BOM_UTF8):
        return _known(given)
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    sample = _first_block_that_is_not_utf8(path)
    if sample is None:
        return "utf-8"
    return None if start.startswith(codecs.BOM_UTF8) else _code_page(sample, expected)


def _known(encoding: str) -> str:
    try:
        if encoding.lower() not in ("punycode", "idna"):
            "a".encode(encoding)
            return encoding
    except (LookupError, ValueError):
        pass
    raise Invalid(f"there is no encoding {quoted(encoding)}; usual ones are utf-8, utf-16, cp1252 and shift_jis")


def _first_block_that_is_not_utf8(path: Path) -> bytes | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    evidence = b""
    with path.open("rb") as stream:
        while True:
            block = stream.read(2**20) + stream.readline(2**12)
            try:
                decoder.decode(block, final=not block)
            except UnicodeDecodeError:
                return evidence + block
            if not block:
                return None
            if not block.isascii():
                evidence = block


def _code_page(sample: bytes, expected: Iterable[str]) -> str | None:
    words = list(dict.fromkeys(_WORD.findall(sample)))[:2000]
    if not words:
        return None
    text = b"\n".join(words)
    if len(text.decode("utf-8", "ignore").encode()) - len(text.decode("ascii", "ignore")) >= 0.6 * _high_bytes(text):
        return None  # UTF-8 with a few stray bytes, which no one encoding reads
    readings = {}
    for page in _CODE_PAGES:
        try:
            readings[page] = text.decode(page)
        except UnicodeDecodeError:
            continue
    for hint in expected:
        if not hint.isascii():
            fitting = {page: reading for page, reading in readings.items() if hint in sample.decode(page, "replace")}
            readings = fitting or readings
    # Western European words are mostly plain letters; in other scripts nearly every byte is above 127.
    western = readings.get("cp1252")
    if western and _WESTERN.fullmatch(western) and not re.search(r"[^\x00-\x7f]{4}", western):
        return "cp1252"
    if len(set(readings.values())) <= 1:
        return next(iter(readings), None)
    # The detector ranks readings by how common their letters are, and so can favour one that is plainly noise.
    plausible = [page for page, reading in readings.items() if _is_one_script(reading)]
    if "cp932" in plausible and len(_KANA.findall(readings["cp932"])) >= 4:
        return "cp932"
    best = charset_normalizer.from_bytes(text, cp_isolation=plausible).best() if plausible else None
    is_clear = best is not None and best.coherence >= 0.5 and best.chaos < 0.1 and _high_bytes(text) >= 100
    return best.encoding if best is not None and is_clear else None


def _is_one_script(reading: str) -> bool:
    """Whether the characters beyond ASCII are letters of one script or usual punctuation, in a usual letter case."""
    letters = {letter for letter in reading if not letter.isascii()} - set("\xa0\u3000«»“”’–—…№、。・ー")
    scripts = {unicodedata.name(letter, "?").split()[0] if letter.isalpha() else "?" for letter in letters}
    has_inner_capital = any(a.islower() and b.isupper() and not b.isascii() for a, b in itertools.pairwise(reading))
    is_single = len(scripts) == 1 or scripts <= {"CJK", "HIRAGANA", "KATAKANA"}
    return is_single and not scripts & {"?", "HALFWIDTH"} and not has_inner_capital


def _high_bytes(text: bytes) -> int:
    return len(text) - len(text.decode("ascii", "ignore"))
