"""The sensor board's readings in SI units, with the gyro's null and the supply's rest tracked."""

import math
from typing import Final

from grouser.bus.messages import Imu
from grouser.hardware.motors.marsokhod import frames
from grouser.hardware.spec.calibration import NOMINAL_VOLTAGE, Calibration

NULL_SAMPLES: Final = 32
"""Standing still, before the gyro is used. They leave a fifth of its noise."""
NULL_MEMORY: Final = 640
"""Ten seconds' samples, over which the null drifts a tenth of a count at most."""
NULL_GATE: Final = 4.0
"""A reading more counts than this from the null is a rover that is being turned."""
REST_SMOOTHING: Final = 0.05
TILT_TIME: Final = 0.5
"""The seconds over which jolts are smoothed out of the direction of gravity."""


class SensorBoard:
    def __init__(self, calibration: Calibration, null: float | None = None) -> None:
        self._calibration = calibration
        self.null = null or 0.0
        self._samples = 0 if null is None else NULL_SAMPLES
        self._attitude: tuple[float, float] | None = None
        self._yaw_rate = 0.0
        self._accel = (0.0, 0.0, 0.0)
        self.twists = [0.0, 0.0]
        self.voltage = NOMINAL_VOLTAGE
        self.rest_voltage = 0.0

    @property
    def settled(self) -> bool:
        return self._samples >= NULL_SAMPLES

    def take(self, read: frames.Measurements, *, idle: bool, still: bool) -> None:
        """`idle` says that no motor is driven, and `still` that none has turned lately either.

        Equation 3.4, and Procedure 3.5. The thesis also takes the highest voltage under way as the
        one at rest, but braking motors charge the battery.
        """
        if still and (not self.settled or abs(read.yaw - self.null) < NULL_GATE):
            self._samples = min(self._samples + 1, NULL_MEMORY)
            self.null += (read.yaw - self.null) / self._samples
        self._yaw_rate = frames.GYRO_STEP * (self.null - read.yaw)
        self._accel = self._calibration.acceleration(read[1:4])
        self.twists[read.rear] = frames.TILTS[read.rear].value(read.tilt)
        self.voltage = max(frames.SUPPLY.value(read.supply), 1.0)
        if idle:
            share = REST_SMOOTHING if self.rest_voltage else 1.0
            self.rest_voltage += share * (self.voltage - self.rest_voltage)

    def imu(self, dt: float) -> Imu:
        """There is a gyro for yaw alone. The other two rates are those of the smoothed direction
        of gravity, so they lag, but they add up to the right tilt."""
        x, y, z = self._accel
        seen = (math.atan2(y, z), math.atan2(-x, math.hypot(y, z)))
        roll, pitch = self._attitude or seen
        rolling = math.remainder(seen[0] - roll, math.tau) / (TILT_TIME + dt)
        pitching = (seen[1] - pitch) / (TILT_TIME + dt)
        self._attitude = (roll + rolling * dt, pitch + pitching * dt)
        r = self._yaw_rate
        q = (pitching + r * math.sin(roll)) / max(math.cos(roll), 0.2)
        turning = (q * math.sin(roll) + r * math.cos(roll)) / max(math.cos(pitch), 0.2)
        return Imu((rolling - turning * math.sin(pitch), q, r), self._accel)
