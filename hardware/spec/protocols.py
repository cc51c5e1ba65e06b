"""The tables of motor protocols and sensor drivers: all that shared code needs to know of each."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Final

from grouser.hardware.spec import articulated
from grouser.hardware.spec.transports import CAN, Transport

BOARDS: Final = ("wheel", "steering", "suspension", "imu", "panel")
"""Ours, of which a rover's file lists those that are fitted."""

_MOTORS: Final = "grouser.hardware.motors"
_SIM: Final = "grouser.hardware.sim"


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """Classes and functions are given by their import paths, so a rover loads only its own."""

    title: str
    highest_node: int
    transport: Transport = CAN
    motors: str = f"{_MOTORS}.drivetrain:Drivetrain"
    """What `drive` speaks to."""
    controllers: str = ""
    """What a `Drivetrain` speaks to."""
    electronics: str = f"{_SIM}.electronics:Electronics"
    """The far end of the bus, in the simulator."""
    firmware: str = ""
    """Each motor's controller in `Electronics`."""
    keys: tuple[str, ...] = ()
    """Those of `[can]` that no other protocol takes."""
    boards: tuple[str, ...] = ()
    """The boards that are fitted, unless the rover's file says."""
    takes_torque: bool = True
    """Whether a wheel can be run on another sensor than its controller's own, or on none."""
    exact_speed: bool = False
    """Whether a motor's speed comes as a float, which rounds none of its noise away."""
    estimated: tuple[str, ...] = ()
    """Readings that its driver only works out, so that no check can go by them."""
    chassis: str = ""
    """A chassis kind that it needs, and that needs it."""
    parts: tuple[str, ...] = ()
    """Components of its own. It then names its suspension's encoders among them, or not at all."""
    fault_modes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    node_of: str = ""
    """A function that gives the node which would take a frame for its own."""
    fit: str = ""
    """A function that checks the rest of the rover's file, and adds what the protocol implies."""


_HIGHEST_ODRIVE: Final = 47
"""Higher node ids would collide with the frames of our boards and payloads."""
_HIGHEST_VESC: Final = 253
"""254 is the computer's own id, and 255 is everyone's."""

PROTOCOLS: Final = {
    "odrive": Protocol(
        title="ODrive, firmware 0.5",
        highest_node=_HIGHEST_ODRIVE,
        controllers=f"{_MOTORS}.odrive.controllers:Odrives",
        firmware=f"{_SIM}.firmware.odrive:OdriveAxis",
        boards=BOARDS,
        exact_speed=True,
        node_of=f"{_MOTORS}.odrive.frames:node_of",
    ),
    "odrive_0.6": Protocol(
        title="ODrive, firmware 0.6",
        highest_node=_HIGHEST_ODRIVE,
        controllers=f"{_MOTORS}.odrive.controllers:NewerOdrives",
        firmware=f"{_SIM}.firmware.odrive:NewerOdriveAxis",
        keys=("endpoints",),
        exact_speed=True,
        node_of=f"{_MOTORS}.odrive.frames:node_of",
    ),
    "vesc": Protocol(
        title="VESC",
        highest_node=_HIGHEST_VESC,
        controllers=f"{_MOTORS}.vesc.controllers:Vescs",
        firmware=f"{_SIM}.firmware.vesc:Vesc",
        keys=("pole_pairs", "brake_current"),
        node_of=f"{_MOTORS}.vesc.frames:node_of",
        fit=f"{_MOTORS}.vesc.frames:fit",
    ),
    "dbc": Protocol(
        title="described by a DBC file",
        highest_node=255,
        controllers=f"{_MOTORS}.dbc.controllers:DescribedControllers",
        firmware=f"{_SIM}.firmware.described:DescribedController",
        keys=("node_step", "reset", "arm"),
        takes_torque=False,
    ),
    "marsokhod": Protocol(
        title="duty-cycle boards",
        highest_node=5,
        motors=f"{_MOTORS}.marsokhod.motors:DutyMotors",
        electronics=f"{_SIM}.marsokhod.electronics:Boards",
        keys=("control_bits",),
        boards=("suspension", "imu", "panel"),
        takes_torque=False,
        estimated=("current", "suspension", "tilt_rates"),
        chassis="articulated",
        parts=(*articulated.ENCODERS, *articulated.BOARDS),
        fault_modes=dict.fromkeys(articulated.BOARDS, ("silent",))
        | dict.fromkeys(articulated.ENCODERS, ("loose", "dead")),
        fit=f"{_MOTORS}.marsokhod.checks:fit",
    ),
}
"""By the value of `can.protocol`."""


@dataclass(frozen=True)
class SensorProtocol:
    """`driver` is the import path of a `SensorDriver`, and `topics` are those that it gives."""

    driver: str
    transport: Transport
    topics: tuple[str, ...]


SENSOR_PROTOCOLS: Final[dict[str, SensorProtocol]] = {}
"""For sensors on ports of their own, by the value of `sensors.devices.<name>.protocol`."""
