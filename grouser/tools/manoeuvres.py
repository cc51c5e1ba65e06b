"""An operator's gaits, bends and trenches. Each is teleoperation: it takes the controls, and lasts
only while this program goes on asking for it."""

import time
from collections.abc import Callable
from typing import Final

import msgspec

from grouser.bus.codec import Inbox
from grouser.bus.messages import Command, Manoeuvre, Permit, Posture, Teleop
from grouser.common.errors import BadInput
from grouser.hardware.spec.rover import fittings
from grouser.supervisor.mission.loading import Mission
from grouser.supervisor.operator import ANSWER_TIMEOUT, Operator
from grouser.supervisor.runs.folder import RunFolder

PERIOD: Final = 0.05
THERE: Final = 0.01
"""Radians."""
STUCK: Final = 6.0
"""Seconds in which a joint has not moved that much. Finding its backlash takes up to 3."""


class ManoeuvreError(Exception):
    """Why the rover did not do it."""


class Manoeuvring:
    def __init__(self, run: RunFolder, operator: Operator, name: str) -> None:
        self._operator, self.name = operator, name
        mission = msgspec.json.decode(operator.info.mission, type=Mission)
        rover = next(briefing.rover for briefing in mission.rovers if briefing.name == name)
        if "locomotion" not in rover.actors:
            raise BadInput(name, "this rover has no joints to drive", "Give an articulated one.")
        chassis, _ = fittings(rover)
        self.travel = (chassis.upright, chassis.widest)
        self._inbox = Inbox()
        topics = [self._inbox.expect(name, kind) for kind in (Posture, Command, Permit)]
        self._subscriber = run.listen(topics)
        self._posture: Posture | None = None
        self._permit: Permit | None = None
        self._command, self._commanded_at = Command(), 0.0

    def close(self) -> None:
        self._subscriber.close()

    def choose(self, manoeuvre: Manoeuvre) -> None:
        """Whoever had the controls has them again afterwards."""
        self._await_news()
        manual = self._permit is not None and self._permit.manual
        self._ask(manoeuvre, lambda posture: posture.choice == manoeuvre.gait, moving=False)
        if not manual and (refusal := self._operator.order(self.name, "release").refusal):
            raise ManoeuvreError(f"the gait is chosen, but the controls stay with you: {refusal}")

    def bend(self, joint: int, angle: float) -> float:
        """Returns the angle that it reached."""
        mark = (time.monotonic(), self._await_news().bend[joint])

        def there(posture: Posture) -> bool:
            nonlocal mark
            if posture.joints[joint] == "locked":
                raise ManoeuvreError("that joint is locked, since its angle is not known")
            if abs(posture.bend[joint] - mark[1]) > THERE:
                mark = (time.monotonic(), posture.bend[joint])
            elif time.monotonic() - mark[0] > STUCK:
                raise ManoeuvreError("the joint does not move; something is in its way")
            allowed = max(angle, posture.least_bend[joint])
            return abs(posture.bend[joint] - allowed) < THERE and not posture.bending

        posture = self._ask(Manoeuvre(bend=(None, angle) if joint else (angle, None)), there)
        if posture.bend[joint] > angle + THERE:
            raise ManoeuvreError("on this slope the joint may close no further")
        return posture.bend[joint]

    def keep_up(self, manoeuvre: Manoeuvre, seconds: float) -> None:
        self._await_news()
        end = time.monotonic() + seconds
        self._ask(manoeuvre, lambda _: time.monotonic() > end)

    def _ask(
        self, manoeuvre: Manoeuvre, done: Callable[[Posture], bool], *, moving: bool = True
    ) -> Posture:
        """It gives up at an emergency stop, so that a reset cannot set the rover going again."""
        operator, obeyed_at = self._operator, time.monotonic()
        try:
            while True:
                self._listen()
                if moving and self._permit and (self._permit.estop or self._permit.held):
                    raise ManoeuvreError(self._permit.reason)
                if moving and self._in_control:
                    obeyed_at = time.monotonic()
                if self._posture and done(self._posture) and (self._in_control or not moving):
                    return self._posture
                if time.monotonic() - obeyed_at > ANSWER_TIMEOUT:
                    raise ManoeuvreError(self._command.reason or "locomotion is not answering")
                operator.teleop(self.name, Teleop(manoeuvre=manoeuvre))
                time.sleep(PERIOD)
        finally:
            operator.teleop(self.name, Teleop())

    @property
    def _in_control(self) -> bool:
        return self._command.source == "operator"

    def _await_news(self) -> Posture:
        deadline = time.monotonic() + ANSWER_TIMEOUT
        while not (self._posture and self._permit and self._operator.rover_time):
            if time.monotonic() > deadline:
                raise ManoeuvreError(f"no word of its joints: {self._operator.activity(self.name)}")
            time.sleep(PERIOD)
            self._listen()
        return self._posture

    def _listen(self) -> None:
        """A command that is not renewed is no command."""
        self._operator.listen(0)
        for _, _, message in self._inbox.read(self._subscriber.receive(0)):
            if isinstance(message, Posture):
                self._posture = message
            elif isinstance(message, Permit):
                self._permit = message
            elif isinstance(message, Command):
                self._command, self._commanded_at = message, time.monotonic()
        if time.monotonic() - self._commanded_at > 1.0:
            self._command = Command(reason="no word from the arbiter")
