"""The traction estimator: each wheel's slip and forces, from wheel and IMU readings alone."""

import math
from collections.abc import Set
from typing import Final

from grouser.actors.traction import rows
from grouser.actors.traction.contact_geometry import CHORD_BIAS, ContactGeometry
from grouser.actors.traction.digging import DiggingMonitor
from grouser.actors.traction.forces import ForceFilter
from grouser.actors.traction.motion import SPEED, YAW_RATE, MotionFilter
from grouser.actors.traction.parameters import Parameters
from grouser.actors.traction.signals import CREEP, Signals
from grouser.bus.messages import Faults, Imu, Pose, Traction, Wheels
from grouser.common.jit import Floats, Matrix, kernel

MAX_STEP: Final = 0.1
"""After a longer gap in the readings, the filters start afresh."""

STEADY_CHANGE: Final = 0.1
"""In steady driving, the two sides' speeds differ, and a rim's changes in a wheel's radius, by less
than this share."""
STEADY_SIDE_SLIP: Final = 0.05
"""The learned model has no side slip, so turns are left out of it."""
STEADY_SLIP_SIGMA: Final = 0.05
STEADY_PULL_SIGMA: Final = 0.1
"""As a share of the wheel's load."""


class Estimator:
    """Keep `imu` up to date; and `pose`, whose speed serves a rover with no velocimeter."""

    def __init__(self, rover: Parameters) -> None:
        self._rover = rover
        self._last_at = -math.inf
        self._failed: Set[str] = set()
        self.imu: Imu | None = None
        self.pose: Pose | None = None
        self._restart()

    def _restart(self) -> None:
        rover = self._rover
        self.signals = Signals(rover, self._failed)
        self.motion = MotionFilter(rover, self.signals)
        self._geometry = ContactGeometry(rover, self.signals.table)
        self._forces = ForceFilter(rover, self.signals)
        self._digging = DiggingMonitor(rover.tyre.radius)

    def distrust(self, faults: Faults) -> None:
        if (failed := faults.distrusted) != self._failed:
            self._failed = failed
            self.signals.distrust(failed)

    def step(self, wheels: Wheels) -> Traction | None:
        """None on a first reading, and while a sound IMU has no fresh one."""
        rover, signals, geometry, imu = self._rover, self.signals, self._geometry, self.imu
        if signals.has_imu and (imu is None or wheels.t - imu.t > MAX_STEP):
            return None
        dt, self._last_at = wheels.t - self._last_at, wheels.t
        if not 0 < dt <= MAX_STEP:
            self._restart()
            return None
        signals.read(wheels, imu, self.pose)
        table, pace, state = signals.table, signals.pace, self.motion.mean
        axes = bool(wheels.load_cell_up) + bool(wheels.load_cell_forward)
        geometry.update(signals.suspension, dt * state.item(SPEED))
        self.motion.step(dt, geometry.by_rate)
        self._forces.step(dt, axes, geometry.bias if signals.knows_suspension else CHORD_BIAS)
        gain, creep = min(4 * pace * dt / rover.tyre.radius, 1.0), CREEP * rover.limits.speed
        if not _judge(table, state, pace, gain, creep):
            self._restart()
            return None
        *estimate, steady = table[: rows.STEADY + 1].tolist()
        return Traction(  # type: ignore[misc]
            *estimate,
            steady=[flag > 0 and signals.knows_suspension for flag in steady],
            load_cell_axes=axes,
            speed_from=signals.speed_from,
            warning=self._digging.step(dt, pace, table),
            t=wheels.t,
        )


@kernel
def _judge(table: Matrix, state: Floats, pace: float, gain: float, creep: float) -> bool:
    """Marks the wheels that are steady. Returns whether the whole estimate is finite."""
    count, straight = table.shape[1], True
    left = right = lefts = rights = total = 0.0
    for wheel in range(count):
        x, y, steering = table[rows.X, wheel], table[rows.Y, wheel], table[rows.STEERING, wheel]
        ahead = state[SPEED] - state[YAW_RATE] * y
        aside = state[YAW_RATE] * x * math.cos(steering) - ahead * math.sin(steering)
        straight &= abs(aside) < STEADY_SIDE_SLIP * pace
        if table[rows.SOUND, wheel] and y > 0:
            left, lefts = left + table[rows.RIM, wheel], lefts + 1
        elif table[rows.SOUND, wheel]:
            right, rights = right + table[rows.RIM, wheel], rights + 1
    straight &= abs(left / lefts - right / rights) < STEADY_CHANGE * pace
    for wheel in range(count):
        rim = table[rows.RIM, wheel]
        table[rows.LAGGING_RIM, wheel] += gain * (rim - table[rows.LAGGING_RIM, wheel])
        table[rows.STEADY, wheel] = (
            straight
            and table[rows.SOUND, wheel] > 0
            and abs(rim) > creep
            and abs(rim - table[rows.LAGGING_RIM, wheel]) < STEADY_CHANGE * pace / 4
            and table[rows.SLIP_SIGMA, wheel] < STEADY_SLIP_SIGMA
            and table[rows.PULL_SIGMA, wheel] < STEADY_PULL_SIGMA * table[rows.LOAD, wheel]
        )
        for row in range(rows.STEADY):
            total += table[row, wheel]
    return math.isfinite(total)
