"""The message with the simulator's ground truth."""

from grouser.bus.messages.base import IfFitted, Message, PerWheel, Real


class Truth(Message):
    """What the simulator knows. `driven_at` is the last time that a powered wheel motor had a
    speed to keep, and `slip_speed` is how fast each wheel slides over the ground. `slip`,
    `drawbar_pull` and `torque` are given where the world has soft soil, and are 0 for a wheel that
    is not on it. `bend`, `voltage` and `energy`, the joules that the motors have taken, are for a
    rover with driven joints and a battery. `collisions` counts the times that the hull has touched
    anything, or a wheel has touched another rover or a rock too high to climb."""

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
    wheel_speed: IfFitted = []
    steering: IfFitted = []
    bend: list[Real] = []
    voltage: Real | None = None
    energy: Real | None = None
    collisions: int = 0
    overturned: bool = False
