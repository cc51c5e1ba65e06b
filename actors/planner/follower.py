"""The path follower, for one section of a route: a spin, or a run forwards or in reverse."""

import math
from typing import Final

import numpy as np

from grouser.actors.planner import band
from grouser.actors.planner import footprint as f
from grouser.actors.planner.abilities import Abilities
from grouser.actors.planner.route import Route
from grouser.bus.messages import Motion, Pose
from grouser.common.jit import Floats, Matrix
from grouser.hardware.kinematics import turning_pace, wrap

LOOKAHEAD: Final = 1.0
SHORTEST_LOOKAHEAD: Final = 0.4
"""The metres over which an error is steered out. They shorten towards the end of a section, which
takes out most of any drift down a side slope."""

ASTRAY: Final = math.radians(60)
FACING: Final = math.radians(1.0)
THERE: Final = 0.01

BRAKING: Final = 0.5
"""The share of the rover's acceleration that is planned for, which leaves room for lag."""
CRAWL: Final = 0.08
"""The slowest speed and spin asked for, as a share of the rover's limits."""
REACTION: Final = 0.1
"""Seconds from asking for a curvature to the wheels beginning to answer."""

FINAL_APPROACH: Final = 0.6
"""The band is left as it is for these last metres, where it would only chase the pose's noise."""
REFINE_AFTER: Final = (0.12, 0.3)
"""Metres of travel; or with something moving near, seconds."""
FORESIGHT: Final = 3.0
"""It waits if the band would meet a moving obstacle within this many seconds."""


class Follower:
    """Call `step` until it gives None. `remaining` is in metres, or for a spin, in radians."""

    def __init__(self, abilities: Abilities, section: Route) -> None:
        self._abilities = abilities
        rows = section.rows
        self.way = float(np.sign(rows[1, f.LENGTH]))
        self._route = section.poses
        lengths = np.abs(rows[1:, f.LENGTH if self.way else f.ANGLE])
        self._stations = np.concatenate(((0.0,), np.cumsum(lengths)))
        self._band = band.Band(abilities, self.way)
        self._refined = (-math.inf, -math.inf)
        self._row = 0
        self._curvature = math.nan
        self._to_turn = math.nan
        self.remaining = float(self._stations[-1])
        self.astray = self.waiting = False
        """Whether it needs a new route; and whether it is letting something pass."""

    @property
    def ahead(self) -> Matrix:
        """The route's poses that are still to come."""
        return self._route[self._row :]

    @property
    def band(self) -> Matrix:
        return self._band.poses

    def take_over(self, other: "Follower") -> None:
        """From one that is going the same way, so that the rover need not stop."""
        self._curvature = other._curvature

    def step(self, pose: Pose, dt: float, scene: f.Scene | None, movers: Matrix) -> Motion | None:
        """`dt` counts only the time in which the rover was free to move. With no scene there is no
        band, and the route is followed as it is."""
        if self.way:
            return self._drive(pose, dt, scene, movers)
        self.waiting = self._would_meet(pose, movers)
        return Motion() if self.waiting else self._spin(pose)

    def _spin(self, pose: Pose) -> Motion | None:
        """The planned way round, even if the other is shorter: only that one was checked."""
        first, last = self._route[[0, -1], f.YAW].tolist()
        expected = last - first if math.isnan(self._to_turn) else self._to_turn
        self._to_turn = expected + wrap(last - pose.yaw - expected)
        self.remaining = abs(self._to_turn)
        if self.remaining < FACING:
            return None
        rate = self._approach(self.remaining, self._abilities.spin_rate)
        return Motion(spin=math.copysign(rate, self._to_turn))

    def _drive(self, pose: Pose, dt: float, scene: f.Scene | None, movers: Matrix) -> Motion | None:
        abilities = self._abilities
        path, stations, limit = self._route, self._stations, abilities.speed
        self._row, station, aside, turned = self._locate(path, stations, self._row, pose)
        self.remaining = float(self._stations[-1]) - station
        if self.remaining < THERE:
            return None
        self.astray = abs(turned) > ASTRAY or abs(aside) > 2 * (abilities.reach + band.MOVER_ROOM)
        if scene is not None:
            travelled, waited = station - self._refined[0], pose.t - self._refined[1]
            watchful = len(movers) > 0 or self.waiting
            due = travelled > REFINE_AFTER[0] or (waited > REFINE_AFTER[1] and watchful)
            if due and self.remaining > FINAL_APPROACH:
                self._refine(pose, station, aside, scene, movers)
            self.waiting = self._would_meet(pose, movers)
        remaining = self.remaining
        if len(self.band):
            path, stations = self.band, self._band.stations
            row, station, aside, turned = self._locate(path, stations, 0, pose)
            (x0, y0, _), (x1, y1, _) = path[row : row + 2].tolist()
            t0, t1 = self._band.times[row : row + 2].tolist()
            limit = math.hypot(x1 - x0, y1 - y0) / max(t1 - t0, 1e-6)
            bend = 0.0 if math.isnan(self._curvature) else abs(self._curvature)
            limit = min(1.05 * limit / turning_pace(bend / abilities.curvature), abilities.speed)
            self.waiting |= len(movers) > 0 and limit < 1.5 * CRAWL * abilities.speed
        if self.waiting or self.astray:
            self._curvature = math.nan
            return Motion()

        speed = abs(pose.speed)
        reach = max(SHORTEST_LOOKAHEAD, min(LOOKAHEAD, remaining), 1.5 * speed * abilities.lag)
        near = max(station + speed * REACTION, 0.0)
        window = max(f.STRIDE, speed * abilities.lag / 2)
        far = min(near + window, float(stations[-1]))
        before, after = np.interp((far - window, far), stations, path[:, f.YAW]).tolist()
        planned = self.way * (after - before) / min(window, far - float(stations[0]))
        # Too near the end to steer there and back, a sidestep would only spoil the heading.
        aside *= min(remaining / max(abilities.speed * abilities.lag, THERE), 1.0)
        wanted = planned - 2 * (self.way * turned + aside / reach) / reach
        wanted = max(-abilities.curvature, min(abilities.curvature, wanted))

        # While the steering is behind what is asked of it, the rover slows down to let it catch up.
        behind = 0.0 if math.isnan(self._curvature) or not dt else wanted - self._curvature
        behind = math.copysign(max(abs(behind) - abilities.bending_rate * dt, 0.0), behind)
        self._curvature = wanted - behind
        limit = min(limit, f.STRIDE * abilities.bending_rate / max(abs(behind), 1e-9))
        speed = max(CRAWL * abilities.speed, min(limit, self._approach(remaining, abilities.speed)))
        return Motion(speed=self.way * speed, curvature=wanted)

    def _locate(
        self, path: Matrix, stations: Floats, row: int, pose: Pose
    ) -> tuple[int, float, float, float]:
        """From `row` on, the row that the rover has last passed. Then its station, and how far it
        is to the left of the path and turned from it."""
        while True:
            (x, y, yaw), (x1, y1, yaw1) = path[row : row + 2].tolist()
            cos, sin = math.cos(yaw1), math.sin(yaw1)
            beyond = self.way * ((pose.x - x1) * cos + (pose.y - y1) * sin)
            if beyond < 0 or row == len(path) - 2:
                break
            row += 1
        start, end = stations[row : row + 2].tolist()
        share = max(0.0, min(1.0, 1 + beyond / max(end - start, 1e-9)))
        x, y, yaw = x + share * (x1 - x), y + share * (y1 - y), yaw + share * (yaw1 - yaw)
        aside = (pose.y - y) * math.cos(yaw) - (pose.x - x) * math.sin(yaw)
        return row, end + beyond, aside, wrap(pose.yaw - yaw)

    def _refine(
        self, pose: Pose, station: float, aside: float, scene: f.Scene, movers: Matrix
    ) -> None:
        self._refined = (station, pose.t)
        length = min(self.remaining, band.NODES * band.SPACING)
        stations = np.linspace(station, station + length, max(round(length / band.SPACING), 3) + 1)
        anchors = np.column_stack([np.interp(stations, self._stations, c) for c in self._route.T])
        anchors[0] = pose.x, pose.y, anchors[0, f.YAW] + wrap(pose.yaw - anchors[0, f.YAW])
        now = (abs(pose.speed), self._curvature)
        self._band.refine(scene, stations, anchors, now, movers, ends=length == self.remaining)
        gaps = scene.gaps(self.band[:6])
        if gaps.min() < min(gaps[0] - f.LEEWAY, 0.0):  # worse than the route, which was checked
            self._band = band.Band(self._abilities, self.way)
            self.astray |= abs(aside) > 2 * f.LEEWAY

    def _would_meet(self, pose: Pose, movers: Matrix) -> bool:
        """Only what gets nearer by driving on counts: standing still is no escape from the rest."""
        if not len(movers):
            return False

        def apart(times: Floats, place: Matrix | tuple[float, float]) -> Floats:
            """The nearest that each mover comes, at these times."""
            there = movers[:, None, :2] + times[:, None] * movers[:, None, 2:4]
            return np.asarray(np.linalg.norm(there - place, axis=2).min(axis=1, initial=math.inf))

        reach, here = self._abilities.reach, (pose.x, pose.y)
        if not len(self.band):  # a spin, a shuffle or a tight spot
            swept = reach + min(self.remaining, FINAL_APPROACH) * abs(self.way)
            return bool(np.any(apart(np.linspace(0, FORESIGHT, 13), here) < swept + movers[:, 4]))
        times = self._band.times[1:] - (pose.t - self._refined[1])
        soon = (times > 0) & (times < FORESIGHT)
        driving, standing = apart(times[soon], self.band[1:][soon, :2]), apart(times[soon], here)
        return bool(np.any((driving < reach + movers[:, 4]) & (driving < standing)))

    def _approach(self, remaining: float, limit: float) -> float:
        """The speed from which the rover can still stop, easing off at the very end."""
        braking = BRAKING * self._abilities.acceleration
        return max(CRAWL * limit, min(limit, math.sqrt(2 * braking * remaining), 2 * remaining))
