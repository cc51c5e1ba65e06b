"""The slope, step and roughness of each cell of a grid of heights.

Arnett et al. 2018, section 7.1.5, bar steep surface normals alone. A normal misses a kerb, and
near a rock it is the rock's. So here a plane is fitted to the ground that a cell is part of, and
steps are measured from that plane. Maps and depth scans go through the same code.
"""

import math
from typing import Final

import numpy as np
from numpy.typing import NDArray

from grouser.common.jit import Grid, Layers, kernel, lean

SLOPE, STEP, ROUGHNESS, SUPPORT = range(4)
"""The layers of the analysis. Slope is a tangent, and roughness the RMS distance from the plane.
Support is how many cells the plane rests on, or 0 if they lie in a line."""

STEP_RUN: Final = 0.22
"""A rise within this many metres is a step."""
LOCAL: Final = 0.7
"""Heights further apart than this are never taken for different surfaces."""

_BLOCK: Final = 4
"""Rows whose planes are fitted together: enough to vectorise, and few enough for the cache."""
_SUMS: Final = 10
"""Of a plane's fit: 1, x, y and z, and their products."""


@kernel
def survey(
    low: Grid, top: Grid, cell: float, radius: int, max_slope: float, max_step: float, out: Layers
) -> None:
    """`low` and `top` are each cell's extremes, or NaN. Planes reach `radius` cells each way."""
    rows, columns = low.shape
    near = min(max(int(STEP_RUN / cell), int(cell <= LOCAL)), radius)  # all that the fit leaves out
    padded = np.full((rows + 2 * radius, columns + 2 * radius), np.nan, dtype=np.float32)
    for row in range(rows):
        for column in range(columns):
            padded[row + radius, column + radius] = low[row, column]
    width, flat = padded.shape[1], padded.ravel()
    sums = np.empty((_SUMS, _BLOCK * width), dtype=np.float32)
    for row in range(rows):
        if row % _BLOCK == 0:
            first = (row + radius) * width + radius
            centres = flat[first : first + (min(_BLOCK, rows - row) - 1) * width + columns]
            sums[:] = 0.0
            for i in range(-radius, radius + 1):
                for j in range(-radius, radius + 1):
                    run = cell * max(abs(i), abs(j))
                    limit = math.inf if run > LOCAL else max_step + max_slope * run
                    _add_neighbours(centres, flat[first + i * width + j :], j, i, limit, sums)
        for column in range(columns):
            if math.isnan(low[row, column]):
                out[SLOPE, row, column] = out[STEP, row, column] = math.nan
                out[ROUGHNESS, row, column], out[SUPPORT, row, column] = math.nan, 0.0
                continue
            east, north, rough, support = _plane(sums, row % _BLOCK * width + column)
            slope = math.sqrt(east * east + north * north) / cell
            trusted = min(1.0, 1.5 * max_slope / max(slope, 1e-9))
            high = top[row, column]
            spread = min(high - low[row, column], 1.4 * trusted * slope * cell)
            step = 0.0
            for i in range(-near, near + 1):
                for j in range(-near, near + 1):
                    at = np.uint64(row + radius + i), np.uint64(column + radius + j)
                    expected = spread - trusted * (east * j + north * i)
                    rise = high - padded[at] - (expected if expected > 0 else 0.0)
                    step = rise if rise > step else step
            out[SLOPE, row, column], out[STEP, row, column] = slope, step
            out[ROUGHNESS, row, column], out[SUPPORT, row, column] = rough, support


@lean
def _add_neighbours(
    centres: NDArray[np.float32],
    neighbours: NDArray[np.float32],
    across: int,
    up: int,
    limit: float,
    sums: Grid,
) -> None:
    """For many cells at once. A neighbour that is further above or below its
    centre than `limit` is other ground, and is left out."""
    x, y, bound, zero = np.float32(across), np.float32(up), np.float32(limit), np.float32(0)
    n, sx, sy, sz, sxx = sums[0], sums[1], sums[2], sums[3], sums[4]
    sxy, syy, sxz, syz, szz = sums[5], sums[6], sums[7], sums[8], sums[9]
    for k in range(len(centres)):
        kept = np.float32(1) if abs(neighbours[k] - centres[k]) <= bound else zero
        n[k] += kept
        sx[k] += x * kept
        sy[k] += y * kept
        sxx[k] += x * x * kept
        sxy[k] += x * y * kept
        syy[k] += y * y * kept
    for k in range(len(centres)):
        z = neighbours[k] - centres[k]
        z = z if abs(z) <= bound else zero
        sz[k] += z
        sxz[k] += x * z
        syz[k] += y * z
        szz[k] += z * z


@lean
def _plane(sums: Grid, column: int) -> tuple[float, float, float, float]:
    """By least squares. The slopes are for a cell's width."""
    n, sx, sy, sz, sxx, sxy, syy, sxz, syz, szz = sums[:, column]
    n = np.float64(n)
    sxx, sxy, syy = sxx - sx * sx / n, sxy - sx * sy / n, syy - sy * sy / n
    sxz, syz, szz = sxz - sx * sz / n, syz - sy * sz / n, szz - sz * sz / n
    narrowest = (sxx + syy - math.sqrt((sxx - syy) ** 2 + 4 * sxy * sxy)) / 2
    if narrowest < 1.0:  # a line of cells has a slope along it only
        sxx, syy = sxx + 1.0, syy + 1.0
    determinant = sxx * syy - sxy * sxy
    east, north = (syy * sxz - sxy * syz) / determinant, (sxx * syz - sxy * sxz) / determinant
    roughness = math.sqrt(max(szz - east * sxz - north * syz, 0.0) / n)
    return east, north, roughness, n if narrowest > 0.5 * n else 0.0
