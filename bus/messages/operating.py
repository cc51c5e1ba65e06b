"""Messages for an operator's orders, and their answers."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from grouser.bus.messages.base import Message, Waypoint, WithCause

Action = Literal["estop", "reset", "goto", "resume", "release", "clear", "inject"]


class Injection(Struct):
    """A fault for a simulated rover, named as in a mission."""

    component: str
    mode: str = ""
    duration: Annotated[float, Meta(gt=0, le=1e9)] | None = None


class Order(Message):
    """A one-off command, resent until acknowledged. `t` is the newest rover time seen."""

    id: Annotated[str, Meta(min_length=1, max_length=64)]
    action: Action
    goal: Waypoint | None = None
    fault: Injection | None = None


class _WithFix(WithCause, kw_only=True):
    fix: str = ""


class Ack(_WithFix):
    """The answer to an order. An empty `refusal` means that it took effect. `bad_input` means
    that the order itself is at fault, so that giving it again will not help. `cause` and `fix` are
    the two halves of `refusal`."""

    id: str
    refusal: str = ""
    bad_input: bool = False
    remark: str = ""


class Goal(Message):
    """The operator's goal, which sets the mission's waypoints aside while there is one. `id` is
    that of the last goto or resume, and `reached` is the last count of waypoints heard."""

    id: str = ""
    at: Waypoint | None = None
    reached: int = 0
