"""The cheapest curve between two poses on open ground.

The candidates are the words of Reeds and Shepp 1990, section 8, and for a rover that can, those
that spin. Each is worked out for a unit radius, from the circles that it rolls between.
"""

import math
from typing import Final

from grouser.actors.planner import footprint as f
from grouser.common.jit import Floats, Layers, Matrix, lean
from grouser.hardware.kinematics import wrap

MOVES: Final = 5
"""The most in one curve. `moves` has twice as many rows: the answer, and then scratch."""

QUARTER: Final = math.pi / 2
NOTHING: Final = 1e-7
_WORDS, _WITH_SPINS = 10, 12

Five = tuple[float, float, float, float, float]
_NO: Final = (math.nan, 0.0, 0.0, 0.0, 0.0)


@lean
def _word(word: int, x: float, y: float, phi: float, a: complex, b: complex) -> tuple[Five, Five]:
    """The amount of each move, and its kind: 1 left, -1 right, 0 straight, 2 spin. `a` and `b` are
    the distance and bearing from the start's left circle to the goal's left and right ones."""
    if word < 2:  # the second of each pair keeps to one direction, if by a longer way
        t, v = a.imag, phi - a.imag
        t, v = (t % math.tau, v % math.tau) if word else (t, wrap(v))
        return (t, a.real, v, 0.0, 0.0), (1.0, 0.0, 1.0, 0.0, 0.0)
    if word < 4 and b.real >= 2:
        u = math.sqrt(b.real**2 - 4)
        t = b.imag + math.atan2(2, u)
        t, v = (t % math.tau, (t - phi) % math.tau) if word == 3 else (wrap(t), wrap(t - phi))
        return (t, u, v, 0.0, 0.0), (1.0, 0.0, -1.0, 0.0, 0.0)
    if word == 4 and a.real <= 4:
        u = -2 * math.asin(a.real / 4)
        t = wrap(a.imag + u / 2 + math.pi)
        return (t, u, wrap(phi - t + u), 0.0, 0.0), (1.0, -1.0, 1.0, 0.0, 0.0)
    if (word == 5 and b.real <= 2) or (word == 6 and 4 <= b.real**2 <= 20):
        u = math.acos((2 + b.real) / 4) if word == 5 else -math.acos((20 - b.real**2) / 16)
        w = -u if word == 5 else u
        ahead, left = math.sin(u) + math.sin(w - u), math.cos(u) - 1 - math.cos(w - u)
        t = wrap(b.imag - math.atan2(left, ahead))
        return (t, u, w, wrap(t - u + w - phi), 0.0), (1.0, -1.0, 1.0, -1.0, 0.0)
    if word == 7 and a.real >= 2:
        u = 2 - math.sqrt(a.real**2 - 4)
        t = wrap(a.imag - math.atan2(u - 2, -2))
        return (t, -QUARTER, u, wrap(phi - t - QUARTER), 0.0), (1.0, -1.0, 0.0, 1.0, 0.0)
    if word == 8:
        t = wrap(b.imag + QUARTER)
        return (t, -QUARTER, 2 - b.real, wrap(t + QUARTER - phi), 0.0), (1.0, -1.0, 0.0, -1.0, 0.0)
    if word == 9 and b.real >= 2:
        u = 4 - math.sqrt(b.real**2 - 4)
        t = wrap(b.imag - math.atan2(u - 4, -2))
        return (t, -QUARTER, u, -QUARTER, wrap(t - phi)), (1.0, -1.0, 0.0, 1.0, -1.0)
    if word == 10 and x * x + (y - 1) ** 2 >= 1:
        u = math.sqrt(x * x + (y - 1) ** 2 - 1)
        t = wrap(math.atan2(y - 1, x) + math.atan2(1, u))
        return (t, u, wrap(phi - t), 0.0, 0.0), (1.0, 0.0, 2.0, 0.0, 0.0)
    if word == 11:
        u = math.hypot(x, y)
        t = math.atan2(y, x) if u > NOTHING else 0.0
        return (t, u, wrap(phi - t), 0.0, 0.0), (2.0, 0.0, 2.0, 0.0, 0.0)
    return _NO, _NO


@lean
def connect(
    rules: Floats, ahead: float, left: float, turn: float, before: int, after: int, moves: Matrix
) -> float:
    """Fills `moves` for a goal in the start's frame, between these gears, and returns its cost on
    the level. With no curvature in the rules, the rover turns only on the spot."""
    scale = rules[f.CURVATURE] or 1.0
    words = _WITH_SPINS if math.isfinite(rules[f.SPIN]) else _WORDS
    best = math.inf
    for mirror in range(8):
        backwards, way, side = mirror & 4, 1 - 2 * (mirror & 1), 1 - (mirror & 2)
        x, y, phi = ahead * scale, left * scale, way * side * turn
        if backwards:
            x, y = x * math.cos(turn) + y * math.sin(turn), x * math.sin(turn) - y * math.cos(turn)
        x, y, sin, cos = way * x, side * y, math.sin(phi), math.cos(phi)
        a = complex(math.hypot(x - sin, y - 1 + cos), math.atan2(y - 1 + cos, x - sin))
        b = complex(math.hypot(x + sin, y - 1 - cos), math.atan2(y - 1 - cos, x + sin))
        for word in range(0 if rules[f.CURVATURE] else words - 1, words):
            amounts, kinds = _word(word, x, y, phi, a, b)
            if math.isnan(amounts[0]):
                continue
            cost, last = 0.0, before
            for k in range(MOVES):
                index = MOVES - 1 - k if backwards else k
                amount = way * amounts[index] if abs(amounts[index]) > NOTHING else 0.0
                spins = kinds[index] == 2
                length = 0.0 if spins else amount / scale
                angle = side * amount * (1.0 if spins else kinds[index])
                moves[MOVES + k, 0], moves[MOVES + k, 1] = length, angle
                cost += f.level_cost(rules, length, angle)
                cost += f.shift_cost(rules, last, f.gear(length, angle))
                last = f.gear(length, angle) or last
            cost += f.shift_cost(rules, last, after)
            if cost < best:
                best = cost
                for k in range(MOVES):
                    moves[k, 0], moves[k, 1] = moves[MOVES + k, 0], moves[MOVES + k, 1]
    return best


@lean
def join(
    field: Layers,
    discs: Matrix,
    rules: Floats,
    goal: tuple[float, float, float],
    gears: tuple[int, int],
    limit: float,
    moves: Matrix,
    rows: Matrix,
    last: int,
) -> tuple[int, float]:
    """Traces the curve from row `last` to the goal. Returns the new last row and the cost, which
    is infinite if the rover does not fit or it would cost more than `limit`."""
    dx, dy, yaw = goal[0] - rows[last, f.X], goal[1] - rows[last, f.Y], rows[last, f.YAW]
    ahead, left = dx * math.cos(yaw) + dy * math.sin(yaw), dy * math.cos(yaw) - dx * math.sin(yaw)
    cost = connect(rules, ahead, left, wrap(goal[2] - yaw), gears[0], gears[1], moves)
    for k in range(MOVES):
        if cost >= limit:
            return last, math.inf
        last, tolled = f.trace(field, discs, rules, moves[k, 0], moves[k, 1], rows, last)
        cost += tolled - f.level_cost(rules, moves[k, 0], moves[k, 1])
    return last, cost if cost < limit else math.inf
