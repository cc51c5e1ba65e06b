"""The parameters of diagnosis, and the checks that a rover's readings allow."""

from typing import Final, NamedTuple

from grouser.common.vectors import Point
from grouser.hardware.kinematics import Kinematics
from grouser.hardware.spec.capabilities import Capabilities
from grouser.hardware.spec.rover import Limits, Rover, Sensors, SteeringMotor, WheelMotor

NEEDS: Final[dict[str, set[str]]] = {
    "wheel": {"current"},
    "steering": set(),
    "suspension": {"suspension"},
    "imu": {"imu"},
    "tracker": set(),
}
"""Each check, by the kind of component that it judges, with the readings that it goes by."""


class Parameters(NamedTuple):
    has: Capabilities
    checks: frozenset[str]
    mitigates: bool
    sensors: Sensors
    limits: Limits
    motor: WheelMotor
    steering: SteeringMotor | None
    kinematics: Kinematics
    hubs: tuple[Point, ...]
    suspension_travel_deg: dict[int, float]
    mass: float
    radius: float
    resting_speed: float

    @classmethod
    def of(cls, rover: Rover) -> "Parameters":
        has = Capabilities.of(rover)
        possible = (kind for kind, needs in NEEDS.items() if needs <= has.readings)
        return cls(
            has=has,
            checks=frozenset(possible if rover.diagnostics.checks else ()),
            mitigates=rover.diagnostics.mitigate,
            sensors=rover.sensors,
            limits=rover.limits,
            motor=rover.wheel_motor,
            steering=rover.steering if rover.steered else None,
            kinematics=Kinematics(rover),
            hubs=rover.hubs,
            suspension_travel_deg={link.encoder: link.travel_deg for link in rover.linkage.links},
            mass=rover.mass,
            radius=rover.tyre.radius,
            resting_speed=rover.resting_speed,
        )
