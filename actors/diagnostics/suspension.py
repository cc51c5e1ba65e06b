"""Fault checks for the suspension's encoders. Each is alone on its joint, with no reference."""

import math
from typing import Final

from grouser.actors.diagnostics.flags import FROZEN_TIME
from grouser.actors.diagnostics.limits import SIGMAS, dithers, sigma
from grouser.actors.diagnostics.parameters import Parameters
from grouser.bus.messages import Fault, Wheels

LEAP: Final = 0.05
"""Radians that a joint may move between two samples, beyond what its rate explains."""
OVERTRAVEL: Final = 0.15
"""Radians beyond its end stop, which gives a little."""


class Suspension:
    def __init__(self, rover: Parameters) -> None:
        self._names = rover.has.suspension_encoders if "suspension" in rover.checks else ()
        self._dithers = dithers(rover, "suspension") or dithers(rover, "suspension_rate")
        self._leap = LEAP + SIGMAS * math.sqrt(2) * sigma(rover.sensors.suspension)
        travel = rover.suspension_travel_deg
        self._reach = [math.radians(travel[k]) + OVERTRAVEL for k in range(len(self._names))]
        self._angles, self._rates, self._unchanged = ([0.0] * len(self._names) for _ in range(3))

    def check(self, wheels: Wheels, dt: float, *, moving: bool) -> list[Fault]:
        angles, rates = wheels.suspension, wheels.suspension_rate
        if not len(angles) == len(rates) == len(self._names):
            return []
        found, unchanged = [], self._unchanged
        for k, was in enumerate(self._angles):
            angle = angles[k]
            if angle == was and rates[k] == self._rates[k]:
                unchanged[k] += dt * moving
                if self._dithers and unchanged[k] >= FROZEN_TIME:
                    found.append(Fault(self._names[k], "frozen" if angle else "dead"))
                    continue
            else:
                unchanged[k], beyond = 0.0, abs(angle - was) - self._leap
                if beyond > 0 and dt and beyond > (abs(rates[k]) + abs(self._rates[k])) * dt:
                    found.append(Fault(self._names[k], "offset" if angle else "dead"))
                    continue
            if abs(angle) > self._reach[k]:
                found.append(Fault(self._names[k], "drift"))
        self._angles, self._rates = angles, rates
        return found
