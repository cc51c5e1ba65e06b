"""A map's cell size, height range and band, as the user states them where the file does not."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from grouser.common.errors import BadInput

MIN_CELL: Final = 1e-4
MAX_CELL: Final = 1e6
MAX_COORDINATE: Final = 1e8
"""Metres, for places and heights: beyond any planet's grid, and beyond its radius."""

_CELL: Final = "--cell (world.cell in a mission)"
_HEIGHTS: Final = "--heights (world.heights in a mission)"
_BAND: Final = "--band (world.band in a mission)"
_ROUNDING: Final = 0.01  # a stated cell this near to the file's own is the same, typed short


@dataclass(frozen=True)
class Scale:
    cell: float | None = None
    """The side of a cell, in metres."""
    heights: tuple[float, float] | None = None
    """What an image's black and white stand for, in metres."""
    band: int = 1

    def __post_init__(self) -> None:
        if self.cell is not None and not MIN_CELL <= self.cell <= MAX_CELL:
            fix = f"Give {MIN_CELL:g} to {MAX_CELL:,.0f} metres."
            raise BadInput(_CELL, f"{self.cell:g} is no size for a cell", fix)
        if self.heights is not None:
            black, white = self.heights
            if not 0 < abs(white - black) < MAX_COORDINATE or abs(black) > MAX_COORDINATE:
                fix = "Give two different heights in metres, black's and then white's."
                raise BadInput(_HEIGHTS, f"{black:g} to {white:g} is no range of heights", fix)

    def need_cell(self, path: Path) -> float:
        if self.cell is None:
            fix = f"State it in metres with {_CELL}."
            raise BadInput(path, "it does not say how large its cells are", fix)
        return self.cell

    def need_both(self, path: Path) -> tuple[float, float, float]:
        """The cell, and the heights of black and of white."""
        if self.heights is None:
            cause = "it does not say what heights black and white stand for"
            fix = f"State them in metres as LOW,HIGH with {_HEIGHTS}"
            if self.cell is None:
                cause += ", nor how large its cells are"
                fix += f", and the cell's side with {_CELL}"
            raise BadInput(path, cause, f"{fix}.")
        return self.need_cell(path), *self.heights

    def refuse_other_cell(self, path: Path, dx: float, dy: float) -> None:
        if self.cell and not all(math.isclose(self.cell, d, rel_tol=_ROUNDING) for d in (dx, dy)):
            cause = f"its cells measure {dx:g} by {dy:g} m, not {self.cell:g}"
            raise BadInput(path, cause, f"Leave out {_CELL}.")

    def refuse_heights(self, path: Path, why: str = "it gives its heights in metres") -> None:
        if self.heights is not None:
            raise BadInput(path, why, f"Leave out {_HEIGHTS}.")

    def refuse_band(self, path: Path, bands: int) -> None:
        """Unless the band is among the file's."""
        if not 1 <= self.band <= bands:
            fix = f"Choose 1 to {bands} with {_BAND}." if bands > 1 else f"Leave out {_BAND}."
            raise BadInput(path, f"it has no band {self.band}", fix)


UNSTATED: Final = Scale()
