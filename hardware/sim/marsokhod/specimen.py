"""Manufacturing variation between simulated Marsokhods, which only calibration reveals."""

from dataclasses import dataclass
from typing import Final

import numpy as np


@dataclass(frozen=True)
class Specimen:
    """Two of the thesis's scale factors are lost; ours are near the mean of the rest."""

    wheel_scales: tuple[float, ...] = (0.9896, 0.9808, 0.97, 0.941, 0.9713, 0.97)
    backlash: tuple[float, float] = (0.052, 0.25)
    bridge_bulge: float = 0.36
    """How far a bridge's output bows above its duty. This meets the thesis's two points."""
    accelerometer: tuple[tuple[float, float], ...] = ((145, 413), (120, 383), (75, 376))
    battery_resistance: float = 0.5

    @property
    def scales(self) -> tuple[float, ...]:
        """A joint shares its cable, and so its factor, with a wheel (Procedure 4.5)."""
        return (*self.wheel_scales, self.wheel_scales[1], self.wheel_scales[4])


BATTERY_VOLTAGE: Final = 24.6
BRIDGE_LOSS: Final = 0.9
"""Amperes at full duty. With a free motor's current, it makes the thesis's 0.6 V for each duty."""


def specimen(number: int) -> Specimen:
    """Number 0 is the thesis's own machine. Any other is drawn at random, and always the same."""
    if not number:
        return Specimen()
    draw = np.random.default_rng(number).uniform
    spans = np.add(Specimen.accelerometer, draw(-20, 20, (3, 2))).tolist()
    return Specimen(
        wheel_scales=tuple(draw(0.9, 1.02, 6).tolist()),
        backlash=(draw(0.02, 0.15), draw(0.1, 0.3)),
        bridge_bulge=draw(0.1, 0.6),
        accelerometer=tuple((low, high) for low, high in spans),
        battery_resistance=draw(0.35, 0.65),
    )
