"""The parts of a rover that can fail, by the names that missions and the `faults` topic use."""

from collections.abc import Collection
from typing import Final

from grouser.hardware.spec.rover import Rover

SPEED_SENSORS: Final = ("motor_encoder", "hall", "wheel_encoder")
STEERING_PARTS: Final = ("motor", "gearbox", "motor_encoder", "wheel_encoder")


def speed_sensors(rover: Rover) -> list[str]:
    """Those that each wheel has."""
    return [name for name in SPEED_SENSORS if getattr(rover.sensors, name) is not None]


def steering_parts(rover: Rover) -> tuple[str, ...]:
    """Those that each steering joint has."""
    return STEERING_PARTS if rover.can.gives("steering_encoder") else STEERING_PARTS[:-1]


def steering_sources(rover: Rover, failed: Collection[str]) -> list[str]:
    """For each wheel, the field of `Wheels` to take its angle from."""
    lost = (f"steering.{wheel.place}.wheel_encoder" in failed for wheel in rover.wheels)
    return ["steering_motor_encoder" if each else "steering_wheel_encoder" for each in lost]


def has_imu(rover: Rover) -> bool:
    return rover.can.gives("imu")


def suspension_encoders(rover: Rover) -> list[str]:
    """Those that are fitted, in the order of their readings. One that two links share has their
    first word: `rocker`."""
    linkage = rover.linkage
    fitted = range(linkage.encoders if rover.can.gives("suspension") else 0)
    geared = [[x.name for x in linkage.links if x.encoder == k] for k in fitted]
    return [f"suspension.{first.split('_')[0] if rest else first}" for first, *rest in geared]


def components(rover: Rover) -> list[str]:
    """Only those that are fitted."""
    clutch = ["clutch"] if rover.wheel_motor.clutch_torque else []
    parts = ["motor", "gearbox", *clutch, *speed_sensors(rover)]
    names = [f"wheel.{wheel.place}.{part}" for wheel in rover.wheels for part in parts]
    steered = [rover.wheels[index].place for index in rover.steered]
    names += [f"steering.{place}.{part}" for place in steered for part in steering_parts(rover)]
    names += rover.can.speaks.parts or suspension_encoders(rover)
    names += ["imu"] * has_imu(rover) + ["tracker"] * bool(rover.sensors.tracker.rate)
    return list(dict.fromkeys(names))
