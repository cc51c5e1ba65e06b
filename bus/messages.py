"""Every message on the bus. SI units and radians; x forward or east, y left or north, z up."""

from typing import Annotated, Final, Literal

from msgspec import Meta, Struct

from grouser.bus.clock import LONG_AGO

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


# Sensing


class Wheels(Message):
    """Drive-train and suspension readings, all referred to the output side of the gears. Load cells
    give the force of each wheel on its leg; `ground_speed` is the velocimeter's."""

    motor_encoder: PerWheel
    hall: IfFitted
    wheel_encoder: IfFitted
    current: PerWheel
    clutch_closed: list[bool]
    steering_motor_encoder: PerWheel
    steering_wheel_encoder: PerWheel
    suspension: list[Real]
    suspension_rate: list[Real]
    load_cell_up: IfFitted = []
    load_cell_forward: IfFitted = []
    ground_speed: Real | None = None


class Imu(Message):
    """Angular rate and specific force, in the rover's frame."""

    gyro: Vector
    accel: Vector


class PoseFix(Message):
    """A pose measured from outside, with its standard deviations."""

    x: Real
    y: Real
    z: Real
    yaw: Real
    position_sigma: Annotated[float, Meta(gt=0, le=1e6)]
    yaw_sigma: Annotated[float, Meta(gt=0, le=1e6)]


class Odometry(Message):
    """The rover's motion according to its wheels."""

    speed: Real
    yaw_rate: Real


class Pose(Message):
    """Where the rover believes it is, in the map's coordinates."""

    x: Real
    y: Real
    z: Real
    roll: Real
    pitch: Real
    yaw: Real
    speed: Real
    position_sigma: Real
    yaw_sigma: Real


class Traction(Message):
    """Each wheel's slip, load, pull and torque, and the ground's slope under it relative to the
    body, each with a standard deviation. `load_cell_axes` and `speed_from` say what they rest on:
    with no load cells, loads are equal shares; with speed from the wheels, slip is unknown."""

    slip: PerWheel
    load: PerWheel
    drawbar_pull: PerWheel
    torque: PerWheel
    contact_angle: PerWheel
    slip_sigma: PerWheel
    load_sigma: PerWheel
    drawbar_pull_sigma: PerWheel
    torque_sigma: PerWheel
    contact_angle_sigma: PerWheel
    rim_speed: PerWheel
    steady: list[bool]
    load_cell_axes: int
    speed_from: Literal["velocimeter", "pose", "wheels"]
    warning: Literal["", "slipping", "digging"] = ""


class SoilParameter(Struct):
    """With its 95% interval. If it is not `identified`, that is mostly the prior's."""

    value: Real
    low: Real
    high: Real
    identified: bool


class TractionModel(Message):
    """Pull and torque as polynomials, whose entry [k][l] multiplies slip^k load^l. They are
    mirrored for skid, and were learned over the given ranges since the soil last changed."""

    order: int
    cells: int
    soil_changes: int
    drawbar_pull: list[list[Real]] = []
    torque: list[list[Real]] = []
    load_range: tuple[Real, Real] = (0.0, 0.0)
    slip_range: tuple[Real, Real] = (0.0, 0.0)
    soil: dict[str, SoilParameter] = {}


# Moving


class Motion(Message):
    """Drive at `speed` along `curvature`, or with no speed, turn on the spot at `spin`."""

    speed: Real = 0.0
    curvature: Real = 0.0
    spin: Real = 0.0
    fast: bool = False


class Teleop(Motion):
    """The operator's input. `t` is the newest rover time seen when the input was made."""


class Autonomy(Motion):
    """The motion that the planner asks for. It is `active` while it has somewhere to go, and `t`
    is then that of the pose it was worked out from."""

    active: bool = False


class Command(Motion):
    """The motion that won, good `until` a time. `reason` says why there is none."""

    source: Literal["none", "operator", "autonomy"] = "none"
    until: Real = 0.0
    reason: str = ""
    lamp: bool | None = None


class WheelCommand(Message):
    """Each wheel's speed and steering angle, good `until` a time."""

    speed: PerWheel
    steering: PerWheel
    until: Real
    mode: Literal["stopped", "steering", "running", "spinning"]


class DriveState(Message):
    """`problem` is why the motors cannot be used; `braking` is why they are not following."""

    problem: str
    braking: str
    at_rest: bool
    estop_button: bool
    lamp_on_for: Real


class Fault(Struct, frozen=True):
    component: str
    mode: str


class Faults(Message):
    """The faults that the rover has found in itself."""

    active: list[Fault]


CanFrame = tuple[Real, int, bytes]
"""Time, identifier with SocketCAN's flag bits, and data."""


class CanTraffic(Message):
    """The CAN frames since the last such message, and what is wrong with the adapter."""

    received: list[CanFrame]
    sent: list[CanFrame]
    fault: str


class Progress(Message):
    """How many of the mission's waypoints are reached, and where the rover is heading."""

    state: Literal["idle", "driving", "arrived", "gave_up"]
    reached: int
    total: int
    target: Waypoint | None = None
    distance: Real = 0.0
    goal_id: str = ""
    reason: str = ""


# Operating

Action = Literal["estop", "reset", "goto", "resume", "release"]


class Order(Message):
    """A one-off command, resent until acknowledged. `t` is the newest rover time seen."""

    id: Annotated[str, Meta(min_length=1, max_length=64)]
    action: Action
    goal: Waypoint | None = None


class Ack(Message):
    """The answer to an order. An empty `refusal` means that it took effect. `bad_input` means
    that the order itself is at fault, so that giving it again will not help."""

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


# Supervising


class Permit(Message):
    """The rover may move `until` this time. `held` means that only an operator can restore it;
    `manual`, that an operator has taken the controls and not handed them back."""

    until: Real
    reason: str = ""
    estop: bool = False
    held: bool = False
    manual: bool = False


class Health(Message):
    """Sent by an actor's working loop. `life` counts its starts, from 0."""

    life: int
    malformed: int = 0
    gaps: int = 0


class Journal(Message):
    """What an actor did, for replay. A step is a time and the CRC-32 of the input handled, or
    -1 for a tick, -2 for being told to stop, or -3 for starting from `checkpoint`."""

    life: int
    steps: list[tuple[Real, int]]
    checkpoint: bytes | None = None
    last_seen: Real = LONG_AGO


class ActorStatus(Struct):
    rover: str
    name: str
    pid: int | None
    state: Literal["starting", "running", "restarting", "held", "stopped"]
    restarts: int
    last_failure: str = ""
    malformed: int = 0
    gaps: int = 0


class RoverStatus(Struct):
    name: str
    activity: str
    reached: int
    total: int
    estop: bool


class Status(Message):
    """Every actor, and what each rover is doing or why it is not moving."""

    actors: list[ActorStatus]
    rovers: list[RoverStatus]
    malformed: int = 0


class Truth(Message):
    """What the simulator knows. `driven_at` is the last time that a powered wheel motor had a
    speed to keep, and `slip_speed` is how fast each wheel slides over the ground. The last three
    are given where the world has soft soil, and are 0 for a wheel that is not on it."""

    x: Real
    y: Real
    z: Real
    roll: Real
    pitch: Real
    yaw: Real
    speed: Real
    yaw_rate: Real
    slip_speed: PerWheel
    load: PerWheel
    sinkage: PerWheel
    driven_at: Real
    motors_armed: int
    lamp: bool
    slip: IfFitted = []
    drawbar_pull: IfFitted = []
    torque: IfFitted = []
