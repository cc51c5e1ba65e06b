"""The calibration bench: a real rover with a person beside it, or a simulated one."""

import math
import time
from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol

from grouser.hardware.motors.marsokhod.frames import RATE
from grouser.hardware.spec.rover import Rover
from grouser.tools.stand import RealStand, SimulatedStand, Stand


class Setup(NamedTuple):
    """How the rover must be placed. `up` is an axis of the accelerometer, and its sign."""

    kind: Literal["strapped", "on_stand"]
    request: str
    up: tuple[int, int] = (2, 1)


class Bench(Stand, Protocol):
    def arrange(self, setup: Setup) -> None: ...


class RealBench(RealStand):
    """`ask` returns once the person has done what it says."""

    def __init__(self, rover: Rover, ask: Callable[[str], None]) -> None:
        super().__init__(rover, RATE)
        self._ask = ask

    def arrange(self, setup: Setup) -> None:
        self._ask(setup.request)
        self.now = time.monotonic()
        self.port.poll(self.now)


class SimulatedBench(SimulatedStand):
    def __init__(self, rover: Rover, seed: int = 0) -> None:
        from grouser.hardware.sim.marsokhod.electronics import Boards

        super().__init__(rover, RATE, seed)
        assert isinstance(self.rover.electronics, Boards)
        self.boards = self.rover.electronics

    def arrange(self, setup: Setup) -> None:
        self.boards.machinery.strap(tight=setup.kind == "strapped")
        axis, sign = setup.up
        half = math.sqrt(0.5)
        turns = ((half, 0, -sign * half, 0), (half, sign * half, 0, 0), (sign > 0, sign < 0, 0, 0))
        self._pose[3:] = turns[axis]
