"""The cost map: for one rover, which cells of a window on the world are barred, how far each is
from any that is, and what the others cost to cross."""

import math
from collections.abc import Generator, Iterator, Sequence
from enum import IntEnum
from typing import Annotated, Final

import numpy as np
from numpy.typing import NDArray

from grouser.actors.planner import traversability
from grouser.actors.planner.abilities import Abilities
from grouser.actors.planner.prior_map import PriorMap
from grouser.common.jit import Layers, kernel

CELL: Final = 0.1
FINEST: Final = 0.05
"""Cells are the first size, or a finer map's own, down to the second."""
MAX_CELLS: Final = 4_000_000
"""A larger window gets larger cells."""
SLICE: Final = 25_000
"""The cells that are worked out in one go: about 10 ms."""

COMFORT: Final = 0.6
"""Within this many metres of the rover's side, an obstacle adds to the cost."""
UNKNOWN_TOLL: Final = 0.4
SOFT_SOIL_TOLL: Final = 0.3
STRAYING_TOLL: Final = 3.0

CLEARANCE, TOLL = range(2)
"""The layers of a `field`. A toll is the cost of a metre, less that of a metre on the level."""

Verdicts = Annotated[NDArray[np.uint8], "uint8[:, ::1]"]
Bounds = tuple[float, float, float, float]
"""West, south, east and north."""


class Verdict(IntEnum):
    """A rover that can see may plan over `UNKNOWN`. All after that are barred to every rover."""

    FREE = 0
    UNKNOWN = 1
    UNSEEN = 2
    FOUND = 3
    HAZARD = 4
    SLOPE = 5
    SOIL = 6
    ROUGH = 7
    STEP = 8
    EDGE = 9


DESCRIPTIONS: Final = {
    Verdict.UNKNOWN: "unknown ground",
    Verdict.UNSEEN: "ground that the depth sensor cannot see",
    Verdict.FOUND: "an obstacle found on the way",
    Verdict.HAZARD: "a marked hazard",
    Verdict.SLOPE: "too steep a slope",
    Verdict.SOIL: "too steep a slope for the soil",
    Verdict.ROUGH: "too rough ground",
    Verdict.STEP: "too high a step",
    Verdict.EDGE: "the edge of the map",
}


class CostMap:
    """Run `build` to its end before using it. Arrays are by row and column, rows running north;
    `x` and `y` are the cells' centres. `as_mapped` is the prior map's `verdict`."""

    def __init__(
        self, prior_map: PriorMap, abilities: Abilities, bounds: Bounds, *, exploring: bool
    ):
        self.abilities = abilities
        self.exploring = exploring
        self._prior_map = prior_map
        terrain = prior_map.terrain
        west, south, east, north = bounds
        self.cell, origin = CELL, (0.0, 0.0)
        self.whole = False
        """Whether the window holds all the ground that there is."""
        if terrain is not None:
            self.cell = max(min(CELL, terrain.dx, terrain.dy), FINEST)
            origin = (terrain.west, terrain.south)
            west, south = max(west, terrain.west), max(south, terrain.south)
            east, north = min(east, terrain.east), min(north, terrain.north)
            self.whole = (west, south, east, north) == (*origin, terrain.east, terrain.north)
        needed = math.sqrt((east - west) * (north - south) / MAX_CELLS)
        if needed > self.cell:
            self.cell = CELL * math.ceil(needed / CELL)
        cell = self.cell
        self.x, self.y = (
            at + cell * np.arange(round((a - at) / cell) - 1, round((b - at) / cell) + 2)
            for at, a, b in zip(origin, (west, south), (east, north), strict=True)
        )
        self.radius = max(round(0.8 * abilities.half_track / self.cell), 1 + (self.cell <= CELL))
        """Of the planes that are fitted to the ground, in cells."""
        self.horizon = abilities.reach + max(abilities.margin + 0.2, COMFORT) + self.cell
        """Clearances are measured up to this."""
        self.as_mapped: Verdicts = np.zeros((len(self.y), len(self.x)), dtype=np.uint8)
        self.verdict: Verdicts = np.zeros_like(self.as_mapped)
        self.field: Layers = np.zeros((2, *self.as_mapped.shape), dtype=np.float32)

    def build(self) -> Generator[None, None, None]:
        """Yields after each slice of the work."""
        rows, columns = self.as_mapped.shape
        stride = max(SLICE // columns, 4)
        for first in range(0, rows, stride):
            self._judge(first, min(first + stride, rows))
            yield
        self.as_mapped[[0, -1]] = self.as_mapped[:, [0, -1]] = Verdict.EDGE
        self.verdict[:] = self.as_mapped
        yield from self.measure_all()

    def measure_all(self) -> Iterator[None]:
        rows, columns = self.as_mapped.shape
        stride = max(8 * SLICE // columns, 16)
        for first in range(0, rows, stride):
            self._measure(first, min(first + stride, rows), 0, columns)
            yield

    def changed(self, rows: slice, columns: slice) -> None:
        """Call it after changing these verdicts."""
        halo, (height, width) = math.ceil(self.horizon / self.cell), self.as_mapped.shape
        bottom, top = max(rows.start - halo, 0), min(rows.stop + halo, height)
        self._measure(bottom, top, max(columns.start - halo, 0), min(columns.stop + halo, width))

    def around(self, x: float, y: float, reach: float) -> tuple[slice, slice]:
        """The rows and columns within `reach` of a point."""
        return (
            slice(*np.searchsorted(self.y, (y - reach, y + reach)).tolist()),
            slice(*np.searchsorted(self.x, (x - reach, x + reach)).tolist()),
        )

    def holds(self, x: float, y: float, room: float = 0.0) -> bool:
        inside = self.x[0] + room <= x <= self.x[-1] - room
        return bool(inside and self.y[0] + room <= y <= self.y[-1] - room)

    def favouring(self, points: Sequence[tuple[float, float]]) -> Layers:
        """A copy of `field`, with a toll on all but the ground near these points."""
        field = self.field.copy()
        field[TOLL] += STRAYING_TOLL
        for x, y in points:
            near = self.around(x, y, 1.5 * self.abilities.half_width)
            field[TOLL][near] = self.field[TOLL][near]
        return field

    def nearest_barred(self, x: float, y: float) -> Verdict:
        """What stands closest to a point, for telling the user."""
        rows, columns = self.around(x, y, self.horizon + self.cell)
        verdicts = self.verdict[rows, columns]
        barred = verdicts > self.exploring
        if not barred.any() or not self.holds(x, y):
            return Verdict.EDGE
        distance = np.hypot(self.x[columns] - x, self.y[rows, None] - y)
        return Verdict(verdicts[barred][distance[barred].argmin()])

    def _measure(self, bottom: int, top: int, left: int, right: int) -> None:
        barred_from, window = 1 + self.exploring, (bottom, top, left, right)
        _measure(self.verdict, barred_from, self.cell, self.horizon, *window, self.field)

    def _judge(self, first: int, last: int) -> None:
        abilities, below = self.abilities, min(first, self.radius)
        low, top = self._prior_map.heights(self.x, self.y[first - below : last + self.radius])
        ground = np.zeros((4, *low.shape), dtype=np.float32)
        max_slope = math.tan(abilities.slope)
        if top.max() != low.min():
            traversability.survey(
                low, top, self.cell, self.radius, max_slope, abilities.step, ground
            )
        slope, step, roughness, _ = ground[:, below : below + last - first]
        climbable = self._prior_map.climbable(self.x, self.y[first:last])
        shares = {
            Verdict.SOIL: slope / climbable,
            Verdict.SLOPE: slope / max_slope,
            Verdict.ROUGH: roughness / self.max_roughness,
            Verdict.STEP: step / abilities.step,
        }
        verdicts, toll = self.as_mapped[first:last], self.field[TOLL, first:last]
        toll[:] = SOFT_SOIL_TOLL * np.isfinite(climbable)
        for verdict, share in shares.items():
            verdicts[share >= 1] = verdict
            toll += np.minimum(share, 1) ** 2
        unknown = np.isnan(slope)
        verdicts[unknown], toll[unknown] = Verdict.UNKNOWN, UNKNOWN_TOLL

    @property
    def max_roughness(self) -> float:
        """Half a step; and more for planes that are much wider than the rover."""
        return self.abilities.step / 2 * max(self.cell * self.radius / self.abilities.half_track, 1)


@kernel
def _measure(
    verdict: Verdicts,
    barred_from: int,
    cell: float,
    horizon: float,
    bottom: int,
    top: int,
    left: int,
    right: int,
    field: Layers,
) -> None:
    """The distance to the nearest barred cell: first along the rows, and then across them."""
    rows, columns = verdict.shape
    far = math.ceil(horizon / cell) + 1
    first, last = max(bottom - far, 0), min(top + far, rows)
    along = np.empty((last - first, right - left), dtype=np.float32)
    for row in range(first, last):
        since = far
        for column in range(max(left - far, 0), right):
            since = 0 if verdict[row, column] >= barred_from else min(since + 1, far)
            if column >= left:
                along[row - first, column - left] = since * since
        since = far
        for column in range(min(right + far, columns) - 1, left - 1, -1):
            since = 0 if verdict[row, column] >= barred_from else min(since + 1, far)
            if column < right and since * since < along[row - first, column - left]:
                along[row - first, column - left] = since * since
    squares = np.empty(right - left, dtype=np.float32)
    for row in range(bottom, top):
        squares[:] = far * far
        for other in range(max(row - far, first), min(row + far + 1, last)):
            across, line = np.float32((other - row) ** 2), along[other - first]
            for k in range(right - left):
                squares[k] = min(squares[k], line[k] + across)
        for k in range(right - left):
            field[CLEARANCE, row, left + k] = (math.sqrt(squares[k]) - 0.5) * cell
