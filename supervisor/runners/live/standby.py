"""Decides when a run that launched only one rover, or only the simulator, may end."""

import math
from typing import Final

import structlog

from grouser.actors.base import Briefing
from grouser.bus.messages import Links
from grouser.supervisor.runners.live.processes import LiveProcesses

FAREWELL: Final = 3.0
"""The last rover to finish stays this many seconds, six heartbeats, for the rest to hear of it."""


class RoverStandby:
    """A rover stays until every peer has said that it has finished. Silence releases nobody: a
    peer that cannot be heard may be the one that needs help."""

    overstays = False

    def __init__(self, briefing: Briefing, fleet: tuple[Briefing, ...]) -> None:
        self._log = structlog.get_logger(rover=briefing.name)
        self._has_an_end = any(each.waypoints for each in fleet)
        self._finished = dict.fromkeys(briefing.peers, False)
        self._awaited: list[str] = []
        self._leave_at = math.inf

    def on_links(self, links: Links) -> None:
        """A restarted gateway has heard nobody, so what was known is kept."""
        self._finished |= {p.name: p.finished for p in links.peers if p.silence is not None}

    def over(self, now: float, *, finished_here: bool) -> str:
        if not (self._has_an_end and finished_here):
            return ""
        if not self._finished:
            return "the route is finished"
        awaited = [name for name, finished in self._finished.items() if not finished]
        if awaited and awaited != self._awaited:
            self._log.info("staying ready to help", waiting_for=" ".join(awaited))
        self._awaited = awaited
        self._leave_at = math.inf if awaited else min(self._leave_at, now + FAREWELL)
        return "every rover has finished" if now >= self._leave_at else ""


class WorldStandby:
    """The simulator stays until every rover has come and gone, and is never taken from one."""

    def __init__(self, processes: LiveProcesses, rovers: int) -> None:
        self._processes = processes
        self._rovers = rovers

    @property
    def overstays(self) -> bool:
        return bool({"waiting", "here"} & set(self._processes.visitors.values()))

    def over(self, now: float, *, finished_here: bool) -> str:
        gone = list(self._processes.visitors.values()).count("gone")
        return "every rover has left" if gone == self._rovers else ""
