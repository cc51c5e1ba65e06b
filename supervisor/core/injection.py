"""Fault injection: a mission's faults at their times, and those that an operator orders.

An `inject` order is not repeated on the bus as others are, as actors must not learn what broke.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, Protocol

import structlog

from grouser.actors.base import Briefing
from grouser.bus.clock import EPSILON
from grouser.bus.link.faults import MODES
from grouser.bus.messages import Order, Reason
from grouser.bus.wording import Why
from grouser.common.settings import Invalid
from grouser.supervisor.mission.faults import ACTOR_MODES, Fault, simulated_modes
from grouser.supervisor.mission.fleet import links_of, resolve_fault

SLOW_CYCLE, SLOW_STALL = 0.28, 0.24
"""A slow actor is stopped for this much of every cycle, in seconds."""

ProcessAction = Literal["kill", "freeze", "thaw"]

log = structlog.get_logger()


class Targets(Protocol):
    def signal_process(self, address: str, action: ProcessAction) -> None: ...
    def set_fault(
        self, rover: str, component: str, mode: str, *, active: bool, size: float | None = None
    ) -> None: ...


class Injector:
    """`restart_count_of` gives the count of an actor's starts, or None while it is not running."""

    def __init__(
        self,
        faults: Iterable[Fault],
        targets: Targets,
        restart_count_of: Callable[[str], int | None],
    ) -> None:
        self._waiting = sorted(faults, key=lambda fault: fault.at)
        self._active: list[tuple[Fault, float, int | None]] = []
        self._targets = targets
        self._restart_count_of = restart_count_of

    def add(self, fault: Fault) -> None:
        self._waiting.append(fault)

    def step(self, now: float) -> None:
        for fault in [fault for fault in self._waiting if fault.at <= now + EPSILON]:
            restart_count = self._restart_count_of(fault.actor) if fault.actor else None
            if fault.actor is None or restart_count is not None:  # or it waits for a process to hit
                self._waiting.remove(fault)
                self._begin(fault)
                self._active.append((fault, now, restart_count))
        self._active = [entry for entry in self._active if self._continue(now, *entry)]

    def _begin(self, fault: Fault) -> None:
        log.warning("fault injected", rover=fault.rover, component=fault.component, mode=fault.mode)
        if fault.actor:
            self._targets.signal_process(fault.actor, "kill" if fault.mode == "crash" else "freeze")
        else:
            self._targets.set_fault(
                fault.rover, fault.component, fault.mode, active=True, size=fault.size
            )

    def _continue(self, now: float, fault: Fault, began: float, restart_count: int | None) -> bool:
        elapsed = now - began + EPSILON
        over = fault.duration is not None and elapsed >= fault.duration
        if fault.actor is None:
            if over:
                log.info("fault ended", rover=fault.rover, component=fault.component)
                self._targets.set_fault(fault.rover, fault.component, fault.mode, active=False)
        elif fault.mode == "crash" or self._restart_count_of(fault.actor) != restart_count:
            return False
        elif over or fault.mode == "slow":
            running = over or elapsed % SLOW_CYCLE >= SLOW_STALL
            self._targets.signal_process(fault.actor, "thaw" if running else "freeze")
        return not over


def breakable(briefing: Briefing) -> dict[str, Sequence[str]]:
    """Each component that an operator may break, with its modes. A real rover has none."""
    rover = briefing.rover
    if not rover.simulated:
        return {}
    return {
        **simulated_modes(rover),
        **dict.fromkeys(links_of(briefing), tuple(MODES)),
        **{f"actor.{name}": ACTOR_MODES for name in rover.actors},
    }


def inject(injector: Injector, briefing: Briefing, now: float, order: Order) -> Why:
    """Returns why not, if it was not done."""
    if not briefing.rover.simulated:
        cause = "it is a real rover, and faults are injected only in simulation"
        return Why(Reason.BAD_ORDER, cause)
    if (asked := order.fault) is None:
        return Why(Reason.BAD_ORDER, "it names no fault")
    fault = Fault(now, asked.component, briefing.name, asked.mode, asked.duration)
    try:
        fault = resolve_fault(fault, briefing)
    except Invalid as error:
        return Why(Reason.BAD_ORDER, error.cause, error.fix)
    if fault.component not in breakable(briefing):
        return Why(Reason.BAD_ORDER, f"{fault.component} is not this rover's own")
    injector.add(fault)
    return Why()
