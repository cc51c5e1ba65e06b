"""The supervisor's logic. It has no socket or process of its own, so both runners share it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Final, Protocol

import structlog

from grouser.actors.base import Misuse
from grouser.bus import messages as m
from grouser.bus.clock import EPSILON, LONG_AGO, Every, Repeat
from grouser.bus.codec import Frames, Inbox, Outbox, Send
from grouser.bus.topics import period
from grouser.hardware.world import Ground
from grouser.supervisor.core.actor_monitor import ActorMonitor
from grouser.supervisor.core.feed_monitor import FeedMonitor
from grouser.supervisor.core.injection import Injector, Targets, inject
from grouser.supervisor.core.permit import PermitIssuer
from grouser.supervisor.core.rover_monitor import RoverMonitor
from grouser.supervisor.mission.loading import Mission
from grouser.supervisor.mission.wiring import SUPERVISOR, Slot, Start
from grouser.supervisor.runs.latch import Latch

PAUSE: Final = 0.15
"""A longer gap between its own steps means that the supervisor, or the whole machine, was paused.
It is below the shortest health deadline."""

STOPPING_TIME: Final = 1.5
"""At the end of a run, the longest wait for the rovers to report that they are at rest."""

log = structlog.get_logger()


class Processes(Targets, Protocol):
    """What a runner does for the supervisor. It reports each death by calling `exited`."""

    @property
    def ready(self) -> bool: ...
    def start(self, slot: Slot, start: Start) -> None: ...
    def pid(self, address: str) -> int | None: ...
    def memory_mb(self, address: str) -> float: ...


class Standby(Protocol):
    """Says when a run may end that is only one part of its mission."""

    @property
    def overstays(self) -> bool:
        """Whether it must go on past the mission's duration."""

    def over(self, now: float, *, finished_here: bool) -> str:
        """Why it may end now, if it may."""


class Supervisor:
    def __init__(
        self,
        mission: Mission,
        ground: Ground,
        processes: Processes,
        send: Send,
        latches: Mapping[str, Latch],
    ) -> None:
        self._mission = mission
        self._processes = processes
        self.slots = {slot.address: slot for slot in mission.slots()}
        self.monitors = {address: ActorMonitor(slot.policy) for address, slot in self.slots.items()}
        self.rovers: dict[str, RoverMonitor] = {}
        self.inbox, self.operator_inbox = Inbox(), Inbox()
        """What the actors and the simulator send; and what operators send."""
        self._handlers: dict[bytes, Callable[[Any], None]] = {}
        self._now = 0.0
        self._feeds = {b.name: FeedMonitor(b.feed) for b in mission.rovers if b.feed.topics}
        self._injector = Injector(mission.faults, processes, self._restart_count_of)
        for address in self.slots:
            self._handlers[self.inbox.expect(address, m.Health)] = partial(self._on_health, address)
        for briefing in mission.rovers:
            name = briefing.name
            own = {s.name: self.monitors[a] for a, s in self.slots.items() if s.rover in (name, "")}
            breaker = partial(inject, self._injector, briefing)
            issuer = PermitIssuer(briefing, ground, own, Outbox(name, send), latches[name], breaker)
            if mission.start_stopped:
                issuer.latch_estop("the mission starts stopped")
            self.rovers[name] = RoverMonitor(briefing, issuer)
            for kind, handler in self.rovers[name].handlers.items():
                self._handlers[self.inbox.expect(name, kind)] = handler
            self.operator_inbox.expect(name, m.Order)
            self.operator_inbox.expect(name, m.Teleop)
        for name, feed in self._feeds.items():
            self.follow(name, m.FeedState, feed.on_feed)
        self._outbox = Outbox(SUPERVISOR, send)
        self._steps = Every(period(m.Permit))
        self._status_news = Repeat(period(m.Status))
        self._stepped_at = 0.0
        self._urgent = False
        self._stop_began = LONG_AGO
        self.status = self._gather_status(0.0)
        self.standby: Standby | None = None
        self.ending = ""
        """Why the run is ending, once it is."""
        self.misuse: Misuse | None = None

    @property
    def due(self) -> float:
        """When `step` next has something to do."""
        return 0.0 if self._urgent else self._steps.next

    def follow(self, scope: str, kind: type[m.Message], handler: Callable[[Any], None]) -> None:
        """Has one more topic delivered. Call it before subscribing to `inbox.topics`."""
        self._handlers[self.inbox.expect(scope, kind)] = handler

    def deliver(self, now: float, batch: list[Frames]) -> None:
        self._now = now
        for topic, _, message in self.inbox.read(batch):
            self._handlers[topic](message)

    def deliver_from_operator(self, now: float, batch: list[Frames]) -> None:
        for topic, _, message in self.operator_inbox.read(batch):
            issuer = self.rovers[topic.decode().partition("/")[0]].issuer
            if isinstance(message, m.Order):
                issuer.on_order(now, message)
            elif isinstance(message, m.Teleop):
                issuer.on_teleop(now, message)
            self._urgent = True

    def exited(self, now: float, address: str, restart_count: int, cause: str) -> None:
        monitor = self.monitors[address]
        if monitor.alive and restart_count == monitor.restart_count:
            self._fail(now, address, cause)

    def step(self, now: float) -> None:
        if not (self._steps.due(now) or self._urgent):
            return
        self._urgent = False
        gap, self._stepped_at = now - self._stepped_at, now
        if gap > PAUSE:
            log.warning("the supervisor was paused", seconds=round(gap, 2))
            for monitor in self.monitors.values():
                monitor.excuse(now)
        if not self.ending:
            self._injector.step(now)
            self._replace_the_unhealthy(now)
            self._see_if_over(now)
        for name, feed in self._feeds.items():
            self.rovers[name].issuer.lack = feed.lack(now, self.rovers[name].faults)
        for rover in self.rovers.values():
            rover.issuer.step(now)
        if not self.ending and self._processes.ready:
            self._start_what_is_due(now)
        self.status = status = self._gather_status(now)
        news = [(a.state, a.pid) for a in status.actors], [r.activity for r in status.rovers]
        if self._status_news.due(now, news):
            self._outbox.publish(status, now)

    def announce(self, now: float) -> None:
        """Publishes the status at once, for the time before the run's clock starts."""
        self._outbox.publish(self._gather_status(now), now)

    def end(self, now: float, why: str) -> None:
        """Withdraws every permit. The runner stops the actors once `at_rest`."""
        if not self.ending:
            self.ending, self._stop_began, self._urgent = why, now, True
            log.info("run ending", why=why)
            for rover in self.rovers.values():
                rover.issuer.stopping = True

    def refuse(self, now: float, misuse: Misuse) -> None:
        """Ends the run for a mistake in a user's actor."""
        self.misuse = self.misuse or misuse
        self.end(now, f"of a mistake in {misuse.place}")

    def at_rest(self, now: float) -> bool:
        """Whether the run is ending, and every rover has braked to a stop or had time to."""
        drives = [rover.issuer.drive for rover in self.rovers.values() if rover.issuer.drive]
        still = all(d.at_rest and d.braking and d.t > self._stop_began for d in drives)
        return bool(self.ending) and (still or now - self._stop_began > STOPPING_TIME)

    def _restart_count_of(self, address: str) -> int | None:
        monitor = self.monitors[address]
        return monitor.restart_count if monitor.state == "running" else None

    def _on_health(self, address: str, health: m.Health) -> None:
        monitor = self.monitors[address]
        before = monitor.state
        monitor.heard(self._now, health)
        if monitor.state != before:
            self._urgent = True
            log.info("actor restarted" if monitor.restart_count else "actor ready", actor=address)

    def _fail(self, now: float, address: str, cause: str) -> None:
        monitor = self.monitors[address]
        monitor.failed(now, cause)
        self._urgent = True
        if monitor.state == "held":
            log.error("actor has used up its restarts", actor=address, cause=cause)
        else:
            log.warning("actor failed", actor=address, cause=cause)

    def _replace_the_unhealthy(self, now: float) -> None:
        for address, monitor in self.monitors.items():
            cause = monitor.alive and monitor.complaint(now, self._processes.memory_mb(address))
            if cause:
                self._fail(now, address, cause)
                self._processes.signal_process(address, "kill")

    def _start_what_is_due(self, now: float) -> None:
        """A first start waits until the actor before is ready or has failed. A restart does not."""
        in_turn = True
        for address, monitor in self.monitors.items():
            if monitor.may_start(now) and (in_turn or monitor.restart_count >= 0):
                monitor.started(now)
                running = [a for a, w in self.monitors.items() if w.state == "running"]
                readers = [a for a in running if address in self.slots[a].sources]
                start = Start(monitor.restart_count, monitor.health.t, [SUPERVISOR, *readers])
                self._processes.start(self.slots[address], start)
            in_turn = monitor.state == "running" or bool(monitor.last_failure)

    def _see_if_over(self, now: float) -> None:
        checks = [rover.waypoints for rover in self.rovers.values()]
        late = self._mission.duration is not None and now + EPSILON >= self._mission.duration
        finished, standby = all(check.finished for check in checks), self.standby
        if standby and (why := standby.over(now, finished_here=finished)):
            self.end(now, why)
        elif not standby and finished and any(check.verdicts for check in checks):
            self.end(now, "the route is finished")
        elif late and not (standby and standby.overstays):
            self.end(now, "the time is up")

    def _gather_status(self, now: float) -> m.Status:
        actors = []
        for address, monitor in self.monitors.items():
            slot, health = self.slots[address], monitor.health
            pid = self._processes.pid(address) if monitor.alive else None
            restarts = max(monitor.restart_count, 0)
            counts = restarts, monitor.last_failure, health.malformed, health.gaps
            actors.append(m.ActorStatus(slot.rover, slot.name, pid, monitor.state, *counts))
        rovers = [rover.status(now) for rover in self.rovers.values()]
        return m.Status(actors, rovers, self.inbox.malformed + self.operator_inbox.malformed, t=now)
