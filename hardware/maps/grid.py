"""Checks on any map's height grid: a bounded size, a sane origin, and some known ground."""

from pathlib import Path
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from grouser.common.errors import BadInput
from grouser.hardware.maps.scale import MAX_CELL, MAX_COORDINATE, MIN_CELL
from grouser.hardware.terrain import Terrain

MAX_CELLS: Final = 50_000_000
MAX_FILE_BYTES: Final = 400_000_000
"""For a file that is read whole."""

NODATA_MARKERS: Final = (-9999, -32767, -32768, -99999, -999999)
"""Used for "unknown" without being declared, and below the lowest ground of Earth, Moon or Mars."""

Heights = NDArray[np.float64]


def refuse_huge(path: Path, rows: int, columns: int, fix: str = "Crop or resample it.") -> None:
    """Called with the size that a header claims, before any memory is set aside."""
    if rows * columns > MAX_CELLS:
        raise BadInput(path, f"{columns:,} by {rows:,} cells are more than {MAX_CELLS:,}", fix)


def refuse_odd_placement(path: Path, dx: float, dy: float, x: float, y: float) -> None:
    if not (MIN_CELL <= dx <= MAX_CELL and MIN_CELL <= dy <= MAX_CELL):
        raise BadInput(path, f"its cells measure {dx:g} by {dy:g}", "Give their size in metres.")
    if not (abs(x) <= MAX_COORDINATE and abs(y) <= MAX_COORDINATE):
        raise BadInput(path, f"its origin is {x:g}, {y:g}", "Give it in metres.")


def known_heights(raster: NDArray[Any], nodata: float | None = None) -> Heights:
    """A copy with NaN wherever the value is `nodata`, a usual marker, or no height at all."""
    with np.errstate(over="ignore", invalid="ignore"):
        heights = raster.astype(np.float64, order="C")
        unknown = (heights > MAX_COORDINATE) | (heights < -MAX_COORDINATE)
        if nodata is not None:
            unknown |= raster == nodata  # in the file's own precision
        for marker in NODATA_MARKERS:
            unknown |= heights == marker
    heights[unknown] = np.nan
    return heights


def placed(
    path: Path, heights: Heights, dx: float, dy: float, first: tuple[float, float] | None = None
) -> Terrain:
    """Rows run north from the cell whose centre is `first`. Without one, the middle is 0, 0."""
    refuse_odd_placement(path, dx, dy, *(first or (0, 0)))
    if min(heights.shape) < 2 or np.isnan(heights).all():
        raise BadInput(path, "it holds no ground", "Give a grid of at least 2 by 2 known heights.")
    return Terrain(heights, *first, dx, dy) if first else Terrain.centred(heights, dx, dy)
