"""A simulated ranging radio, for the beacons that a mission has placed."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from grouser.bus.messages import BeaconRange
from grouser.common.vectors import Point
from grouser.hardware.sim.delay import Delayed
from grouser.hardware.spec.rover import Ranger
from grouser.hardware.world import Beacon, Ground


class BeaconRanger(Delayed[BeaconRange]):
    """Calls each beacon in turn. One that is out of range does not answer."""

    def __init__(
        self, spec: Ranger, beacons: Sequence[Beacon], ground: Ground, rng: np.random.Generator
    ) -> None:
        super().__init__(spec.rate if beacons else 0.0, spec.delay)
        self._spec = spec
        self._rng = rng
        self._beacons = deque(((*b.at, ground.height(*b.at) + b.height), b.range) for b in beacons)

    def measure(self, now: float, rover: Point) -> None:
        (at, reach), spec = self._beacons[0], self._spec
        self._beacons.rotate(-1)
        if (distance := math.dist(rover, at)) <= reach:
            reading = max(self._rng.normal(spec.scale * distance, spec.noise), 0.0)
            self._on_the_way.append(BeaconRange(reading, spec.noise, *at, t=now))
