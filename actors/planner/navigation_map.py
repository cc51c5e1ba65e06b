"""The planner's map: the prior map, sensed obstacles and the driven track."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Final

import numpy as np

from grouser.actors.planner.abilities import Abilities
from grouser.actors.planner.costmap import CELL, TOLL, Bounds, CostMap, Verdict, Verdicts
from grouser.actors.planner.moving_obstacles import WATCHED, MovingObstacles
from grouser.actors.planner.prior_map import PriorMap
from grouser.actors.planner.route import SENSED, Work
from grouser.actors.planner.scanning import CERTAIN, Sighting
from grouser.bus.messages import Pose
from grouser.common.jit import Matrix
from grouser.hardware.spec.rover import Depth
from grouser.hardware.transforms import axes_of

SURE_AHEAD: Final = 1.0
"""Ground that it can drive on is in plain view at least this far beyond the rover's reach."""
MAX_FOUND: Final = 20_000
"""The cells of obstacles that are kept outside the window, and through a restart."""
HAZARD_TOLL: Final = 50.0
TRACK_STEP, TRACK_POINTS = 0.25, 4000


class NavigationMap:
    """`costmap` is the window that scans go into. `revision` counts the changes to what it bars."""

    def __init__(
        self,
        prior_map: PriorMap,
        abilities: Abilities,
        sensor: Depth,
        found: Sequence[tuple[float, float]] = (),
    ) -> None:
        self.prior_map, self.abilities = prior_map, abilities
        self._sensor = sensor
        self._evidence = np.zeros((0, 0), dtype=np.uint8)
        self._elsewhere = np.array(found, dtype=np.float64).reshape(-1, 2)
        self._last_scan: tuple[Matrix, Pose] | None = None
        self._sightings: deque[tuple[float, Sighting]] = deque()
        self._hazards: Sequence[tuple[float, float, float]] = ()
        self._marked: list[tuple[float, float, float]] = []
        self.costmap: CostMap | None = None
        self.movers = MovingObstacles()
        self.track: deque[tuple[float, float]] = deque(maxlen=TRACK_POINTS)
        self.revision = 0
        self.warnings = 0
        """Counts the hazards that were announced too near the rover to be barred."""

    @property
    def found(self) -> Matrix:
        """The centres of the cells in which it has found obstacles."""
        if (costmap := self.costmap) is None:
            return self._elsewhere
        rows, columns = np.divmod(np.flatnonzero(costmap.verdict == Verdict.FOUND), len(costmap.x))
        here = np.column_stack((costmap.x[columns], costmap.y[rows]))
        return np.concatenate((self._elsewhere, here))[-MAX_FOUND:]

    def visit(self, pose: Pose) -> None:
        if not self.track or math.dist(self.track[-1], (pose.x, pose.y)) > TRACK_STEP:
            self.track.append((pose.x, pose.y))
            self._mark_hazards()

    def clear_under(self, pose: Pose) -> None:
        """Forgets what was found within the rover's outline. Since it stands there, that was a low
        rock near its limit, and it must be able to drive off again."""
        if (costmap := self.costmap) is None:
            return
        able = self.abilities
        window = rows, columns = costmap.around(pose.x, pose.y, able.reach)
        offset = costmap.x[columns] - pose.x + 1j * (costmap.y[rows, None] - pose.y)
        at = offset * np.exp(-1j * pose.yaw)
        under = (able.rear < at.real) & (at.real < able.front) & (abs(at.imag) < able.half_width)
        under &= np.isin(costmap.verdict[window], tuple(SENSED))
        costmap.verdict[window][under], self._evidence[window][under] = Verdict.FREE, 0
        costmap.changed(rows, columns)

    def clear_along(self, track: Sequence[tuple[float, float]]) -> None:
        """Forgets what was found where another rover has driven: that was the rover itself. What
        is really there is found again as it comes near."""
        if (costmap := self.costmap) is None:
            return
        for x, y in track:
            window = costmap.around(x, y, self.abilities.reach)
            if (found := costmap.verdict[window] == Verdict.FOUND).any():
                costmap.verdict[window][found], self._evidence[window][found] = Verdict.FREE, 0
                costmap.changed(*window)
                self.revision += 1

    def set_hazards(self, places: Sequence[tuple[float, float, float]]) -> None:
        if places != self._hazards:
            new, self._hazards = [p for p in places if p not in self._hazards], places
            self._mark_hazards()
            self.warnings += sum(place not in self._marked for place in new)
            self.revision += 1

    def window(self, bounds: Bounds) -> Work[CostMap]:
        """One that holds these bounds. If they are too large for fine cells, it is made from the
        prior map alone and is not kept."""
        new = CostMap(self.prior_map, self.abilities, bounds, exploring=self._sensor.rate > 0)
        old = self.costmap
        if old and old.holds(new.x[1], new.y[1]) and old.holds(new.x[-2], new.y[-2]):
            return old
        yield from new.build()
        if new.cell > CELL * 1.001:
            return new
        evidence, revision = np.zeros_like(new.verdict), self.revision
        if old is not None and old.cell == new.cell:
            _inherit(new, old)
        elsewhere = _stamp(new, evidence, self.found)
        if old is not None or len(self._elsewhere):
            yield from new.measure_all()
        if self.revision != revision and self._last_scan:  # scans went into the old one meanwhile
            elsewhere, pose = _stamp(new, evidence, self.found), self._last_scan[1]
            new.changed(*new.around(pose.x, pose.y, 2 * self._sensor.range))
        self.costmap, self._evidence, self._elsewhere, self._marked = new, evidence, elsewhere, []
        self._mark_hazards()
        if self._last_scan:
            self._trust_the_blind_spot(self._last_scan[1])
            self.see(*self._last_scan)
        self.revision += 1
        return new

    def see(self, points: Matrix, pose: Pose) -> None:
        """`points` are in the rover's frame, and `pose` is where it was when they were measured."""
        self._last_scan = (points, pose)
        if (costmap := self.costmap) is None or not costmap.holds(pose.x, pose.y):
            return
        placed = points @ np.array(axes_of(pose)) + (pose.x, pose.y, 0.0)
        sighting = Sighting(costmap, placed, pose.x, pose.y, self._sensor.range)
        window = (sighting.rows, sighting.columns)
        verdict, evidence = costmap.verdict[window], self._evidence[window]
        unmapped = costmap.as_mapped[window] <= Verdict.UNKNOWN
        obstacles = sighting.points(sighting.blocked & unmapped)
        self._sightings.append((pose.t, sighting))
        while pose.t - self._sightings[0][0] > WATCHED + 0.01:
            self._sightings.popleft()
        earlier, changed, stirred = self._sightings[0][1], False, obstacles
        if len(obstacles):
            stirred = np.concatenate((sighting.risen_since(earlier), earlier.risen_since(sighting)))
        moving = self.movers.see(pose.t, obstacles, stirred, (pose.x, pose.y))
        for west, south, east, north in moving:
            across = slice(*np.searchsorted(sighting.x, (west - 2 * CELL, east + 2 * CELL)))
            box = slice(*np.searchsorted(sighting.y, (south - 2 * CELL, north + 2 * CELL))), across
            stale = verdict[box] == Verdict.FOUND
            sighting.blocked[box], evidence[box], verdict[box][stale] = False, 0, Verdict.FREE
            changed |= bool(stale.any())
        if sighting.merge(self._evidence, self.abilities.reach + SURE_AHEAD) or changed:
            costmap.changed(*window)
            self.revision += 1

    def _trust_the_blind_spot(self, pose: Pose) -> None:
        """The rover must be able to leave where it stands, though its sensor cannot see there."""
        sensor, abilities = self._sensor, self.abilities
        blind = sensor.at[2] / math.tan(math.radians(sensor.down)) + math.hypot(*sensor.at[:2])
        if sensor.field_of_view < 180:
            wide = abilities.half_width + abilities.margin + 2 * CELL
            blind = max(blind, wide / math.sin(math.radians(sensor.field_of_view / 2)))
        radius = max(blind, abilities.reach) + 2 * CELL
        self._paint((pose.x, pose.y, radius), Verdict.FREE, Verdict.UNKNOWN)

    def _mark_hazards(self) -> None:
        """One that the rover is standing in is only made costly, until it has driven out."""
        if self.costmap is None or not self.track:
            return
        if gone := [place for place in self._marked if place not in self._hazards]:
            hazardous = self.costmap.verdict == Verdict.HAZARD
            self.costmap.verdict[hazardous] = self.costmap.as_mapped[hazardous]
            for x, y, radius in gone:
                self.costmap.changed(*self.costmap.around(x, y, radius))
            self._marked, self.revision = [], self.revision + 1
        for place in self._hazards:
            if place in self._marked:
                continue
            reach = place[2] + self.abilities.reach
            if math.dist(self.track[-1], place[:2]) > reach:
                self._marked.append(place)
                self._paint(place, Verdict.HAZARD, Verdict.UNSEEN)
                continue
            costmap = self.costmap
            rows, columns = costmap.around(*place[:2], reach)
            away = np.hypot(costmap.x[columns] - place[0], costmap.y[rows, None] - place[1])
            tolls = costmap.field[TOLL, rows, columns]
            np.maximum(tolls, HAZARD_TOLL * (1 - away / reach), out=tolls)

    def _paint(self, disc: tuple[float, float, float], verdict: Verdict, over: Verdict) -> None:
        """Gives a verdict to the disc's cells, but for those that have one worse than `over`."""
        costmap, (x, y, radius) = self.costmap, disc
        assert costmap is not None
        rows, columns = costmap.around(x, y, radius)
        cells = costmap.verdict[rows, columns]
        inside = np.hypot(costmap.x[columns] - x, costmap.y[rows, None] - y) <= radius
        cells[inside & (cells <= over)] = verdict
        costmap.changed(rows, columns)
        self.revision += 1


def _stamp(costmap: CostMap, evidence: Verdicts, found: Matrix) -> Matrix:
    """Marks the obstacles that lie within a window, and returns the others."""
    x, y = costmap.x, costmap.y
    inside = ((found >= (x[1], y[1])) & (found <= (x[-2], y[-2]))).all(axis=1)
    columns, rows = np.rint((found[inside] - (x[0], y[0])) / costmap.cell).astype(int).T
    costmap.verdict[rows, columns], evidence[rows, columns] = Verdict.FOUND, CERTAIN
    return found[~inside]


def _inherit(new: CostMap, old: CostMap) -> None:
    """Carries over what was seen of ground that the prior map does not know."""
    spans = []
    for a, b in ((new.y, old.y), (new.x, old.x)):
        shift = round((b[0] - a[0]) / new.cell)
        first, last = max(shift, 0) + 1, min(shift + len(b), len(a)) - 1
        if first >= last:
            return
        spans.append((slice(first, last), slice(first - shift, last - shift)))
    here, there = zip(*spans, strict=True)
    seen = (new.verdict[here] == Verdict.UNKNOWN) & (old.verdict[there] <= Verdict.UNSEEN)
    new.verdict[here][seen] = old.verdict[there][seen]
    new.field[TOLL][here] = old.field[TOLL][there]
