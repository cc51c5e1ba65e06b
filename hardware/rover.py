"""Loads and checks a rover's file."""

import re
from pathlib import Path
from typing import Any

from grouser.common.errors import suggest
from grouser.common.settings import Document, Invalid, convert
from grouser.hardware.motors.checks import check_can, with_dbc
from grouser.hardware.plausibility import check_machine
from grouser.hardware.spec.calibration import with_calibration
from grouser.hardware.spec.protocols import SENSOR_PROTOCOLS
from grouser.hardware.spec.rover import Rover

__all__ = ["load_rover"]


def load_rover(path: Path) -> Rover:
    """Reads and checks a rover's file. Raises `BadInput`."""
    document = Document(path)
    with document.checking():
        return make_rover(with_files(document.data, path.parent))


def with_files(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Finds the files that a rover's settings name, by their paths from this folder."""
    return with_dbc(with_calibration(data, folder), folder)


def make_rover(data: dict[str, Any]) -> Rover:
    """Raises `Invalid`."""
    rover = convert(data, Rover)
    check_machine(rover)
    rover = check_can(rover)
    _check_devices(rover)
    if "claw" in rover.actors and rover.claw is None:
        raise Invalid(("actors",), "it runs the claw actor, but has no [claw]", "Add that table.")
    if rover.limits.fast_speed < rover.limits.speed:
        cause = f"the speed limit is above fast_speed, {rover.limits.fast_speed:g} m/s"
        raise Invalid(("limits", "speed"), cause, "Lower it, or raise fast_speed.")
    return rover


def _check_devices(rover: Rover) -> None:
    given = {"imu"} if rover.can.gives("imu") else set()
    for name, device in rover.sensors.devices.items():
        key = ("sensors", "devices", name)
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,11}", name):
            fix = "Use up to 12 small letters, digits and _."
            raise Invalid(key, "it cannot be a name here", fix)
        if device.protocol not in SENSOR_PROTOCOLS:
            fix = suggest(device.protocol, SENSOR_PROTOCOLS) if SENSOR_PROTOCOLS else "Remove it."
            raise Invalid((*key, "protocol"), f'no driver speaks "{device.protocol}"', fix)
        if not (device.port or rover.simulated):
            raise Invalid(key, "a real rover's sensor needs a port", "Add port.")
        for topic in given.intersection(device.speaks.topics):
            raise Invalid(key, f'another device gives "{topic}" too', "Remove one of them.")
        given.update(device.speaks.topics)
