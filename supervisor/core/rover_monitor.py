"""Tracks one rover's progress and faults, and builds its `RoverStatus`."""

from collections.abc import Callable
from typing import Any, Final

import structlog

from grouser.actors.base import Briefing
from grouser.bus import messages as m
from grouser.bus.messages import Reason
from grouser.bus.wording import FIXES, Why, why
from grouser.supervisor.core.permit import PermitIssuer
from grouser.supervisor.core.waypoints import WaypointCheck

ALARMING: Final = (Reason.ESTOP, Reason.OUT_OF_RESTARTS, Reason.HELD_BY_FAULT, Reason.GAVE_UP)


class RoverMonitor:
    def __init__(self, briefing: Briefing, issuer: PermitIssuer) -> None:
        self.name = briefing.name
        self.issuer = issuer
        self.waypoints = WaypointCheck(briefing)
        self.progress: m.Progress | None = None
        self._command: m.Command | None = None
        self._rescue: m.Rescue | None = None
        self.faults: list[m.Fault] = []
        self._activity = self.last_activity = ""
        self._log = structlog.get_logger(rover=briefing.name)
        self.handlers: dict[type[m.Message], Callable[[Any], None]] = {
            m.DriveState: issuer.on_drive_state,
            m.Command: self._on_command,
            m.Progress: self._on_progress,
            m.Faults: self._on_faults,
            m.Rescue: self._on_rescue,
            m.Truth if briefing.rover.simulated else m.Pose: self.waypoints.on_position,
        }

    def status(self, now: float) -> m.RoverStatus:
        """Also logs each change of activity."""
        code, cause, fix = doing = self._describe(now)
        activity = doing.text
        if not self.issuer.stopping:
            self.last_activity = activity
        if activity != self._activity:
            self._activity = activity
            (self._log.warning if code in ALARMING else self._log.info)(activity)
        route = self.waypoints.declared, len(self.waypoints.verdicts)
        return m.RoverStatus(
            self.name, activity, *route, self.issuer.estop, self.faults, code, fix and cause
        )

    def needs_an_operator(self) -> bool:
        """Whether it will not move again by itself."""
        gave_up = self.progress is not None and self.progress.state == "gave_up"
        gave_up |= self._rescue is not None and self._rescue.phase == "gave_up"
        return gave_up or self.issuer.estop or self.issuer.held

    def _describe(self, now: float) -> Why:
        if reason := self.issuer.hindrance(now):
            return reason
        command, progress, rescue = self._command, self.progress, self._rescue
        if command is None:
            return why(Reason.STARTING)
        hindrance = Why(command.code, command.reason)
        if command.source == "operator":
            return hindrance or why(Reason.TELEOP)
        if rescue and rescue.reason:
            doing = Why(rescue.code, rescue.reason)
            if rescue.cause:
                doing = Why(rescue.code, rescue.cause, FIXES.get(rescue.code, ""))
            hindered = hindrance and hindrance.code != Reason.IDLE
            return doing.plus(f", but {command.reason}" if hindered else "")
        if progress and progress.state == "gave_up":
            return why(Reason.GAVE_UP, cause=progress.reason)
        if reason := hindrance or (Why(progress.code, progress.reason) if progress else Why()):
            return reason
        if self.issuer.has_goal:
            return why(Reason.TO_GOAL)
        waypoints = self.waypoints
        return why(Reason.TO_WAYPOINT, number=min(waypoints.declared + 1, len(waypoints.verdicts)))

    def _on_command(self, command: m.Command) -> None:
        self._command = command

    def _on_rescue(self, rescue: m.Rescue) -> None:
        self._rescue = rescue

    def _on_progress(self, progress: m.Progress) -> None:
        self.progress = progress
        self.issuer.on_progress(progress)
        self.waypoints.on_progress(progress)

    def _on_faults(self, faults: m.Faults) -> None:
        self.issuer.on_faults(faults)
        for fault in faults.active:
            if fault not in self.faults:
                facts = {"mode": fault.mode, "mitigation": fault.mitigation}
                self._log.warning("fault found", component=fault.component, **facts)
        for fault in self.faults:
            if fault not in faults.active:
                self._log.info("fault gone", component=fault.component, mode=fault.mode)
        self.faults = faults.active
