"""The search's heuristic: the cost to the goal from each cell, for a disc as wide as the rover.

It is found by fast marching (Sethian 1996), which unlike a graph search favours no direction.
"""

import math
from collections.abc import Iterator
from typing import Final

import numpy as np

from grouser.actors.planner import footprint as f
from grouser.actors.planner.costmap import CLEARANCE, TOLL
from grouser.actors.planner.heap import pop, push
from grouser.common.jit import Floats, Layers, Matrix, kernel, lean

COARSE: Final = 2
"""Its cells are this many of the cost map's across."""
SLICE: Final = 50_000
DETOUR: Final = (1.3, 8.0)
"""It stops at this many times the start's cost, plus these metres."""

COST, SLOWNESS = range(2)
"""Its layers. Slowness is 0 until it is first needed, and negative once the cost is final."""


class Wavefront:
    def __init__(self, scene: f.Scene) -> None:
        self._scene = scene
        rows, columns = scene.field.shape[1:]
        self.grid: Layers = np.zeros((2, rows // COARSE, columns // COARSE), dtype=np.float32)
        self.grid[COST] = np.inf
        self._heap = np.zeros((2 * self.grid[COST].size + 8, 2))
        self._state = np.array((0.0, math.inf))
        self.reached = False
        """Whether it has got to the start."""

    @property
    def front(self) -> float:
        """The least that any cell beyond it can cost."""
        return float(self._state[0]) if self._heap[0, 0] else math.inf

    def spread(self) -> Iterator[None]:
        """Yields after each slice of the work."""
        scene = self._scene
        while not _march(scene.field, scene.rules, self.grid, self._heap, self._state, SLICE):
            yield
        self.reached = math.isfinite(self._state[1])


@lean
def _index(rules: Floats, x: float, y: float) -> tuple[float, float]:
    across = (x - rules[f.WEST]) / rules[f.CELL], (y - rules[f.SOUTH]) / rules[f.CELL]
    return (across[1] - 0.5) / COARSE, (across[0] - 0.5) / COARSE


@lean
def cost_to_go(grid: Layers, rules: Floats, front: float, x: float, y: float) -> float:
    v, u = _index(rules, x, y)
    i, j = min(max(int(v), 0), grid.shape[1] - 2), min(max(int(u), 0), grid.shape[2] - 2)
    total = weight = 0.0
    for k in range(4):
        row, column = i + k // 2, j + k % 2
        if grid[SLOWNESS, row, column] < 0:
            share = max(1 - abs(v - row), 1e-3) * max(1 - abs(u - column), 1e-3)
            total, weight = total + share * grid[COST, row, column], weight + share
    return total / weight if weight else front


@lean
def _slowness(field: Layers, rules: Floats, row: int, column: int) -> float:
    room, toll = -1.0, 0.0
    for k in range(COARSE * COARSE):
        i, j = COARSE * row + k // COARSE, COARSE * column + k % COARSE
        room = max(room, field[CLEARANCE, i, j])
        toll += (field[TOLL, i, j] + f.nearness_toll(rules, field[CLEARANCE, i, j])) / COARSE**2
    x = rules[f.WEST] + rules[f.CELL] * (COARSE * column + 0.5)
    y = rules[f.SOUTH] + rules[f.CELL] * (COARSE * row + 0.5)
    if room < rules[f.HALF_WIDTH] + f.margin_at(rules, x, y) - min(rules[f.CELL] / 3, 0.05):
        return math.inf
    return float(1 + rules[f.CAUTION] * toll)


@lean
def _final(grid: Layers, row: int, column: int) -> float:
    inside = 0 <= row < grid.shape[1] and 0 <= column < grid.shape[2]
    final = inside and grid[SLOWNESS, row, column] < 0
    return float(grid[COST, row, column]) if final else math.inf


@kernel
def _march(
    field: Layers, rules: Floats, grid: Layers, heap: Matrix, state: Floats, budget: int
) -> bool:
    """Returns whether it has finished. `state` is the front's cost, and the cost to stop at."""
    rows, columns = grid.shape[1:]
    side = COARSE * rules[f.CELL]
    start = _index(rules, rules[f.START_X], rules[f.START_Y])
    if not heap[0, 0]:
        v, u = _index(rules, rules[f.GOAL_X], rules[f.GOAL_Y])
        row, column = min(max(round(v), 0), rows - 1), min(max(round(u), 0), columns - 1)
        grid[COST, row, column] = 0.0
        push(heap, 0.0, row * columns + column)
    for _ in range(budget):
        if not heap[0, 0] or state[0] > state[1]:
            return True
        state[0], item = pop(heap)
        row, column = divmod(item, columns)
        if grid[SLOWNESS, row, column] < 0:
            continue
        grid[SLOWNESS, row, column] = -1.0
        if abs(row - start[0]) < 1 and abs(column - start[1]) < 1:
            state[1] = DETOUR[0] * state[0] + DETOUR[1]
        for i, j in ((row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)):
            if not (0 <= i < rows and 0 <= j < columns) or grid[SLOWNESS, i, j] < 0:
                continue
            if grid[SLOWNESS, i, j] == 0:
                grid[SLOWNESS, i, j] = _slowness(field, rules, i, j)
            crossing = side * grid[SLOWNESS, i, j]
            a = min(_final(grid, i - 1, j), _final(grid, i + 1, j))
            b = min(_final(grid, i, j - 1), _final(grid, i, j + 1))
            cost = min(a, b) + crossing
            if abs(a - b) < crossing < math.inf:
                cost = (a + b + math.sqrt(2 * crossing**2 - (a - b) ** 2)) / 2
            if cost < grid[COST, i, j]:
                grid[COST, i, j] = cost
                push(heap, cost, i * columns + j)
    return not heap[0, 0]
