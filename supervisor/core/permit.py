"""Issues one rover's permit to move, and carries out its operator's orders."""

from collections.abc import Callable, Mapping
from typing import Final

import msgspec
import structlog

from grouser.actors import deadlines
from grouser.actors.base import Briefing
from grouser.bus import messages as m
from grouser.bus.clock import EPSILON, Repeat
from grouser.bus.codec import Outbox
from grouser.bus.messages import Reason
from grouser.bus.topics import period
from grouser.bus.wording import FIXES, Why, of_fault, why
from grouser.hardware.world import Ground
from grouser.supervisor.core.actor_monitor import ActorMonitor
from grouser.supervisor.runs.latch import Latch

ORDER_AGE: Final = 2.0
"""An older order is refused, unless it is the emergency stop."""

ORDERS_REMEMBERED: Final = 4096

TURN_KEPT: Final = 1.0
"""For this many seconds after an operator's input, any other operator's is ignored."""


class PermitIssuer:
    """`monitors` are the rover's own actors and the run's recorder, by name."""

    def __init__(
        self,
        briefing: Briefing,
        ground: Ground,
        monitors: Mapping[str, ActorMonitor],
        outbox: Outbox,
        latch: Latch,
        inject: Callable[[float, m.Order], Why],
    ) -> None:
        self._briefing = briefing
        self._ground = ground
        self._monitors = monitors
        self._critical = {name: each for name, each in monitors.items() if each.policy.critical}
        self._outbox = outbox
        self._latch = latch
        self._inject = inject
        self._log = structlog.get_logger(rover=briefing.name)
        self._answers: dict[str, m.Ack] = {}
        self._permit_news = Repeat(period(m.Permit))
        self._goal_news = Repeat(period(m.Goal))
        self._fault_news = Repeat(period(m.Latched))
        self._faults: list[m.Fault] = []
        self._clears = 0
        self._latch_changed = False
        self._handed_back_at = self._stopped_at = -1.0
        self._now = 0.0
        self._goal = m.Goal()
        self._manual = False
        self._driver, self._turn_ends = "", 0.0
        self.drive: m.DriveState | None = None
        self.stopping = False
        self.lack = Why()
        """What the rover is missing from outside. An operator may still drive it."""

    @property
    def estop(self) -> bool:
        return bool(self._latch.cause)

    @property
    def held(self) -> bool:
        out_of_restarts = any(monitor.state == "held" for monitor in self._critical.values())
        return out_of_restarts or self._stopped_by() is not None

    @property
    def has_goal(self) -> bool:
        return self._goal.at is not None

    def on_drive_state(self, drive: m.DriveState) -> None:
        self.drive = drive
        if drive.estop_button:
            self.latch_estop("the button on the rover")

    def on_faults(self, faults: m.Faults) -> None:
        """Latches them here, where they outlast every actor. News from before a clear is stale."""
        if faults.clears == self._clears:
            new = [fault for fault in faults.active if fault.latched and fault not in self._faults]
            self._faults = self._faults + new

    def on_progress(self, progress: m.Progress) -> None:
        self._goal.reached = max(self._goal.reached, progress.reached)

    def on_teleop(self, now: float, teleop: m.Teleop) -> None:
        """Passed on with its own time, so that it gets no younger on the way."""
        if self._manual and teleop.operator != self._driver and now < self._turn_ends:
            return
        if -EPSILON <= now - teleop.t <= deadlines.OPERATOR and teleop.t > self._handed_back_at:
            if not self._manual:
                self._log.info("the operator has taken the controls")
            self._manual, self._driver, self._turn_ends = True, teleop.operator, now + TURN_KEPT
            self._outbox.publish(teleop, now)

    def on_order(self, now: float, order: m.Order) -> None:
        """An order that is resent gets the same answer again, and has no further effect."""
        if order.id not in self._answers:
            mistake = self._mistake_in(order) if order.action == "goto" else Why()
            refusal = mistake or self._refusal(now, order)
            if order.action == "inject":  # which no actor may hear of
                refusal = refusal or self._inject(now, order)
            ack = self._answers[order.id] = refusal.ack(order.id, bad_input=bool(mistake))
            if len(self._answers) > ORDERS_REMEMBERED:
                del self._answers[next(iter(self._answers))]
            if order.action != "inject":
                self._outbox.publish(order, now)
                ack.remark = "" if ack.refusal else self._carry_out(now, order)
            outcome = f"refused: {ack.refusal}" if ack.refusal else ack.remark or "done"
            self._log.info("order", action=order.action, outcome=outcome)
        self._outbox.publish(msgspec.structs.replace(self._answers[order.id]), now)

    def latch_estop(self, cause: str) -> None:
        self._stopped_at = self._now
        if not self.estop:
            self._latch.cause, self._latch_changed = cause, True

    def step(self, now: float) -> None:
        self._now = now
        self._announce(now)
        if self._latch_changed and (trouble := self._store_latch(now)):
            self._log.error(trouble)

    def _announce(self, now: float) -> None:
        permit, goal = self.permit(now), self._goal
        if self._permit_news.due(now, (permit.reason, permit.manual)):
            self._outbox.publish(permit, now)
        if self._goal_news.due(now, goal.id):
            self._outbox.publish(m.Goal(goal.id, goal.at, goal.reached), now)
        if self._fault_news.due(now, (self._faults, self._clears)):
            self._outbox.publish(m.Latched(self._faults, self._clears), now)

    def _store_latch(self, now: float) -> str:
        self._announce(now)
        self._latch_changed = False
        return self._latch.store()

    def permit(self, now: float) -> m.Permit:
        """It runs from the critical actors' own last signs of health, not from this moment."""
        reason = self.hindrance(now)
        heard = min((monitor.health.t for monitor in self._critical.values()), default=now)
        until = -1.0 if reason else min(now, heard) + deadlines.PERMIT
        return m.Permit(until, reason.text, self.estop, self.held, self._manual, code=reason.code)

    def hindrance(self, now: float) -> Why:
        """The weightiest reason why the rover may not move, if there is one."""
        if self.estop:
            return why(Reason.ESTOP, cause=self._latch.cause)
        if self.stopping:
            return why(Reason.SHUTTING_DOWN)
        if broken := self._stopped_by():
            return why(Reason.HELD_BY_FAULT, fault=of_fault(broken))
        reason = Why()
        for name, monitor in self._critical.items():
            if monitor.state == "held":
                reason = why(Reason.OUT_OF_RESTARTS, actor=name, failure=monitor.last_failure)
            elif monitor.state != "running":
                code = Reason.RESTARTING if monitor.last_failure else Reason.STARTING
                reason = reason or why(code, actor=name)
            elif now > monitor.health.t + deadlines.PERMIT:
                reason = reason or why(Reason.NOT_ANSWERING, actor=name)
        return reason if reason or self._manual else self.lack

    def _stopped_by(self) -> m.Fault | None:
        return next((fault for fault in self._faults if fault.mitigation == m.STOP), None)

    def _refusal(self, now: float, order: m.Order) -> Why:
        """Nothing that would set the rover going is kept for later, when it has been forgotten."""
        action = order.action
        if action == "estop":
            return Why()
        if not -EPSILON <= now - order.t <= ORDER_AGE:
            return why(Reason.TOO_LATE)
        if action == "reset":
            if self.drive is not None and self.drive.estop_button:
                return why(Reason.BUTTON_PRESSED)
            return why(Reason.STOPPED_SINCE) if order.t < self._stopped_at - EPSILON else Why()
        if action == "clear" and self.estop:  # a motor would go back onto a sensor that has failed
            return why(Reason.STILL_STOPPED)
        if action in ("clear", "inject"):
            return Why()
        if action == "resume" and any(each.state == "held" for each in self._monitors.values()):
            return Why()
        if broken := self._stopped_by():
            return Why(Reason.HELD_BY_FAULT, of_fault(broken), FIXES[Reason.HELD_BY_FAULT])
        if self.estop:
            return why(Reason.STILL_STOPPED)
        return why(Reason.STILL_HELD) if self.held else Why()

    def _carry_out(self, now: float, order: m.Order) -> str:
        """Returns anything more that the operator should know."""
        if order.action == "estop":
            self._stopped_at = now
        if order.action in ("estop", "reset"):
            cause = self._latch.cause or "ordered by the operator"
            self._latch.cause = cause if order.action == "estop" else ""
            return self._store_latch(now)
        if order.action == "clear":
            names = ", ".join(fault.component for fault in self._faults)
            self._faults, self._clears = [], self._clears + 1
            return f"cleared {names}" if names else "no fault was latched"
        if order.action == "resume":
            was_held = self.held
            for monitor in self._monitors.values():
                monitor.forgive()
            if self.estop or self._stopped_by():
                return "the held actors start again, but the rover stays stopped"
            if was_held:
                return "the hold is cleared; whoever had the rover before it, has it again"
        if order.action != "release":
            self._goal.id, self._goal.at = order.id, order.goal if order.action == "goto" else None
        self._manual, self._handed_back_at = False, now
        return ""

    def _mistake_in(self, goto: m.Order) -> Why:
        if goto.goal is None:
            return Why(Reason.BAD_ORDER, "it names no goal", "Give x, y and yaw.")
        if "planner" not in self._monitors:
            fix = "Add it to the rover's actors."
            return Why(Reason.BAD_ORDER, "this rover runs no planner", fix)
        objection = self._ground.objection(*goto.goal[:2], self._briefing.rover.reach)
        return Why(Reason.BAD_ORDER, *objection) if objection else Why()
