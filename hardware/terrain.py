"""The shape of the ground, as a grid of heights in the map's own coordinates."""

from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.typing import NDArray

GENERATED_CELL: Final = 0.2
GENERATED_RELIEF: Final = ((4.0, 3.5), (1.0, 2.0), (0.3, 1.5))
"""Layers of the generated ground: feature size in metres, and RMS slope in degrees."""


@dataclass(frozen=True, eq=False)
class Terrain:
    """`heights[row, column]` with rows running north; NaN is unknown.

    `west` and `south` are the centre of the first cell, and `dx` and `dy` the cell's size.
    """

    heights: NDArray[np.float64]
    west: float
    south: float
    dx: float
    dy: float

    @classmethod
    def centred(cls, heights: NDArray[np.float64], dx: float, dy: float) -> "Terrain":
        rows, columns = heights.shape
        return cls(heights, -(columns - 1) * dx / 2, -(rows - 1) * dy / 2, dx, dy)

    @property
    def east(self) -> float:
        return self.west + (int(self.heights.shape[1]) - 1) * self.dx

    @property
    def north(self) -> float:
        return self.south + (int(self.heights.shape[0]) - 1) * self.dy

    def covers(self, x: float, y: float, margin: float = 0.0) -> bool:
        return (
            self.west + margin <= x <= self.east - margin
            and self.south + margin <= y <= self.north - margin
        )

    def height(self, x: float, y: float) -> float:
        """Interpolated between cells; NaN off the map or beside an unknown cell."""
        if not self.covers(x, y):
            return float("nan")
        rows, columns = self.heights.shape
        u, v = (x - self.west) / self.dx, (y - self.south) / self.dy
        column, row = min(int(u), columns - 2), min(int(v), rows - 2)
        u, v = u - column, v - row
        corners = self.heights[row : row + 2, column : column + 2]
        return float(np.array([1 - v, v]) @ corners @ np.array([1 - u, u]))

    def cropped(self, west: float, south: float, east: float, north: float) -> "Terrain":
        """The cells that cover a rectangle, as far as the map goes."""
        rows, columns = self.heights.shape
        left = int(np.clip((west - self.west) // self.dx, 0, columns - 2))
        right = int(np.clip((east - self.west) // self.dx + 2, left + 2, columns))
        bottom = int(np.clip((south - self.south) // self.dy, 0, rows - 2))
        top = int(np.clip((north - self.south) // self.dy + 2, bottom + 2, rows))
        corner = self.west + left * self.dx, self.south + bottom * self.dy
        return Terrain(self.heights[bottom:top, left:right], *corner, self.dx, self.dy)


def generate(seed: int, size: float) -> Terrain:
    """Rolling, bumpy ground: a square of `size` metres centred on 0, 0."""
    from scipy.ndimage import gaussian_filter

    rng = np.random.default_rng(seed)
    cells = round(size / GENERATED_CELL) + 1
    heights = np.zeros((cells, cells))
    for feature, slope_deg in GENERATED_RELIEF:
        layer = gaussian_filter(rng.standard_normal(heights.shape), feature / GENERATED_CELL)
        north, east = np.gradient(layer, GENERATED_CELL)
        heights += layer * np.tan(np.radians(slope_deg)) / np.sqrt(np.mean(north**2 + east**2))
    return Terrain.centred(heights - heights.min(), GENERATED_CELL, GENERATED_CELL)
