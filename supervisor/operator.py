"""The operator's client for a live run: reads its status, and sends orders and teleop input."""

import secrets
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Final, Self

from grouser.bus.codec import Inbox, Outbox
from grouser.bus.messages import Ack, Action, Order, Permit, Progress, Status, Teleop, Waypoint
from grouser.common.errors import BadInput
from grouser.supervisor.runs.folder import RunFolder, choose_rover
from grouser.supervisor.runs.latch import UNANSWERED, Latch, estop_note

__all__ = ["NoAnswer", "Operator"]

ANSWER_TIMEOUT: Final = 3.0
RESEND_PERIOD: Final = 0.02

ESTOP_NOTE_AFTER: Final = 0.2
"""An emergency stop that is unanswered for this long is also left as a note."""


class NoAnswer(Exception):
    """The supervisor has not answered. If it is `remote`, the link may be at fault instead.
    `left` says what became of an emergency stop that was left for it."""

    def __init__(self, *, remote: bool = False, left: str = "") -> None:
        self.remote, self.left = remote, left

    def __str__(self) -> str:
        if self.remote:
            return "there is no answer over the link; the rover may still be moving"
        silence = "the supervisor is not answering; the rover has no permit to move until it does"
        return f"{silence}, {self.left}" if self.left else silence


class Operator:
    """A connection to the supervisor of a run, here or remote. Use it in a `with` block."""

    def __init__(self, run: RunFolder) -> None:
        self.info = info = run.info()
        if info.door is None:
            raise BadInput(run.path, "it is a lockstep run, with no sockets", "Use a live run.")
        if not run.in_progress():
            raise BadInput(run.path, "that run has ended", "Give a run that is in progress.")
        self._run = run
        self._heard_at = 0.0
        self._manual: set[str] = set()
        self._inbox = Inbox()
        self._inbox.expect("supervisor", Status)
        for rover in info.rovers:
            self._inbox.expect(rover, Ack)
            self._inbox.expect(rover, Permit)  # the most frequent news of the time
        self._subscriber, self._publisher = run.converse(self._inbox.topics)
        self._remote = info.sockets is None
        self._outboxes = {rover: Outbox(rover, self._publisher.send) for rover in info.rovers}
        self._acks: dict[str, Ack] = {}
        self.status: Status | None = None
        self.rover_time: float | None = None
        """The newest time heard from the run. Commands echo it, so no two clocks are compared."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._subscriber.close()
        self._publisher.close()

    def choose(self, rover: str | None) -> str:
        return choose_rover(self.info.rovers, rover)

    def listen(self, timeout: float) -> None:
        for topic, _, message in self._inbox.read(self._subscriber.receive(timeout)):
            self.rover_time = max(self.rover_time or 0.0, message.t)
            if isinstance(message, Status):
                self.status, self._heard_at = message, time.monotonic()
            elif isinstance(message, Permit) and message.manual:
                self._manual.add(topic.decode().partition("/")[0])
            elif isinstance(message, Ack) and message.id in self._acks:
                self._acks[message.id] = message

    def wait_for(self, condition: Callable[[], object], timeout: float = ANSWER_TIMEOUT) -> None:
        """Raises `NoAnswer` at the timeout."""
        deadline = time.monotonic() + timeout
        while not condition():
            if time.monotonic() > deadline:
                raise NoAnswer(remote=self._remote)
            self.listen(RESEND_PERIOD)

    def fresh_status(self) -> Status:
        self.listen(0)
        self.status = None
        self.wait_for(lambda: self.status)
        assert self.status is not None
        return self.status

    def order(self, rover: str, action: Action, goal: Waypoint | None = None) -> Ack:
        """Resends until it is acknowledged. Raises `NoAnswer`."""
        if action != "estop":  # which is obeyed whatever its age, and so need not wait for the time
            self.listen(0)
            self.rover_time = None
            self.wait_for(lambda: self.rover_time is not None)
        order = Order(secrets.token_hex(8), action, goal, t=self.rover_time or 0.0)
        pending = self._acks[order.id] = Ack(order.id)
        began = time.monotonic()
        resend_at, left = began, ""
        try:
            while self._acks[order.id] is pending:
                now = time.monotonic()
                if now - began > ANSWER_TIMEOUT:
                    raise NoAnswer(remote=self._remote, left=left)
                if now >= resend_at:
                    resend_at = now + RESEND_PERIOD
                    self._outboxes[rover].publish(order, order.t)
                if action == "estop" and now - began > ESTOP_NOTE_AFTER and not left:
                    left = "" if self._remote else self._leave_estop(rover)
                self.listen(RESEND_PERIOD)
            return self._acks[order.id]
        finally:
            del self._acks[order.id]

    def take_controls(self, rover: str) -> None:
        """Stops the rover, and keeps autonomy from it until it is handed back."""

        def taken() -> bool:
            if self.rover_time is not None:
                self.teleop(rover, Teleop())
            return rover in self._manual

        self.listen(0)
        self._manual.discard(rover)
        self.wait_for(taken)

    def activity(self, rover: str) -> str:
        """What the rover was last heard to be doing."""
        if self.status is None or time.monotonic() - self._heard_at > 1.0:
            return "no word from the supervisor"
        return next(each.activity for each in self.status.rovers if each.name == rover)

    def await_arrival(self, rover: str, goto_id: str) -> str:
        """Waits for the end of a goto. Returns why the rover did not arrive, if it did not."""
        inbox = Inbox()
        topics = [inbox.expect(rover, Progress)]
        planner = self._run.listen(topics, f"{rover}/planner")
        begun = False
        with closing(planner):
            while self._run.in_progress():
                for _, _, progress in inbox.read(planner.receive(0.5)):
                    assert isinstance(progress, Progress)
                    if progress.goal_id == goto_id:
                        begun = True
                        if progress.state in ("arrived", "gave_up"):
                            return progress.reason
                    elif begun:
                        return "another order has replaced this one"
        return "the run has ended"

    def teleop(self, rover: str, teleop: Teleop) -> None:
        """Sends an input. Give it the `rover_time` of the moment when the operator made it."""
        self._outboxes[rover].publish(teleop, self.rover_time or 0.0)

    def _leave_estop(self, rover: str) -> str:
        """For this supervisor if it wakes, and for the next launch if it does not."""
        latch = Latch(Path(self.info.latches[rover]))
        latch.cause = UNANSWERED
        try:
            estop_note(Path(self.info.sockets or ""), rover).touch()
        except OSError as error:
            latch.store()
            return f"but it may then drive on, as no note could be left ({error.strerror})"
        trouble = latch.store()
        return "and it will then find the stop latched" + f", but {trouble}" * bool(trouble)
