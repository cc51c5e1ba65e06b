"""The test for a seized gearbox on a wheel that rolls with its clutch open."""

from typing import Final

import numpy as np

from grouser.actors.diagnostics import flags as f
from grouser.actors.diagnostics.drivetrain import Drivetrain
from grouser.actors.diagnostics.signatures import COMMAND, WHEEL_ENCODER
from grouser.actors.diagnostics.unit import Inquiry
from grouser.bus.messages import Fault

LOCKED_DRAG: Final = 0.25
"""A locked wheel drags with at least this share of its part of the weight."""
USUAL_DRAG_TIME: Final = 3.0


class Freewheel:
    """With no motor to strain, only the ground can show that a wheel has locked. One that is in the
    air stands still too, but that costs the other wheels nothing."""

    def __init__(self, wheel: Drivetrain) -> None:
        self._wheel = wheel
        self._usual_drag = self._rolled = 0.0

    def inquire(self) -> Inquiry[list[Fault]]:
        wheel, ground = self._wheel, self._wheel.ground
        if abs(wheel.expected()) <= 2 * wheel.limits.speed[WHEEL_ENCODER]:
            return []
        drags = [self._drag()]
        if not wheel.still(WHEEL_ENCODER):
            self._rolled += wheel.dt
            share = wheel.dt / min(self._rolled or 1.0, USUAL_DRAG_TIME)
            self._usual_drag += (drags[0] - self._usual_drag) * share
            return []
        began, start = wheel.flags.sampled_at, None
        while wheel.still(WHEEL_ENCODER):
            start = start or ground.fix_since(began)
            if start and ground.has_carried(wheel.index, start):
                locked = np.mean(drags) - self._usual_drag > LOCKED_DRAG
                return wheel.fault("gearbox", "seized", ["wheel_encoder"]) if locked else []
            yield
            drags.append(self._drag())
        return []

    def _drag(self) -> float:
        flags = self._wheel.flags
        return self._wheel.ground.drag(flags.across(f.CURRENT), flags.across(COMMAND))
