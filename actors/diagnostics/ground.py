"""Independent references for a wheel's speed: the other wheels, the gyro and the pose fixes.

The inverse model is that of Passarino 2020, sections 17.7 and 17.8.
"""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from typing import Final

from grouser.actors.diagnostics.limits import SIGMAS
from grouser.actors.diagnostics.navigation import TRACKER_SILENCE
from grouser.actors.diagnostics.parameters import Parameters
from grouser.bus.messages import Imu, Odometry, PoseFix
from grouser.common.vectors import EARTH_GRAVITY

GRAVITY_SMOOTHING: Final = 0.05
"""The weight of each new sample."""


class Ground:
    def __init__(self, rover: Parameters) -> None:
        self._kinematics = rover.kinematics
        self.skids = not rover.has.steered
        self._hubs = [complex(x, y) for x, y, _ in rover.hubs]
        self.odometry = Odometry(0.0, 0.0)
        self.imu: Imu | None = None
        """While it is believed."""
        self._rover = rover
        self._gravity = EARTH_GRAVITY
        self.fixes: deque[PoseFix] = deque(maxlen=2)

    def expected(self, wheel: int, angles: Sequence[float]) -> float:
        """The speed at which the ground would turn this wheel."""
        odometry = self.odometry
        yaw_rate = self.imu.gyro[2] if self.imu and not self.skids else odometry.yaw_rate
        return self._kinematics.wheel_speeds(odometry.speed, yaw_rate, angles)[wheel]

    def drag(self, currents: Sequence[float], commands: Sequence[float]) -> float:
        """What the motors pull with, beyond what the slope and the speeding up take; as a share of
        one wheel's part of the weight."""
        rover = self._rover
        forward, _, up = self.imu.accel if self.imu else (0.0, 0.0, EARTH_GRAVITY)
        amperes = sum(i * math.copysign(1, c) for i, c in zip(currents, commands, strict=True))
        pull = amperes * rover.motor.torque_per_amp / rover.radius / rover.mass
        way = sum(commands) / (sum(map(abs, commands)) or 1.0)  # 0 in a turn on the spot
        self._gravity += (up - self._gravity) * GRAVITY_SMOOTHING
        return (pull - way * forward) * len(currents) / max(self._gravity, 0.1)

    def has_fixes(self, now: float) -> bool:
        return bool(self.fixes) and now - self.fixes[-1].t <= TRACKER_SILENCE

    def fix_since(self, t: float) -> PoseFix | None:
        return self.fixes[-1] if self.fixes and self.fixes[-1].t >= t else None

    def has_carried(self, wheel: int, start: PoseFix) -> bool:
        """Whether the last two fixes both put this wheel well away from where it was."""
        hub = self._hubs[wheel]
        noise = math.sqrt(2) * math.hypot(start.position_sigma, start.yaw_sigma * abs(hub))
        far = max(SIGMAS * noise, 2 * self._kinematics.radius)

        def travel(fix: PoseFix) -> float:
            shift = complex(fix.x - start.x, fix.y - start.y)
            if fix.yaw is None or start.yaw is None:  # the rover may have swung round this wheel
                return abs(shift) - 2 * abs(hub)
            return abs(shift + hub * (cmath.rect(1, fix.yaw) - cmath.rect(1, start.yaw)))

        return len(self.fixes) == 2 and all(travel(fix) > far for fix in self.fixes)
