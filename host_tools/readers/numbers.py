"""Numbers and times as people and spreadsheets spell them."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime

_NUMBER = re.compile(r"([+-]?(?:\d[\d.,' ]{0,40}|[.,]\d{1,40}))((?:[eE][+-]?\d{1,3})?) ?([^\d.,+\-:/][^\d]{0,11})?")
_UNIT = re.compile(r"%|[mµμuk]?(?:v|a|a\.?h|ohms?|ω|s)|volts?|min|h|°? ?[cf]", re.IGNORECASE)
_PLAIN = re.compile(r"[+-]?\d{1,20}(?:\.\d{1,20})?(?:[eE][+-]?0?\d{1,2})?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPELLED = {
    mark: re.compile(rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+)(?:[{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_TIDY = str.maketrans({"−": "-", "–": "-", "’": "'", "\u200b": None, "\ufeff": None, "\u200e": None, "\u200f": None})
_DURATION = re.compile(r"(-)?(?:(\d{1,5})(?: ?d(?:ays?)?,? *|[.:-]))?(\d{1,7}):([0-5]?\d):([0-5]?\d(?:[.,]\d*)?)")
_BLANKS = frozenset(("", "-", "--", "—", "na", "n/a", "#n/a", "nan", "none", "null"))


def tidy(text: str) -> str:
    """A field without padding, invisible characters or a spreadsheet's text markers."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TIDY)
    text = text.strip()
    if text.startswith(("'", '="', '"')):
        text = text.lstrip("=").strip("'\"").strip()
    return text


def is_blank(text: str) -> bool:
    return text.lower() in _BLANKS


def split_number(text: str) -> tuple[str, str, str] | None:
    """The digits, the exponent and the unit of '2,9e3 mAh'; None if the text is no number."""
    match = _NUMBER.fullmatch(text)
    if not match or match[3] and not _UNIT.fullmatch(match[3]):
        return None
    digits = match[1].strip()
    if not (_SPELLED["."].fullmatch(digits) or _SPELLED[","].fullmatch(digits)):
        return None
    return digits, match[2], match[3] or ""


def is_number(text: str) -> bool:
    return split_number(text) is not None


def reads_both_ways(digits: str, exponent: str) -> bool:
    """True of '3,712' and '3.712', whose mark may group thousands."""
    return not exponent and _EITHER.fullmatch(digits) is not None


def own_mark(digits: str) -> str | None:
    """The decimal mark that a number's spelling proves, given that it does not read both ways."""
    if "," not in digits and "." not in digits:
        return None
    last = "," if digits.rfind(",") > digits.rfind(".") else "."
    return last if digits.count(last) == 1 else ".,".replace(last, "")


def proven_marks(texts: Iterable[str]) -> set[str]:
    marks = set()
    for text in texts:
        parts = split_number(text)
        if parts and not reads_both_ways(parts[0], parts[1]) and (mark := own_mark(parts[0])):
            marks.add(mark)
    return marks


def to_float(digits: str, exponent: str, mark: str) -> float:
    """The value, with `mark` as the decimal mark where the spelling leaves that open."""
    if not reads_both_ways(digits, exponent):
        mark = own_mark(digits) or mark
    for group in ".,' ".replace(mark, ""):
        digits = digits.replace(group, "")
    return float(digits.replace(",", ".") + exponent)


def plain_floats(texts: list[str]) -> list[float] | None:
    """The quick way through a long log: the values of a column that a program wrote and that reads only one way."""
    if not all(map(_PLAIN.fullmatch, texts)):
        return None
    if any(map(_EITHER.fullmatch, texts)) and not any("." in text and not _EITHER.fullmatch(text) for text in texts):
        return None
    return list(map(float, texts))


def clock_seconds(text: str) -> float | None:
    """Seconds in 'h:m:s', '2d h:m:s' or a year-first date and time; None for anything else."""
    if match := _DURATION.fullmatch(text):
        minus, days, hours, minutes, seconds = match.groups()
        total = int(days or 0) * 86400 + int(hours) * 3600 + int(minutes) * 60 + float(seconds.replace(",", "."))
        return -total if minus else total
    try:
        moment = datetime.fromisoformat(text.replace("/", "-"))
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
