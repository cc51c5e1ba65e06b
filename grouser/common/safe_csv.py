"""CSV writing that escapes formulas, so that a spreadsheet runs no text and it reads back whole."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Final

Cell = str | int | float | None

_FORMULA: Final = re.compile(r"'*\s*[=+\-@#\t\r]")
"""`#` would begin a comment. Text that has apostrophes of its own gets one more, so that
taking one off is never wrong."""


def guard(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def as_csv(rows: Iterable[Sequence[Cell]]) -> bytes:
    """With a byte-order mark, without which Excel takes UTF-8 for a legacy code page."""
    file = io.StringIO()
    csv.writer(file).writerows([guard(c) if isinstance(c, str) else c for c in row] for row in rows)
    return file.getvalue().encode("utf-8-sig", errors="replace")
