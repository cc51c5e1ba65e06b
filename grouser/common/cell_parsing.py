"""Parses numbers and dates as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Final, Literal

NO_VALUE: Final = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"})

_SPELLING: Final = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{NO-BREAK SPACE}": None,
        "\N{NARROW NO-BREAK SPACE}": None,
        "\N{THIN SPACE}": None,
        **{chr(ord(sign) + 0xFEE0): sign for sign in "+-.,0123456789"},  # typed at full width
    }
)
_SPACED: Final = re.compile(r"[-+]?[1-9]\d{0,2}([ '\u2019]\d{3})+([.,]\d*)?")
_GROUPED: Final = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d*)?")
    for mark, group in (".,", ",.")
}
_NUMBER: Final = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")
_DATE: Final = re.compile(r"(\d{1,4})([-/.])(\d{1,2})\2(\d{1,4})(?:,? ++|T|$)(.*)")
_MONTHS: Final = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"
_NAMED_MONTH: Final = re.compile(  # 5-Mar-2024 or March 5, 2024
    rf"(?:(\d\d?)[- ])?({_MONTHS.replace(' ', '|')})[A-Z]{{0,6}}\.?[- ](?(1)|(\d\d?),? )"
    r"(\d{4}|\d\d)\b(.*)"
)
_COMPACT: Final = re.compile(r"\d{8}T\d{4}.*")
_CLOCK: Final = re.compile(r"(\d{1,2})(:\d\d(?::\d\d(?:[.,]\d+)?)?) *+([AP]M)? *+(Z|[-+][\d:]+)?")
_MINUTES: Final = re.compile(r"[0-5]?\d:\d\d[.,]\d+")  # as a spreadsheet shows a precise time

First = Literal["day", "month", "year"]
"""Which comes first in a date that does not begin with four digits."""


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells prove to be decimal. 0,5 proves the comma; 1,234 does not."""
    proven = set()
    for cell in map(_plain, cells):
        if _NUMBER.fullmatch(cell) and (at := max(cell.rfind("."), cell.rfind(","))) >= 0:
            mark = cell[at]
            if cell.count(mark) == 1 and not _GROUPED[".,"[mark == "."]].fullmatch(cell):
                proven.add(mark)
    return proven


def number(cell: str, marks: set[str]) -> float:
    """NaN for no value. `marks` are the file's decimal marks. A ValueError says what is wrong."""
    text = _plain(cell)
    if text.lower() in NO_VALUE:
        return math.nan
    if "," in text or ("." in text and "," in marks):
        own = decimal_marks([text]) or marks
        if len(own) != 1 and _NUMBER.fullmatch(text):
            raise ValueError("may have a decimal mark or a thousands separator")
        mark = "," if "," in own else "."
        if _GROUPED[mark].fullmatch(text):
            text = text.replace(".,"[mark == "."], "")
        text = text.replace(mark, ".")
    try:
        return float(text.replace("_", " "))  # to Python, 1_0 is ten
    except ValueError:
        raise ValueError("is not a number") from None


def _plain(cell: str) -> str:
    """With ASCII signs, and no spaces or apostrophes between the thousands."""
    text = cell if cell.isascii() else cell.translate(_SPELLING)
    return re.sub(r"[ '\u2019]", "", text) if _SPACED.fullmatch(text) else text


def is_moment(cell: str) -> bool:
    dates = (_DATE, _NAMED_MONTH, _COMPACT)
    return bool(dial(cell)) or any(form.fullmatch(cell.upper()) for form in dates)


def dial(cell: str) -> int:
    """For a time with no date, the hours after which it starts again; otherwise 0."""
    if _MINUTES.fullmatch(cell):
        return 1
    return 24 if _CLOCK.fullmatch(cell.upper().replace("UTC", "Z")) else 0


def is_hours_or_minutes(cell: str) -> bool:
    return bool(re.fullmatch(r"\d\d?:\d\d", cell))


def date_orders(cell: str) -> tuple[First, ...]:
    """The ways to read dates that are written as this one is."""
    if re.match(r"\d\d-\d\d-\d\d\b", cell):
        return ("day", "month", "year")
    return ("day", "month") if re.match(r"\d\d?[-/]\d", cell) else ("day",)


def moment(cell: str, first: First) -> datetime:
    """A date, a time of day or both; UTC unless it says otherwise. Raises ValueError."""
    try:
        read = datetime.fromisoformat(cell)
    except ValueError:
        read = datetime.fromisoformat(_as_iso(cell.upper().replace("UTC", "Z"), first))
    return read if read.tzinfo else read.replace(tzinfo=UTC)


def _as_iso(cell: str, first: First) -> str:
    year, month, day = "1970", "1", "1"
    if named := _NAMED_MONTH.fullmatch(cell):
        before, name, after, digits, rest = named.groups()
        cell = f"{('20' + digits)[-4:]}-{_MONTHS.split().index(name) + 1}-{before or after}{rest}"
    if date := _DATE.fullmatch(cell):
        year, separator, month, day, cell = date.groups()
        if first == "year":
            year = ("20" + year)[-4:]
        elif len(year) < 4:
            year, day = ("20" + day)[-4:], year
            if first == "month" and separator != ".":  # nobody writes month.day.year
                month, day = day, month
    elif _MINUTES.fullmatch(cell):
        cell = "0:" + "0" * (cell[1] == ":") + cell
    if not (clock := _CLOCK.fullmatch(cell or "0:00")):
        raise ValueError(cell)
    hour, rest, half, zone = clock.groups("")
    hours = int(hour) % 12 + 12 * (half == "PM") if half else int(hour)
    return f"{year}-{month:0>2}-{day:0>2}T{hours:02}{rest}{zone}"
