"""Runs the pose filter over a sensor log, causally: no row of the track uses a later row."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from typing import Final

import numpy as np

from grouser.actors.fusion import state as s
from grouser.actors.fusion.filter import LOST_SIGMA, PoseFilter
from grouser.actors.fusion.models import for_log
from grouser.actors.fusion.state import Fix, Motion, Range, UnmeasuredMotion
from grouser.common.jit import Floats, Matrix
from grouser.hardware.kinematics import wrap
from grouser.hardware.sensor_log import STILL, SensorLog

COLUMNS: Final = ("t", "x", "y", "yaw", "speed", "x_sigma", "y_sigma", "xy_covariance", "yaw_sigma")
LEARNED: Final = {
    "gyro_bias": s.BIAS_Z,
    "wheel_scale": s.WHEEL_SCALE,
    "range_scale": s.RANGE_SCALE,
    "range_offset": s.RANGE_OFFSET,
}

SILENCE: Final = 5.0
"""A column that has been empty for this many of its usual periods has dropped out."""
REPEAT_TIME: Final = 2.0
"""Seconds for which a fix that repeats to the digit is the logger's copy of the last one.
While the wheels roll, it is never believed."""


class _Rate:
    """One column of rates. A value is the mean since the one before, so it comes too late for the
    rows between: they go on at the old rate, and the new value makes up the difference."""

    def __init__(self, t: float) -> None:
        self._value, self._at = math.nan, t
        self._periods: deque[float] = deque(maxlen=9)
        self._patience = math.inf
        self._counted = 0.0
        self._replaced = False
        self.unsure = 0.0
        """How far the last step's distance or angle may be out, for resting on one sample."""

    def step(self, t: float, dt: float, value: float) -> float:
        """The mean rate to use for the `dt` before `t`, or NaN if the column is silent."""
        since, self.unsure = t - self._at, 0.0
        if math.isnan(value):
            if since > self._patience or math.isnan(self._value):
                return math.nan
            self._counted += self._value * dt
            return self._value
        rate = value if self._replaced else (value * since - self._counted) / dt
        if since > self._patience:
            spread = abs(value - self._value) + 0.5 * abs(value) + 0.05
            self.unsure = since * spread * (not self._replaced)
        self._periods.append(since)
        self._patience = max(SILENCE * median(self._periods), 0.5)
        self._value, self._at, self._counted, self._replaced = value, t, 0.0, False
        return rate

    def begin(self, value: float) -> None:
        if not math.isnan(value):
            self._value = value

    def replace(self, t: float) -> None:
        """Notes that something else has told of this motion, so a silence is not to be made up."""
        self._replaced |= t - self._at > self._patience or math.isnan(self._value)


class _Noise:
    """A sensor's noise, from how much its error changes between readings. An estimate that is
    wrong shifts both errors alike, so this does not grow to excuse it."""

    def __init__(self, guess: float, floor: float) -> None:
        self._floor = floor
        self._changes = deque([guess] * 4, maxlen=120)
        self._errors: dict[object, float] = {}
        self.sigma = 1.5 * guess

    def before(self, source: object, error: float) -> None:
        if source in self._errors:
            self._changes.append(abs(error - self._errors[source]))
            ranked = sorted(self._changes)
            # The median change of Gaussian noise is 0.954 sigma. Few samples get a margin.
            self.sigma = max(ranked[len(ranked) // 2] / 0.954 * (1 + 2 / len(ranked)), self._floor)

    def after(self, source: object, error: float) -> None:
        self._errors[source] = error


@dataclass
class Tally:
    used: int = 0
    refused: int = 0
    noise: float = math.nan


@dataclass
class Fused:
    """`track` has a row of `COLUMNS`, then of `LEARNED`, for each time in the log."""

    track: Matrix
    fixes: Tally = field(default_factory=Tally)
    ranges: Tally = field(default_factory=Tally)
    relocations: int = 0
    corrupt: int = 0
    """Cells that no sensor could have given."""
    frozen: float = 0.0
    """The most seconds for which a fix stayed the same while the wheels rolled."""

    def column(self, name: str) -> Floats:
        return self.track[:, [*COLUMNS, *LEARNED].index(name)]


def fuse(log: SensorLog, start: Sequence[float] = (math.nan,) * 3) -> Fused:
    """`start` is x, y and yaw, with NaN for what is unknown."""
    log, corrupt = log.plausible()
    rows = _rows(log.by_time())
    run = _Run(start, rows[0, 0])
    edges = np.flatnonzero(np.diff(rows[:, 0], prepend=-np.inf, append=np.inf))
    track = np.empty((len(edges) - 1, len(COLUMNS) + len(LEARNED)))
    for index, (first, end) in enumerate(pairwise(edges)):
        track[index] = run.step(rows[first:end].tolist())
    return Fused(track, run.fixes, run.ranges, run.filter.relocations, corrupt, run.frozen)


def _rows(log: SensorLog) -> Matrix:
    """t and four rates, then what `_sightings` takes. The wheels' speed is their median, which one
    spinning wheel does not move."""
    wheels, speed = log.held_wheel_speeds(), np.full(len(log.t), np.nan)
    if (logged := ~np.isnan(wheels).all(axis=1)).any():
        speed[logged] = np.nanmedian(wheels[logged], axis=1)
    rates = (speed, log.wheel_yaw_rate, log.gyro_z, log.ground_speed)
    sights = (log.fix_x, log.fix_y, log.fix_yaw, log.beacon_x, log.beacon_y, log.range)
    repeats = (log.repeated_fixes(), log.repeated_fixes(REPEAT_TIME))
    return np.column_stack((log.t, *rates, *sights, *repeats))


class _Run:
    def __init__(self, start: Sequence[float], t: float) -> None:
        x, y, yaw = start
        self.filter = PoseFilter((x, y, 0.0, yaw), *for_log(), t)
        self._stated = not math.isnan(x + yaw)
        self.fixes, self.ranges = Tally(), Tally()
        self.frozen = 0.0
        self._t = t
        self._rates = [_Rate(t) for _ in range(4)]
        self._fix_noise, self._range_noise = _Noise(1.0, 0.005), _Noise(0.5, 0.01)
        self._yaw_noise, self._ground_noise = _Noise(0.1, 0.002), _Noise(0.05, 0.002)
        self._rolled_for = 0.0
        """The seconds of rolling since the fix last changed."""
        self._yaw, self._rolling = math.nan, False

    def step(self, rows: list[list[float]]) -> list[float]:
        """Takes the rows of one time, and returns the track's."""
        t = rows[0][0]
        values = [next((r[k] for r in rows if not math.isnan(r[k])), math.nan) for k in range(1, 5)]
        if t > self._t:
            self._move(t, values)
        else:
            for rate, value in zip(self._rates, values, strict=True):
                rate.begin(value)
        for row in rows:
            for seen in self._sightings(t, *row[5:]):
                self._observe(seen)
        block = self.filter.estimate(s.RANGE_OFFSET + 1)
        state = block[s.STATE].tolist()
        state[s.WHEEL_SCALE] *= state[s.GROUND_SCALE]
        x_sigma, y_sigma, yaw_sigma = (math.sqrt(max(block[i, i], 0)) for i in (s.X, s.Y, s.YAW))
        pose = t, state[s.X], state[s.Y], wrap(state[s.YAW]), block[s.NOTES, s.SPEED]
        learned = (state[i] for i in LEARNED.values())
        return [*pose, x_sigma, y_sigma, block[s.X, s.Y], yaw_sigma, *learned]

    def _move(self, t: float, values: list[float]) -> None:
        dt, self._t = t - self._t, t
        wheels, wheel_turn, gyro, ground = self._rates
        speed, yaw_rate, spin, over_ground = (
            rate.step(t, dt, value) for rate, value in zip(self._rates, values, strict=True)
        )
        stand_ins = ((gyro, yaw_rate), (wheel_turn, spin), (wheels, over_ground), (ground, speed))
        for silent, other in stand_ins:
            if not math.isnan(other):
                silent.replace(t)
        if not math.isnan(fresh := values[3]):
            error = fresh - (0.0 if math.isnan(speed) else speed)
            self._ground_noise.before(None, error)
            self._ground_noise.after(None, error)
        if not math.isnan(speed) and abs(over_ground - speed) > abs(fresh - speed):
            over_ground = fresh  # beside the wheels it is a reading, with nothing to make up
        elif not math.isnan(speed) and math.isnan(fresh):
            over_ground = math.nan
        still = abs(speed) < STILL and not abs(yaw_rate) > STILL and not abs(values[0]) > STILL
        sigma, self._rolling = self._ground_noise.sigma, abs(speed) > STILL
        self._rolled_for += dt * self._rolling
        motion = Motion(
            t, dt, speed, yaw_rate, still, gyro_z=spin, ground_speed=over_ground, ground_sigma=sigma
        )
        self.filter.apply(motion)
        distance = (ground if math.isnan(speed) else wheels).unsure
        angle = (wheel_turn if math.isnan(spin) else gyro).unsure
        if distance or angle:
            self.filter.apply(UnmeasuredMotion(t, min(distance, LOST_SIGMA), angle))

    def _sightings(self, t: float, *cells: float) -> Iterator[Fix | Range]:
        x, y, yaw, beacon_x, beacon_y, distance, repeated, copied = cells
        if repeated:
            self.frozen = max(self.frozen, self._rolled_for)
        elif not math.isnan(x):
            self._rolled_for = 0.0
        if copied or (repeated and self._rolling):
            x = y = math.nan
            yaw = math.nan if yaw == self._yaw else yaw
        if not math.isnan(x + y):
            self._yaw = yaw
            yield Fix(t, x, y, math.nan, yaw, self._fix_noise.sigma, self._yaw_noise.sigma)
        elif not math.isnan(yaw):
            yield Fix(t, math.nan, math.nan, math.nan, yaw, 1.0, self._yaw_noise.sigma)
        if not math.isnan(distance + beacon_x + beacon_y):
            yield Range(t, beacon_x, beacon_y, math.nan, distance, self._range_noise.sigma)

    def _observe(self, seen: Fix | Range) -> None:
        if self._stated:
            self._stated = False
            self.filter.question_heading()
        for noise, source, error in self._errors(seen):
            noise.before(source, error)
        taken = self.filter.apply(seen)
        for noise, source, error in self._errors(seen):
            noise.after(source, error)
        tally = self.fixes if isinstance(seen, Fix) else self.ranges
        tally.used, tally.refused = tally.used + taken, tally.refused + (not taken)
        tally.noise = (self._fix_noise if isinstance(seen, Fix) else self._range_noise).sigma
        if taken:
            for rate in self._rates:
                rate.replace(seen.t)

    def _errors(self, seen: Fix | Range) -> list[tuple[_Noise, object, float]]:
        state = self.filter.estimate(s.RANGE_OFFSET + 1)[s.STATE].tolist()
        east, north = seen.x - state[s.X], seen.y - state[s.Y]
        if isinstance(seen, Range):
            expected = state[s.RANGE_SCALE] * math.hypot(east, north) + state[s.RANGE_OFFSET]
            return [(self._range_noise, (seen.x, seen.y), seen.distance - expected)]
        errors: list[tuple[_Noise, object, float]] = [
            (self._fix_noise, "x", east),
            (self._fix_noise, "y", north),
            (self._yaw_noise, None, wrap(seen.yaw - state[s.YAW])),
        ]
        return [entry for entry in errors if not math.isnan(entry[2])]
