"""Checks that each waypoint was really reached, by the simulator's truth where there is one."""

import math
from typing import Final

import structlog

from grouser.actors.base import Briefing
from grouser.bus.messages import Pose, Progress, Truth
from grouser.hardware.kinematics import wrap
from grouser.supervisor.runs.outcome import Verdict

STRIDE: Final = 0.1
"""Distance is added up in steps of this many metres, so that jitter adds none."""


class WaypointCheck:
    def __init__(self, briefing: Briefing) -> None:
        self._briefing = briefing
        self._log = structlog.get_logger(rover=briefing.name)
        self._position: Truth | Pose | None = None
        self._footprint = briefing.start[:2]
        self.distance = 0.0
        self.verdicts = [Verdict(x, y, round(math.degrees(a), 9)) for x, y, a in briefing.waypoints]
        self.declared = 0

    @property
    def finished(self) -> bool:
        return self.declared == len(self.verdicts)

    def on_position(self, position: Truth | Pose) -> None:
        self._position = position
        if (stride := math.dist(self._footprint, (position.x, position.y))) > STRIDE:
            self._footprint = (position.x, position.y)
            self.distance += stride

    def on_progress(self, progress: Progress) -> None:
        while self._position and self.declared < min(progress.reached, len(self.verdicts)):
            self._judge(self.declared, self._position, progress.t)
            self.declared += 1

    def _judge(self, index: int, at: Truth | Pose, t: float) -> None:
        x, y, yaw = self._briefing.waypoints[index]
        distance, angle = math.hypot(at.x - x, at.y - y), abs(wrap(at.yaw - yaw))
        near, turned = self._briefing.tolerance
        verdict = self.verdicts[index]
        verdict.reached = distance <= near and angle <= turned
        verdict.t, verdict.error, verdict.heading_error_deg = t, distance, math.degrees(angle)
        verdict.judged_by = "truth" if isinstance(at, Truth) else "estimate"
        facts = {"number": index + 1, "metres_off": round(distance, 3)}
        facts["degrees_off"] = round(math.degrees(angle), 1)
        if verdict.reached:
            self._log.info("waypoint reached", **facts)
        else:
            self._log.warning("waypoint missed, though the rover believes otherwise", **facts)
