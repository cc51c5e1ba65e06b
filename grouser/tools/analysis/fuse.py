"""The input checks, warnings, summary and CSV track of `grouser fuse`."""

import io
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Final

import numpy as np

from grouser.actors.fusion.filter import LOST_SIGMA
from grouser.actors.fusion.offline import COLUMNS, LEARNED, Fused, fuse
from grouser.common.errors import BadInput
from grouser.common.files import unwritable
from grouser.common.jit import Floats, Matrix
from grouser.common.tables import read_table
from grouser.hardware.sensor_log import SensorLog

HEADER: Final = ",".join((*COLUMNS, *LEARNED))

LONG_FROZEN: Final = 5.0
"""Seconds: longer than a logger repeats a fix while it waits for the next."""
ODD_SCALE: Final = 2.0
"""No wheel's radius is out by this factor."""


def fuse_log(log: SensorLog, start: Sequence[float]) -> tuple[Fused, list[str]]:
    """The track, from when the position is first known; and what the user should be told."""
    located = _any(log.fix_x, log.range)
    if not located and not _any(log.wheel_speeds, log.ground_speed):
        fix = "It needs wheel_speed, ground_speed, fix_x and fix_y, or range."
        raise BadInput(log.path, "nothing in it says where the rover went", fix)
    remarks = [f"These columns are not used: {', '.join(log.ignored)}."] if log.ignored else []
    x, y, yaw = start
    if not located and math.isnan(x):
        x = y = 0.0
        remarks.append("With no --start, fix or range, the track starts at 0, 0.")
    if not located and math.isnan(yaw) and not _any(log.fix_yaw):
        yaw = 0.0
        remarks.append("Nothing gives the first heading, so it is taken as 0.")
    if not located and not _any(log.gyro_z, log.wheel_yaw_rate, log.fix_yaw):
        remarks.append("Nothing in the log measures turning, so the track is straight.")
    fused = fuse(log, (x, y, yaw))
    if math.isnan(x):
        fused.track = fused.track[np.argmax(fused.column("x_sigma") < LOST_SIGMA / 2) :]
    if fused.corrupt:
        remarks.append(f"Cells that no sensor could have given were left out: {fused.corrupt}.")
    if fused.relocations:
        remarks.append(f"Jumps of the track, to agree with fixes or ranges: {fused.relocations}.")
    if fused.frozen > LONG_FROZEN:
        remarks.append(
            f"The fix stayed the same for {fused.frozen:.0f} s while the wheels turned. The track "
            "follows the wheels, which is wrong if the rover was stuck."
        )
    if not 1 / ODD_SCALE < (scale := fused.column("wheel_scale")[-1]) < ODD_SCALE:
        remarks.append(f"It went {scale:.2g} times as far as its wheels say; check the units.")
    if _opposed(log.t, log.gyro_z, log.wheel_yaw_rate):
        remarks.append("gyro_z and wheel_yaw_rate turn opposite ways; left must be positive.")
    return fused, remarks


def _opposed(t: Floats, one: Floats, other: Floats) -> bool:
    """Whether two rates, each with its own times, mostly have opposite signs."""
    order = np.argsort(t)
    t, one, other = t[order], one[order], other[order]
    first, second = ~np.isnan(one), ~np.isnan(other)
    if not (first.any() and second.any()):
        return False
    a, b = one[first], np.interp(t[first], t[second], other[second])
    return bool(a @ b < -np.linalg.norm(a) * np.linalg.norm(b) / 2)


def _any(*columns: Floats) -> bool:
    return any(not np.isnan(column).all() for column in columns)


def read_truth(path: Path, log: SensorLog) -> Matrix:
    """Its whole rows of t, x and y that fall within the log, in order of time."""
    table = read_table(path, required=["t", "x", "y"])
    t, zeros = table.times("t")
    if zeros and log.zeros:
        t += min((own - other for own in zeros for other in log.zeros), key=abs)
    rows = np.column_stack((t, table.numbers("x", "m"), table.numbers("y", "m")))
    rows = rows[~np.isnan(rows).any(axis=1)]
    rows = rows[(log.t.min() <= rows[:, 0]) & (rows[:, 0] <= log.t.max())]
    if not len(rows):
        raise BadInput(path, "none of its times is within the log", "Put both on one clock.")
    return np.asarray(rows[np.argsort(rows[:, 0])])


def errors(fused: Fused, truth: Matrix) -> Floats:
    """The track's distance from each row of the truth."""
    t, x, y = fused.track[:, :3].T
    east, north = np.interp(truth[:, 0], t, x), np.interp(truth[:, 0], t, y)
    return np.asarray(np.hypot(east - truth[:, 1], north - truth[:, 2]))


def summarise(fused: Fused, truth: Matrix | None) -> dict[str, Any]:
    t, last = fused.column("t"), dict(zip(HEADER.split(","), fused.track[-1].tolist(), strict=True))
    end = {key: last[key] for key in ("t", "x", "y", "yaw", "yaw_sigma")}
    tallies = {"fixes": fused.fixes, "ranges": fused.ranges}
    summary = {
        "rows": len(t),
        "seconds": float(t[-1] - t[0]),
        "distance": float(np.abs(fused.column("speed")[1:]) @ np.diff(t)),
        "end": end | {"position_sigma": max(last["x_sigma"], last["y_sigma"])},
        **{name: asdict(each) if each.used else None for name, each in tallies.items()},
        "relocations": fused.relocations,
        "learned": {name: last[name] for name in LEARNED if np.ptp(fused.column(name)) > 1e-9},
    }
    if truth is not None:
        off = errors(fused, truth)
        summary["error"] = {"rms": math.sqrt(np.mean(off**2)), "max": float(off.max())}
    return summary


def check_track_target(path: Path) -> None:
    """An earlier track may be replaced, but no other file."""
    try:
        if not path.exists():
            return
        if path.is_file():
            with path.open("rb") as file:
                if file.readline(len(HEADER)) in (b"", HEADER.encode()):
                    return
    except OSError as error:
        raise unwritable(path, error) from None
    raise BadInput(path, "it already exists, and is no track", "Choose another name.")


def as_csv(fused: Fused) -> bytes:
    text = io.BytesIO()
    formats = ["%s", "%.4f", "%.4f"] + ["%.6g"] * (fused.track.shape[1] - 3)
    np.savetxt(text, fused.track, formats, ",", header=HEADER, comments="")
    return text.getvalue()
