"""Reads elevation from a greyscale image, at a stated scale."""

from pathlib import Path
from typing import Final

import numpy as np

from grouser.common.errors import BadInput
from grouser.hardware.maps.grid import placed
from grouser.hardware.maps.pixels import read_pixels
from grouser.hardware.maps.scale import Scale
from grouser.hardware.terrain import Terrain

MAX_TINT: Final = 0.02
"""Of white: how far a grey pixel's channels may differ, as after dithering."""


def read_height_image(path: Path, scale: Scale) -> Terrain:
    """North is up, the middle is 0, 0, and a pixel that is not opaque is unknown."""
    pixels = read_pixels(path)
    if np.ptp(pixels.colour, axis=2).max(where=pixels.opaque, initial=0) > MAX_TINT * pixels.white:
        fix = "Export the elevation in shades of grey, or as a GeoTIFF."
        raise BadInput(path, "it is in colour, which says nothing sure about height", fix)
    cell, black, white = scale.need_both(path)
    heights = pixels.shade()
    heights *= white - black
    heights += black
    heights[~pixels.opaque] = np.nan
    return placed(path, np.ascontiguousarray(heights), cell, cell)
