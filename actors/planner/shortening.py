"""Path shortening.

Stretches of a route are swapped for one curve, or for two that meet a little to one side of it,
whenever that is cheaper. The choices are a fixed sequence, so a route repeats.
"""

import math
from collections.abc import Generator
from typing import Final

import numpy as np

from grouser.actors.planner import footprint as f
from grouser.actors.planner.curves import MOVES, join
from grouser.common.jit import Floats, Layers, Matrix, kernel, lean

TRIES: Final = (200, 2.5)
"""For any route, and for each of its rows."""
SLICE: Final = 600
WORTHWHILE: Final = 1e-3


def shorten(scene: f.Scene, rows: Matrix, count: int) -> Generator[None, None, int]:
    """Yields after each slice of the work, and returns the new count of rows."""
    scratch = np.empty_like(rows)
    tries = round(TRIES[0] + TRIES[1] * count)
    for first in range(0, tries, SLICE):
        count = _try(*scene.arrays, rows, count, scratch, first, min(first + SLICE, tries))
        yield
    return count


@lean
def _draw(number: int, prime: int) -> float:
    """From 0 to 1, evenly spread over the numbers, and unrelated between primes."""
    return (number * math.sqrt(prime)) % 1.0


@lean
def _gear(rows: Matrix, row: int) -> int:
    return f.gear(rows[row, f.LENGTH], rows[row, f.ANGLE])


@kernel
def _try(
    field: Layers,
    discs: Matrix,
    rules: Floats,
    rows: Matrix,
    count: int,
    scratch: Matrix,
    first: int,
    last_try: int,
) -> int:
    moves = np.zeros((2 * MOVES, 2))
    for number in range(first, last_try):
        span = round(6 * max(count / 4, 2.0) ** _draw(number, 2))
        start = math.floor(_draw(number, 3) * (count + span / 2) - 0.75 * span)
        start, end = max(start, 0), min(start + span, count - 1)
        if end - start < 2:
            continue
        after = _gear(rows, end + 1) if end + 1 < count else 0
        limit = f.shift_cost(rules, _gear(rows, end), after) - WORTHWHILE
        for row in range(start + 1, end + 1):
            limit += rows[row, f.COST] + f.shift_cost(rules, _gear(rows, row - 1), _gear(rows, row))
        for column in range(f.COST + 1):
            scratch[0, column] = rows[start, column]
        last, cost = 0, 0.0
        for leg in range(number % 2, 2):
            row = end if leg else start + round((end - start) * (0.2 + 0.6 * _draw(number, 5)))
            x, y, yaw = rows[row, f.X], rows[row, f.Y], rows[row, f.YAW]
            if not leg:
                size = _draw(number, 13) ** 2
                aside = size * (_draw(number, 7) - 0.5) * 0.3 * (end - start) * rules[f.CELL]
                x, y = x - aside * math.sin(yaw), y + aside * math.cos(yaw)
                yaw += size * (_draw(number, 11) - 0.5)
            gears = (_gear(scratch, last), after * leg)
            last, more = join(
                field, discs, rules, (x, y, yaw), gears, limit - cost, moves, scratch, last
            )
            cost += more
            if math.isinf(cost):
                break
        shift = start + last - end
        if math.isinf(cost) or count + shift > len(rows):
            continue
        for k in range(count - 1 - end):
            row = count - 1 - k if shift > 0 else end + 1 + k
            for column in range(f.COST + 1):
                rows[row + shift, column] = rows[row, column]
        for row in range(1, last + 1):
            for column in range(f.COST + 1):
                rows[start + row, column] = scratch[row, column]
        count += shift
    return count
