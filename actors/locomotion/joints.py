"""Rate control of one joint, held back while its motor crosses the backlash."""

import math
from typing import Final

from grouser.actors.locomotion.optimal import Lagged, clip
from grouser.bus.messages import JointReading
from grouser.hardware.spec.calibration import TOP_SPEED

AGILITY: Final = 2.0
"""The thesis's mu, a second. With C at half the top speed, it gains 2.8 rad/s in a second."""
LATENCY: Final = 0.03
"""From a reading to the motion that answers it: two cycles."""
TRUST: Final = 4.0
"""The rate, a second, at which the planned angle is drawn to the measured one."""

ARRIVED, ASTRAY = 0.002, 0.006
"""It stops within the first of these angles, and sets off again only beyond the second."""
SLOW: Final = 0.03
NUDGE: Final = 1e-3
"""Any rate tells `drive` which way to cross the play. This one is too small to matter after."""

BLOCKED: Final = 0.28
"""A load, in rad/s: 19 Nm, which is less than it takes to shove the other axles along."""
HOISTING: Final = 0.5
"""What is allowed besides, for each radian of slope."""
FEELING: Final = 0.15
"""The seconds over which the load is smoothed."""
SHIFTING: Final = 2.0
"""While the joint still moves, its share changes by at most this much a second."""


class Joint:
    """After `step`, `command` is for its motor, and `rate` is what the wheels must escort."""

    def __init__(self) -> None:
        self._plan = Lagged(AGILITY, TOP_SPEED / 2)
        self.command = self.rate = 0.0
        self.load = self._shifted = 0.0
        self._blocked = False

    @property
    def resting(self) -> bool:
        return not self.command

    def halt(self) -> None:
        self._plan.speed = self.command = self.rate = self.load = self._shifted = 0.0
        self._blocked = False

    def step(
        self, dt: float, read: JointReading, rate: float, low: float, high: float, fastest: float
    ) -> None:
        """Keeps a rate, between two bounds. Make those equal, to go to an angle."""
        plan = self._plan
        self.load += (read.load - self.load) * dt / (FEELING + dt)
        if self.resting:
            plan.position = read.bend
        plan.position += TRUST * dt * (read.bend + plan.speed * LATENCY - plan.position)
        goal = clip(low, math.copysign(math.inf, rate) if rate else read.bend, high)
        error = goal - read.bend
        near = ASTRAY if self.resting else ARRIVED
        overshot = error * self.command < 0 and abs(error) < ASTRAY
        if read.state != "ready" or ((abs(error) < near or overshot) and abs(plan.speed) < SLOW):
            self.halt()
        elif not plan.speed and (read.to_open if error > 0 else read.to_close):
            self.command = math.copysign(NUDGE, error)
        else:
            before = plan.speed
            plan.advance(plan.for_speed_within(rate, low, high, dt), dt)
            ceiling = max(fastest, abs(before) - plan.rate * plan.limit * dt)
            plan.speed = 0.0 if before * plan.speed < 0 else clip(-ceiling, plan.speed, ceiling)
            self.command = self.rate = plan.speed

    def place(self, dt: float, share: float, slope: float) -> float:
        """The share to use. If the axle that should move cannot, the others do (section 6.2.3)."""
        self._blocked |= self.load > BLOCKED + HOISTING * abs(slope)
        if self._blocked:
            self._shifted = min(self._shifted + SHIFTING * dt, 1.0)
        return share + self._shifted * (1 - 2 * share)
