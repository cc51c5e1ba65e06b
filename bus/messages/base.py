"""The `Message` base class, and the types of its fields."""

from typing import Annotated, Final

from msgspec import Meta, Struct

UNSTAMPED: Final = -1

Real = Annotated[float, Meta(ge=-1e12, le=1e12)]
"""The bounds keep NaN and infinity out of every reader."""

PerWheel = Annotated[list[Real], Meta(description="One entry a wheel, in the rover file's order.")]
IfFitted = Annotated[list[Real], Meta(description="One entry a wheel, or none without the sensor.")]
Vector = tuple[Real, Real, Real]
Waypoint = tuple[Real, Real, Real]
"""x, y and yaw."""


class Message(Struct, kw_only=True):
    """`t` is seconds on the run's clock; `seq` counts from 0 on each topic. Publishing sets both,
    but keeps a `t` that is already there: the time of a measurement, or of an operator's input."""

    t: Real = UNSTAMPED
    seq: int = UNSTAMPED


# A key that is added to a released message is keyword-only, or it would shift a subclass's fields.
class WithCode(Message, kw_only=True):
    code: str = ""


class WithCause(WithCode, kw_only=True):
    cause: str = ""
