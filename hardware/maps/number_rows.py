"""Parses a text map's rows of numbers, with any delimiter, and the header lines above them."""

import csv
import re
from array import array
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Final

import numpy as np

from grouser.common import cell_parsing
from grouser.common.errors import BadInput
from grouser.common.files import lines_of, read_text
from grouser.common.tables import HEADER_WITHIN, column_name, split_row
from grouser.hardware.maps.cloud import AXES, MAX_POINTS
from grouser.hardware.maps.grid import MAX_CELLS, MAX_FILE_BYTES, Heights, refuse_huge

MAX_LINE: Final = 2_000_000
"""Characters."""

_SAMPLE_LINES: Final = 20  # looked at to learn the delimiter and the decimal mark
_SAMPLE_CELLS: Final = 50_000
_POINT_COLUMNS: Final = 3  # in a list of points, rows have no order to upset
_SPACED: Final = re.compile(r"[^\s,] +[^\s,]")
_NUMERIC: Final = re.compile(r"[-+\u2212]?([\d.][\d.e+-]*|inf|infinity)")
_COMMENT: Final = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #N/A or #REF!
_AXIS_NAMES: Final = (
    ("x", "east", "easting"),
    ("y", "north", "northing"),
    ("z", "height", "elevation", "altitude"),
)
_FORMATS: Final = "Give a GeoTIFF, a text grid, a grey image, a PCD or PLY cloud, or a ROS map."


@dataclass(frozen=True, eq=False)
class NumberRows:
    path: Path
    above: list[str]
    names: list[str]
    """From the line just above the numbers. Of a table with x, y and z, only those are kept."""
    values: Heights
    """All rows, end to end. NaN is an empty cell."""
    widths: "array[int]"
    lines: "array[int]"
    open_ended: bool
    """Every row ends with a delimiter."""

    def grid(self) -> Heights:
        widths = np.asarray(self.widths)
        for row in np.flatnonzero(widths != widths[0]):
            cause = f"{widths[row]} cells, where line {self.lines[0]} has {widths[0]}"
            fix = "Make every row as long as the others, with nan for unknown ground."
            raise BadInput(f"{self.path}:{self.lines[row]}", cause, fix)
        grid = self.values.reshape(len(widths), -1)
        return grid[:, :-1] if self.open_ended else grid


def read_number_rows(path: Path) -> NumberRows:
    try:
        text = read_text(path, MAX_FILE_BYTES)
    except BadInput as error:
        raise BadInput(error.place, error.cause, _FORMATS) from None
    if (length := text.count("\n")) > MAX_POINTS:
        raise BadInput(path, f"more than {MAX_POINTS:,} lines", "Crop or resample it.")
    lines = _lines(path, text)
    above: list[str] = []
    for first in islice(lines, HEADER_WITHIN):
        if _is_numbers(first[1]):
            break
        above += [first[1]] if first[1].strip(",;\t ") else []
    else:
        raise BadInput(path, "not a map, since it holds no rows of numbers", _FORMATS)
    sample = [first, *islice(lines, _SAMPLE_LINES)]
    delimiter = _delimiter([line for _, line in sample if not _COMMENT.match(line)])
    split = [_split(line, delimiter) for _, line in sample]
    refuse_huge(path, length - first[0] + 1, len(split[0]))
    marks = cell_parsing.decimal_marks(islice(chain.from_iterable(split), _SAMPLE_CELLS))
    _refuse_labels(f"{path}:{first[0]}", split)
    names = _names(above[-1], delimiter) if above else []
    if len(above) > 1 and set(names) <= {"m", ""}:  # a row of units
        names = _names(above[-2], delimiter)
    axes = _axis_columns(names)

    values, widths, numbers = array("d"), array("i"), array("i")
    open_ended = True
    bare = None  # a line of nothing but delimiters, with no row after it yet
    for number, line in chain(sample, lines):
        place = f"{path}:{number}"
        row = [] if _COMMENT.match(line) else _split(line, delimiter)
        if not any(row):
            bare = bare or (place if row else None)
            continue
        if axes:
            if any(row[len(names) :]) or len(row) <= max(axes):
                cause = f"{len(row)} cells under {len(names)} headers"
                raise BadInput(place, cause, "Give each row one cell for each header.")
            row = [row[column] for column in axes]
        if bare and len(row) > _POINT_COLUMNS:
            cause = "an empty row may be unknown ground, or no row at all"
            raise BadInput(bare, cause, "Fill it with nan, or remove it.")
        bare = None
        values.extend(_numbers(place, row, marks))
        open_ended &= not (row[-1] or axes)
        widths.append(len(row))
        numbers.append(number)
        if len(values) > MAX_CELLS:
            raise BadInput(path, f"more than {MAX_CELLS:,} numbers", "Crop or resample it.")
    if not values:
        raise BadInput(path, "not a map, since it holds no rows of numbers", _FORMATS)
    names = list(AXES) if axes else names
    return NumberRows(path, above, names, np.asarray(values), widths, numbers, open_ended)


def _lines(path: Path, text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(lines_of(text), 1):
        if len(line) > MAX_LINE:
            raise BadInput(f"{path}:{number}", f"more than {MAX_LINE:,} characters", _FORMATS)
        if line.strip(" \n"):
            yield number, line.strip(" \n")


def _is_numbers(line: str) -> bool:
    """Mostly, so that a row with a slip in it is refused and not passed over as a title."""
    words = re.findall(r'[^\s,;"]+', line.lower())
    numeric = sum(word in cell_parsing.NO_VALUE or bool(_NUMERIC.fullmatch(word)) for word in words)
    return 2 * numeric > len(words) and not _COMMENT.match(line)


def _delimiter(sample: list[str]) -> str:
    for delimiter in ";\t":
        if any(delimiter in line.strip() for line in sample):
            return delimiter
    return " " if any(_SPACED.search(line) for line in sample) else ","


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.replace('"', "").split()
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        return [cell.strip() for cell in split_row([line], delimiter)]
    except csv.Error:
        return [line]


def _names(line: str, delimiter: str) -> list[str]:
    headings = _split(line.lstrip("#/ ").rstrip(delimiter), delimiter)
    return [column_name(heading).removesuffix("_m") for heading in headings]


def _axis_columns(names: list[str]) -> list[int]:
    """Where x, y and z are, if all three are named."""
    found = [[at for at, name in enumerate(names) if name in axis] for axis in _AXIS_NAMES]
    return [columns[0] for columns in found] if all(found) else []


def _refuse_labels(place: str, rows: list[list[str]]) -> None:
    """A spreadsheet's or a data frame's column numbers would pass for a ramp of ground."""
    labels = rows[0][1:] if rows[0][:1] == [""] else rows[0]
    counted = len(labels) > _POINT_COLUMNS and labels == [str(n) for n in range(len(labels))]
    if counted and (labels != rows[0] or not "".join(chain(*rows[1:2])).isdigit()):
        cause = "the first row counts the columns"
        raise BadInput(place, cause, "Save the heights alone, with no header and no index.")


def _numbers(place: str, row: list[str], marks: set[str]) -> list[float]:
    if "," not in marks:
        with suppress(ValueError):
            return list(map(float, row))
    numbers = []
    for column, cell in enumerate(row, 1):
        try:
            numbers.append(cell_parsing.number(cell, marks))
        except ValueError as error:
            fix = "Write it like 1234.5, or nan for unknown ground."
            raise BadInput(place, f"cell {column}, {cell[:40]!r}, {error}", fix) from None
    return numbers
