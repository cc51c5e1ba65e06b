"""The pose filter's state vector, models and events, and their layout for the kernels.

A bank is a stack of blocks, one for each model of each hypothesis. A block is a covariance, then a
row for the state, then a row of notes.
"""

import math
from typing import Final, NamedTuple

from grouser.common.jit import Matrix, jitable

X, Y, Z, ROLL, PITCH, YAW, BIAS_X, BIAS_Y, BIAS_Z, WHEEL_SCALE = range(10)
GYRO_SCALE, TURN_SCALE, GROUND_SCALE, RANGE_SCALE, RANGE_OFFSET = range(10, 15)
"""`WHEEL_SCALE` turns wheel speed into ground speed as measured, and `GROUND_SCALE` turns that into
the truth. `TURN_SCALE` is for the wheels' yaw rate. Ranges read `RANGE_SCALE` times too long."""
SOFT_SLIP, SLIP, CRAB, CLIMB = range(15, 19)
"""Shares of the distance rolled: always lost on soft ground, lost just now, sideways and up."""
VEER, SWING_X, SWING_Y = range(19, 22)
"""Radians turned in a metre that the wheels call straight; metres slid in a radian of turn."""
WANDER_X, WANDER_Y, VELOCITY_X, VELOCITY_Y = range(22, 26)
"""The slow part of the fixes' error; and the velocity that nothing on board measures."""
STATES: Final = 26
POSE: Final = 6

STATE: Final = STATES
NOTES: Final = STATES + 1
BLOCK: Final = STATES + 2

RATE_X, RATE_Y, RATE_Z, SPEED, WEIGHT, RATE_YAW, MOVED_AT, MIXED_AT, JUMPED, COASTING = range(10)
"""The notes. `WEIGHT` is the model's probability within its hypothesis."""


class Model(NamedTuple):
    """One guess at how good the sensors and the ground are. Errors are standard deviations."""

    prior: float
    slip: float
    slip_length: float
    """Metres over which slip changes."""
    crab: float
    jitter: float
    """Metres, in one metre."""
    swing: float
    veer: float
    gyro_noise: float
    """Radians, in one second."""
    fix_wander: float = 0.0
    drift: float = 0.0
    """Metres a second of motion that the wheels know nothing of."""
    agility: float = 0.3
    """How much an unmeasured speed or heading changes in one second."""
    dwell: float = 60.0
    """Seconds for which a model is expected to stay the right one."""
    scrub: float = 0.05
    """Radians in one radian, of a turn that only the wheels measure."""


class Motion(NamedTuple):
    """Mean readings over the `dt` before `t`. NaN is not measured. `softness` is from 0 to 1."""

    t: float
    dt: float
    speed: float = math.nan
    yaw_rate: float = math.nan
    still: bool = False
    gyro_x: float = math.nan
    gyro_y: float = math.nan
    gyro_z: float = math.nan
    gravity_x: float = math.nan
    gravity_y: float = math.nan
    gravity_z: float = math.nan
    ground_speed: float = math.nan
    ground_sigma: float = math.nan
    softness: float = 0.0


class Fix(NamedTuple):
    """A pose, with NaN for the position, `z` or `yaw` if it is not measured."""

    t: float
    x: float
    y: float
    z: float
    yaw: float
    sigma: float
    yaw_sigma: float


class Range(NamedTuple):
    """The distance to a beacon at `x`, `y` and `z`. With `z` NaN, it is a level distance."""

    t: float
    x: float
    y: float
    z: float
    distance: float
    sigma: float


class UnmeasuredMotion(NamedTuple):
    """Motion of about this size, which nothing measured."""

    t: float
    distance: float
    angle: float


Event = Motion | Fix | Range | UnmeasuredMotion


@jitable
def model_at(models: Matrix, index: int) -> Model:
    m = models[index]
    return Model(m[0], m[1], m[2], m[3], m[4], m[5], m[6], m[7], m[8], m[9], m[10], m[11], m[12])
