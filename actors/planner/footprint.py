"""Collision checks and costs of the rover's footprint on the cost map.

A move is a length, negative in reverse, and a change of heading. With no length it is a spin.
Costs are in metres of level ground. `rules` holds the numbers that are indexed below.
"""

import math
from copy import copy
from typing import Final

import numpy as np

from grouser.actors.planner.abilities import REVERSING, STEERING_SHARE, Abilities
from grouser.actors.planner.costmap import CLEARANCE, COMFORT, TOLL, CostMap
from grouser.bus.messages import Waypoint
from grouser.common.jit import Floats, Layers, Matrix, kernel, lean

WEST, SOUTH, CELL, OUTSIDE, REACH, HALF_WIDTH, HALF_TRACK, MARGIN = range(8)
CURVATURE, FORWARD, REVERSE, CUSP, SPIN_START, SPIN, TURN, CAUTION = range(8, 16)
START_X, START_Y, START_GAP, GOAL_X, GOAL_Y, GOAL_GAP = range(16, 22)

X, Y, YAW, LENGTH, ANGLE, COST = range(6)
"""A row of a route: the pose after a short move, that move, and its cost."""

STRIDE: Final = 0.1
"""The rover is checked this often along a move, in metres."""
TURNING: Final = 0.1
"""The cost of a radian of steering, which keeps a route from wriggling for nothing."""
NEARNESS_TOLL: Final = 1.5
LEEWAY: Final = 0.02
RECOVERY: Final = 0.2
"""Near a start or goal that has less than the margin, a route may come `LEEWAY` nearer still. From
the rover's reach away, it must regain this share of the distance that it goes."""


class Scene:
    """The arrays that the kernels below take. With no cost map, the ground is level and empty.

    `shortest` plans for length alone: no tolls, and nothing extra for stopping or reversing.
    """

    def __init__(
        self, abilities: Abilities, costmap: CostMap | None, *, shortest: bool = False
    ) -> None:
        self.field = costmap.field if costmap else np.zeros((2, 2, 2), dtype=np.float32)
        self.discs = abilities.discs
        self.rules = rules = np.zeros(GOAL_GAP + 1)
        grid = (costmap.x[0], costmap.y[0], costmap.cell, -1) if costmap else (1e12, 0, STRIDE, 1e3)
        rules[:REACH] = grid
        rules[REACH:MARGIN] = abilities.reach, abilities.half_width, abilities.half_track
        rules[MARGIN] = rules[START_GAP] = rules[GOAL_GAP] = abilities.margin
        rules[CURVATURE] = STEERING_SHARE * abilities.curvature
        stop, spins = abilities.stop_cost, bool(abilities.spin_rate)
        cusp = (4 if spins else 2) * stop  # a rover that can spin is not to shuffle instead
        rules[FORWARD:START_X] = 1.0, REVERSING, cusp, stop, abilities.spin_cost, TURNING, 1.0
        if shortest:
            rules[FORWARD:START_X] = 1.0, 1.0, 1e-3, 1e-3, 1e-3 if spins else math.inf, 0.0, 0.0
        if costmap is None and spins:
            rules[CURVATURE] = 0.0  # straight legs

    @property
    def arrays(self) -> tuple[Layers, Matrix, Floats]:
        return self.field, self.discs, self.rules

    def gap(self, pose: Waypoint) -> float:
        return float(self.gaps(np.array([pose], dtype=np.float64))[0])

    def gaps(self, poses: Matrix) -> Floats:
        """The room round the rover at each pose. It is exact up to a little past the margin."""
        return self._measure(poses)[0]

    def shortfalls(self, poses: Matrix) -> Floats:
        """How much less room the rover has at each pose than a route must leave there."""
        gaps, margins = self._measure(poses)
        return margins - gaps

    def _measure(self, poses: Matrix) -> tuple[Floats, Floats]:
        gaps, margins = np.empty((2, len(poses)))
        _gaps(*self.arrays, np.ascontiguousarray(poses), gaps, margins)
        return gaps, margins

    def backwards(self) -> "Scene":
        """For finding the same route from its goal to its start."""
        other, rules = copy(self), self.rules
        other.rules = np.concatenate((rules[:START_X], rules[GOAL_X:], rules[START_X:GOAL_X]))
        other.rules[[FORWARD, REVERSE]] = rules[[REVERSE, FORWARD]]
        return other

    def set_ends(self, start: Waypoint, goal: Waypoint) -> None:
        self.rules[START_X:GOAL_X] = *start[:2], self.gap(start) - LEEWAY
        self.rules[GOAL_X:] = *goal[:2], self.gap(goal) - LEEWAY


@kernel
def _gaps(
    field: Layers, discs: Matrix, rules: Floats, poses: Matrix, gaps: Floats, margins: Floats
) -> None:
    for k in range(len(poses)):
        x, y, yaw = poses[k, X], poses[k, Y], poses[k, YAW]
        gaps[k] = gap(field, discs, rules, x, y, math.cos(yaw), math.sin(yaw), rules[MARGIN] + 0.15)
        margins[k] = margin_at(rules, x, y)


@lean
def clearance(field: Layers, rules: Floats, x: float, y: float) -> float:
    u, v = (x - rules[WEST]) / rules[CELL], (y - rules[SOUTH]) / rules[CELL]
    if not (0 <= u < field.shape[2] - 1 and 0 <= v < field.shape[1] - 1):
        return float(rules[OUTSIDE])
    j, i = int(u), int(v)
    u, v = u - j, v - i
    near = (1 - u) * field[CLEARANCE, i, j] + u * field[CLEARANCE, i, j + 1]
    far = (1 - u) * field[CLEARANCE, i + 1, j] + u * field[CLEARANCE, i + 1, j + 1]
    return float(near + v * (far - near))


@lean
def gap(
    field: Layers,
    discs: Matrix,
    rules: Floats,
    x: float,
    y: float,
    cos: float,
    sin: float,
    enough: float,
) -> float:
    """The room round the rover's outline, or some value above `enough`."""
    least = clearance(field, rules, x, y) - rules[REACH]
    if least >= enough:
        return float(least)
    least = math.inf
    for k in range(len(discs)):
        ahead, left = discs[k, 0], discs[k, 1]
        room = clearance(field, rules, x + ahead * cos - left * sin, y + ahead * sin + left * cos)
        least = min(least, room - discs[k, 2])
    return float(least)


@lean
def margin_at(rules: Floats, x: float, y: float) -> float:
    needed = rules[MARGIN]
    for end in (START_X, GOAL_X):
        if rules[end + 2] < needed:
            away = math.hypot(x - rules[end], y - rules[end + 1]) - rules[REACH]
            needed = min(needed, rules[end + 2] + RECOVERY * max(away, 0.0))
    return float(needed)


@lean
def toll_under(field: Layers, rules: Floats, x: float, y: float) -> float:
    u, v = (x - rules[WEST]) / rules[CELL] + 0.5, (y - rules[SOUTH]) / rules[CELL] + 0.5
    if not (0 <= u < field.shape[2] and 0 <= v < field.shape[1]):
        return 0.0
    return float(field[TOLL, int(v), int(u)])


@lean
def nearness_toll(rules: Floats, room: float) -> float:
    return float(NEARNESS_TOLL * max(1 - (room - rules[HALF_WIDTH]) / COMFORT, 0.0) ** 2)


@lean
def gear(length: float, angle: float) -> int:
    """1 forwards, -1 in reverse, 2 spinning, and 0 for no move at all."""
    return 1 if length > 0 else -1 if length < 0 else 2 if angle else 0


@lean
def shift_cost(rules: Floats, before: int, after: int) -> float:
    """Of going from one gear into another."""
    if after in (before, 0):
        return 0.0
    return float(rules[SPIN_START] if after == 2 else rules[CUSP] if before == -after else 0.0)


@lean
def level_cost(rules: Floats, length: float, angle: float) -> float:
    if length == 0:
        return float(rules[SPIN] * abs(angle)) if angle else 0.0
    return float(abs(length) * rules[REVERSE if length < 0 else FORWARD] + rules[TURN] * abs(angle))


@lean
def trace(
    field: Layers,
    discs: Matrix,
    rules: Floats,
    length: float,
    angle: float,
    rows: Matrix,
    last: int,
) -> tuple[int, float]:
    """Adds a move's rows after row `last`. Returns the new last row and the move's cost, which is
    infinite if the rover does not fit, or if `rows` is full."""
    stride = max(STRIDE, rules[CELL])
    count = math.ceil(max(abs(length) / stride, abs(angle) * rules[REACH] / STRIDE) - 1e-9)
    if count < 1:
        return last, 0.0
    if last + count >= len(rows):
        return last, math.inf
    length, angle = length / count, angle / count
    x, y, yaw = rows[last, X], rows[last, Y], rows[last, YAW]
    chord = length * (math.sin(angle / 2) / (angle / 2) if abs(angle) > 1e-9 else 1.0)
    heading = complex(math.cos(yaw), math.sin(yaw))
    half = complex(math.cos(angle / 2), math.sin(angle / 2))
    level, total = level_cost(rules, length, angle), 0.0
    for row in range(last + 1, last + count + 1):
        heading *= half
        x, y, yaw = x + chord * heading.real, y + chord * heading.imag, yaw + angle
        heading *= half
        cos, sin = heading.real, heading.imag
        room = clearance(field, rules, x, y)
        if room - rules[REACH] < rules[MARGIN]:
            needed = margin_at(rules, x, y)
            if gap(field, discs, rules, x, y, cos, sin, needed) < needed:
                return last, math.inf
        cost = level
        if rules[CAUTION]:
            dx, dy = -sin * rules[HALF_TRACK], cos * rules[HALF_TRACK]
            toll = toll_under(field, rules, x + dx, y + dy) + toll_under(field, rules, x, y)
            toll += toll_under(field, rules, x - dx, y - dy)
            cost *= 1 + rules[CAUTION] * (toll / 3 + nearness_toll(rules, room))
        rows[row, X], rows[row, Y], rows[row, YAW] = x, y, yaw
        rows[row, LENGTH], rows[row, ANGLE], rows[row, COST] = length, angle, cost
        total += cost
    return last + count, total
