"""Pairs each depth scan with the pose at which it was taken."""

from collections import deque
from itertools import pairwise
from typing import Final

import msgspec
import numpy as np

from grouser.bus.clock import LONG_AGO
from grouser.bus.messages import Pose, Scan
from grouser.common.jit import Matrix
from grouser.hardware.kinematics import wrap
from grouser.hardware.spec.rover import Depth

POSES_KEPT: Final = 50
MISSED_SCANS: Final = 2.5
"""After this many periods without a scan, and at least a second, the sensor counts as silent."""
MIN_POINTS: Final = 20
"""With fewer, the sensor is covered or dazzled, and counts as silent."""
MAX_POINTS: Final = 100_000
"""A denser scan is thinned, to keep the planner's ticks short."""


class ScanPoseSync:
    def __init__(self, sensor: Depth) -> None:
        self._sensor = sensor
        self._poses: deque[Pose] = deque(maxlen=POSES_KEPT)
        self._seen_at = LONG_AGO
        self.scan: Scan | None = None

    def silent(self, now: float) -> bool:
        rate = self._sensor.rate
        return rate > 0 and now - self._seen_at > max(MISSED_SCANS / rate, 1.0)

    def add(self, pose: Pose) -> tuple[Matrix, Pose] | None:
        """Once the poses have caught up with `scan`: its points, and the pose at its time."""
        self._poses.append(pose)
        if self.scan is None or self.scan.t > pose.t:
            return None
        scan, self.scan = self.scan, None
        newest_first = pairwise(reversed(self._poses))
        pairs = ((a, b) for b, a in newest_first if a.t <= scan.t <= b.t and a.t < b.t)
        if (pair := next(pairs, None)) is None or len(scan.points) % 12:
            return None
        before, after = pair
        points = np.frombuffer(scan.points, dtype="<f4").reshape(-1, 3)
        points = points[:: 1 + len(points) // MAX_POINTS].astype(np.float64)
        plausible = np.abs(points) < 1e3
        share = (scan.t - before.t) / (after.t - before.t)
        moved = {k: getattr(after, k) - getattr(before, k) for k in ("x", "y", "roll", "pitch")}
        moved["yaw"] = wrap(after.yaw - before.yaw)
        then = {k: getattr(before, k) + share * change for k, change in moved.items()}
        if not plausible.all():
            points = points[plausible.all(axis=1)]
        if len(points) < MIN_POINTS:
            return None
        self._seen_at = scan.t
        return points, msgspec.structs.replace(before, t=scan.t, **then)
