"""What the supervisor follows about one rover, and how it words what that rover is doing."""

from collections.abc import Callable
from typing import Any, Final

import structlog

from grouser.actors.base import Briefing
from grouser.bus import messages as m
from grouser.bus.messages.moving import IDLE
from grouser.supervisor.core.permit import STARTING, PermitIssuer
from grouser.supervisor.core.waypoints import WaypointCheck

GAVE_UP: Final = "gave up"
"""Begins an activity that only an operator can end."""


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
        activity = self._describe(now)
        if not self.issuer.stopping:
            self.last_activity = activity
        if activity != self._activity:
            self._activity = activity
            alarming = self.issuer.estop or activity.startswith(("held", GAVE_UP))
            (self._log.warning if alarming else self._log.info)(activity)
        total = len(self.waypoints.verdicts)
        return m.RoverStatus(
            self.name, activity, self.waypoints.declared, total, self.issuer.estop, self.faults
        )

    def needs_an_operator(self, now: float) -> bool:
        """Whether it will not move again by itself."""
        gave_up = self.progress is not None and self.progress.state == "gave_up"
        gave_up |= self._rescue is not None and self._rescue.phase == "gave_up"
        return gave_up or self.issuer.estop or self.issuer.permit(now).held

    def _describe(self, now: float) -> str:
        if reason := self.issuer.permit(now).reason:
            return reason
        command, progress = self._command, self.progress
        if command is None:
            return STARTING
        if command.source == "operator":
            return command.reason or "driven by the operator"
        if self._rescue and self._rescue.reason:
            hindered = command.reason not in ("", IDLE)
            return self._rescue.reason + f", but {command.reason}" * hindered
        if progress and progress.state == "gave_up":
            return f"{GAVE_UP}: {progress.reason}; try again with `grouser resume`"
        if command.reason:
            return command.reason
        if progress and progress.reason:
            return progress.reason
        if self.issuer.has_goal:
            return "driving to the operator's goal"
        return (
            f"driving to waypoint {min(self.waypoints.declared + 1, len(self.waypoints.verdicts))}"
        )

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
