"""Makes one run of a campaign, and notes the truth beside what the rover reported."""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Final, TypeVar

import msgspec

from grouser.actors import deadlines
from grouser.bus import messages as m
from grouser.bus.clock import EPSILON, Every
from grouser.bus.topics import full_name, period
from grouser.hardware.components import suspension_encoders
from grouser.supervisor import launch
from grouser.supervisor.launch import conclude
from grouser.supervisor.mission.loading import Mission
from grouser.supervisor.mission.wiring import SUPERVISOR
from grouser.supervisor.runners.lockstep import STEP, Lockstep
from grouser.supervisor.runs.folder import RunFolder
from grouser.tools.campaign.exposure import ExposureMonitor
from grouser.tools.campaign.observation import Finding, Observation

AT_REST: Final = 0.02
"""m/s, and rad/s of yaw. A braked rover rocks by less as its wheels are steered."""

QUIET: Final = 5.0
"""Seconds at rest with a fault, and with no other to come, after which the run is ended."""

TRACK_PERIOD: Final = 0.2

M = TypeVar("M", bound=m.Message)


def observe(
    mission: Mission, rover: str, record_in: Path | None, each_second: Callable[[], None]
) -> Observation:
    folder = None
    if record_in:
        folder = RunFolder.create(record_in, mission.name)
        folder.write_info(launch.describe(mission))
    runner = Lockstep(mission, folder)
    supervisor, observer = runner.supervisor, TrialObserver(mission, rover, runner)
    subject = supervisor.rovers[rover]
    last_fault = max((fault.at + (fault.duration or 0) for fault in mission.faults), default=0.0)

    def stays_put(now: float) -> bool:
        since = observer.seen.at_rest
        quiet = 0.0 if since is None else now - max(since, last_fault)
        given_up = subject.faults and quiet > QUIET + deadlines.BEACON  # not just about to set off
        return quiet > QUIET and all(
            each.waypoints.finished or each.needs_an_operator() or (each is subject and given_up)
            for each in supervisor.rovers.values()
        )

    with folder.being_written() if folder else nullcontext():
        while not runner.run_until(lambda: supervisor.ending, 1.0):
            each_second()
            if stays_put(runner.now):
                supervisor.end(runner.now, "the rover has stopped for good")
        if supervisor.misuse:
            raise supervisor.misuse
        runner.listeners.clear()
        seen = observer.seen
        seen.duration, seen.activity = round(runner.now - STEP, 2), subject.last_activity
        seen.waypoints = len(subject.waypoints.verdicts)
        seen.reached = sum(verdict.reached for verdict in subject.waypoints.verdicts)
        if folder:
            runner.shut_down()
            outcome = conclude(mission, supervisor, runner.now, runner.failure, lockstep=True)
            launch.leave_a_record(mission, folder, outcome)
    return seen


class TrialObserver:
    """Listens to one rover, and fills in `seen`."""

    def __init__(self, mission: Mission, name: str, runner: Lockstep) -> None:
        self._name, self._data = name, runner.simulator.data
        self._rover = rover = next(b.rover for b in mission.rovers if b.name == name)
        faults = [fault for fault in mission.faults if fault.rover == name]
        self._monitors = [ExposureMonitor(fault, rover, self._joint) for fault in faults]
        self.seen = Observation(exposures=[monitor.exposure for monitor in self._monitors])
        self._standing: dict[type[m.Message], list[Finding]] = {}
        self._tracking = Every(TRACK_PERIOD)
        self._slid = [0.0] * len(rover.wheels)
        self._newest: dict[bytes, bytes] = {}
        self._handlers: dict[bytes, tuple[type[m.Message], Callable[[Any], None]]] = {
            full_name(name, m.Truth): (m.Truth, self._on_truth),
            full_name(name, m.Faults): (m.Faults, self._on_faults),
            full_name(SUPERVISOR, m.Status): (m.Status, self._on_status),
        }
        runner.listeners.append(self._hear)

    def _hear(self, topic: bytes, payload: bytes) -> None:
        self._newest[topic] = payload
        if handler := self._handlers.get(topic):
            handler[1](msgspec.msgpack.decode(payload, type=handler[0]))

    def _last(self, kind: type[M]) -> M | None:
        payload = self._newest.get(full_name(self._name, kind))
        return msgspec.msgpack.decode(payload, type=kind) if payload else None

    def _joint(self, component: str) -> float:
        encoder = suspension_encoders(self._rover).index(component)
        return float(self._data.sensor(f"{self._name}/suspension/{encoder}").data[0])

    def _on_truth(self, truth: m.Truth) -> None:
        seen, t = self.seen, truth.t
        if max(truth.speed, abs(truth.yaw_rate)) > AT_REST:
            seen.at_rest = None
        elif seen.at_rest is None:
            seen.at_rest = t
        seen.collisions = truth.collisions
        seen.overturned |= truth.overturned
        dt = period(m.Truth)
        self._slid = [s + v * dt for s, v in zip(self._slid, truth.slip_speed, strict=True)]
        seen.slid = round(max(self._slid), 3)
        if self._tracking.due(t):
            seen.track.append((t, round(truth.x, 3), round(truth.y, 3), round(truth.speed, 3)))
        if begun := [monitor for monitor in self._monitors if t >= monitor.fault.at - EPSILON]:
            wheels, mitigation = self._last(m.Wheels), self._last(m.Mitigation)
            for monitor in begun:
                monitor.follow(truth, wheels, mitigation.wheels if mitigation else [])

    def _on_faults(self, faults: m.Faults) -> None:
        found = [Finding(0, unit, isolated=False) for unit in faults.suspected]
        for f in faults.active:
            found.append(Finding(0, f.component, f.mode, True, f.alternatives, f.mitigation))
        self._note(faults, found)

    def _on_status(self, status: m.Status) -> None:
        """The supervisor, and not the diagnostics, finds failed actors and the button."""
        found = [
            Finding(0, f"actor.{actor.name}", actor.last_failure, mitigation="restart")
            for actor in status.actors
            if actor.rover in (self._name, "") and actor.last_failure and actor.state != "running"
        ]
        if any(rover.estop for rover in status.rovers if rover.name == self._name):
            found.append(Finding(0, "estop_button", "pressed", mitigation=m.STOP))
        self._note(status, found)

    def _note(self, message: m.Message, found: list[Finding]) -> None:
        """Keeps what this message says and the one before it did not."""
        before, self._standing[type(message)] = self._standing.get(type(message), []), found
        news = (finding for finding in found if finding not in before)
        self.seen.findings += [msgspec.structs.replace(new, t=message.t) for new in news]
