"""Reads a worksheet from CSV or xlsx, and writes one as those or as HTML."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Final

from grouser.common import units
from grouser.common.errors import BadInput
from grouser.common.files import read_decoded, save
from grouser.common.safe_csv import as_csv, unguard
from grouser.common.tables import MAX_BYTES, is_comment, read_records
from grouser.supervisor.mission.lookup import find
from grouser.supervisor.report.templates import render
from grouser.tools.fmea import worksheet
from grouser.tools.fmea.worksheet import Line, Row
from grouser.tools.fmea.xlsx import as_xlsx, read_xlsx

SUFFIXES: Final = (".csv", ".xlsx", ".html")
WORKBOOKS: Final = (".xlsx", ".xlsm", ".xls", ".ods")
"""The last two are only told to be saved as .xlsx."""


def find_worksheet(name: str) -> Path:
    """A bare name such as `ardito` is a bundled worksheet."""
    return find(name, ["fmea"])


def read_worksheet(path: Path) -> list[Row]:
    """Raises `BadInput`."""
    if path.suffix.lower() in WORKBOOKS:
        return worksheet.parse(*read_xlsx(path))
    lines, widest = [], 0
    for line, cells in read_records(path, worksheet.required_among):
        lines.append(Line(f"{path}:{line}", [*map(unguard, cells)]))
        worksheet.refuse_huge(path, len(lines), widest := max(widest, len(cells)))
    header, *rows = lines
    if rows and units.of_row([str(cell) for cell in rows[0].cells]):
        del rows[0]
    names = [worksheet.column_of(cell) for cell in header.cells]
    return worksheet.parse([header, *(row for row in rows if not _is_remark(names, row))])


def _is_remark(names: list[str], line: Line) -> bool:
    """A row that begins with `# ` is one, unless that is its id and it is rated."""
    cells = dict(zip(names, line.cells, strict=False))
    rated = names[0] not in worksheet.REQUIRED and all(map(cells.get, worksheet.REQUIRED))
    return is_comment(f"{line.cells[0]}\n") and not rated


def guessed_text(path: Path) -> str | None:
    """The first word beyond ASCII of a CSV file that is not Unicode, as it has been read."""
    if path.suffix.lower() in WORKBOOKS or not path.is_file():
        return None
    text, code_page = read_decoded(path, MAX_BYTES)
    words = text.replace(",", " ").replace(";", " ").split() if code_page != "known" else ()
    return next((word for word in words if not word.isascii()), None)


def write_worksheet(
    rows: Sequence[Row], title: str, outs: Sequence[Path], source: Path
) -> list[Path]:
    """Returns the files written. CSV has no sheets, so the interaction table goes beside it."""
    contents: dict[Path, bytes] = {}
    measured = [row for row in rows if row.measured]
    for path in outs:
        match path.suffix.lower():
            case ".csv":
                contents[path] = as_csv(worksheet.as_table(rows))
                if measured:
                    beside = path.with_stem(f"{path.stem}-interaction")
                    contents[beside] = as_csv(worksheet.interaction_table(rows))
            case ".xlsx":
                second = {"Interaction": worksheet.interaction_table(rows)} if measured else {}
                contents[path] = as_xlsx({"FMEA": worksheet.as_table(rows), **second}, path)
            case ".html":
                contents[path] = _as_page(rows, title)
            case _:
                fix = f"End its name with one of {', '.join(SUFFIXES)}."
                raise BadInput(path, "its format cannot be told from its name", fix)
    for path in contents:
        if path.exists() and path.samefile(source):
            cause = "it is the worksheet being read, whose formatting and notes would be lost"
            raise BadInput(path, cause, "Give --out another name.")
    for path, content in contents.items():
        save(path, content)
    return list(contents)


def _as_page(rows: Sequence[Row], title: str) -> bytes:
    systems = [(name, [*own]) for name, own in groupby(rows, lambda row: row.system)]
    numbers = {id(row): number for number, row in enumerate(rows)}
    page = Path(__file__).with_name("page.html")
    return render(page, title=title, rows=rows, systems=systems, anchor=lambda r: numbers[id(r)])
