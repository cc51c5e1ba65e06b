"""Fault signatures: the flags that each broken part raises (Sini et al. 2022, Tables 3 and 6).

The rows are derived from the flags' definitions, as the printed tables have slips. A `.` is a flag
that may be either way: the paper's sensors are outside their loops, but here a loop that closes on
a faulty sensor drags the true speed away from the command.
"""

from collections.abc import Mapping, Sequence
from typing import Final

MOTOR_ENCODER, HALL, WHEEL_ENCODER, COMMAND = range(4)

TRACTION_FLAGS: Final = (
    (MOTOR_ENCODER, COMMAND),
    (HALL, COMMAND),
    (MOTOR_ENCODER, HALL),
    (MOTOR_ENCODER, WHEEL_ENCODER),
    (HALL, WHEEL_ENCODER),
    (WHEEL_ENCODER, COMMAND),
)
"""What TF1 to TF6 compare."""

TRACTION: Final = {
    "motor_encoder": "..110.",
    "hall": "..101.",
    "wheel_encoder": "..011.",
    "clutch": "..011.",
    "motor": "110...",
    "gearbox": "..0..1",
}

STEERING: Final = {
    "motor_encoder": ".1.",
    "wheel_encoder": ".1.",
    "motor": "101",
    "gearbox": "101",
}
"""SF1 is the motor's encoder against the command, SF2 the two encoders against each other, and SF3
the wheel's encoder against the command."""


def candidates(table: Mapping[str, str], flags: Sequence[bool | None]) -> list[str]:
    """The parts that explain these flags. None is a flag that lacks one of its sensors."""
    found = []
    for part, signature in table.items():
        marks = zip(signature, flags, strict=True)
        seen = [(mark == "1", flag) for mark, flag in marks if mark != "." and flag is not None]
        if all(wanted == flag for wanted, flag in seen) and any(flag for _, flag in seen):
            found.append(part)
    return found
