"""The rover's parameters for mobility control."""

import math
from typing import NamedTuple

from grouser.hardware.spec.capabilities import Capabilities
from grouser.hardware.spec.rover import Limits, Rover


class Parameters(NamedTuple):
    has: Capabilities
    limits: Limits
    steering_rate: float
    resting_speed: float
    mitigates: bool

    @classmethod
    def of(cls, rover: Rover) -> "Parameters":
        return cls(
            has=Capabilities.of(rover),
            limits=rover.limits,
            steering_rate=math.radians(rover.steering.rate) if rover.steered else math.inf,
            resting_speed=rover.resting_speed,
            mitigates=rover.diagnostics.mitigate,
        )
