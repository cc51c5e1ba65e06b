"""An FMEA worksheet: its rows, and the table of cells that a file holds."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Final, NamedTuple

from msgspec import Struct
from msgspec.structs import asdict

from grouser.common.cell_parsing import NO_VALUE
from grouser.common.cell_parsing import number as read_number
from grouser.common.errors import BadInput
from grouser.common.safe_csv import Cell
from grouser.common.stored import require_version
from grouser.common.tables import column_name
from grouser.tools.fmea.priority import Priority, action_priority

VERSION: Final = 1
MAX_CELLS: Final = 1_000_000
"""As it would be written, with all our columns. The bundled worksheet has about 3,000."""


class Measured(Struct, frozen=True, kw_only=True):
    """The worst of a row's cases, before and after mitigation. Times are None for never."""

    campaign: str = ""
    cases: int
    severity_before: int
    detection_before: int
    severity_after: int
    detection_after: int
    effect_before: str = ""
    effect_after: str = ""
    named_in: float | None = None
    safe_in: float | None = None
    software_trigger: str = ""
    software_action: str = ""
    adverse_effect: str = ""


class Row(Struct, frozen=True, kw_only=True):
    """One way in which an item fails. The three ratings are its author's, and are never changed.
    `other` holds the user's own columns."""

    id: str = ""
    system: str = ""
    item: str
    function: str = ""
    failure_mode: str
    cause: str = ""
    effect: str = ""
    severity: int
    occurrence: int
    detection: int
    control: str = ""
    action: str = ""
    target_priority: str = ""
    injected_as: str = ""
    source: str = ""
    measured: Measured | None = None
    other: dict[str, Cell] = {}

    @property
    def priority(self) -> Priority:
        return action_priority(self.severity, self.occurrence, self.detection)

    @property
    def priority_before(self) -> Priority | None:
        m = self.measured
        return (
            action_priority(m.severity_before, self.occurrence, m.detection_before) if m else None
        )

    @property
    def priority_after(self) -> Priority | None:
        m = self.measured
        return action_priority(m.severity_after, self.occurrence, m.detection_after) if m else None

    def cells(self) -> dict[str, Cell]:
        known = asdict(self) | (asdict(self.measured) if self.measured else {})
        known |= {name: getattr(self, name) for name in PRIORITIES}
        known |= {"measured": "yes" if self.measured else "no", "version": VERSION}
        return {name: known.get(name) for name in COLUMNS} | self.other


PRIORITIES: Final = ("priority", "priority_before", "priority_after")
"""Columns that are worked out afresh, whatever a file says."""

COLUMNS: Final = (
    *("id", "system", "item", "function", "failure_mode", "cause", "effect"),
    *("severity", "occurrence", "detection", "priority", "control", "action", "target_priority"),
    *("injected_as", "measured", "campaign", "cases"),
    *("severity_before", "detection_before", "priority_before", "effect_before"),
    *("severity_after", "detection_after", "priority_after", "effect_after"),
    *("named_in", "safe_in", "software_trigger", "software_action", "adverse_effect"),
    *("source", "version"),
)

INTERACTION: Final = (
    *("id", "item", "failure_mode", "software_trigger", "software_action", "named_in", "safe_in"),
    *("effect_before", "effect_after", "adverse_effect"),
)
"""The hardware-software interaction table, after ECSS-Q-ST-30-02C as Sini et al. 2022 use it."""

REQUIRED: Final = ("item", "failure_mode", "severity", "occurrence", "detection")

SYNONYMS: Final = {
    "s": "severity",
    "o": "occurrence",
    "d": "detection",
    "ap": "priority",
    "action_priority": "priority",
    "component": "item",
    "failure_cause": "cause",
    "failure_effect": "effect",
}


class Line(NamedTuple):
    """A row of a file's cells, and where it is."""

    place: str
    cells: Sequence[Cell]


def column_of(heading: Cell) -> str:
    """`Failure Mode` is `failure_mode`, and `Occurrence (O)` is `occurrence`."""
    name = column_name(str(heading or ""))
    if (full := SYNONYMS.get(name[-2:-1])) and name.replace("_", "") == f"{full}({name[-2]})":
        return full
    return SYNONYMS.get(name, name)


def required_among(headings: Iterable[object]) -> int:
    """How many of the required columns a row names."""
    return len({column_of(str(heading)[:100]) for heading in headings if heading} & set(REQUIRED))


def as_table(rows: Sequence[Row]) -> list[list[Cell]]:
    header = list(dict.fromkeys([*COLUMNS, *(name for row in rows for name in row.other)]))
    return [[*header], *([*map(row.cells().get, header)] for row in rows)]


def interaction_table(rows: Sequence[Row]) -> list[list[Cell]]:
    measured = (row.cells() for row in rows if row.measured)
    return [[*INTERACTION], *([cells[name] for name in INTERACTION] for cells in measured)]


def refuse_huge(place: object, rows: int, columns: int) -> None:
    if rows * max(columns, len(COLUMNS)) > MAX_CELLS:
        cause = f"{rows:,} rows of {columns:,} columns are too many for a worksheet"
        raise BadInput(place, cause, "Split it, or delete the unused rows and columns.")


def parse(*sheets: Sequence[Line]) -> list[Row]:
    """Each sheet begins with its headings. Raises `BadInput`."""
    if rows := [row for header, *lines in sheets for row in _rows(header, lines)]:
        return rows
    raise BadInput(sheets[0][0].place, "there is no row under the headings", "Add one.")


def _rows(header: Line, lines: Sequence[Line]) -> list[Row]:
    names = [
        column_of(cell) if column_of(cell) in COLUMNS else str(cell or "").strip()
        for cell in header.cells
    ]
    for name in names:
        if name and names.count(name) > 1:
            raise BadInput(header.place, f'two columns are "{name}"', "Rename one.")
    if missing := [name for name in REQUIRED if name not in names]:
        fix = f"A worksheet needs the headings {', '.join(REQUIRED)}."
        raise BadInput(header.place, f'there is no column "{missing[0]}"', fix)
    return [_row(line.place, dict(_named(names, line))) for line in lines if _filled(*line.cells)]


def _filled(*cells: Cell) -> bool:
    return any(cell is not None and str(cell).strip() for cell in cells)


def _named(names: Sequence[str], line: Line) -> Iterator[tuple[str, Cell]]:
    for index, cell in enumerate(line.cells):
        if index < len(names) and names[index]:
            yield names[index], None if cell == "" else cell
        elif _filled(cell):
            cause = f'"{cell}" is in column {index + 1}, which has no heading'
            raise BadInput(line.place, cause, "Give it one; or in CSV, put the text in quotes.")


def _row(place: str, cells: dict[str, Cell]) -> Row:
    def number(name: str, most: float, *, whole: bool = True) -> float:
        text = str(cells.get(name) if _filled(cells.get(name)) else "").strip()
        try:
            value = read_number(text, {"," if "," in text else "."})
        except ValueError:
            value = math.nan
        if not (whole <= value <= most and (value.is_integer() or not whole)):
            wanted = f"a whole number from 1{' to 10' * (most == 10)}" if whole else "seconds"
            cause = f'{name} is "{text}"' if text else f"{name} is empty"
            raise BadInput(place, cause, f"Give {wanted}.")
        return int(value) if whole else value

    def fields(kind: type[Struct]) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for name, hint in kind.__annotations__.items():
            if hint is str:
                values[name] = "" if cells.get(name) is None else str(cells[name])
            elif hint is int:
                values[name] = number(name, 1e9 if name == "cases" else 10)
            elif hint == float | None and str(cells.get(name)).strip().lower() not in NO_VALUE:
                values[name] = number(name, 1e9, whole=False)
        return values

    if _filled(cells.get("version")):
        try:
            require_version(place, number("version", 1e9), VERSION)
        except BadInput as error:
            fix = f"{error.fix} If the column is your own, rename it."
            raise BadInput(place, error.cause, fix) from None
    for name in ("item", "failure_mode"):
        if not _filled(cells.get(name)):
            raise BadInput(place, f"{name} is empty", "Fill it in on every row.")
    mark = str(cells.get("measured") or "no").strip().lower()
    if mark not in ("yes", "no"):
        raise BadInput(place, f'measured is "{mark}"', 'Give "yes" or "no", or rename the column.')
    if mark == "no" and (stray := [n for n in Measured.__struct_fields__ if _filled(cells.get(n))]):
        fix = f"Empty it: {stray[0]} is for what a campaign measures. Or rename the column."
        raise BadInput(place, f"the row is not measured, but has {stray[0]}", fix)
    return Row(
        **fields(Row),
        measured=Measured(**fields(Measured)) if mark == "yes" else None,
        other={name: cell for name, cell in cells.items() if name not in COLUMNS},
    )
