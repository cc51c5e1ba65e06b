"""The CSV reader, for tables with any encoding, delimiter and decimal mark."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from grouser.common import cell_parsing, units
from grouser.common.encoding import illegible
from grouser.common.errors import BadInput
from grouser.common.files import lines_of, read_decoded

MAX_BYTES: Final = 256_000_000
MAX_CELLS: Final = 40_000_000
MAX_COLUMNS: Final = 1000
MAX_LINE: Final = 100_000
"""Characters."""
HEADER_WITHIN: Final = 100
"""Lines at the top of a file among which the header is looked for."""

_DELIMITERS: Final = ",;\t"
_HOUR: Final = 3600.0
_NARROWEST: Final = 4  # a row takes about as long to read as this many cells
_SAMPLE_CELLS: Final = 20_000  # looked at to learn the decimal mark


class Times(NamedTuple):
    """`zeros` holds the moment from which dates are counted, in POSIX seconds: one for each
    order of day, month and year that fits, and none for plain numbers."""

    seconds: NDArray[np.float64]
    zeros: tuple[float, ...] = ()


class Table:
    """Text cells under `columns`, whose names are in lower case with `_` for spaces.

    `header` has each column's name, and its unit if the file states one. `lines[row]` is the row's
    line in the file. Empty rows and `#` comments are left out.
    """

    def __init__(
        self,
        path: Path,
        header: list[tuple[str, str]],
        grid: NDArray[Any],
        lines: NDArray[np.int64],
        delimiter: str,
    ) -> None:
        self.path, self.lines, self._delimiter = path, lines, delimiter
        self.columns = tuple(name for name, _ in header if name)
        self._units = dict(header)
        self._cells = {name: grid[:, index] for index, (name, _) in enumerate(header)}
        spread = grid[:: 1 + grid.size // _SAMPLE_CELLS]
        self._marks = cell_parsing.decimal_marks(spread.ravel().tolist())

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def place(self, row: int | np.integer[Any]) -> str:
        """Where a row is, for a `BadInput`."""
        return f"{self.path}:{self.lines[row]}"

    def numbers(self, column: str, unit: str | None = None) -> NDArray[np.float64]:
        """NaN for an empty cell. Anything else that is not a finite number is refused; and so is
        a column that says that it is in another unit than this SI one."""
        if unit and (stated := self._units[column]) not in ("", unit):
            cause = f"the column {column[:40]!r} is in another unit, {stated[:20]!r}"
            raise BadInput(self.path, cause, f"Convert it to {unit}.")
        text = self._cells_of(column)
        filled, marks = np.flatnonzero(text != ""), self._marks_of(text)
        values = np.full(len(text), np.nan)
        try:
            values[filled] = _plain_numbers(text[filled], marks)
        except ValueError:  # not all are plain, so each is looked at
            for row in filled:
                try:
                    values[row] = cell_parsing.number(text[row], marks)
                except ValueError as error:
                    fix = "Write it like 1234.5, or leave the cell empty."
                    raise self._refusal(column, row, str(error), fix) from None
        for row in np.flatnonzero(np.isinf(values)):
            raise self._refusal(column, row, "is infinite", "Give a finite number.")
        return values

    def times(self, column: str) -> Times:
        """Seconds: numbers as they are, and dates counted from the earliest. NaN if empty."""
        text = self._cells_of(column)
        filled = np.flatnonzero(text != "")
        if not len(filled) or not cell_parsing.is_moment(sample := text[filled[0]]):
            return Times(self.numbers(column, "s"))
        fix = "Write it like 2024-03-01 14:30:05.25, or give seconds."
        if all(cell_parsing.is_hours_or_minutes(text[row]) for row in filled):
            raise self._refusal(column, filled[0], "may be hours or minutes", fix)
        readings: list[NDArray[np.float64]] = []
        zeros: list[float] = []
        reached = 0
        for order in cell_parsing.date_orders(sample):
            seconds = np.full(len(text), np.nan)
            try:
                first = cell_parsing.moment(text[row := filled[0]], order)
                for row in filled:
                    seconds[row] = (cell_parsing.moment(text[row], order) - first).total_seconds()
            except ValueError:
                reached = max(reached, int(row))
                continue
            if hours := cell_parsing.dial(sample):
                seconds[filled] = _unwound(seconds[filled], hours * _HOUR)
            readings.append(seconds - np.nanmin(seconds))
            zeros.append(first.timestamp() + float(np.nanmin(seconds)))
        if not readings:
            raise self._refusal(column, reached, "is not a date", fix)
        for row in np.flatnonzero(np.ptp(readings, axis=0) > 0):
            raise self._refusal(column, row, "may have the day, the month or the year first", fix)
        return Times(readings[0], tuple(zeros))

    def _cells_of(self, column: str) -> NDArray[Any]:
        if self.columns.count(column) > 1:
            cause = f"two columns are named {column[:40]!r}"
            raise BadInput(self.path, cause, "Rename or drop one.")
        return self._cells[column]

    def _marks_of(self, text: NDArray[Any]) -> set[str]:
        """A column's own cells count first. No other column can make its 1.234 a thousand."""
        if "," not in self._marks:
            return self._marks
        used = {mark for mark in ".," if _any_has(text, mark)}
        own = cell_parsing.decimal_marks(text[:: 1 + len(text) // _SAMPLE_CELLS].tolist())
        if (len(used) == 1 and own == used) or (used == {"."} and self._delimiter == ","):
            return used
        return {".", ","} if used == {"."} else self._marks

    def _refusal(self, column: str, row: int | np.integer[Any], cause: str, fix: str) -> BadInput:
        cell = self._cells_of(column)[row]
        return BadInput(self.place(row), f"{column} {cell[:40]!r} {cause}", fix)


def _any_has(text: NDArray[Any], sign: str) -> bool:
    return bool((np.strings.find(text, sign) >= 0).any())


def _plain_numbers(text: NDArray[Any], marks: set[str]) -> NDArray[np.float64]:
    """All at once. Raises `ValueError` if any cell needs a closer look."""
    if _any_has(text, "_") or ("," in marks and ("." in marks or _any_has(text, "."))):
        raise ValueError("something may separate thousands")
    return (np.strings.replace(text, ",", ".") if "," in marks else text).astype(np.float64)


def _unwound(seconds: NDArray[np.float64], dial: float) -> NDArray[np.float64]:
    """Times by a clock that starts again after `dial`. A leap forwards is a pause, unless it is
    of nearly the whole dial: then two rows are out of order, either side of midnight."""
    steps = np.diff(seconds, prepend=seconds[0]) / dial
    return seconds + dial * (np.cumsum(steps < -1 / 2) - np.cumsum(steps > 23 / 24))


def read_table(path: Path, required: Sequence[str] = ()) -> Table:
    """The table under the first row that has all the `required` columns."""
    text = read_decoded(path, MAX_BYTES).text
    delimiter, header_line, header = _read_header(path, text, required)
    width = len(header)
    most = text.count("\n") + 1 - header_line
    if most * max(width, _NARROWEST) > MAX_CELLS:
        cause = f"{most:,} lines of {width} cells are too many"
        raise BadInput(path, cause, f"Split it into files of up to {MAX_CELLS:,} cells.")
    grid, lines = np.empty((most, width), dtype=StringDType()), np.empty(most, dtype=np.int64)
    count = full = 0
    for line, row in _rows(path, text, delimiter, below=header_line):
        if "".join(row[width:]).strip():
            fix = "Name every column, and put quotes around a cell that has a comma in it."
            raise BadInput(f"{path}:{line}", f"{len(row)} cells under {width} headers", fix)
        grid[count, : len(row)] = [cell.strip() for cell in row[:width]]
        lines[count] = line
        count, full = count + 1, full + (len(row) >= width)
    if not count:
        raise BadInput(path, "no rows under the header", "Check that it is the right file.")
    if len(row) < width and 0 < full == count - 1 and not text.endswith("\n"):
        cause = "the last line is cut short, as when a logger is stopped"
        raise BadInput(f"{path}:{line}", cause, "Delete that line.")
    return Table(path, header, grid[:count], lines[:count], delimiter)


def read_records(path: Path, rank: Callable[[list[str]], int]) -> Iterator[tuple[int, list[str]]]:
    """For text that must come through whole: the first row that ranks highest, and then those
    under it, each with its line. Which of them are comments is for the caller to say."""
    text = (source := read_decoded(path, MAX_BYTES)).text
    delimiter, first, _ = _find_header(
        path, text, lambda row: (rank(row), not is_comment(row[0]), len(row) > 1), multiline=True
    )
    for line, row in _rows(path, text, delimiter, first - 1, comments=False):
        if len(row) > MAX_COLUMNS:
            raise _too_wide(f"{path}:{line}")
        for cell in row:
            if not source.legible(cell):
                raise BadInput(f"{path}:{line}", *illegible(cell))
        yield line, [cell.strip() for cell in row]


def split_row(lines: Iterable[str], delimiter: str) -> list[str]:
    """The cells of the first row. It takes further lines only while a quote is open."""
    return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))


def column_name(heading: str) -> str:
    """`Wheel Speed (m/s)` and `wheel-speed` are `wheel_speed`. A unit that is not SI stays."""
    name = units.split(heading.strip().lower())[0].lstrip("#").strip()
    return re.sub(r"[\s_-]+", "_", name)


def is_comment(line: str) -> bool:
    return line.startswith(("# ", "#\n"))


def _too_wide(place: str) -> BadInput:
    return BadInput(place, f"more than {MAX_COLUMNS:,} columns", "Drop the ones not needed.")


def _rows(
    path: Path, text: str, delimiter: str, below: int, *, comments: bool = True
) -> Iterator[tuple[int, list[str]]]:
    """Each row under the header that holds something, with its line."""
    line = below + 1
    numbered = enumerate(islice(_lines(path, text), below, None), line)
    lines = (  # `line` is where the next row begins, so no line within a quoted cell is a comment
        "\n" if comments and k == line and is_comment(content) else content
        for k, content in numbered
    )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            if "".join(row).strip():
                yield line, row
            line = below + reader.line_num + 1
    except csv.Error:
        fix = "Put quotes around a whole cell, or remove them."
        raise BadInput(f"{path}:{line}", "a quote is not closed where its cell ends", fix) from None


def _lines(path: Path, text: str) -> Iterator[str]:
    for number, line in enumerate(lines_of(text), 1):
        if len(line) > MAX_LINE:
            cause = f"a line of more than {MAX_LINE:,} characters"
            raise BadInput(f"{path}:{number}", cause, "Check that it is the right file.")
        yield line


def _find_header(
    path: Path, text: str, rank: Callable[[list[str]], tuple[int, ...]], *, multiline: bool
) -> tuple[str, int, list[str]]:
    """The delimiter, line and cells of the first row that ranks highest. Unless it may be
    `multiline`, a quote ends with its line, so that a stray one in a title hides nothing."""

    def candidates(delimiter: str) -> Iterator[tuple[str, int, list[str]]]:
        numbered = enumerate(_lines(path, text), 1)
        rest = (content for _, content in numbered) if multiline else ()
        with suppress(csv.Error):
            for line, content in islice(numbered, HEADER_WITHIN):
                if "".join(row := split_row(chain([content], rest), delimiter)).strip():
                    yield delimiter, line, row[: MAX_COLUMNS + 1]

    found = chain.from_iterable(map(candidates, _DELIMITERS))
    if best := max(found, key=lambda each: (rank(each[2]), -each[1]), default=None):
        return best
    raise BadInput(path, "the file is empty", "Check that it is the right file.")


def _read_header(
    path: Path, text: str, required: Sequence[str]
) -> tuple[str, int, list[tuple[str, str]]]:
    """The delimiter, the header's last line, and each column's name and unit.

    It is the row with the most required names. Among equals it is no comment, and then the
    first with the most names of any kind, which passes over a title.
    """

    def rank(row: list[str]) -> tuple[int, bool, int]:
        named = len(set(required) & set(map(column_name, row)))
        return named, named > 0 and not row[0].startswith("#"), sum(map(_is_word, row))

    delimiter, line, titles = _find_header(path, text, rank, multiline=False)
    place, names = f"{path}:{line}", [column_name(title) for title in titles]
    if len(names) > MAX_COLUMNS:
        raise _too_wide(place)
    if missing := [name for name in required if name not in names]:
        found = ", ".join(repr(name[:30]) for name in names[:12])
        cause = f"no column {', '.join(missing)} among {found}"
        raise BadInput(place, cause, f"Give a header row that names {', '.join(required)}.")
    below = enumerate(islice(_lines(path, text), line, line + HEADER_WITHIN), line + 1)
    at, under = next((pair for pair in below if pair[1].strip()), (line, ""))
    stated = units.of_row(split_row([under], delimiter))
    header = [
        (name, units.split(title.strip().lower())[1] or unit)
        for name, title, unit in zip_longest(names, titles, stated[: len(names)], fillvalue="")
    ]
    return delimiter, at if stated else line, header


def _is_word(heading: str) -> bool:
    with suppress(ValueError):
        float(heading)
        return False
    return any(map(str.isalpha, heading))
