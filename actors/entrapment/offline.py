"""The on-board detector, run over a sensor log."""

import math
from itertools import groupby
from typing import Final, NamedTuple

import numpy as np

from grouser.actors.entrapment.detector import PERIOD, SILENT, WHEELS_HOLD, Detector, Headway
from grouser.common.errors import BadInput
from grouser.hardware.sensor_log import DROPPED_OUT, STILL, Column, SensorLog

RESTING: Final = 0.03
"""A log has no rover file, so wheels count as still below this share of their usual top speed."""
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
    log = log.by_time()
    resting = _resting(log.wheel_speeds)
    periods = np.diff(np.unique(log.t[~np.isnan(log.wheel_speeds).all(axis=1)]))
    hold = max(WHEELS_HOLD, 3 * float(np.median(periods)) if len(periods) else 0.0)
    detector, read_at, readings = Detector(resting), -math.inf, 0
    wheels = log.held_wheel_speeds(max(hold, DROPPED_OUT))
    fix_x = np.where(log.repeated_fixes(_fix_hold(log)), np.nan, log.fix_x)
    rates = (log.wheel_yaw_rate, log.gyro_z, log.ground_speed)
    columns = (wheels, log.t, *rates, fix_x, log.fix_y, log.fix_yaw)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    judgements: list[Judgement] = []
    yaw_rate, spin, due = 0.0, 0.0, -math.inf
    for speeds, t, wheel_yaw_rate, gyro, ground_speed, x, y, yaw in rows:
        yaw_rate = yaw_rate if math.isnan(wheel_yaw_rate) else wheel_yaw_rate
        spin = spin if math.isnan(gyro) else gyro
        if readings and t - read_at > max(hold, SILENT):  # how far they turned meanwhile is lost
            detector, readings = Detector(resting), 0
        if live := [speed for speed in speeds if not math.isnan(speed)]:
            read_at, readings = t, readings + 1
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
    return max(RESTING * float(np.percentile(speeds[speeds >= usual / 20], 90)), STILL)


def _fix_hold(log: SensorLog) -> float:
    """A fix that stays the same for longer than its usual period says that the rover has too."""
    changes = log.t[~np.isnan(log.fix_x) & ~log.repeated_fixes()]
    usual = float(np.median(np.diff(changes))) if len(changes) > 2 else 0.0
    return max(1.5 * usual, PERIOD / 10)


def spells(judgements: list[Judgement], state: Headway) -> list[tuple[float, float]]:
    """The first and last time of each unbroken run of a state."""
    runs = (list(run) for key, run in groupby(judgements, lambda j: j.state) if key == state)
    return [(run[0].t, run[-1].t) for run in runs]
