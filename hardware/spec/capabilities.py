"""`Capabilities`: what a rover can measure and do, whichever boards and protocol it has."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Final

from grouser.hardware.spec.can import SOURCES
from grouser.hardware.spec.rover import Rover

SPEED_SENSORS: Final = ("motor_encoder", "hall", "wheel_encoder")
STEERING_PARTS: Final = ("motor", "gearbox", "motor_encoder", "wheel_encoder")

RESOLUTIONS: Final = {
    **dict.fromkeys((*SPEED_SENSORS, "suspension_rate"), 0.001),
    **dict.fromkeys(("steering_wheel_encoder", "suspension"), 0.0001),
    "gyro": 0.0005,
    "accelerometer": 0.005,
}
"""One count of our boards, in SI units. No other device's reading is taken to be finer."""


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    places: tuple[str, ...]
    driven: tuple[int, ...]
    steered: tuple[int, ...]
    readings: frozenset[str]
    """What it measures: `current`, its `SPEED_SENSORS`, any of the bus's `SOURCES`, and
    `tilt_rates` unless its IMU has a gyro for yaw alone."""
    resolutions: Mapping[str, float]
    """Of each reading as it arrives, by its key in `[sensors]`. Infinite if not known."""
    suspension_encoders: tuple[str, ...]
    """Their names in faults, in the order of their readings."""
    takes_torque: bool
    drives_joints: bool
    crabs: bool

    @classmethod
    def of(cls, rover: Rover) -> "Capabilities":
        protocol, sensors, linkage = rover.can.speaks, rover.sensors, rover.linkage
        readings = {name for name in SOURCES.keys() - SPEED_SENSORS if rover.can.gives(name)}
        readings |= {name for name in ("current", *SPEED_SENSORS) if getattr(sensors, name)}
        readings.add("tilt_rates")
        resolutions = dict(RESOLUTIONS)
        if protocol.exact_speed or not sensors.motor_encoder.step:
            resolutions["motor_encoder"] = 0.0 if protocol.exact_speed else math.inf
        encoders = []
        for k in range(linkage.encoders if "suspension" in readings else 0):
            first, *others = (link.name for link in linkage.links if link.encoder == k)
            encoders.append(f"suspension.{first.split('_')[0] if others else first}")
        return cls(
            places=tuple(wheel.place for wheel in rover.wheels),
            driven=tuple(rover.driven),
            steered=tuple(rover.steered),
            readings=frozenset(readings.union(sensors.device_topics) - {*protocol.estimated}),
            resolutions=resolutions,
            suspension_encoders=tuple(encoders),
            takes_torque=protocol.takes_torque,
            drives_joints=rover.chassis.drives_joints,
            crabs=rover.chassis.crabs,
        )

    @property
    def speed_sensors(self) -> list[str]:
        """Those that each driven wheel has, from the motor outwards."""
        return [name for name in SPEED_SENSORS if name in self.readings]

    @property
    def steering_parts(self) -> tuple[str, ...]:
        return STEERING_PARTS if "steering_encoder" in self.readings else STEERING_PARTS[:-1]

    def steering_sources(self, failed: Collection[str]) -> list[str]:
        """For each wheel, the field of `Wheels` to take its angle from."""
        lost = (f"steering.{place}.wheel_encoder" in failed for place in self.places)
        return ["steering_motor_encoder" if each else "steering_wheel_encoder" for each in lost]
