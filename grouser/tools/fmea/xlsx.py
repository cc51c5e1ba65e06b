"""Worksheets as Excel files. Text is written as text, whatever it begins with."""

import io
import re
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Final
from xml.parsers import expat

import openpyxl
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import range_boundaries

from grouser.common.errors import BadInput
from grouser.common.files import read_bytes
from grouser.common.safe_csv import Cell
from grouser.common.tables import HEADER_WITHIN, MAX_COLUMNS
from grouser.tools.fmea.worksheet import PRIORITIES, REQUIRED, Line, refuse_huge, required_among

MAX_TEXT: Final = 32767
"""Excel's limit for a cell."""
MAX_BYTES: Final = 50_000_000
"""Packed or unpacked; and the text of all cells, in which one string may stand many times."""
MAX_ELEMENTS: Final = 1_000_000
"""Of XML, in all parts. A cell takes two, and each cell of a merged or linked range counts."""

COLOURS: Final = {"H": "F4A6A0", "M": "FDEEC8", "L": "D9F0E1", "yes": "D6E6F5"}

_UNFIT: Final = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_ESCAPE: Final = re.compile(r"_x(00[01][0-9A-F]|005F|FFF[EF])_")
"""XML cannot hold these characters, so the format spells them out."""


def as_xlsx(sheets: Mapping[str, Sequence[Sequence[Cell]]], path: Path) -> bytes:
    """Each sheet's first row is its headings. `path` is for errors."""
    book: Any = openpyxl.Workbook()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for across, column in enumerate(zip(*table, strict=True), 1):
            for down, value in enumerate(column, 1):
                cell = sheet.cell(down, across)
                _put(cell, value, path)
                if down == 1:
                    cell.font = Font(bold=True)
                elif column[0] in (*PRIORITIES, "measured") and value in COLOURS:
                    cell.fill = PatternFill("solid", fgColor=COLOURS[str(value)])
            longest = max((len(str(value or "")) for value in column[1:]), default=0)
            width = max(min(longest, 36), len(str(column[0])) + 2) + 2
            sheet.column_dimensions[cell.column_letter].width = width
        sheet.freeze_panes, sheet.auto_filter.ref = "D2", sheet.dimensions
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _put(cell: Any, value: Cell, path: Path) -> None:
    cell.alignment = Alignment(vertical="top", wrap_text=True)
    if not isinstance(value, str):
        cell.value = value
    elif value:
        text = _UNFIT.sub(lambda found: f"_x{ord(found[0]):04X}_", value)
        if len(text) > MAX_TEXT:
            cause = f"the text for {cell.coordinate} is longer than Excel allows"
            raise BadInput(path, cause, "Shorten it, or write CSV.")
        cell.value = text
        cell.data_type = "s"
        cell.quotePrefix = text[0] in "=+-@"  # so it stays text after an edit


def read_xlsx(path: Path) -> list[list[Line]]:
    """Each visible sheet that has the required headings, from those down; or else the nearest."""
    content = read_bytes(path, MAX_BYTES)
    try:
        _refuse_huge_archive(path, content)
        with warnings.catch_warnings(action="ignore"):  # about styles that it does not know
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), data_only=only)
                for only in (True, False)
            )
    except BadInput:
        raise
    except Exception:  # a damaged archive fails in many ways
        raise BadInput(path, "not an Excel workbook", "Save it as .xlsx or .csv.") from None
    tops = [
        (sheet, min(sheet.max_row, HEADER_WITHIN), min(sheet.max_column, MAX_COLUMNS))
        for sheet in values.worksheets
        if sheet.sheet_state == "visible"
    ]
    if sum(rows * columns for _, rows, columns in tops) > MAX_ELEMENTS:
        raise _too_large(path, "its sheets are too many and too wide")
    headers = []
    for sheet, rows, columns in tops:
        ranks = [*map(required_among, sheet.iter_rows(1, rows, 1, columns, values_only=True))]
        if ranks:
            headers.append((max(ranks), sheet, ranks.index(max(ranks)) + 1))
    if not headers:
        raise BadInput(path, "it has no cells", "Give a workbook that holds the worksheet.")
    whole = [header for header in headers if header[0] == len(REQUIRED)]
    chosen = whole or [max(headers, key=lambda header: header[0])]
    sheets = [sheet for _, sheet, _ in chosen]
    height, width = sum(s.max_row for s in sheets), max(s.max_column for s in sheets)
    refuse_huge(f"{path}: sheet {sheets[0].title}", height, width)
    cells = (value for sheet in sheets for row in sheet.values for value in row)
    if sum(len(value) for value in cells if isinstance(value, str)) > MAX_BYTES:
        raise _too_large(path, f"its cells hold more than {MAX_BYTES:,} characters")
    return [_lines(path, sheet, formulas[sheet.title], first) for _, sheet, first in chosen]


def _too_large(path: Path, cause: str) -> BadInput:
    return BadInput(path, cause, "Copy the worksheet's cells alone into a new workbook.")


def _refuse_huge_archive(path: Path, content: bytes) -> None:
    """Before the library makes an object of every element, and of every cell in a range."""
    elements = 0

    def count(name: str, attributes: dict[str, str]) -> None:
        nonlocal elements
        elements += 1
        if name.endswith(("mergeCell", "hyperlink", "comment")) and "ref" in attributes:
            left, top, right, bottom = range_boundaries(attributes["ref"])
            across, down = (right or 2**14) - (left or 1), (bottom or 2**20) - (top or 1)
            elements += (abs(across) + 1) * (abs(down) + 1)
        if elements > MAX_ELEMENTS:
            raise _too_large(path, f"it has more than {MAX_ELEMENTS:,} cells and other parts")

    def refuse_entity(*_: object) -> None:
        raise ValueError("no spreadsheet declares entities, which can expand without end")

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
            raise _too_large(path, f"it unpacks to more than {MAX_BYTES:,} bytes")
        for part in archive.infolist():
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("only these two are unpacked a little at a time")
            parser = expat.ParserCreate()
            parser.StartElementHandler, parser.EntityDeclHandler = count, refuse_entity
            with archive.open(part) as file, suppress(expat.ExpatError):  # a picture, say
                parser.Parse(file.read(part.file_size), True)


def _lines(path: Path, sheet: Any, formulas: Any, first: int) -> list[Line]:
    merged_down = {
        (down, area.min_col): sheet.cell(area.min_row, area.min_col).value
        for area in sheet.merged_cells.ranges
        if area.min_row > first
        for down in range(area.min_row, area.max_row + 1)
    }
    lines = []
    for down, row in enumerate(sheet.iter_rows(min_row=first), first):
        place, cells = f"{path}: sheet {sheet.title}, row {down}", []
        for across, cell in enumerate(row, 1):
            never_worked_out = cell.value is None and cell.data_type == "n"
            if never_worked_out and formulas.cell(down, across).data_type == "f":
                cause = f"the formula in {cell.coordinate} has no stored value"
                raise BadInput(place, cause, "Open the file in a spreadsheet, and save it.")
            cells.append(_plain(merged_down.get((down, across), cell.value)))
        lines.append(Line(place, cells))
    return lines


def _plain(value: object) -> Cell:
    if isinstance(value, str):
        return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), value.strip())
    if value is None or isinstance(value, int | float):
        return value
    return str(value).removesuffix(" 00:00:00")
