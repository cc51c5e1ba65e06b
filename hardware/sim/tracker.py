"""A simulated pose tracker, which gives noisy and late fixes."""

import math

import numpy as np

from grouser.bus.messages import PoseFix
from grouser.hardware.kinematics import wrap
from grouser.hardware.sim.delay import Delayed
from grouser.hardware.spec.rover import Tracker


class PoseTracker(Delayed[PoseFix]):
    """Measures the pose from outside, and delivers it late, stamped with when it was measured."""

    def __init__(self, spec: Tracker, rng: np.random.Generator) -> None:
        super().__init__(spec.rate, spec.delay)
        self._spec = spec
        self._rng = rng
        self._base = spec.base

    def measure(self, now: float, x: float, y: float, z: float, yaw: float) -> None:
        self._base = self._base or (x, y)
        if self._spec.range and math.dist((x, y), self._base) > self._spec.range:
            return
        sigma, yaw_sigma = self._spec.noise, math.radians(self._spec.heading_noise)
        x, y, z = (self._rng.normal(value, sigma) for value in (x, y, z))
        yaw = self._rng.normal(yaw, yaw_sigma)
        self._on_the_way.append(PoseFix(x, y, z, wrap(yaw), sigma, yaw_sigma, t=now))
