"""Reads elevation from a GeoTIFF."""

import logging
import math
from itertools import islice
from pathlib import Path
from typing import Any, Final
from xml.etree import ElementTree

import imagecodecs
import numpy as np
import tifffile
from numpy.typing import NDArray

from grouser.common.errors import BadInput
from grouser.common.files import unreadable
from grouser.hardware.maps.grid import Heights, known_heights, placed, refuse_huge
from grouser.hardware.maps.scale import UNSTATED, Scale
from grouser.hardware.terrain import Terrain

MAX_DECODED_BYTES: Final = 800_000_000
"""All bands together."""

_PIXEL_SCALE, _TIEPOINT, _TRANSFORMATION, _GEO_KEYS = 33550, 33922, 34264, 34735
_GDAL_METADATA, _NODATA = 42112, 42113
_MODEL_TYPE, _GEOGRAPHIC = 1024, 2
_RASTER_TYPE, _PIXEL_IS_POINT = 1025, 2
_LINEAR_UNITS, _VERTICAL_UNITS, _METRE = 3076, 4099, 9001
_SYSTEMS, _USER_DEFINED = (3072, 4096), 32767
_MOST_IMAGES: Final = 64
"""That are looked through for a mask, which may follow the overviews."""
_METRE_NAMES: Final = ("", "m", "metre", "metres", "meter", "meters")
_REPROJECT: Final = "Reproject it to a north-up grid in metres, for example with gdalwarp."

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # we report damage ourselves


def read_geotiff(path: Path, scale: Scale = UNSTATED) -> Terrain:
    """One band as heights in metres. A file with no origin is centred on 0, 0."""
    try:
        with tifffile.TiffFile(path) as file:
            return _terrain(path, file, scale)
    except BadInput:
        raise
    except Exception as error:  # each codec has its own errors, and a damaged tag any type
        if isinstance(error, OSError) and error.filename:
            raise unreadable(path, error) from None
        cause = f"not a readable GeoTIFF ({str(error)[:100]})"
        raise BadInput(path, cause, "Export the elevation as a GeoTIFF.") from None


def _terrain(path: Path, file: tifffile.TiffFile, scale: Scale) -> Terrain:
    page = file.pages.first
    tags = {tag.code: tag.value for tag in page.tags}
    directory = tags.get(_GEO_KEYS, ())
    keys = {directory[i]: directory[i + 3] for i in range(4, len(directory) - 3, 4)}
    if keys.get(_MODEL_TYPE) == _GEOGRAPHIC:
        raise BadInput(path, "its coordinates are latitude and longitude", _REPROJECT)
    if {keys.get(_LINEAR_UNITS, _METRE), keys.get(_VERTICAL_UNITS, _METRE)} != {_METRE}:
        raise BadInput(path, "its unit of length is not the metre", _REPROJECT)
    scale.refuse_band(path, page.samplesperpixel)

    raster = _band(path, page, scale.band)
    gain, offset = _to_metres(path, page, tags, scale)
    dx, dy, corner = _placement(path, tags, scale)
    if codes := [keys[key] for key in _SYSTEMS if 0 < keys.get(key, 0) < _USER_DEFINED]:
        from grouser.hardware.maps.projection import distortion

        if cause := distortion(codes, corner):
            raise BadInput(path, cause, _REPROJECT)
    order = slice(None, None, -1 if dy > 0 else 1)  # usually the first row is in the north
    heights = known_heights(raster[order], _nodata(path, tags))
    _mask(path, file, scale.band, heights[order])
    heights *= gain
    heights += offset
    if corner is None:
        return placed(path, heights, dx, abs(dy))
    to_centre = 0.0 if keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT else 0.5
    first_y = corner[1] - to_centre * dy
    south = min(first_y, first_y - (len(heights) - 1) * dy)
    return placed(path, heights, dx, abs(dy), (corner[0] + to_centre * dx, south))


def _band(path: Path, page: tifffile.TiffPage, band: int) -> NDArray[Any]:
    refuse_huge(path, page.imagelength, page.imagewidth)
    if page.dtype is None or page.dtype.kind == "c":
        raise ValueError("its values are not real numbers")
    if max(page.size, math.prod(page.chunks)) * page.dtype.itemsize > MAX_DECODED_BYTES:
        cause = f"it unpacks to more than {MAX_DECODED_BYTES:,} bytes"
        raise BadInput(path, cause, "Crop it, or export the one band.")
    ends = [at + size for at, size in zip(page.dataoffsets, page.databytecounts, strict=True)]
    if len(ends) < math.prod(page.chunked) or max(ends) > page.parent.filehandle.size:
        raise ValueError("it is cut short")  # the library would fill the rest with zeros
    if page.dtype.kind == "f":
        page.nodata = np.nan  # for the tiles that a sparse file leaves out
    index: dict[str, Any] = {"Y": slice(None), "X": slice(None), "S": band - 1}
    return np.asarray(page.asarray()[tuple(index.get(axis, 0) for axis in page.axes)])


def _mask(path: Path, file: tifffile.TiffFile, band: int, heights: Heights) -> None:
    """Makes unknown what is left out by an alpha band, by LERC, or by GDAL's mask: another image
    in the file, or a file beside it."""
    page = file.pages.first
    for last, kind in enumerate(reversed(page.extrasamples)):
        if kind != tifffile.EXTRASAMPLE.UNSPECIFIED:
            heights[_band(path, page, page.samplesperpixel - last) == 0] = np.nan
    if page.compression == tifffile.COMPRESSION.LERC:
        _lerc_mask(page, band, heights)
    for other in islice(file.pages, 1, _MOST_IMAGES):
        if isinstance(other, tifffile.TiffPage) and other.is_mask and other.shape == heights.shape:
            heights[_band(path, other, 1) == 0] = np.nan
    if (beside := path.with_name(f"{path.name}.msk")).is_file():
        with tifffile.TiffFile(beside) as masks:
            other = masks.pages.first
            heights[_band(beside, other, min(band, other.samplesperpixel)) == 0] = np.nan


def _lerc_mask(page: tifffile.TiffPage, band: int, heights: Heights) -> None:
    """tifffile decodes its holes as 0."""
    for data, index in page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts):
        _, (plane, _, row, column, _), (_, rows, columns, _) = page.decode(None, index)
        if isinstance(data, bytes) and plane == min(band, page.shaped[0]) - 1:
            valid = imagecodecs.lerc_decode(data, masks=True)[1]
            if valid is not None:
                tile = heights[row : row + rows, column : column + columns]
                tile[~valid[: len(tile), : tile.shape[1]]] = np.nan


def _to_metres(
    path: Path, page: tifffile.TiffPage, tags: dict[int, Any], scale: Scale
) -> tuple[float, float]:
    """The gain and offset that turn a stored value into a height."""
    unsigned = page.sampleformat == tifffile.SAMPLEFORMAT.UINT
    coloured = page.photometric > tifffile.PHOTOMETRIC.MINISBLACK and page.bitspersample == 8
    if unsigned and coloured:
        raise BadInput(path, "it is a colour picture", "Export the elevation itself, as one band.")
    if unsigned and _PIXEL_SCALE not in tags and _TRANSFORMATION not in tags:  # a plain image
        _, black, white = scale.need_both(path)
        return (white - black) / (2**page.bitspersample - 1), black
    scale.refuse_heights(path)
    items = ElementTree.fromstring(tags.get(_GDAL_METADATA, "<none/>"))
    about = {i.get("role"): i.text or "" for i in items if i.get("sample") == str(scale.band - 1)}
    if about.get("unittype", "").lower() not in _METRE_NAMES:
        cause = f"its heights are in {about['unittype'][:20]!r}, not the metre"
        raise BadInput(path, cause, "Export them in metres.")
    gain, offset = float(about.get("scale", 1)), float(about.get("offset", 0))
    if not (gain and math.isfinite(gain + offset)):
        raise ValueError(f"its values have scale {gain:g} and offset {offset:g}")
    return gain, offset


def _placement(
    path: Path, tags: dict[int, Any], scale: Scale
) -> tuple[float, float, tuple[float, float] | None]:
    """A column's step east, a row's step south, and where the raster begins."""
    corner = None
    if _TRANSFORMATION in tags:
        dx, skew_x, _, x, skew_y, step_north, _, y = tags[_TRANSFORMATION][:8]
        if skew_x or skew_y:
            raise BadInput(path, "its grid is rotated", _REPROJECT)
        dy, corner = -step_north, (x, y)
    else:
        dx, dy = tags[_PIXEL_SCALE][:2] if _PIXEL_SCALE in tags else [scale.need_cell(path)] * 2
        if _TIEPOINT in tags:
            column, row, _, x, y = tags[_TIEPOINT][:5]
            corner = (x - column * dx, y + row * dy)
    scale.refuse_other_cell(path, dx, abs(dy))
    return dx, dy, corner


def _nodata(path: Path, tags: dict[int, Any]) -> float | None:
    if (text := tags.get(_NODATA)) is None:
        return None
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise BadInput(path, f"its nodata value is {text[:40]!r}", "Make it a number.") from None
