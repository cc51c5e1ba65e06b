"""Parses the units in a table's headings, or in a row under them."""

import re
import unicodedata
from typing import Final

from grouser.common import cell_parsing

_SI: Final = {
    "s": r"s|secs?|seconds?",
    "m": r"m|met(?:re|er)s?",
    "rad": r"rad|radians?",
    "m/s": r"(?:m|met(?:re|er)s?)(?:/s(?:ec(?:ond)?)?|[ .*\u00b7]?s\^?-1| per second)|mps",
    "rad/s": r"(?:rad|radians?)(?:/s(?:ec(?:ond)?)?|[ .*\u00b7]?s\^?-1| per second)",
}
_OTHER: Final = re.compile(
    r"(?:[mu\u00b5\u03bcn]s|min|h|[mck]?m|ft|rad|deg|\u00b0|rev|ticks?|counts?|pulses?)(?:[/p][sh])?"
    r"|rp[ms]|[mk]ph|kmh|rads|degs|fps|knots?|hz|%|\w+/(?:s|secs?|seconds?|min|minutes?|h|hr|hours?)"
)
_BRACKETED: Final = re.compile(r"(.*)[(\[]([^(\[]*)[)\]]", re.DOTALL)


def si(unit: str) -> str:
    """Our spelling of an SI unit, such as `m/s` for `m/sec`; and "" for any other."""
    unit = unicodedata.normalize("NFKC", unit).replace("\N{MINUS SIGN}", "-")
    return next((name for name, form in _SI.items() if re.fullmatch(form, unit)), "")


def split(heading: str) -> tuple[str, str]:
    """A heading in lower case without the SI unit in its brackets, and that unit."""
    found = _BRACKETED.fullmatch(heading)
    return (found[1], unit) if found and (unit := si(found[2].strip())) else (heading, "")


def is_other(word: str) -> bool:
    """Whether it is a common unit that is not SI."""
    return bool(_OTHER.fullmatch(word)) and not si(word)


def of_row(row: list[str]) -> list[str]:
    """Each column's unit, if the row holds some that we know and no value; else nothing. A comment
    counts only if it begins with a unit, or with a label and a unit."""
    words = [cell.strip().lower() for cell in row]
    if commented := bool(words) and words[0].startswith("#"):
        words[0] = words[0].lstrip("#").rpartition(":")[2].strip()
    words = [word.strip("()[]") for word in words]
    known = [bool(si(word)) or is_other(word) for word in words]
    blank = "-" in words and {*words} <= {"", "-"}
    if not (any(known[: 1 if commented else None]) or blank) or any(map(_is_value, words)):
        return []
    return [si(word) or word.strip("-") for word in words]


def _is_value(word: str) -> bool:
    return cell_parsing.is_moment(word) or bool(re.fullmatch(r"\W*\d[\d.,' ]*(e[-+]?\d+)?", word))
