"""The `Route` type, and planning one between two poses or explaining why there is none."""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import pairwise
from typing import Final, TypeVar

import numpy as np

from grouser.actors.planner import footprint as f
from grouser.actors.planner.abilities import Abilities
from grouser.actors.planner.costmap import CELL, DESCRIPTIONS, CostMap, Verdict
from grouser.actors.planner.curves import MOVES, join
from grouser.actors.planner.search import EFFORTS, search
from grouser.actors.planner.shortening import shorten
from grouser.actors.planner.wavefront import COARSE, COST, SLOWNESS, Wavefront
from grouser.bus.messages import Waypoint
from grouser.common.jit import Floats, Layers, Matrix, kernel

SUNK: Final = -0.1
"""With less room than this at its start, the rover is not just near something but in it."""

SHORE_SAMPLES: Final = 60

SENSED: Final = frozenset((Verdict.UNSEEN, Verdict.FOUND))

T = TypeVar("T")
Work = Generator[None, None, T]
"""Yields after each slice, and returns its result."""


class NoRoute(Exception):
    """`wider` says that a larger window might hold one; `may_change`, that another look might."""

    def __init__(self, reason: str, *, wider: bool = False, may_change: bool = False) -> None:
        super().__init__(reason)
        self.wider, self.may_change = wider, may_change


class Move(Enum):
    FORWARDS, REVERSE, SPIN_LEFT, SPIN_RIGHT = range(4)


class CutOff(NoRoute):
    """No gap between the start and the goal is wide enough."""


@dataclass(frozen=True, eq=False)
class Route:
    """`rows` are as in `footprint`, about 0.1 m apart. The first is the start."""

    rows: Matrix

    @property
    def poses(self) -> Matrix:
        return np.ascontiguousarray(self.rows[:, : f.LENGTH])

    @property
    def length(self) -> float:
        return float(np.abs(self.rows[1:, f.LENGTH]).sum())

    @property
    def turn(self) -> float:
        return float(np.abs(self.rows[1:, f.ANGLE]).sum())

    def sections(self) -> list["Route"]:
        """Cut wherever the rover must stop: each is forwards, in reverse or on the spot."""
        gears = np.sign(self.rows[1:, f.LENGTH])
        cuts = [0, *(np.flatnonzero(np.diff(gears)) + 1).tolist(), len(gears)]
        return [Route(self.rows[a : b + 1]) for a, b in pairwise(cuts) if b > a]

    def steps(self, longest: float = 5.0) -> Iterator[tuple[Move, float, Waypoint]]:
        """For people: what the rover does, by how many metres or radians, and where that ends."""
        for section in self.sections():
            length, angle = section.rows[1, f.LENGTH : f.COST]
            spin = Move.SPIN_LEFT if angle > 0 else Move.SPIN_RIGHT
            move = Move.FORWARDS if length > 0 else Move.REVERSE if length else spin
            for rows in np.array_split(section.rows[1:], math.ceil(section.length / longest) or 1):
                amount = np.abs(rows[:, f.LENGTH if length else f.ANGLE]).sum()
                yield move, float(amount), tuple(rows[-1, : f.LENGTH].tolist())


def finish(work: Work[T]) -> T:
    """Does all the slices at once."""
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]


def direct(abilities: Abilities, start: Waypoint, goal: Waypoint) -> Route:
    """Whatever lies between: a straight leg, or for a rover that cannot spin, a curve."""
    scene = f.Scene(abilities, None)
    distance = math.dist(start[:2], goal[:2])
    scene.rules[f.CELL] = max(f.STRIDE, distance / 1e4)
    longest = distance + 3 * math.tau * max(abilities.reach, 1 / abilities.curvature)
    rows = np.zeros((round(longest / f.STRIDE) + 16, 6))
    rows[0, : f.LENGTH] = start
    return Route(rows[: _join(*scene.arrays, *goal, rows) + 1].copy())


def plan(
    costmap: CostMap,
    start: Waypoint,
    goal: Waypoint,
    *,
    gear: int = 0,
    shortest: bool = False,
    favoured: Sequence[tuple[float, float]] = (),
) -> Work[Route]:
    """`gear` is 1 or -1 for a rover that is already moving. Ground far from all of the `favoured`
    points, if there are any, costs much more. Raises `NoRoute`."""
    scene = f.Scene(costmap.abilities, costmap, shortest=shortest)
    blur = costmap.cell if costmap.cell > CELL else 0.0  # large cells make obstacles larger
    for name, pose, least in (("goal", goal, f.LEEWAY), ("start", start, SUNK)):
        if scene.gap(pose) < max(least - blur, SUNK - blur / 2):
            what = costmap.nearest_barred(*pose[:2])
            reason = f"the {name} is on or too near {DESCRIPTIONS[what]}"
            raise NoRoute(reason, may_change=what in SENSED)
    if favoured:
        scene.field = costmap.favouring(favoured)
    scene.set_ends(start, goal)
    guide = Wavefront(scene)
    yield from guide.spread()
    if not guide.reached:
        raise _cut_off(costmap, guide)
    yield
    rows = np.empty((costmap.verdict.size // 8 + 4096, 6))
    other = scene.backwards()
    other_guide = Wavefront(other)
    for effort in EFFORTS:
        if not effort.backwards:
            count = yield from search(scene, guide, effort, start, goal, gear, rows)
        else:
            if not other_guide.reached:
                yield from other_guide.spread()
            count = yield from search(other, other_guide, effort, goal, start, 0, rows)
            _turn_round(rows[:count], gear)
        if count:
            break
    else:
        reason = "there is a gap wide enough, but no room to turn into it or to face the goal's way"
        if (room := max(scene.gap(start), 0.0)) < costmap.abilities.margin:
            near = DESCRIPTIONS[costmap.nearest_barred(*start[:2])]
            reason = f"the start is {room:.2f} m from {near}, and there is no room to turn"
        raise NoRoute(reason, wider=not costmap.whole, may_change=costmap.exploring)
    count = yield from shorten(scene, rows, count)
    rows[:count, f.YAW] = start[2] + np.cumsum(rows[:count, f.ANGLE])
    return Route(rows[:count].copy())


def _turn_round(rows: Matrix, gear: int) -> None:
    if len(rows):
        rows[:, : f.LENGTH] = rows[::-1, : f.LENGTH].copy()
        rows[1:, f.LENGTH :] = rows[:0:-1, f.LENGTH :] * (-1, -1, 1)
        rows[0, f.LENGTH :] = gear, 0, 0


def _cut_off(costmap: CostMap, guide: Wavefront) -> NoRoute:
    """Names what most of the shore of the goal's island is made of."""
    rows, columns = np.nonzero(np.isinf(guide.grid[SLOWNESS]) & np.isinf(guide.grid[COST]))
    xs, ys = costmap.x[COARSE * columns], costmap.y[COARSE * rows]
    sample = np.random.default_rng(0).permutation(len(xs))[:SHORE_SAMPLES]
    shore = [costmap.nearest_barred(xs[k], ys[k]) for k in sample]
    walls: list[Verdict] = [verdict for verdict in shore if verdict != Verdict.EDGE]
    what = DESCRIPTIONS[max(sorted(set(walls)), key=walls.count, default=Verdict.EDGE)]
    width = 2 * (costmap.abilities.half_width + costmap.abilities.margin)
    reason = f"no gap {width:.1f} m wide leads to the goal; it is cut off, mostly by {what}"
    to_edge = (xs - costmap.x[0], costmap.x[-1] - xs, ys - costmap.y[0], costmap.y[-1] - ys)
    wider = not costmap.whole and bool(np.min(to_edge, initial=np.inf) < costmap.horizon)
    return CutOff(reason, wider=wider, may_change=not SENSED.isdisjoint(shore))


@kernel
def _join(
    field: Layers, discs: Matrix, rules: Floats, x: float, y: float, yaw: float, rows: Matrix
) -> int:
    moves = np.zeros((2 * MOVES, 2))
    last, cost = join(field, discs, rules, (x, y, yaw), (0, 0), math.inf, moves, rows, 0)
    return last if math.isfinite(cost) else 0
