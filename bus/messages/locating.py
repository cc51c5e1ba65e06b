"""Messages of localisation: fixes, ranges, odometry and the pose."""

from typing import Annotated

from msgspec import Meta

from grouser.bus.messages.base import Message, Real

Sigma = Annotated[float, Meta(gt=0, le=1e6)]


class PoseFix(Message):
    """A pose measured from outside, with its standard deviations. A source that has no `z` or no
    `yaw` leaves it out."""

    x: Real
    y: Real
    z: Real | None = None
    yaw: Real | None = None
    position_sigma: Sigma = 1.0
    yaw_sigma: Sigma = 0.1


class BeaconRange(Message):
    """The distance to a beacon at `x`, `y` and `z`. With no `z`, it is a level distance."""

    range: Annotated[float, Meta(ge=0, le=1e6)]
    sigma: Sigma
    x: Real
    y: Real
    z: Real | None = None


class Odometry(Message):
    """The rover's motion according to its wheels. `ground_speed` is the velocimeter's, and
    `current` is the sum over the wheel motors. `swivelling` means that the wheels are being steered
    while it barely rolls, which twists the body by more than they can tell."""

    speed: Real
    yaw_rate: Real
    ground_speed: Real | None = None
    current: Real | None = None
    swivelling: bool = False


class Pose(Message):
    """Where the rover believes it is, in the map's coordinates. `covariance` is 6 by 6, row by
    row, for x, y, z, roll, pitch and yaw. `position_sigma` is the larger of x's and y's."""

    x: Real
    y: Real
    z: Real
    roll: Real
    pitch: Real
    yaw: Real
    speed: Real
    position_sigma: Real
    yaw_sigma: Real
    covariance: list[Annotated[float, Meta(ge=-1e24, le=1e24)]] = []
