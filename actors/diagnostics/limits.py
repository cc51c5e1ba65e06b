"""Detection thresholds, worked out from the noise that a rover's file states."""

import math
from typing import Final

from grouser.actors.diagnostics.parameters import Parameters
from grouser.hardware.spec.capabilities import SPEED_SENSORS
from grouser.hardware.spec.rover import Sensor, stall_angle

SIGMAS: Final = 5.0

LEAST_SPEED: Final = 0.02
"""No speed is trusted more finely than this share of the speed limit, whatever its file says."""

BACKLASH: Final = 0.015
"""Play in a steering gear, in radians, on top of its encoders' errors."""

LEAST_GIVE: Final = 0.0002
"""Radians. A joint that is only wedged moves further than this, under full torque each way."""

STRAIN: Final = 0.9
"""A motor strains from this share of the most torque that it, or its clutch, can give."""

STARTING_TIME: Final = 0.25
"""Seconds that any motor is given to begin turning."""

UNLOADED: Final = 0.25
"""A motor that drives its wheel works against the gears' friction, at least. One that carries
less than this share of that may be turning nothing."""


def sigma(sensor: Sensor | None) -> float:
    """Of one reading's error, with its bias and its rounding."""
    return math.hypot(sensor.noise, sensor.bias, sensor.step / math.sqrt(12)) if sensor else 0.0


def dithers(rover: Parameters, name: str) -> bool:
    """Whether a sound sensor's noise keeps its last digit changing."""
    sensor, resolution = getattr(rover.sensors, name), rover.has.resolutions[name]
    return sensor is not None and sensor.noise > 0 and sensor.noise >= max(sensor.step, resolution)


class Limits:
    """Speeds are rad/s and torques Nm, at the wheel."""

    def __init__(self, rover: Parameters) -> None:
        sensors, motor = rover.sensors, rover.motor
        self.top_speed = rover.limits.speed / rover.radius
        fitted = [getattr(sensors, name) for name in SPEED_SENSORS]
        self.speed = [max(SIGMAS * sigma(each), LEAST_SPEED * self.top_speed) for each in fitted]
        """For each speed sensor."""
        self.speed_dithers = [dithers(rover, name) for name in SPEED_SENSORS]
        self.inertia = motor.output_inertia
        self.torque_per_amp = motor.torque_per_amp
        self.strain = STRAIN * min(motor.top_torque, motor.clutch_torque or math.inf)
        self.wound_up = max(1.5 * stall_angle(motor), STARTING_TIME * self.top_speed)
        """A wheel that has fallen this many radians behind has its loop at full torque."""
        noise = SIGMAS * sigma(sensors.current) * motor.torque_per_amp
        self.unloaded = max(UNLOADED * motor.friction, noise) if motor.clutch_torque else 0.0

        encoders = sensors.steering_motor_encoder, sensors.steering_wheel_encoder
        self.angle = BACKLASH + SIGMAS * math.hypot(*map(sigma, encoders))
        self.give = [LEAST_GIVE + SIGMAS * math.hypot(e.noise, e.step) / 2 for e in encoders]
        """The least movement that each steering encoder can show, in a mean of four samples."""
        self.angle_dithers = [False, dithers(rover, "steering_wheel_encoder")]
        self.steering_rate = math.radians(rover.steering.rate) if rover.steering else 0.0
        self.travel = math.radians(rover.steering.travel) if rover.steering else 0.0
