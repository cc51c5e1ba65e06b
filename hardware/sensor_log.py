"""A sensor log: a CSV of times and whatever was measured at each."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from grouser.common import units
from grouser.common.errors import BadInput
from grouser.common.tables import Table, read_table

Column = NDArray[np.float64]

WHEEL_SPEED: Final = "wheel_speed"
MEASUREMENTS: Final = {
    "wheel_yaw_rate": "rad/s",
    "gyro_z": "rad/s",
    "ground_speed": "m/s",
    "fix_x": "m",
    "fix_y": "m",
    "fix_yaw": "rad",
    "range": "m",
    "beacon_x": "m",
    "beacon_y": "m",
}
"""And the unit of each."""
NOT_MEASURED: Final = re.compile(
    r"cmd|command(ed)?|target|goal|demand|sp|set(point|pt)?|ref(erence)?|des(ired)?|err(or)?"
    r"|std(dev)?|sigma|(co)?var(iance)?|cov|valid|ok|status|flags?|quality"
)
"""A wheel speed with such a word in its name is not what a wheel did, and is ignored."""
MAX_SPEED: Final = 100.0
MAX_TURN: Final = 35.0
MAX_DISTANCE: Final = 1e9
"""More than these is a corrupt cell, or a logger's mark for no value."""
MAX_TIME: Final = 1e11
"""Seconds. Milliseconds since 1970 are more."""

COARSEST_STEP, FINEST_STEP = 5.0, 1e-4
"""Seconds between times that many readings share; and between any."""
SERIAL_DAYS: Final = (20_000, 80_000)
"""From 1954 to 2119."""
FEW: Final = 4
"""Readings, which may be out of order by chance."""

STILL: Final = 0.004
"""Metres or radians a second, below which wheels are taken to be at rest."""
DROPPED_OUT: Final = 1.0
"""Seconds without a value, after which a wheel is left out."""

_PLAUSIBLE: Final = {
    **dict.fromkeys(MEASUREMENTS, (-MAX_DISTANCE, MAX_DISTANCE)),
    **dict.fromkeys(("wheel_speeds", "ground_speed"), (-MAX_SPEED, MAX_SPEED)),
    **dict.fromkeys(("wheel_yaw_rate", "gyro_z"), (-MAX_TURN, MAX_TURN)),
    "range": (1e-9, MAX_DISTANCE),  # 0 is a logger's mark for no reading
}
_NEEDS: Final = (
    ("fix_x", "fix_y"),
    ("fix_y", "fix_x"),
    ("range", "beacon_x"),
    ("range", "beacon_y"),
)


@dataclass(frozen=True, eq=False)
class SensorLog:
    """One entry a row, in the file's order, which need not be that of `t`.

    NaN is no measurement, and a column that the file lacks is all NaN.
    """

    path: Path
    t: Column
    zeros: tuple[float, ...]
    """If its times are dates, when `t` is 0, as in `Times`."""
    wheels: tuple[str, ...]
    """What follows `wheel_speed_` in each wheel's column; "" for plain `wheel_speed`."""
    wheel_speeds: NDArray[np.float64]
    """`[row, wheel]`, in m/s at the rim."""
    wheel_yaw_rate: Column
    gyro_z: Column
    ground_speed: Column
    fix_x: Column
    fix_y: Column
    fix_yaw: Column
    range: Column
    beacon_x: Column
    beacon_y: Column
    ignored: tuple[str, ...]
    """The file's other columns."""

    def plausible(self) -> tuple["SensorLog", int]:
        """Without the cells that no sensor could have given; and how many those were."""
        cleaned: dict[str, Any] = {}
        corrupt = 0
        for name, (low, high) in _PLAUSIBLE.items():
            column = getattr(self, name)
            if (wild := (column < low) | (column > high)).any():
                cleaned[name], corrupt = np.where(wild, np.nan, column), corrupt + int(wild.sum())
        log = replace(self, **cleaned)
        if cleaned.keys() & {"fix_x", "fix_y"}:  # half a fix is none
            both = 0 * (log.fix_x + log.fix_y)
            log = replace(log, fix_x=log.fix_x + both, fix_y=log.fix_y + both)
        return log, corrupt

    def by_time(self) -> "SensorLog":
        """In order of time, as the methods below need. Their rows depend on no later row."""
        order = np.argsort(self.t, kind="stable")
        columns = ("t", "wheel_speeds", *MEASUREMENTS)
        return replace(self, **{name: getattr(self, name)[order] for name in columns})

    def held_wheel_speeds(self, hold: float = DROPPED_OUT) -> NDArray[np.float64]:
        """Wheels may be logged in turn. So in a row that has any, each of the others keeps its
        last value, until it has dropped out after `hold` seconds."""
        missing = np.isnan(self.wheel_speeds)
        last = np.maximum.accumulate(np.where(missing, 0, np.arange(len(self.t))[:, None]))
        live = (self.t[:, None] - self.t[last] < hold) & ~missing.all(axis=1, keepdims=True)
        return np.where(live, np.take_along_axis(self.wheel_speeds, last, 0), np.nan)

    def repeated_fixes(self, hold: float = math.inf) -> NDArray[np.bool_]:
        """The rows whose fix is the last one to the digit, as a logger copies it until the next
        is due. One that stays the same counts as new again every `hold` seconds."""
        rows = ~np.isnan(self.fix_x)
        t, places = self.t[rows], (self.fix_x + 1j * self.fix_y)[rows]
        changed = np.diff(places, prepend=np.nan) != 0
        lapses = (t - np.maximum.accumulate(np.where(changed, t, -np.inf))) // hold
        repeated = np.zeros_like(rows)
        repeated[rows] = ~changed & (np.diff(lapses, prepend=0) <= 0)
        return repeated


def _wheels_among(columns: Sequence[str]) -> list[str]:
    """Plain `wheel_speed` stands alone."""
    if WHEEL_SPEED in columns:
        return [WHEEL_SPEED]
    named = [column for column in columns if re.match(rf"{WHEEL_SPEED}[_(\[]", column)]
    return [column for column in named if not any(map(NOT_MEASURED.fullmatch, _words(column)))]


def _words(column: str) -> list[str]:
    return re.split(r"[_()\[\]]+", column.removeprefix(WHEEL_SPEED))


def _refuse_other_units(table: Table, wheels: list[str]) -> None:
    for column in table.columns:
        name, *bracketed = re.split(r"_?[(\[]", column, maxsplit=1)
        words = _words(column) if column in wheels else []
        angular = any(units.si(word).startswith("rad") for word in words)
        if angular or any(map(units.is_other, words)) or (bracketed and name in MEASUREMENTS):
            cause = f"the column {column[:40]!r} is in another unit"
            raise BadInput(table.path, cause, "Convert it to metres, seconds and radians.")


def _refuse_bad_clock(table: Table, t: Column, rate: Column) -> None:
    """A rate holds from one time to the next, so such times would give a wrong distance."""
    rows = np.flatnonzero(~np.isnan(rate))
    if len(rows) < 2 * FEW:
        return
    t, steps = t[rows], np.diff(np.unique(t[rows]))
    step = float(np.median(steps)) if len(steps) else np.inf
    if len(steps) < len(t) / 2 and step > COARSEST_STEP:
        cause = f"its times are too coarse: {len(t):,} readings have {len(steps) + 1} among them"
        raise BadInput(table.path, cause, "Save it with the seconds and their decimals.")
    if step < FINEST_STEP and SERIAL_DAYS[0] < t[0] < SERIAL_DAYS[1]:
        cause = "t seems to count days, as a spreadsheet does"
        raise BadInput(table.path, cause, "Multiply it by 86400, or save it as dates.")
    backs = np.flatnonzero(np.diff(t) < 0) + 1
    spells = np.split(t, backs) if len(backs) < FEW else []
    for row, (before, after) in zip(backs, pairwise(spells), strict=False):
        long = min(len(before), len(after)) >= 2 * FEW
        if long and max(before[0], after[0]) < min(before[FEW], after[FEW]):
            cause = "its clock starts again here"
            raise BadInput(table.place(rows[row]), cause, "Split the log at this line.")


def read_sensor_log(path: Path) -> SensorLog:
    table = read_table(path, required=["t"])
    wheels = _wheels_among(table.columns)
    _refuse_other_units(table, wheels)
    t, zeros = table.times("t")
    for row in np.flatnonzero(np.isnan(t)):
        raise BadInput(table.place(row), "t is empty", "Give every row a time.")
    for row in np.flatnonzero(np.abs(t) > MAX_TIME):
        cause = f"t is {t[row]:g}, which cannot be seconds"
        raise BadInput(table.place(row), cause, "Convert it to seconds.")

    absent = np.broadcast_to(np.nan, len(t))
    measured = {
        name: table.numbers(name, unit) if name in table else absent
        for name, unit in MEASUREMENTS.items()
    }
    for name, needed in _NEEDS:
        for row in np.flatnonzero(~np.isnan(measured[name]) & np.isnan(measured[needed])):
            raise BadInput(table.place(row), f"{name} without {needed}", "Give both or neither.")

    speeds = np.empty((len(t), len(wheels)))
    for index, name in enumerate(wheels):
        speeds[:, index] = table.numbers(name, "m/s")
    for rate in (*speeds.T[:1], measured["gyro_z"], measured["ground_speed"]):
        _refuse_bad_clock(table, t, rate)
    return SensorLog(
        path=path,
        t=t,
        zeros=zeros,
        wheels=tuple(name.removeprefix(WHEEL_SPEED).strip("_()[]") for name in wheels),
        wheel_speeds=speeds,
        ignored=tuple(name for name in table.columns if name not in {"t", *wheels, *measured}),
        **measured,
    )
