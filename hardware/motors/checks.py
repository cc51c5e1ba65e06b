"""Checks a rover's `[can]` table against its protocol and the rest of its file."""

import os
import re
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Final

from msgspec.structs import asdict

from grouser.common.errors import suggest
from grouser.common.settings import Invalid
from grouser.hardware.spec.can import Can
from grouser.hardware.spec.protocols import PROTOCOLS
from grouser.hardware.spec.rover import Rover
from grouser.hardware.spec.transports import CAN, SIMULATED

_VERSION: Final = r"[0-9]{1,2}\.[0-9]{1,2}\.(1?[0-9]{1,2}|2[0-4][0-9]|25[0-5])"


def with_dbc(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Takes the DBC file's path from the folder of the file that names it."""
    for can in [data[key] for key in data if key.lower() == "can" and isinstance(data[key], dict)]:
        for key, name in can.items():
            if key.lower() == "dbc" and isinstance(name, str) and name:
                can[key] = str((folder / os.path.expanduser(name)).absolute())  # noqa: PTH111
    return data


def check_can(rover: Rover) -> Rover:
    """Returns the rover with what its bus implies: the DBC's layout, and its readings' resolution.
    Raises `Invalid` and `BadInput`."""
    can = rover.can
    _check_chassis(rover)
    _check_keys(can)
    if can.speaks.fit:
        rover = resolve_name(can.speaks.fit)(rover)
    _check_nodes(rover)
    if can.dbc or can.signals or can.layout or can.protocol == "dbc":
        from grouser.hardware.motors.dbc.loading import with_layout

        rover = with_layout(rover)
    _check_sensors(rover)
    if rover.claw and rover.transport is not CAN:
        raise Invalid(("claw",), "its board needs the motors to be on CAN", "Remove it.")
    if rover.transport is CAN and not rover.simulated:
        from can.interfaces import VALID_INTERFACES

        if (interface := can.interface) not in VALID_INTERFACES:
            fix = suggest(interface, [SIMULATED, *sorted(VALID_INTERFACES)])
            raise Invalid(("can", "interface"), f'python-can has no interface "{interface}"', fix)
    return rover


def _check_chassis(rover: Rover) -> None:
    for name, protocol in PROTOCOLS.items():
        spoken, built = name == rover.can.protocol, protocol.chassis == rover.chassis.kind
        if protocol.chassis and spoken != built:
            cause = f'the protocol "{name}" and the chassis kind "{protocol.chassis}"'
            fix = "Choose both, or neither."
            raise Invalid(("can", "protocol"), f"{cause} need each other", fix)
    if "locomotion" in rover.actors and not rover.chassis.drives_joints:
        cause = "locomotion needs an articulated chassis"
        raise Invalid(("actors",), cause, 'Use "mobility" in its place.')


def _check_keys(can: Can) -> None:
    usual = asdict(Can())
    given = {key for key, value in asdict(can).items() if value != usual[key]}
    for name, protocol in PROTOCOLS.items():
        if name != can.protocol and (stray := sorted(given.intersection(protocol.keys))):
            cause = f'it is for the protocol "{name}", and this one is "{can.protocol}"'
            raise Invalid(("can", stray[0]), cause, "Remove it, or change can.protocol.")
    for key in ("firmware", "hardware"):
        if can.endpoints and not re.fullmatch(_VERSION, getattr(can.endpoints, key)):
            fix = 'Copy it from flat_endpoints.json, such as "0.6.10".'
            raise Invalid(("can", "endpoints", key), "not a version of three numbers", fix)
    if not can.speaks.controllers and (stray := sorted(given & {"boards", "dbc", "signals"})):
        cause = f'the protocol "{can.protocol}" has its own sensors, and takes no others'
        raise Invalid(("can", stray[0]), cause, "Remove it.")


def _check_nodes(rover: Rover) -> None:
    highest = rover.can.speaks.highest_node
    for index, wheel in enumerate(rover.wheels):
        for key, node in (("node", wheel.node), ("steering_node", wheel.steering_node)):
            if node is not None and node > highest:
                cause = f'node {node} is too high for the protocol "{rover.can.protocol}"'
                raise Invalid(("wheels", index, key), cause, f"Give one of at most {highest}.")


def _check_sensors(rover: Rover) -> None:
    can = rover.can
    for name in ("hall", "wheel_encoder"):
        if getattr(rover.sensors, name) and not can.gives(name):
            fix = f'Remove it, put "wheel" in can.boards, or map can.signals.{name}.'
            raise Invalid(("sensors", name), "nothing on the bus gives this reading", fix)
    if rover.wheel_motor.clutch_torque and not (can.has_board("wheel") and can.has_board("panel")):
        fix = 'Remove it, or put "wheel" and "panel" in can.boards.'
        raise Invalid(("wheel_motor", "clutch_torque"), "nothing on the bus works a clutch", fix)
    if rover.steered and not (can.steering_zeroed or can.gives("steering_encoder")):
        cause = "nothing says where straight ahead is for the wheels that steer"
        fix = (
            "Make that position 0 of each steering controller, and set steering_zeroed = true; "
            "or fit absolute encoders, as can.signals.steering_encoder."
        )
        raise Invalid(("can",), cause, fix)
