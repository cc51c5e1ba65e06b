"""The prior map: known heights and soils, resampled to the planner's grid."""

import math
from typing import Final

import numpy as np
from numpy.typing import NDArray

from grouser.actors.planner.abilities import Abilities
from grouser.common.jit import Grid, Matrix, kernel, lean
from grouser.hardware.soil import load_soil
from grouser.hardware.terramechanics import Wheel, steepest_slope
from grouser.hardware.world import FIRM, Ground, Patch, Rock, World

SOIL_SHARE: Final = 0.8
"""Of the slope on which a soil stalls the wheels. Beyond it, most of their turning is slip."""

MAX_SAMPLES: Final = 8
"""Along each side of a cell that is larger than the map's own."""


class PriorMap:
    """`world` holds only what is known, or is None for a rover with no map at all."""

    def __init__(self, rover: Abilities, world: World | None) -> None:
        self._world = world
        self.terrain = Ground(world, 0).terrain if world else None
        self._climbable = {FIRM: math.inf}
        known = world or World()
        weight = rover.mass * known.gravity / rover.wheels
        for soil in known.soft_soils:
            slope, _ = steepest_slope(load_soil(soil), Wheel.of(rover.tyre), weight)
            self._climbable[soil] = max(SOIL_SHARE * math.tan(slope), 1e-6)

    def heights(self, x: NDArray[np.float64], y: NDArray[np.float64]) -> tuple[Grid, Grid]:
        """The lowest and highest point in each cell of the grid with these centres."""
        cell, terrain = x[1] - x[0], self.terrain
        low = np.full((len(y), len(x)), 0.0 if self._world else np.nan, dtype=np.float32)
        top = low.copy()
        if terrain is not None:
            samples = min(math.ceil(cell / min(terrain.dx, terrain.dy) - 1e-6), MAX_SAMPLES)
            u, v = (x[0] - terrain.west) / terrain.dx, (y[0] - terrain.south) / terrain.dy
            heights = np.ascontiguousarray(terrain.heights, dtype=np.float64)
            _resample(heights, u, v, cell / terrain.dx, cell / terrain.dy, samples, low, top)
        for rock in self._world.rocks if self._world else ():
            window, inside = _covered(rock, x, y, cell / 2)
            summit = rock.size[2] + (terrain.height(*rock.at) if terrain else 0.0)
            top[window][inside] = np.maximum(top[window][inside], summit)
        return low, top

    def climbable(self, x: NDArray[np.float64], y: NDArray[np.float64]) -> Grid:
        """The tangent of the slope that each cell's soil allows: infinite if firm or not known."""
        world = self._world or World()
        slopes = np.full((len(y), len(x)), self._climbable[world.soil], dtype=np.float32)
        for patch in world.patches:
            window, inside = _covered(patch, x, y, 0.0)
            slopes[window][inside] = self._climbable[patch.soil]
        return slopes


def _covered(
    block: Rock | Patch, x: NDArray[np.float64], y: NDArray[np.float64], extra: float
) -> tuple[tuple[slice, slice], NDArray[np.bool_]]:
    """The part of the grid that is near a rectangle, and which of its cells are inside."""
    length, width = block.size[0] / 2 + extra, block.size[1] / 2 + extra
    reach = np.array((-1, 1)) * math.hypot(length, width)
    columns = slice(*np.searchsorted(x, block.at[0] + reach))
    rows = slice(*np.searchsorted(y, block.at[1] + reach))
    offset = x[columns] - block.at[0] + 1j * (y[rows, None] - block.at[1])
    offset *= np.exp(-1j * math.radians(block.heading))
    return (rows, columns), (abs(offset.real) <= length) & (abs(offset.imag) <= width)


@kernel
def _resample(
    heights: Matrix, u: float, v: float, du: float, dv: float, samples: int, low: Grid, top: Grid
) -> None:
    """`u` and `v` are the first cell's place in `heights`, and `du` and `dv` a cell's size."""
    for row in range(low.shape[0]):
        for column in range(low.shape[1]):
            lowest, highest, total = math.inf, -math.inf, 0.0
            for i in range(samples):
                for j in range(samples):
                    across = u + du * (column + (j + 0.5) / samples - 0.5)
                    z = _between(heights, across, v + dv * (row + (i + 0.5) / samples - 0.5))
                    lowest, highest, total = min(lowest, z), max(highest, z), total + z
            known = not math.isnan(total)
            low[row, column] = lowest if known else math.nan
            top[row, column] = highest if known else math.nan


@lean
def _between(heights: Matrix, u: float, v: float) -> float:
    """On a cell's very centre, an unknown neighbour does not count."""
    rows, columns = heights.shape
    if not (-1e-4 < u < columns - 1 + 1e-4 and -1e-4 < v < rows - 1 + 1e-4):
        return math.nan
    j, i = int(u + 1e-4), int(v + 1e-4)
    u, v = u - j, v - i
    k, m = j + (u > 1e-4), i + (v > 1e-4)
    near = heights[i, j] + u * (heights[i, k] - heights[i, j])
    far = heights[m, j] + u * (heights[m, k] - heights[m, j])
    return float(near + v * (far - near))
