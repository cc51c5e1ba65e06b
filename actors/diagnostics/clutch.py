"""The test for an open clutch, on a motor that turns with no load."""

from typing import Final

import numpy as np

from grouser.actors.diagnostics import flags as f
from grouser.actors.diagnostics.drivetrain import PATIENCE, Drivetrain
from grouser.actors.diagnostics.signatures import COMMAND, WHEEL_ENCODER
from grouser.actors.diagnostics.unit import Inquiry
from grouser.bus.messages import Probe

SURGE: Final = 1.3
SURGE_TIME: Final = 0.2
SURGE_ANGLE: Final = 0.15
"""No motor gains this many radians on the ground, at no cost, through a closed clutch."""
UNPROBED_IDLING: Final = 0.6


def is_open(wheel: Drivetrain, parted_at: float) -> Inquiry[bool | None]:
    """The ground turns such a wheel at much the right speed. So ask the motor for more, and see
    whether that costs anything. None means that it was not tried. `parted_at` is when the wheel's
    sensors last disagreed."""
    row, sensors, unloaded = wheel.row, wheel.sensors, wheel.limits.unloaded
    loads = np.abs(wheel.flags.rows[wheel.others, f.LOAD])
    downhill = np.median(loads) < 2 * unloaded
    if not wheel.may_probe:
        long = row[f.IDLING] >= UNPROBED_IDLING
        wheel.suspected |= long and not downhill
        parted = wheel.clock - parted_at < row[f.IDLING] + f.IDLING_TIME
        return True if long and parted else None
    if not wheel.may_surge or (downhill and not wheel.disagreeing()):
        return None
    wheel.probes = [Probe(wheel.index, SURGE)]
    began, gained, followed = wheel.clock, 0.0, 0.0
    while wheel.clock - began < SURGE_TIME or gained < SURGE_ANGLE:
        yield
        loaded = abs(row[f.LOAD]) > 2 * unloaded
        if loaded or not wheel.now[COMMAND] or wheel.clock - began > PATIENCE:
            wheel.probes = []
            return False
        usual = abs(wheel.now[COMMAND]) / SURGE
        gained += (abs(wheel.now[sensors[0]]) - usual) * wheel.dt
        followed += (abs(wheel.now[sensors[-1]]) - usual) * wheel.dt
    wheel.probes = []
    in_the_air = sensors[0] != sensors[-1] == WHEEL_ENCODER
    return not (in_the_air and abs(followed - gained) < gained / 4)
