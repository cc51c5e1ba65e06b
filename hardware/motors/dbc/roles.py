"""The keys of `[can.signals]`, with each one's purpose and the checks on it."""

import math
from pkgutil import resolve_name
from typing import Final, NamedTuple

from grouser.common.errors import suggest
from grouser.common.settings import Invalid
from grouser.hardware.sensors.can_sensors import IMU_SIGNALS
from grouser.hardware.spec.axes import axes_of
from grouser.hardware.spec.can import SOURCES
from grouser.hardware.spec.can_layout import Layout
from grouser.hardware.spec.protocols import BOARDS
from grouser.hardware.spec.rover import Rover

OUR_IDENTIFIERS: Final = range(0x600, 0x670)
"""Those of our boards, and of the payloads that other actors may send to."""

LEAST_GYRO: Final = 1.0
"""rad/s: a rover that turns on the spot, or drops off a rock."""

_G: Final = 9.80665
_TURNS: Final = ("rev", "turn", "turns")
_ANGLES: Final = {
    "rad": 1.0,
    **dict.fromkeys(("deg", "°"), math.pi / 180),
    **dict.fromkeys(_TURNS, math.tau),
}

UNITS: Final = {
    "angle": _ANGLES,
    "angular speed": {
        **{f"{unit}/s": factor for unit, factor in _ANGLES.items()},
        **dict.fromkeys(("rpm", "1/min"), math.tau / 60),
        "dps": math.pi / 180,
    },
    "current": {"a": 1.0, "ma": 0.001},
    "acceleration": {"m/s^2": 1.0, "m/s2": 1.0, "m/s²": 1.0, "g": _G, "mg": _G / 1000},
    "speed": {"m/s": 1.0, "mm/s": 0.001, "km/h": 1 / 3.6},
}
"""In SI units, by their names in lower case."""


class Role(NamedTuple):
    """`kind` is one of `UNITS`, `flag` or `counter`. There is a signal for `each` wheel, joint or
    suspension encoder, or else just one. `sensor` is its name in `[sensors]`."""

    kind: str
    each: str = ""
    sensor: str = ""
    of_motor: bool = False
    sent: bool = False


_STATES: Final = ("timed_out", "ready", "error")

ROLES: Final = {
    "speed_setpoint": Role("angular speed", "wheel", of_motor=True, sent=True),
    "speed": Role("angular speed", "wheel", "motor_encoder", of_motor=True),
    "current": Role("current", "wheel", "current", of_motor=True),
    "angle_setpoint": Role("angle", "joint", of_motor=True, sent=True),
    "angle": Role("angle", "joint", "steering_motor_encoder", of_motor=True),
    **dict.fromkeys(_STATES, Role("flag", "wheel", of_motor=True)),
    **{f"steering_{name}": Role("flag", "joint", of_motor=True) for name in _STATES},
    "counter": Role("counter", "wheel", of_motor=True, sent=True),
    "steering_counter": Role("counter", "joint", of_motor=True, sent=True),
    "hall": Role("angular speed", "wheel", "hall"),
    "wheel_encoder": Role("angular speed", "wheel", "wheel_encoder"),
    "steering_encoder": Role("angle", "joint", "steering_wheel_encoder"),
    "suspension": Role("angle", "encoder", "suspension"),
    "suspension_rate": Role("angular speed", "encoder", "suspension_rate"),
    **dict.fromkeys(IMU_SIGNALS[:3], Role("angular speed", sensor="gyro")),
    **dict.fromkeys(IMU_SIGNALS[3:], Role("acceleration", sensor="accelerometer")),
    "ground_speed": Role("speed", sensor="velocimeter"),
    "estop_button": Role("flag"),
}

_OPTIONAL: Final = ("steering_ready", "steering_error", "steering_counter")
"""`false` says that the joints do not have what the wheels have."""

_TOGETHER: Final = (IMU_SIGNALS, ["suspension", "suspension_rate"])

_WHY: Final = {
    "timed_out": "a controller that does not report its timeout cannot have its watchdog verified",
    "ready": "with can.arm, it must be told whether arming has worked",
}


def check_table(rover: Rover) -> None:
    """Before the DBC file is read. Raises `Invalid`."""
    can, table = rover.can, rover.can.signals
    described = can.protocol == "dbc"
    for name in table:
        key = ("can", "signals", name)
        if name not in ROLES:
            raise Invalid(key, "unknown key", suggest(name, ROLES))
        role = ROLES[name]
        if table[name] is False and name not in _OPTIONAL:
            raise Invalid(key, "it cannot be switched off", "Give a signal's name, or remove it.")
        if role.of_motor and not described:
            cause = f'the motors speak "{can.protocol}", so they have no signals here'
            raise Invalid(key, cause, 'Remove it, or set can.protocol = "dbc".')
        if role.each == "joint" and not rover.steered:
            raise Invalid(key, "no wheel steers", "Remove it.")
        if role.sensor and getattr(rover.sensors, role.sensor) is None:
            fix = f"Add {role.sensor} = {{ noise = ... }} to [sensors]."
            raise Invalid(key, "that sensor is not in the rover's file", fix)
    for board, name in SOURCES.values():
        if name in table and can.has_board(board):
            cause = f'our "{board}" board gives this reading too'
            raise Invalid(("can", "signals", name), cause, "List the others in can.boards.")
    needed = [name for group in _TOGETHER if table.keys() & set(group) for name in group]
    if described:
        needed += ["speed_setpoint", "speed", "current", "timed_out", *["ready"] * bool(can.arm)]
        needed += ["angle_setpoint", "angle"] * bool(rover.steered)
    for name in needed:
        if name not in table:
            cause = f'"{name}" is missing' + (f": {_WHY[name]}" if name in _WHY else "")
            raise Invalid(("can", "signals"), cause, 'Add it, as "Message.Signal".')


def check_layout(rover: Rover, layout: Layout) -> None:
    """Raises `Invalid`."""
    _check_identifiers(rover, layout)
    used: set[tuple[int, int]] = set()
    for name, fields in layout.fields.items():
        key = ("can", "signals", name)
        for field in fields if ROLES[name].kind in UNITS else ():
            if (field.identifier, field.mask) in used:
                fix = "Put {node} or {place} in its name, give a list, or set can.node_step."
                raise Invalid(key, "one signal would serve two devices, or two purposes", fix)
            used.add((field.identifier, field.mask))
    for name in (name for name in _STATES if f"steering_{name}" not in rover.can.signals):
        wheels = {(field.identifier, field.mask) for field in layout.fields.get(name, ())}
        for k, flag in enumerate(layout.fields.get(f"steering_{name}", ())):
            beside_its_angle = flag.identifier == layout.fields["angle"][k].identifier
            if (flag.identifier, flag.mask) in wheels and not beside_its_angle:
                cause = "the steering motors would be judged by the wheels' signal"
                raise Invalid(("can", "signals", name), cause, f"Add steering_{name}.")
    for name, counters in layout.fields.items():
        if ROLES[name].kind == "counter":
            setpoints = layout.fields["speed_setpoint" if name == "counter" else "angle_setpoint"]
            if [f.identifier for f in counters] != [f.identifier for f in setpoints]:
                cause = "the counter is not in the setpoint's message"
                raise Invalid(("can", "signals", name), cause, "Give one that is.")
    top = rover.limits.fast_speed / rover.tyre.radius
    travel = math.radians(rover.steering.travel) if rover.steered else 0.0
    reaches = {
        **dict.fromkeys(("speed_setpoint", "speed", "hall", "wheel_encoder"), (top, "rad/s")),
        **dict.fromkeys(("angle_setpoint", "angle"), (travel, "rad")),
        **dict.fromkeys(IMU_SIGNALS[:3], (LEAST_GYRO, "rad/s")),
        **dict.fromkeys(IMU_SIGNALS[3:], (_G, "m/s²")),
        "current": (rover.wheel_motor.current_limit, "A"),
    }
    for name, (reach, unit) in reaches.items():
        for field in layout.fields.get(name, ()):
            key, (low, high) = ("can", "signals", name), field.span
            if low > -reach or high < reach:
                cause = f"it spans {low:.3g} to {high:.3g} {unit}"
                cause += " at the wheel" * bool(ROLES[name].each and name != "current")
                fix = "Check its sign, unit, scale and shaft, or lower the rover's limits."
                raise Invalid(key, f"{cause}, and the rover needs {reach:.3g} each way", fix)
            nothing = field.value(field.word(0.0).to_bytes(field.size, "little"))
            if name == "speed_setpoint" and abs(nothing) > 1e-6:
                raise Invalid(key, "it cannot be exactly 0", "Check its offset in the DBC file.")


def _check_identifiers(rover: Rover, layout: Layout) -> None:
    """No message may be taken for a board's, a payload's or a motor controller's."""
    can = rover.can
    velocimeter = rover.sensors.velocimeter and "ground_speed" not in can.signals
    ours = any((rover.claw, rover.sensors.load_cell, velocimeter, *map(can.has_board, BOARDS)))
    nodes = {axis.node for axis in axes_of(rover)}
    for identifier, message in layout.messages.items():
        node = resolve_name(can.speaks.node_of)(identifier) if can.speaks.node_of else None
        if node in nodes or (ours and identifier in OUR_IDENTIFIERS):
            owner = f"node {node}" if node in nodes else "our boards"
            cause = f"{message.name}'s identifier belongs to {owner}"
            raise Invalid(("can", "dbc"), cause, "Give one of the two devices another.")
