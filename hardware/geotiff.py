"""Elevation from a GeoTIFF."""

import logging
from pathlib import Path
from typing import Any, Final

import numpy as np
import tifffile
from numpy.typing import NDArray

from grouser.bus.errors import BadInput
from grouser.bus.files import unreadable
from grouser.hardware.terrain import Terrain

MAX_SAMPLES: Final = 200_000_000

_PIXEL_SCALE, _TIEPOINT, _TRANSFORMATION, _GEO_KEYS, _NODATA = 33550, 33922, 34264, 34735, 42113
_MODEL_TYPE, _GEOGRAPHIC = 1024, 2
_RASTER_TYPE, _PIXEL_IS_POINT = 1025, 2
_LINEAR_UNITS, _VERTICAL_UNITS, _METRE = 3076, 4099, 9001
_REPROJECT: Final = "Reproject it to a north-up grid in metres, for example with gdalwarp."

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # we report damage ourselves


def read_geotiff(path: Path) -> Terrain:
    """The first band as heights in metres. A file with a scale but no origin is centred on 0, 0."""
    raster, tags = _read(path)
    directory = tags.get(_GEO_KEYS, ())
    keys = {directory[i]: directory[i + 3] for i in range(4, len(directory) - 3, 4)}
    if keys.get(_MODEL_TYPE) == _GEOGRAPHIC:
        raise BadInput(path, "its coordinates are latitude and longitude", _REPROJECT)
    if {keys.get(_LINEAR_UNITS, _METRE), keys.get(_VERTICAL_UNITS, _METRE)} != {_METRE}:
        raise BadInput(path, "its unit of length is not the metre", _REPROJECT)

    dx, dy, corner = _placement(path, tags)
    heights = _heights(path, raster, tags.get(_NODATA))
    if dy > 0:  # the usual order, with the first row in the north
        heights = heights[::-1].copy()
    if corner is None:
        return Terrain.centred(heights, dx, abs(dy))
    to_centre = 0.0 if keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT else 0.5
    first_y = corner[1] - to_centre * dy
    south = min(first_y, first_y - (len(heights) - 1) * dy)
    return Terrain(heights, corner[0] + to_centre * dx, south, dx, abs(dy))


def _read(path: Path) -> tuple[NDArray[Any], dict[int, Any]]:
    try:
        with tifffile.TiffFile(path) as file:
            page = file.pages.first
            if page.size > MAX_SAMPLES:
                raise BadInput(path, f"more than {MAX_SAMPLES:,} values", "Crop or resample it.")
            first_band = tuple(slice(None) if axis in "YX" else 0 for axis in page.axes)
            return page.asarray()[first_band], {tag.code: tag.value for tag in page.tags}
    except BadInput:
        raise
    except OSError as error:
        raise unreadable(path, error) from None
    except Exception as error:  # each codec has its own errors
        cause = f"not a readable GeoTIFF ({error})"
        raise BadInput(path, cause, "Export the elevation as a GeoTIFF.") from None


def _placement(path: Path, tags: dict[int, Any]) -> tuple[float, float, tuple[float, float] | None]:
    """A column's step east, a row's step south, and where the raster begins."""
    if _TRANSFORMATION in tags:
        dx, skew_x, _, x, skew_y, step_north, _, y = tags[_TRANSFORMATION][:8]
        if skew_x or skew_y:
            raise BadInput(path, "its grid is rotated", _REPROJECT)
        dy, corner = -step_north, (x, y)
    elif _PIXEL_SCALE in tags:
        dx, dy = tags[_PIXEL_SCALE][:2]
        corner = None
        if _TIEPOINT in tags:
            column, row, _, x, y = tags[_TIEPOINT][:5]
            corner = (x - column * dx, y + row * dy)
    else:
        fix = "Georeference it, for example with gdal_translate -a_ullr."
        raise BadInput(path, "it does not say how large its cells are", fix)
    if not (0 < dx < 1e6 and 0 < abs(dy) < 1e6):
        raise BadInput(path, f"its cells measure {dx:g} by {dy:g}", _REPROJECT)
    return dx, dy, corner


def _heights(path: Path, raster: NDArray[Any], nodata: str | None) -> NDArray[np.float64]:
    heights = raster.astype(np.float64)
    unknown = ~np.isfinite(heights)
    if nodata is not None:
        try:
            marker = float(nodata.replace(",", "."))
        except ValueError:
            raise BadInput(path, f'its nodata value is "{nodata}"', "Make it a number.") from None
        with np.errstate(over="ignore"):
            unknown |= raster == marker  # in the file's own precision
    heights[unknown] = np.nan
    if min(heights.shape) < 2 or unknown.all():
        raise BadInput(path, "it holds no ground", "Give a grid of at least 2 by 2 known heights.")
    return heights
