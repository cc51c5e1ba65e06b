"""Reads text maps: a bare grid of heights, an ESRI ASCII grid, or a list of x, y and z."""

import re
from pathlib import Path
from typing import Final

import numpy as np

from grouser.common import cell_parsing
from grouser.common.errors import BadInput
from grouser.common.files import read_text
from grouser.hardware.maps.cloud import AXES
from grouser.hardware.maps.grid import Heights, known_heights, placed, refuse_huge
from grouser.hardware.maps.number_rows import NumberRows, read_number_rows
from grouser.hardware.maps.scale import Scale
from grouser.hardware.terrain import Terrain

MIN_LISTED_POINTS: Final = 10
"""Three unnamed columns with at least this many rows are points, not a strip of ground."""
MAX_POINT_FIELDS: Final = 10
UNLIKE: Final = 2.0
"""Metres. Three heights in a row seldom differ by more; a point's x, y and z mostly do."""

_MAX_PROJECTION_BYTES: Final = 64_000
_PAIR: Final = re.compile(r'[\s"]*+(\w++)[\s,;"]++([^\s,;"]++(?:,[^\s,;"]++)?)[\s,;"]*')


def read_text_map(path: Path, scale: Scale) -> Terrain:
    """A grid's first row is its northern edge, as in a picture."""
    rows = read_number_rows(path)
    header = {pair[1].lower(): pair[2] for pair in map(_PAIR.fullmatch, rows.above) if pair}
    if "ncols" in header:
        return _esri(path, rows, header, scale)
    grid = rows.grid()
    if _lists_points(path, rows, grid):
        from grouser.hardware.maps.gridding import grid_points

        return grid_points(path, grid[:, : len(AXES)], scale.cell)
    cell = scale.need_cell(path)
    return placed(path, known_heights(grid[::-1]), cell, cell)


def _lists_points(path: Path, rows: NumberRows, grid: Heights) -> bool:
    length, width = map(int, grid.shape)
    names = rows.names
    if names == list(AXES):
        return True
    numbered = all(re.fullmatch(r"[a-z_]+\d+", name) for name in names)  # V1, V2 name nothing
    if len(names) == width and not numbered:
        cause = f"it is a table of {', '.join(repr(name[:20]) for name in names[:4])}"
        raise BadInput(path, cause, "Give a grid of heights, or columns x, y and z in metres.")
    if path.suffix.lower() == ".xyz":
        return width >= len(AXES)
    narrow = width > len(AXES) and length >= MIN_LISTED_POINTS * width and width <= MAX_POINT_FIELDS
    if narrow and np.mean(np.ptp(known_heights(grid[:, : len(AXES)]), axis=1) > UNLIKE) > 0.5:
        cause = f"its {width} unnamed columns look like points, and not like a grid of heights"
        raise BadInput(path, cause, "Name the file .xyz; or if it is a grid, save it as ESRI's.")
    return width == len(AXES) and length >= MIN_LISTED_POINTS


def _esri(path: Path, rows: NumberRows, header: dict[str, str], scale: Scale) -> Terrain:
    def number(*keys: str) -> float:
        key = next((key for key in keys if key in header), None)
        try:
            return float(header[key or ""].replace(",", "."))
        except (KeyError, ValueError):
            cause = f"its header gives no number for {key or keys[0]}"
            raise BadInput(path, cause, "Export the ASCII grid again.") from None

    height, width = number("nrows"), number("ncols")
    if not (height.is_integer() and width.is_integer() and min(height, width) > 0):
        raise BadInput(path, f"it claims {width:g} by {height:g} cells", "Mend ncols and nrows.")
    refuse_huge(path, int(height), int(width))
    if len(rows.values) != height * width:  # a row may be wrapped over several lines
        cause = f"{len(rows.values):,} heights for {width:g} by {height:g} cells"
        raise BadInput(path, cause, "Check that the file is whole.")
    dx, dy = number("cellsize", "dx"), number("cellsize", "dy")
    _refuse_other_units(path)
    scale.refuse_other_cell(path, dx, dy)
    x = number("xllcorner", "xllcenter") + ("xllcorner" in header) * dx / 2
    y = number("yllcorner", "yllcenter") + ("yllcorner" in header) * dy / 2
    marked = header.get("nodata_value", "").lower() not in cell_parsing.NO_VALUE
    grid = np.reshape(rows.values, (int(height), int(width)))[::-1]
    nodata = number("nodata_value") if marked else None
    return placed(path, known_heights(grid, nodata), dx, dy, (x, y))


def _refuse_other_units(path: Path) -> None:
    """An ASCII grid's units stand in the .prj file beside it, if anywhere."""
    if (projection := path.with_suffix(".prj")).is_file():
        text = read_text(projection, _MAX_PROJECTION_BYTES).lstrip().upper()
        if text.startswith("GEOG") or re.search(r"FOOT|FEET|PROJECTION\s+GEOGRAPHIC", text):
            fix = "Reproject it to a grid in metres, for example with gdalwarp."
            raise BadInput(path, f"{projection.name} says that its unit is not the metre", fix)
