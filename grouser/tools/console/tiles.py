"""Renders the console's map tiles.

Tile `column`, `row` of a level is a square of 2 ** level metres, counted east and north from the
map's 0, 0.
"""

import io
import math
from functools import cached_property
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from grouser.actors.planner.abilities import Abilities
from grouser.actors.planner.costmap import CLEARANCE, TOLL, CostMap, Verdict
from grouser.actors.planner.prior_map import PriorMap
from grouser.actors.planner.route import finish
from grouser.hardware.terrain import Terrain
from grouser.supervisor.mission.loading import Mission

PIXELS: Final = 384
LEVELS: Final = range(20)

SUN: Final = (-0.55, 0.55, 0.63)
"""From the north-west, as map readers expect."""
TYPICAL_SLOPE: Final = 0.2
"""Gentler ground is shaded as if its slopes were this, so that its shape shows."""
LOW, HIGH = (78, 76, 78), (150, 140, 128)
CONTOURS: Final = 10
"""About how many lines span the map's heights."""

COST_LEVEL, COST_PIXELS = 5, 640
"""Costs come at one level only, whose pixels are the cost map's finest cells."""
COSTLY, BARRED, TOO_NEAR, UNKNOWN = (
    (255, 176, 32),
    (255, 64, 64, 170),
    (255, 64, 64, 105),
    (0, 0, 0, 90),
)
FULL_TOLL: Final = 0.6
"""Ground that costs this much more than the level is drawn in the strongest colour."""

Floats = NDArray[np.float64]


class Tiles:
    """Slow, so it is for a thread of its own. Loading the terrain raises `BadInput`."""

    def __init__(self, mission: Mission) -> None:
        self._mission = mission
        self._briefings = {briefing.name: briefing for briefing in mission.rovers}
        self._prior_maps: dict[str, PriorMap] = {}

    @cached_property
    def terrain(self) -> Terrain | None:
        return self._mission.ground().terrain

    @cached_property
    def _relief(self) -> tuple[float, float, float, float]:
        """The lowest height, the range, the contours' interval, and how slopes are exaggerated."""
        terrain = self.terrain
        assert terrain is not None
        stride = max(min(terrain.heights.shape) // 500, 1)
        heights = terrain.heights[::stride, ::stride]
        slopes = np.abs(np.diff(heights)) / (stride * terrain.dx)
        known, slopes = heights[np.isfinite(heights)], slopes[np.isfinite(slopes)]
        low, high = np.percentile(known, (1, 99)).tolist() if known.size else (0.0, 0.0)
        span = max(high - low, 0.2)
        decade = 10 ** math.floor(math.log10(span / CONTOURS))
        interval = next(k * decade for k in (1, 2, 5, 10) if k * decade >= span / CONTOURS / 1.5)
        typical = float(np.percentile(slopes, 90)) if slopes.size else 0.0
        return low, span, interval, min(max(TYPICAL_SLOPE / max(typical, 1e-6), 1.0), 4.0)

    def facts(self) -> dict[str, Any]:
        facts = {"costs": [n for n, b in self._briefings.items() if "planner" in b.rover.actors]}
        if (terrain := self.terrain) is None:
            return facts
        bounds = terrain.west, terrain.south, terrain.east, terrain.north
        return {**facts, "bounds": bounds, "contours": self._relief[2]}

    def ground(self, level: int, column: int, row: int) -> bytes:
        """Shaded, tinted by height, and with contours. Unknown ground is left clear."""
        picture = np.zeros((PIXELS, PIXELS, 4), dtype=np.uint8)
        if (terrain := self.terrain) is None:
            return _png(picture)
        low, span, interval, exaggeration = self._relief
        x, y = _centres(level, column, row, PIXELS)
        pixel = x[1] - x[0]
        dx, dy = max(terrain.dx / 2, pixel), max(terrain.dy / 2, pixel)
        height = _sample(terrain, x, y)
        east = np.nan_to_num(_sample(terrain, x + dx, y) - _sample(terrain, x - dx, y)) / (2 * dx)
        north = np.nan_to_num(_sample(terrain, x, y + dy) - _sample(terrain, x, y - dy)) / (2 * dy)
        slope, known = np.hypot(east, north), np.isfinite(height)
        lit = SUN[2] - exaggeration * (SUN[0] * east + SUN[1] * north)
        light = 0.3 + 0.7 * np.maximum(lit, 0) / np.hypot(1, exaggeration * slope) / SUN[2]
        above = np.where(known, height, low)
        to_contour = np.abs((above + interval / 2) % interval - interval / 2)
        rise = np.maximum(slope * pixel, 1e-9)
        drawn = (slope > 1e-4) & (rise < interval / 4)
        light *= 1 - 0.2 * np.clip(1 - to_contour / rise, 0, 1) * drawn
        share = np.clip((above - low) / span, 0, 1)[..., None]
        colour = (np.array(LOW) + share * np.subtract(HIGH, LOW)) * light[..., None]
        picture[..., :3], picture[..., 3] = np.clip(colour, 0, 255), 255 * known
        return _png(picture)

    def costs(self, name: str, column: int, row: int) -> bytes:
        """The planner's own cost map of the rover's prior map, without what it has since found."""
        briefing = self._briefings[name]
        abilities = Abilities.of(briefing.rover)
        if name not in self._prior_maps:
            self._prior_maps[name] = PriorMap(abilities, briefing.chart)
        prior_map = self._prior_maps[name]
        x, y = _centres(COST_LEVEL, column, row, COST_PIXELS)
        picture = np.zeros((COST_PIXELS, COST_PIXELS, 4), dtype=np.uint8)
        on_map = np.ones(picture.shape[:2], dtype=bool)
        if terrain := prior_map.terrain:
            on_map &= (terrain.west <= x) & (x <= terrain.east)
            on_map &= ((terrain.south <= y) & (y <= terrain.north))[:, None]
        if not on_map.any():
            return _png(picture)
        rim = 2 * abilities.reach + 1  # a window's own edge is barred, so it is kept out of sight
        bounds = x[0] - rim, y[0] - rim, x[-1] + rim, y[-1] + rim
        costmap = CostMap(
            prior_map, abilities, bounds, exploring=briefing.rover.sensors.depth.rate > 0
        )
        finish(costmap.build())
        cells = np.ix_(_nearest(costmap.y, y), _nearest(costmap.x, x))
        verdict = costmap.verdict[cells]
        picture[..., :3] = COSTLY
        picture[..., 3] = 150 * np.clip(costmap.field[TOLL][cells] / FULL_TOLL, 0, 1)
        picture[verdict == Verdict.UNKNOWN] = UNKNOWN
        picture[costmap.field[CLEARANCE][cells] < abilities.half_width] = TOO_NEAR
        picture[verdict > costmap.exploring] = BARRED
        picture[~on_map] = 0
        return _png(picture)


def _nearest(centres: NDArray[Any], places: Floats) -> NDArray[np.intp]:
    return np.searchsorted((centres[1:] + centres[:-1]) / 2, places)


def _centres(level: int, column: int, row: int, pixels: int) -> tuple[Floats, Floats]:
    across = (np.arange(pixels, dtype=np.float64) + 0.5) / pixels
    return (column + across) * 2**level, (row + across) * 2**level


def _sample(terrain: Terrain, x: Floats, y: Floats) -> Floats:
    """Heights on a grid, interpolated; NaN off the map."""
    rows, columns = terrain.heights.shape
    u, v = (x - terrain.west) / terrain.dx, (y - terrain.south) / terrain.dy
    i, j = np.clip(v, 0, rows - 2).astype(int), np.clip(u, 0, columns - 2).astype(int)
    across = np.where((u >= 0) & (u <= columns - 1), u - j, np.nan)
    up = np.where((v >= 0) & (v <= rows - 1), v - i, np.nan)[:, None]
    near, far = (
        terrain.heights[np.ix_(k, j)] * (1 - across) + terrain.heights[np.ix_(k, j + 1)] * across
        for k in (i, i + 1)
    )
    return np.asarray(near * (1 - up) + far * up)


def _png(picture: NDArray[np.uint8]) -> bytes:
    file = io.BytesIO()
    Image.fromarray(picture[::-1]).save(file, "PNG", compress_level=1)
    return file.getvalue()
