"""Says when the wheels slip so much that the rover is about to dig itself in."""

from typing import Final, Literal

import numpy as np

from grouser.hardware.jit import Floats

SLIPPING: Final = 0.65
DIGGING: Final = 0.85
"""Loose soil gives its greatest pull at about this slip. Beyond it, a wheel only sinks."""

PERSISTENCE: Final = 1.0
"""In wheel radii at the rim. Setting off, or a step, gives a shorter burst of slip."""


class DiggingWatch:
    def __init__(self, wheel_radius: float) -> None:
        self._persistence = PERSISTENCE * wheel_radius
        self._rolled = np.zeros(2)

    def step(
        self, dt: float, rims: Floats, slip: Floats, sigma: Floats
    ) -> Literal["", "slipping", "digging"]:
        """Turning on the spot does not count: a skid-steered rover must slip to do it."""
        driving = bool(np.all(rims > 0) or np.all(rims < 0))
        surely = float(np.mean(slip - sigma)) if driving else 0.0
        beyond = surely > np.array((SLIPPING, DIGGING))
        self._rolled = beyond * (self._rolled + dt * np.abs(rims).mean())
        slipping, digging = self._rolled > self._persistence
        return "digging" if digging else "slipping" if slipping else ""
