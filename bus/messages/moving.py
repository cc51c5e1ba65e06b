"""Messages that command motion, from the request down to the wheels."""

from typing import Literal

from grouser.bus.messages.articulating import Manoeuvre
from grouser.bus.messages.base import Message, PerWheel, Real


class _Sideways(Message, kw_only=True):
    lateral_speed: Real = 0.0


class Motion(_Sideways):
    """Drive at `speed` along `curvature`, or with no speed, turn on the spot at `spin`.
    `lateral_speed`, to the left, is keyword-only, and is refused unless the chassis can crab."""

    speed: Real = 0.0
    curvature: Real = 0.0
    spin: Real = 0.0
    fast: bool = False


class Teleop(Motion):
    """The operator's input. `t` is the newest rover time seen when the input was made.
    `operator` tells senders apart, so that only one drives at a time."""

    operator: str = ""

    manoeuvre: Manoeuvre | None = None


class Autonomy(Motion):
    """The motion that the planner asks for. It is `active` while it has somewhere to go, and `t`
    is then that of the pose it was worked out from."""

    active: bool = False


class _WithCode(Motion, kw_only=True):
    code: str = ""


class Command(_WithCode):
    """The motion that won, good `until` a time. `reason` and `code` say why there is none. `tilted`
    says that the tilt guard has barred some direction."""

    source: Literal["none", "operator", "autonomy"] = "none"
    until: Real = 0.0
    reason: str = ""
    lamp: bool | None = None
    tilted: bool = False
    manoeuvre: Manoeuvre | None = None


class WheelCommand(Message):
    """Each wheel's speed and steering angle, and any joints' rates, good `until` a time."""

    speed: PerWheel
    steering: PerWheel
    until: Real
    mode: Literal["stopped", "steering", "running", "spinning"]
    joints: list[Real] = []


class DriveState(Message):
    """`problem` is why the motors cannot be used; `braking` is why they are not following."""

    problem: str
    braking: str
    at_rest: bool
    estop_button: bool
    lamp_on_for: Real
