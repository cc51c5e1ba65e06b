"""The rover's parameters for the pose filter."""

from typing import NamedTuple

from grouser.hardware.spec.rover import Limits, Motor, Rover, Sensors


class Parameters(NamedTuple):
    sensors: Sensors
    limits: Limits
    motor: Motor
    motors: int
    mass: float
    radius: float
    reach: float
    steers: bool

    @classmethod
    def of(cls, rover: Rover) -> "Parameters":
        return cls(
            sensors=rover.sensors,
            limits=rover.limits,
            motor=rover.wheel_motor,
            motors=len(rover.driven),
            mass=rover.mass,
            radius=rover.tyre.radius,
            reach=rover.reach,
            steers=bool(rover.steered),
        )
