"""The restart policy for one actor: when it counts as failed, and when it may start again."""

from collections import deque
from typing import Final, Literal

from grouser.actors.catalog import Policy
from grouser.bus.clock import EPSILON, LONG_AGO
from grouser.bus.messages import Health
from grouser.bus.topics import period

START_DEADLINE: Final = 5.0
"""At least this long is allowed for the first sign of health."""

SLOW_WINDOW: Final = 3
SLOW_SHARE: Final = 0.5
"""An actor is too slow if, over that many health deadlines, it keeps up less than this share of
its rate."""


class ActorMonitor:
    """A state machine on the run's clock. It starts and kills nothing itself."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self.state: Literal["starting", "running", "restarting", "held", "stopped"] = "stopped"
        self.restart_count = -1
        self.health = Health(0, t=LONG_AGO)
        self.last_failure = ""
        self._failures: deque[float] = deque()
        self._start_at = 0.0
        self._excused_at = self._counting_from = LONG_AGO
        self._beats = 0

    @property
    def alive(self) -> bool:
        return self.state in ("starting", "running")

    def may_start(self, now: float) -> bool:
        return self.state in ("stopped", "restarting") and now + EPSILON >= self._start_at

    def started(self, now: float) -> None:
        self.state = "starting"
        self.restart_count += 1
        self.excuse(now)

    def heard(self, now: float, health: Health) -> None:
        if self.alive and health.restart_count == self.restart_count:
            if self.state == "starting":
                self.state = "running"
                self.excuse(now)
            self.health = health
            self._beats += 1

    def excuse(self, now: float) -> None:
        """Starts its deadlines afresh, when its silence may not have been its own fault."""
        self._excused_at = self._counting_from = now
        self._beats = 0

    def complaint(self, now: float, memory_mb: float) -> str:
        """Why a live actor must be replaced, if it must."""
        policy = self.policy
        silence = now - max(self.health.t, self._excused_at)
        if self.state == "starting":
            deadline = max(START_DEADLINE, policy.health_deadline)
            return f"not ready after {deadline:g} s" if silence > deadline else ""
        if silence > policy.health_deadline:
            return f"silent for {policy.health_deadline:g} s"
        if memory_mb > policy.memory_limit_mb:
            return f"using {memory_mb:.0f} MB, over its limit of {policy.memory_limit_mb:g} MB"
        if (span := now - self._counting_from) > SLOW_WINDOW * policy.health_deadline:
            share = self._beats * period(Health) / span
            self._counting_from, self._beats = now, 0
            if share < SLOW_SHARE:
                return f"too slow, at {share:.0%} of its rate"
        return ""

    def failed(self, now: float, cause: str) -> None:
        """Only time takes a failure off the record; a good start does not."""
        policy, failures = self.policy, self._failures
        self.last_failure = cause
        failures.append(now)
        while now - failures[0] > policy.restart_window:
            failures.popleft()
        if len(failures) > policy.max_restarts:
            self.state = "held"
            return
        doublings = min(len(failures) - 2, 64)
        delay = min(policy.backoff * 2**doublings, policy.max_backoff) if doublings >= 0 else 0.0
        self.state, self._start_at = "restarting", now + delay

    def forgive(self) -> None:
        """An operator has cleared the hold."""
        if self.state == "held":
            self._failures.clear()
            self.state = "restarting"
