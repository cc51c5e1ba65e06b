"""Warns when the wheels slip so much that the rover is about to dig itself in."""

from typing import Final, Literal

from grouser.actors.traction.rows import LOAD, RIM, SLIP, SLIP_SIGMA, SOUND, TORQUE
from grouser.common.jit import Matrix, kernel

SLIPPING: Final = 0.65
DIGGING: Final = 0.85
"""Loose soil gives its greatest pull at about this slip. Beyond it, a wheel only sinks."""

PERSISTENCE: Final = 1.0
"""In wheel radii at the rim. Setting off, or a step, gives a shorter burst of slip."""
SCRAMBLE: Final = 3.0
"""Seconds. A fast rover rolls a radius in far less than it takes to scramble over a rock."""

LEAST_THRUST: Final = 0.2
"""As a share of the load. A wheel that digs has twice this. One with less is hanging free, as when
the rover is high-centred, and that is for the entrapment detector."""


class DiggingMonitor:
    def __init__(self, wheel_radius: float) -> None:
        self._radius = wheel_radius
        self._slipping = self._digging = 0.0
        """How much of the way to each warning it is."""

    def step(self, dt: float, pace: float, table: Matrix) -> Literal["", "slipping", "digging"]:
        slip = _sure_slip(table, self._radius)
        progress = dt * min(pace / (PERSISTENCE * self._radius), 1 / SCRAMBLE)
        self._slipping = self._slipping + progress if slip > SLIPPING else 0.0
        self._digging = self._digging + progress if slip > DIGGING else 0.0
        return "digging" if self._digging > 1 else "slipping" if self._slipping > 1 else ""


@kernel
def _sure_slip(table: Matrix, radius: float) -> float:
    """The sound wheels' mean, less its sigma. Turning on the spot does not count: a skid-steered
    rover must slip to do it."""
    slip = thrust = load = count = forwards = backwards = 0.0
    for wheel in range(table.shape[1]):
        if table[SOUND, wheel]:
            slip += table[SLIP, wheel] - table[SLIP_SIGMA, wheel]
            thrust += table[TORQUE, wheel] / radius
            load += table[LOAD, wheel]
            count += 1
            forwards += table[RIM, wheel] > 0
            backwards += table[RIM, wheel] < 0
    working = count in (forwards, backwards) and abs(thrust) > LEAST_THRUST * abs(load)
    return slip / count if working else 0.0
