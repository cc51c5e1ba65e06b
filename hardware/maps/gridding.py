"""Rasterises a point cloud into a height grid, keeping its obstacles and its holes."""

import math
from pathlib import Path
from typing import Final

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from grouser.common.errors import BadInput
from grouser.hardware.maps.cloud import Points
from grouser.hardware.maps.grid import Heights, known_heights, placed, refuse_huge
from grouser.hardware.maps.scale import MAX_COORDINATE, MIN_CELL
from grouser.hardware.terrain import Terrain

POINTS_A_CELL: Final = 3.0
"""Leaves one cell in twenty empty among random points, and nine in a square next to never."""
FINEST_CELL: Final = 0.05
"""Metres, for a cell that we choose: a fraction of any wheel."""
FILL_UP_TO: Final = 1.5
"""Times the chosen cell. In a coarser grid an empty cell is a real hole."""

_NEIGHBOURS: Final = 16  # enough to reach across the gap between scan lines
_PROBES: Final = 2000  # points at which the density is measured
_SPARSE_PERCENTILE: Final = 75  # the cell suits the thinner parts of a cloud
_OFF_LATTICE: Final = 0.05  # of a step: rounding in a grid that was saved as points
_LATTICE_FILLED: Final = 0.2  # points on a lattice emptier than this are only rounded


def grid_points(path: Path, points: Points, cell: float | None = None) -> Terrain:
    """Each cell has the height of its highest point."""
    usable = (np.abs(points[:, :2]) <= MAX_COORDINATE).all(axis=1)
    points = points[usable & ~np.isnan(known_heights(points[:, 2]))]
    places = np.unique(points[:, 0] + 1j * points[:, 1])  # a wall's points count once
    if len(places) < 4:
        raise BadInput(path, "it holds no ground", "Give a cloud of points that cover an area.")
    first = float(places.real.min()), float(places.imag.min())

    dx, dy = _lattice_step(places.real), _lattice_step(places.imag)
    # Saved as float32, UTM coordinates are rounded to steps of up to a metre, so that points
    # coincide. That lattice is no grid, but no cell can be finer than it.
    float32_steps = tuple(np.spacing(np.abs(first).astype(np.float32)))
    rounded = (dx, dy) == float32_steps and len(places) < len(points)
    if dx and dy and not rounded and (cell is None or np.allclose((dx, dy), cell, rtol=0.01)):
        sites = (np.ptp(places.real) / dx + 1) * (np.ptp(places.imag) / dy + 1)
        if len(places) >= _LATTICE_FILLED * sites:
            return placed(path, _highest(path, points, first, dx, dy), dx, dy, first)

    chosen = max(_cell_for(places), dx, dy) if rounded else _cell_for(places)
    cell = cell or chosen
    heights = _highest(path, points, first, cell, cell)
    if cell < chosen:  # finer than the points: they stand on the surface of the chosen grid
        surface = _filled(_highest(path, points, first, chosen, chosen))
        step = np.eye(2) * cell / chosen
        between = ndimage.affine_transform(
            surface, step, output_shape=heights.shape, order=1, mode="nearest"
        )
        np.fmax(heights, between, out=heights)
    elif cell <= FILL_UP_TO * chosen:
        heights = _filled(heights)
    return placed(path, heights, cell, cell, first)


def _lattice_step(coordinates: NDArray[np.float64]) -> float:
    """The step, if all lie a whole number of them apart; or else 0."""
    lines = np.unique(coordinates)
    gaps = np.diff(lines)
    if not len(gaps) or gaps.min() < MIN_CELL:
        return 0.0
    steps = np.rint(gaps / gaps.min()).cumsum()
    step = float((lines[-1] - lines[0]) / steps[-1])
    return step if np.abs(lines[1:] - lines[0] - steps * step).max() < _OFF_LATTICE * step else 0.0


def _cell_for(places: NDArray[np.complex128]) -> float:
    """The side, to two figures, of a square that holds `POINTS_A_CELL`."""
    xy = np.column_stack([places.real, places.imag])
    neighbours = min(_NEIGHBOURS, len(xy) - 1)
    tree = KDTree(xy, leafsize=64, balanced_tree=False)
    reach, _ = tree.query(xy[:: 1 + len(xy) // _PROBES], k=[neighbours + 1])
    area_a_point = math.pi * np.percentile(reach, _SPARSE_PERCENTILE) ** 2 / neighbours
    return max(FINEST_CELL, float(f"{math.sqrt(POINTS_A_CELL * area_a_point):.2g}"))


def _highest(
    path: Path, points: Points, first: tuple[float, float], dx: float, dy: float
) -> Heights:
    column = np.rint((points[:, 0] - first[0]) / dx).astype(np.int64)
    row = np.rint((points[:, 1] - first[1]) / dy).astype(np.int64)
    shape = int(row.max()) + 1, int(column.max()) + 1
    fix = "Remove stray points, or state a larger --cell (world.cell in a mission)."
    refuse_huge(path, *shape, fix)
    heights = np.full(shape, np.nan)
    np.fmax.at(heights, (row, column), points[:, 2])
    return heights


def _filled(heights: Heights) -> Heights:
    """Gives gaps up to two cells wide the mean of their known neighbours. Holes keep their size."""
    known = np.pad(~np.isnan(heights), 2)
    gaps = (ndimage.binary_closing(known, np.ones((3, 3), dtype=bool)) & ~known)[2:-2, 2:-2]
    windows = np.lib.stride_tricks.sliding_window_view
    around = windows(np.pad(heights, 1, constant_values=np.nan), (3, 3))[gaps]
    heights[gaps] = np.nanmean(around, axis=(1, 2))
    return heights
