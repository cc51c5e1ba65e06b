"""Checks by its EPSG codes that a map's coordinate system is in true metres."""

import math
from collections.abc import Iterable
from typing import Final

import pyproj

MOST_STRETCH: Final = 0.1
"""More than this, and a slope that is too steep would pass. Web Mercator has it from 25 degrees."""


def distortion(codes: Iterable[int], at: tuple[float, float] | None) -> str:
    """What is wrong with its lengths at that place, if anything. Unknown codes are passed over."""
    for code in codes:
        try:
            system = pyproj.CRS.from_epsg(code)
            geographic = system.is_geographic
            lengths = [a for a in system.axis_info if not geographic or a.direction == "up"]
            if any(axis.unit_conversion_factor != 1 for axis in lengths):
                return "its unit of length is not the metre"
            if at and system.is_projected and (stretch := _stretch(pyproj.Proj(system), at)):
                return f"its projection makes lengths there {stretch:.2f} times their true size"
        except pyproj.exceptions.ProjError:
            continue
    return ""


def _stretch(projection: pyproj.Proj, at: tuple[float, float]) -> float | None:
    factors = projection.get_factors(*projection(*at, inverse=True))
    scales = float(factors.meridional_scale), float(factors.parallel_scale)
    return next((scale for scale in scales if MOST_STRETCH < abs(scale - 1) < math.inf), None)
