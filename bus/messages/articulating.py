"""Messages about driven joints and gaits.

A joint's `bend` is the angle between its lever and its arm, which grows as its axle moves out.
Pairs are front, then rear.
"""

from typing import Literal

from msgspec import Struct

from grouser.bus.messages.base import Message, Real

Gait = Literal["roll", "rolking", "extended", "worm", "front", "rear"]
GaitChoice = Literal["auto", Gait]
JointState = Literal["seeking", "ready", "locked"]
"""It is `ready` once it has found the edge of its backlash, and `locked` if its angle is lost."""


class JointReading(Struct):
    """`to_open` and `to_close` are how far the motor must turn before the joint follows. `load` is
    the speed that it loses to whatever resists it, apart from its own lock."""

    state: JointState
    bend: Real
    to_open: Real
    to_close: Real
    load: Real


class Drives(Struct):
    """What motors that are run by duty cycle add to `Wheels`. `duty` and `load` list the wheels,
    then the joints. A load is a speed defect, in rad/s."""

    joints: tuple[JointReading, JointReading]
    duty: list[Real]
    load: list[Real]
    duty_limit: Real
    voltage: Real
    rest_voltage: Real


class Manoeuvre(Struct, frozen=True):
    """What an operator can add to driving. `gait` stays chosen; the rest last only as long as the
    input does. `trench` and `drift` are rim speeds."""

    gait: GaitChoice | None = None
    bend: tuple[Real | None, Real | None] = (None, None)
    trench: Real = 0.0
    drift: Real = 0.0


class Posture(Message):
    """How an articulated rover stands and moves. `slope` is positive nose up, `slip` is None until
    it has rolled far enough to tell, and `least_bend` is what the slope allows each joint."""

    choice: GaitChoice
    gait: Gait
    bend: tuple[Real, Real]
    least_bend: tuple[Real, Real]
    joints: tuple[JointState, JointState]
    bending: bool
    slope: Real
    slip: Real | None
