"""The timed elastic band (Roesmann et al. 2012, as Arnett et al. 2018 use it): the next few metres
of the route, bent and timed to suit where the rover really is and what is moving near it.

Each node has a station on the route, and is free in its offset to the side, its heading and its
time. Levenberg-Marquardt then balances haste against the rover's limits, its steering's rate, and
the room round obstacles.
"""

import math
from typing import Final

import numpy as np

from grouser.actors.planner import footprint as f
from grouser.actors.planner.abilities import Abilities
from grouser.common.jit import Floats, Layers, Matrix, kernel, lean
from grouser.hardware.kinematics import turning_pace

OFFSET, HEADING, TIME = range(3)
"""A node's unknowns."""
WAY, TOP_SPEED, ACCELERATION, MAX_CURVATURE, BENDING_RATE, SPEED_NOW, CURVATURE_NOW, ENDS = range(8)

SPACING: Final = 0.25
NODES: Final = 16
ITERATIONS: Final = 6
MOVER_ROOM: Final = 0.35
"""Besides the margin, for the error in a moving obstacle's size and speed."""

# Weights. Those of limits act on the share by which they are exceeded.
_ROLLING, _LIMIT, _SOFT_LIMIT, _SMOOTH, _HASTE = 80.0, 20.0, 5.0, 0.4, 0.4
_ROOM, _MOVER, _ROUTE, _END = 25.0, 20.0, 3.0, 30.0
_RESIDUALS: Final = 11
_WIDTH: Final = 9
"""A segment's residuals depend on three nodes, so the normal equations are this wide."""


class Band:
    """`stations` are the nodes' distances along the route, and `poses` and `times` the answer."""

    def __init__(self, abilities: Abilities, way: float) -> None:
        limits = abilities.speed, abilities.acceleration, abilities.curvature
        self._limits = np.array((way, *limits, abilities.bending_rate, 0.0, 0.0, 0.0))
        self.stations = self.times = np.zeros(0)
        self.poses = self._nodes = np.zeros((0, 3))

    def refine(
        self,
        scene: f.Scene,
        stations: Floats,
        anchors: Matrix,
        now: tuple[float, float],
        movers: Matrix,
        *,
        ends: bool,
    ) -> None:
        """`anchors` are the rover's pose, and then the route's at each further station. `now` is
        its speed and curvature, which is NaN if it can still steer before it sets off. `movers`
        has rows of x, y, their rates, and a radius. `ends` pins the last node to the route."""
        self._limits[SPEED_NOW:] = *now, ends
        first = np.zeros((len(stations), 3))
        first[:, TIME] = (stations - stations[0]) / self._limits[TOP_SPEED]
        guesses = [first]
        if len(self.stations):
            warm = np.column_stack([np.interp(stations, self.stations, c) for c in self._nodes.T])
            warm[0, :TIME] = 0.0
            warm[:, TIME] += first[:, TIME] * (stations > self.stations[-1]) / 8 - warm[0, TIME]
            warm[:, TIME] = np.maximum(warm[:, TIME], first[:, TIME])
            guesses = [warm]
        if len(movers):  # waiting, and passing on either side, are each a valley of their own
            bulge = np.sin(np.linspace(0, math.pi, len(stations))) * scene.rules[f.REACH]
            guesses += [first * 5, *(first + np.outer(side * bulge, (1, 0, 0)) for side in (1, -1))]
        costs = [_optimise(*scene.arrays, self._limits, anchors, movers, g) for g in guesses]
        self._nodes, self.stations = guesses[int(np.argmin(costs))], stations
        offset, turn, self.times = self._nodes.T
        yaw = anchors[:, f.YAW]
        self.poses = anchors + np.column_stack((-offset * np.sin(yaw), offset * np.cos(yaw), turn))


@lean
def _pose(anchors: Matrix, nodes: Matrix, k: int) -> tuple[float, float, float]:
    yaw, offset = anchors[k, f.YAW], nodes[k, OFFSET]
    x, y = anchors[k, f.X] - offset * math.sin(yaw), anchors[k, f.Y] + offset * math.cos(yaw)
    return x, y, yaw + nodes[k, HEADING]


@lean
def _segment(
    limits: Floats, anchors: Matrix, nodes: Matrix, k: int
) -> tuple[float, float, float, float]:
    """On the way to node `k`: the slip sideways, the curvature, the speed and the time taken."""
    if k == 0:
        return 0.0, limits[CURVATURE_NOW], limits[SPEED_NOW], 0.0
    (x0, y0, yaw0), (x1, y1, yaw1) = _pose(anchors, nodes, k - 1), _pose(anchors, nodes, k)
    cos, sin = math.cos((yaw0 + yaw1) / 2), math.sin((yaw0 + yaw1) / 2)
    length = max(limits[WAY] * ((x1 - x0) * cos + (y1 - y0) * sin), 0.02)
    dt = max(nodes[k, TIME] - nodes[k - 1, TIME], 1e-3 * length / limits[TOP_SPEED])
    curvature = limits[WAY] * (yaw1 - yaw0) / length
    return (y1 - y0) * cos - (x1 - x0) * sin, curvature, length / dt, dt


@lean
def _room(
    field: Layers, discs: Matrix, rules: Floats, anchors: Matrix, nodes: Matrix, k: int
) -> float:
    x, y, yaw = _pose(anchors, nodes, k)
    wanted = f.margin_at(rules, x, y)
    gap = f.gap(field, discs, rules, x, y, math.cos(yaw), math.sin(yaw), wanted)
    return _ROOM * max(wanted - gap, 0.0)


@lean
def _residuals(
    rules: Floats,
    limits: Floats,
    anchors: Matrix,
    movers: Matrix,
    nodes: Matrix,
    k: int,
    room: float,
    out: Floats,
) -> None:
    slip, curvature, speed, dt = _segment(limits, anchors, nodes, k)
    _, before, speed_before, dt_before = _segment(limits, anchors, nodes, k - 1)
    bend = 0.0 if math.isnan(before) else curvature - before
    between, tightness = (dt + dt_before) / 2, abs(curvature) / limits[MAX_CURVATURE]
    allowed = limits[TOP_SPEED] * turning_pace(min(tightness, 1.0))
    offset, last = nodes[k, OFFSET], limits[ENDS] * (k == len(nodes) - 1)
    out[0] = _ROLLING * slip
    out[1] = _LIMIT * max(tightness - 0.92, 0.0)
    out[2] = _LIMIT * max(speed / allowed - 1, 0.0)
    out[3] = _SOFT_LIMIT * max(abs(speed - speed_before) / between / limits[ACCELERATION] - 1, 0.0)
    out[4] = _SOFT_LIMIT * max(abs(bend) / between / limits[BENDING_RATE] - 0.8, 0.0)
    out[5] = _SMOOTH * bend / limits[MAX_CURVATURE]
    out[6] = _HASTE * dt * limits[TOP_SPEED] / SPACING
    out[7] = room
    out[8] = offset * (_ROUTE / math.sqrt(1 + abs(offset) / SPACING) + _END * last)
    out[9] = _END / 2 * last * nodes[k, HEADING]
    out[10] = 0.0
    x, y, _ = _pose(anchors, nodes, k)
    for m in range(len(movers)):
        t, wanted = nodes[k, TIME], rules[f.REACH] + rules[f.MARGIN] + movers[m, 4] + MOVER_ROOM
        apart = math.hypot(movers[m, 0] + t * movers[m, 2] - x, movers[m, 1] + t * movers[m, 3] - y)
        out[10] += _MOVER * max(wanted - apart, 0.0)


@lean
def _solve(matrix: Matrix, step: Floats) -> None:
    """By Cholesky, in place, using only the band of the lower triangle."""
    size = len(step)
    for i in range(size):
        for j in range(max(i - _WIDTH + 1, 0), i + 1):
            for k in range(max(i - _WIDTH + 1, 0), j):
                matrix[i, j] -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] /= matrix[j, j]
                step[i] -= matrix[i, j] * step[j]
        matrix[i, i] = math.sqrt(max(matrix[i, i], 1e-12))
        step[i] /= matrix[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, min(i + _WIDTH, size)):
            step[i] -= matrix[k, i] * step[k]
        step[i] /= matrix[i, i]


@kernel
def _optimise(
    field: Layers,
    discs: Matrix,
    rules: Floats,
    limits: Floats,
    anchors: Matrix,
    movers: Matrix,
    nodes: Matrix,
) -> float:
    """Improves `nodes`, all but the first, and returns their cost."""
    size, nudge = 3 * (len(nodes) - 1), 1e-5
    residuals, slopes = np.zeros(_RESIDUALS), np.zeros((_WIDTH, _RESIDUALS))
    normal, step = np.zeros((size, size)), np.zeros(size)
    best, damping = math.inf, 0.05
    for _ in range(ITERATIONS * (1 + min(len(movers), 1)) + 1):
        # The whole step; and then back along it, to nothing.
        for share in (1.0, -0.5, -0.25, -0.125, -0.0625, -0.0625):
            for i in range(size):
                nodes[1 + i // 3, i % 3] += share * step[i]
            cost = 0.0
            for k in range(1, len(nodes)):
                room = _room(field, discs, rules, anchors, nodes, k)
                _residuals(rules, limits, anchors, movers, nodes, k, room, residuals)
                for r in range(_RESIDUALS):
                    cost += residuals[r] ** 2
            damping *= 0.5 if cost < best else 2.5
            if cost < best:
                break
        best = min(cost, best)
        normal[:], step[:] = 0.0, 0.0
        for k in range(1, len(nodes)):
            room = _room(field, discs, rules, anchors, nodes, k)
            _residuals(rules, limits, anchors, movers, nodes, k, room, residuals)
            first = max(3 * (k - 3), 0)
            for i in range(first, 3 * k):
                node, unknown, row = 1 + i // 3, i % 3, slopes[i - first]
                nodes[node, unknown] += nudge
                moved = node == k and unknown != TIME and room > 0
                nudged = _room(field, discs, rules, anchors, nodes, k) if moved else room
                _residuals(rules, limits, anchors, movers, nodes, k, nudged, row)
                nodes[node, unknown] -= nudge
                for r in range(_RESIDUALS):
                    row[r] = (row[r] - residuals[r]) / nudge
                    step[i] -= row[r] * residuals[r]
                    for j in range(first, i + 1):
                        normal[i, j] += row[r] * slopes[j - first, r]
        for i in range(size):
            normal[i, i] += damping * (1 + 0.01 * normal[i, i])
        _solve(normal, step)
    return best
