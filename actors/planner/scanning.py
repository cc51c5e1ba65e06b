"""Updates the cost map from one depth scan.

Each scan is judged by itself, and only the verdicts are merged. Merging heights would turn every
error in the pose into a step between one scan and the next.
"""

import math
from typing import Annotated, Final

import numpy as np
from numpy.typing import NDArray

from grouser.actors.planner import traversability
from grouser.actors.planner.costmap import TOLL, CostMap, Verdict, Verdicts
from grouser.common.jit import Floats, Grid, Layers, Matrix, kernel, lean

NEAR_HIT, FAR_HIT, CONVINCED, CERTAIN = 3, 2, 3, 6
"""Evidence of an obstacle in a cell. A clear view takes 1 away."""
NEAR: Final = 3.0
"""Metres. Further off, the points are too sparse for one scan to be believed."""

SLOPE_ALLOWANCE: Final = 1.15
"""A scan overrules the prior map on a slope only by this much, or the two would alternate."""
PLAINLY_CLEAR: Final = 0.7
"""The share of its limits below which ground disproves an earlier obstacle."""
WELL_SUPPORTED: Final = 10
"""Cells, for a plane's slope to count."""
RISE: Final = 0.15
"""A change in height, in metres, that the error in the rover's attitude does not explain."""

_FREE, _UNKNOWN, _UNSEEN, _FOUND = (int(Verdict(k)) for k in range(4))
Flags = Annotated[NDArray[np.bool_], "boolean[:, ::1]"]


class Sighting:
    """`points` are in the map's coordinates. `blocked` marks the cells, among the cost map's
    `rows` and `columns`, that the rover could not cross."""

    def __init__(self, costmap: CostMap, points: Matrix, x: float, y: float, reach: float) -> None:
        self._costmap, self._sensor = costmap, (x, y)
        self.rows, self.columns = costmap.around(x, y, reach)
        self.x, self.y = costmap.x[self.columns], costmap.y[self.rows]
        low = np.full((len(self.y), len(self.x)), np.nan, dtype=np.float32)
        top, ground = low.copy(), np.empty((4, *low.shape), dtype=np.float32)
        self._top = top
        _bin(points, self.x[0], self.y[0], costmap.cell, low, top)
        abilities, max_slope = costmap.abilities, math.tan(costmap.abilities.slope)
        traversability.survey(
            low, top, costmap.cell, costmap.radius, max_slope, abilities.step, ground
        )
        self._share, self._toll = np.empty_like(low), np.empty_like(low)
        limits = max_slope, abilities.step, costmap.max_roughness
        first = self.rows.start, self.columns.start
        _weigh(ground, costmap.as_mapped, *first, *limits, self._share, self._toll)
        self.blocked: Flags = self._share >= 1

    def risen_since(self, other: "Sighting") -> Matrix:
        """The blocked cells that stand well above all that another scan saw round them."""
        cell = self._costmap.cell
        risen = self.blocked.copy()
        shift = round((self.y[0] - other.y[0]) / cell), round((self.x[0] - other.x[0]) / cell)
        _keep_risen(self._top, other._top, *shift, risen)
        return self.points(risen)

    def points(self, cells: Flags) -> Matrix:
        rows, columns = np.divmod(np.flatnonzero(cells), len(self.x))
        return np.column_stack((self.x[columns], self.y[rows]))

    def merge(self, evidence: Verdicts, sure: float) -> bool:
        """Unknown ground within `sure` metres that is still not seen is a hole or a shadow, and is
        barred until it is. Returns whether anything was barred or freed."""
        costmap, (x, y) = self._costmap, self._sensor
        first = (self.rows.start, self.columns.start)
        sight = (self._share, self._toll, self.blocked, self.x - x, self.y - y, sure)
        return _merge(*sight, *first, costmap.as_mapped, costmap.verdict, evidence, costmap.field)


@kernel
def _bin(points: Matrix, west: float, south: float, cell: float, low: Grid, top: Grid) -> None:
    for k in range(len(points)):
        u, v = (points[k, 0] - west) / cell + 0.5, (points[k, 1] - south) / cell + 0.5
        if 0 <= u < low.shape[1] and 0 <= v < low.shape[0]:
            row, column, z = int(v), int(u), points[k, 2]
            low[row, column] = low[row, column] if low[row, column] < z else z
            top[row, column] = top[row, column] if top[row, column] > z else z


@kernel
def _weigh(
    ground: Layers,
    as_mapped: Verdicts,
    first_row: int,
    first_column: int,
    max_slope: float,
    max_step: float,
    max_roughness: float,
    share: Grid,
    toll: Grid,
) -> None:
    """Each cell's share of the rover's limits, and its toll: NaN where nothing was seen."""
    for row in range(share.shape[0]):
        for column in range(share.shape[1]):
            worst = ground[traversability.STEP, row, column] / max_step
            if ground[traversability.SUPPORT, row, column] >= WELL_SUPPORTED:
                free = as_mapped[first_row + row, first_column + column] == _FREE
                limit = max_slope * (SLOPE_ALLOWANCE if free else 1.0)
                worst = max(worst, ground[traversability.SLOPE, row, column] / limit)
            rough = ground[traversability.ROUGHNESS, row, column] / max_roughness
            share[row, column], toll[row, column] = worst, min(worst, 1.0) ** 2 + rough**2


@kernel
def _keep_risen(top: Grid, other: Grid, row_shift: int, column_shift: int, cells: Flags) -> None:
    for row in range(top.shape[0]):
        for column in range(top.shape[1]):
            if cells[row, column]:
                i, j, count = row + row_shift, column + column_shift, 0
                for k in range(max(i - 2, 0), min(i + 3, other.shape[0])):
                    for m in range(max(j - 2, 0), min(j + 3, other.shape[1])):
                        rise = top[row, column] - other[k, m]
                        count += 1 if rise > RISE else -99 if rise <= RISE else 0
                cells[row, column] = count >= 2


@lean
def _plainly_clear(seen: Grid, row: int, column: int) -> bool:
    """The far edge of a rock looks flat too, but has its shadow beside it."""
    if not (2 <= row < seen.shape[0] - 2 and 2 <= column < seen.shape[1] - 2):
        return False
    for i in range(row - 2, row + 3):
        for j in range(column - 2, column + 3):
            if math.isnan(seen[i, j]):
                return False
    return bool(seen[row, column] < PLAINLY_CLEAR)


@kernel
def _merge(
    share: Grid,
    toll: Grid,
    blocked: Flags,
    dx: Floats,
    dy: Floats,
    sure: float,
    first_row: int,
    first_column: int,
    as_mapped: Verdicts,
    verdict: Verdicts,
    evidence: Verdicts,
    field: Layers,
) -> bool:
    rows, columns = share.shape
    seen = np.full((rows, columns), np.nan, dtype=np.float32)  # also the cells between the rays
    for row in range(1, rows - 1):
        for column in range(1, columns - 1):
            here = share[row, column]
            if here >= 0:
                for i in range(row - 1, row + 2):
                    for j in range(column - 1, column + 2):
                        seen[i, j] = seen[i, j] if seen[i, j] > here else here
    changed = False
    for row in range(rows):
        for column in range(columns):
            i, j = first_row + row, first_column + column
            before = after = int(verdict[i, j])
            if before > _FOUND:
                continue
            squared = dx[column] ** 2 + dy[row] ** 2
            if blocked[row, column]:
                hit = NEAR_HIT if squared < NEAR**2 else FAR_HIT
                evidence[i, j] = min(evidence[i, j] + hit, CERTAIN)
            elif evidence[i, j] and _plainly_clear(seen, row, column):
                evidence[i, j] -= 1
            if evidence[i, j] >= CONVINCED:
                after = _FOUND
            elif seen[row, column] >= 0 and not (before == _FOUND and evidence[i, j]):
                after = _FREE
            elif before == _UNKNOWN and squared < sure**2:
                after = _UNSEEN
            if toll[row, column] >= 0 and squared < NEAR**2 and not blocked[row, column]:
                old = field[TOLL, i, j] * (as_mapped[i, j] == _FREE)
                field[TOLL, i, j] = max(old, min(toll[row, column], 3.0))
            elif before != _FREE and after == _FREE and as_mapped[i, j] != _FREE:
                field[TOLL, i, j] = 0.0
            verdict[i, j] = after
            changed |= (before > _UNKNOWN) != (after > _UNKNOWN)
    return changed
