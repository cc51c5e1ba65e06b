"""The on-board detector, run over a sensor log."""

import math
from itertools import groupby
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from grouser.actors.entrapment.detector import PERIOD, SILENT, WHEELS_HOLD, Detector, Headway
from grouser.common.errors import BadInput
from grouser.hardware.sensor_log import Column, SensorLog

RESTING: Final = 0.03
"""A log has no rover file, so wheels count as still below this share of their usual top speed."""
NOISE: Final = 0.004
"""And always below this many m/s."""
DROPPED_OUT: Final = 1.0
"""Seconds without a value, after which a wheel is left out."""
TURNING: Final = 0.1
"""rad/s by the gyro, at which wheels that turn opposite ways are pivoting the rover."""


class Judgement(NamedTuple):
    t: float
    state: Headway
    probabilities: tuple[float, float, float, float]
    checked: bool
    """Whether there was anything to check the wheels against."""


def judge_log(log: SensorLog) -> list[Judgement]:
    """Raises `BadInput` unless the log has both the wheels' speed and the ground's."""
    if np.isnan(log.wheel_speeds).all():
        raise BadInput(log.path, "it has no wheel speeds", "Add wheel_speed, in m/s at the rim.")
    if np.isnan(log.ground_speed).all() and np.isnan(log.fix_x).all():
        cause = "it has nothing to check the wheels against"
        raise BadInput(log.path, cause, "Add ground_speed, or fix_x and fix_y.")
    order = np.argsort(log.t, kind="stable")
    wheels = log.wheel_speeds[order]
    resting = _resting(wheels)
    periods = np.diff(np.unique(log.t[~np.isnan(log.wheel_speeds).all(axis=1)]))
    hold = max(WHEELS_HOLD, 3 * float(np.median(periods)) if len(periods) else 0.0)
    detector, read_at, readings = Detector(resting), -math.inf, 0
    fix_x = log.fix_x.copy()
    fix_x[order[_copies(log.t[order], (log.fix_x + 1j * log.fix_y)[order])]] = np.nan
    fixes = (fix_x, log.fix_y, log.fix_yaw)
    others = (log.t, log.wheel_yaw_rate, log.gyro_z, log.ground_speed, *fixes)
    rows = zip(wheels.tolist(), *(column[order].tolist() for column in others), strict=True)
    rims: dict[int, tuple[float, float]] = {}
    judgements: list[Judgement] = []
    yaw_rate, spin, due = 0.0, 0.0, -math.inf
    for speeds, t, wheel_yaw_rate, gyro, ground_speed, x, y, yaw in rows:
        fresh = {wheel: (t, speed) for wheel, speed in enumerate(speeds) if not math.isnan(speed)}
        yaw_rate = yaw_rate if math.isnan(wheel_yaw_rate) else wheel_yaw_rate
        spin = spin if math.isnan(gyro) else gyro
        if readings and t - read_at > max(hold, SILENT):  # how far they turned meanwhile is lost
            detector, readings = Detector(resting), 0
        if fresh:
            rims, read_at, readings = rims | fresh, t, readings + 1
            live = [speed for at, speed in rims.values() if t - at < max(hold, DROPPED_OUT)]
            opposed = min(live) < -resting and max(live) > resting
            pivoting = opposed and not yaw_rate and abs(spin) > TURNING
            detector.wheels(t, 0.0 if pivoting else sum(live) / len(live), yaw_rate)
        if readings < 2:  # until then, nothing says how far the wheels have rolled
            gyro = ground_speed = x = math.nan
        if not math.isnan(gyro):
            detector.gyro(t, gyro)
        if not math.isnan(ground_speed):
            detector.ground_speed(t, ground_speed)
        if not math.isnan(x):
            detector.fix(t, x, y, None if math.isnan(yaw) else yaw)
        if t >= due:
            due = t + 0.9 * PERIOD  # a log at the detector's own rate has jitter
            known = readings > 1 and t - read_at <= hold
            state = detector.judge(t) if known else detector.state
            checked = known and detector.source != "none"
            judgements.append(Judgement(t, state, detector.probabilities, checked))
    return judgements


def _resting(wheels: Column) -> float:
    """A long halt's noise is left out: it is far below the speed of most of the distance rolled."""
    speeds = np.sort(np.abs(wheels[~np.isnan(wheels)]))
    usual = speeds[np.searchsorted(rolled := speeds.cumsum(), rolled[-1] / 2)]
    return max(RESTING * float(np.percentile(speeds[speeds >= usual / 20], 90)), NOISE)


def _copies(t: Column, places: NDArray[Any]) -> NDArray[np.int64]:
    """The rows in which a logger repeats a fix until the next is due. One that stays the same
    for longer is news again."""
    rows = np.flatnonzero(~np.isnan(places))
    t, places = t[rows], places[rows]
    changed = np.diff(places, prepend=np.nan) != 0
    if changed.sum() < 3:
        return rows[:0]
    since = t - np.maximum.accumulate(np.where(changed, t, -np.inf))
    lapses = since // max(1.5 * float(np.median(np.diff(t[changed]))), PERIOD / 10)
    return rows.compress(~changed & (np.diff(lapses, prepend=0) <= 0))


def spells(judgements: list[Judgement], state: Headway) -> list[tuple[float, float]]:
    """The first and last time of each unbroken run of a state."""
    runs = (list(run) for key, run in groupby(judgements, lambda j: j.state) if key == state)
    return [(run[0].t, run[-1].t) for run in runs]
