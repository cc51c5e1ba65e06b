"""The parts of a rover that can fail, by the names that missions and the `faults` topic use."""

from grouser.hardware.spec.capabilities import Capabilities
from grouser.hardware.spec.rover import Rover


def has_imu(rover: Rover) -> bool:
    return "imu" in Capabilities.of(rover).readings


def suspension_encoders(rover: Rover) -> tuple[str, ...]:
    return Capabilities.of(rover).suspension_encoders


def components(rover: Rover) -> list[str]:
    """Only those that are fitted."""
    has = Capabilities.of(rover)
    clutch = ["clutch"] if rover.wheel_motor.clutch_torque else []
    parts = ["motor", "gearbox", *clutch, *has.speed_sensors]
    names = [f"wheel.{has.places[k]}.{part}" for k in has.driven for part in parts]
    names += [
        f"steering.{has.places[k]}.{part}" for k in has.steered for part in has.steering_parts
    ]
    names += rover.can.speaks.parts or has.suspension_encoders
    names += ["imu"] * ("imu" in has.readings) + ["tracker"] * bool(rover.sensors.tracker.rate)
    return list(dict.fromkeys(names))
