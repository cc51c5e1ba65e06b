"""The rover's parameters for traction estimation and control."""

from typing import NamedTuple

from grouser.common.vectors import Point
from grouser.hardware.kinematics import Kinematics
from grouser.hardware.spec.capabilities import Capabilities
from grouser.hardware.spec.rover import Limits, Motor, Rover, Sensors, Tyre


class Parameters(NamedTuple):
    has: Capabilities
    sensors: Sensors
    limits: Limits
    tyre: Tyre
    motor: Motor
    kinematics: Kinematics
    hubs: tuple[Point, ...]
    joints: int
    mass: float
    centre_height: float
    reach: float
    resting_speed: float
    control: str

    @classmethod
    def of(cls, rover: Rover) -> "Parameters":
        return cls(
            has=Capabilities.of(rover),
            sensors=rover.sensors,
            limits=rover.limits,
            tyre=rover.tyre,
            motor=rover.wheel_motor,
            kinematics=Kinematics(rover),
            hubs=rover.hubs,
            joints=rover.linkage.encoders,
            mass=rover.mass,
            centre_height=rover.body.centre[2],
            reach=rover.reach,
            resting_speed=rover.resting_speed,
            control=rover.traction.control,
        )
