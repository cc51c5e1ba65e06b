"""Fault detection: the comparisons made on every sample, and how long each has failed.

Fault isolation looks only at the wheels and joints that these mark.
"""

import math
import struct
from collections import deque
from typing import Final

import numpy as np

from grouser.actors.diagnostics import signatures
from grouser.actors.diagnostics.limits import Limits
from grouser.actors.diagnostics.signatures import COMMAND, HALL, MOTOR_ENCODER, WHEEL_ENCODER
from grouser.bus.clock import LONG_AGO
from grouser.bus.messages import Wheels
from grouser.common.jit import Floats, Matrices, Matrix, kernel, lean

# A sample has a column for each wheel. Its first four rows are the speeds that the flags compare.
CURRENT, CLOSED, MOTOR_ANGLE, WHEEL_ANGLE, ANGLE_COMMAND = range(4, 9)

# A wheel's row: whether each speed sensor is believed, and then seconds for which...
BELIEVED: Final = 0
TF: Final = 3  # each of the six flags has been raised;
FROZEN: Final = 9  # its only sensor has not changed;
WILD: Final = 10  # or has leapt about;
STALLED: Final = 11  # it has strained and stood still;
IDLING: Final = 12  # its motor has turned with no load;
COUPLED: Final = 13  # its motor has had a load while the wheel's encoder disagreed;
EASED: Final = 14  # its current has been well down from a peak, while its encoder read 0;
STRUGGLED: Final = 15  # it has crept or shaken under heavy torque, since it last rolled clear.
LOST: Final = 16  # Radians that it was told to turn, while every sensor stood still.
LOAD: Final = 17  # The torque that the motor passes on, smoothed.
_PEAK: Final = 18  # The most torque while its encoder has read 0.
_SWING: Final = 19  # Each sensor's last change.
# Its steering joint: whether each encoder is believed; seconds for which each of the three flags
# has been raised, and its only encoder has not changed; and where a slow joint is.
ANGLE_BELIEVED, SF, ANGLE_FROZEN, _LAGGING = 22, 24, 27, 28

# The rows of the table of limits.
_SPEED_LIMIT, _DITHERS, _MOTOR, _JOINT = range(4)

PERSISTENCE: Final = 0.075
"""Seconds for which a comparison must fail to raise its flag. A knock lasts a sample or two."""
FORGETTING: Final = 0.5
"""A comparison that passes takes back this share of its time, so that short dropouts add up."""

DISPARITY: Final = 0.2
"""A speed may differ from its command by this share of it (Sini et al. 2022, section 5.2.2)."""
SCALE_ERROR: Final = 0.04
"""And from another sensor on the same shaft, by this share."""

STEERING_LAG: Final = 0.15
"""A sound joint is between its command and where one with this time constant would be."""
SOFT_LOOP: Final = 1.5
"""A joint whose loop is closed over the bus may stray this many times further."""

LOAD_SMOOTHING: Final = 0.06
STALL_TIME: Final = 0.09
IDLING_TIME: Final = 0.35
FROZEN_TIME: Final = 0.6
"""Thirty equal samples: noise of one step repeats that often once in 10^12."""
WILD_TIME: Final = 0.4
"""A wheel chatters on rock, but not by half its top speed in most samples for this long."""

EASING, EASED_TIME = 0.75, 0.15
"""A stalled motor's current never falls to this share of its peak, and stays there so long. That of
one which has run away does, as back EMF holds it down."""

STRUGGLE_TIME: Final = 0.05
"""A seizure stops a wheel dead. One that struggles for this long is up against something."""
CLEAR_OF_IT: Final = 1.0
"""Radians of easy rolling, after which a wheel has left that behind."""

HISTORY: Final = 0.5
MAX_STEP: Final = 0.04


class Flags:
    def __init__(self, limits: Limits, wheels: int) -> None:
        self.rows = np.zeros((wheels, _LAGGING + 1))
        self.following = False
        self.sampled_at = LONG_AGO
        self._times: deque[float] = deque()
        self._history: deque[bytes] = deque()
        """The samples of the last `HISTORY` seconds. Packing is far cheaper than making arrays."""
        self._pair = np.zeros((2, ANGLE_COMMAND + 1, wheels))
        """The newest sample, and the one before."""
        self._newest = self._pair[0].data.cast("B")
        self._pack = struct.Struct(f"{self._pair[0].size}d").pack
        self._zeros, self._ones = [0.0] * wheels, [1.0] * wheels
        motor = limits.inertia, limits.torque_per_amp, limits.strain, limits.unloaded
        self._limits = table = np.zeros((4, 6))
        table[_SPEED_LIMIT, :3], table[_DITHERS, :3] = limits.speed, limits.speed_dithers
        table[_MOTOR] = (*motor, limits.wound_up, limits.top_speed)
        steering = limits.angle, limits.steering_rate, limits.travel
        table[_JOINT, :4] = (*steering, limits.angle_dithers[1])

    def update(self, wheels: Wheels, dt: float) -> tuple[int, int]:
        """Returns a bit for each wheel, and for each joint, that needs a closer look. A `dt` of 0
        follows a gap, across which nothing is compared."""
        zeros, times, history = self._zeros, self._times, self._history
        self._newest[:] = sample = self._pack(
            *wheels.motor_encoder,
            *(wheels.hall or zeros),
            *(wheels.wheel_encoder or zeros),
            *(wheels.speed_setpoint or zeros),
            *wheels.current,
            *(wheels.clutch_closed if len(wheels.clutch_closed) == len(zeros) else self._ones),
            *wheels.steering_motor_encoder,
            *wheels.steering_wheel_encoder,
            *(wheels.steering_setpoint or zeros),
        )
        self.following = following = bool(wheels.speed_setpoint)
        self.sampled_at = t = wheels.t
        if not dt:
            times.clear()
            history.clear()
        times.append(t)
        history.append(sample)
        while t - times[0] > HISTORY:
            times.popleft()
            history.popleft()
        return _compare(self._pair, following, dt, self._limits, self.rows)

    def series(self, signal: int, wheel: int) -> Floats:
        samples = np.frombuffer(b"".join(self._history)).reshape(-1, *self._pair.shape[1:])
        return samples[:, signal, wheel]

    def across(self, signal: int) -> list[float]:
        """The newest reading of every wheel."""
        row: list[float] = self._pair[0, signal].tolist()
        return row

    def newest(self, wheel: int) -> list[float]:
        column: list[float] = self._pair[0, :, wheel].tolist()
        return column


@lean
def _persist(row: Floats, at: int, failing: bool, dt: float) -> bool:
    row[at] = min(max(row[at] + (dt if failing else -FORGETTING * dt), 0.0), 2 * PERSISTENCE)
    return bool(row[at] >= PERSISTENCE)


@lean
def _time(row: Floats, at: int, holds: bool, dt: float) -> float:
    row[at] = row[at] + dt if holds else 0.0
    return float(row[at])


@lean
def _traction_flags(
    now: Floats, last: Floats, following: bool, dt: float, limit: Floats, row: Floats
) -> bool:
    """Whether two sensors disagree. They sample at different moments, so the faster the speed
    changes, the further apart they may be. It takes two sensors to vouch for a change, but any two:
    a wheel that chatters at half the rate of sampling can look steady to the third."""
    disagree, largest, swing = False, 0.0, 0.0
    for sensor in range(3):
        change = abs(now[sensor] - last[sensor])
        recent = max(change, row[_SWING + sensor]) * row[BELIEVED + sensor]
        largest, swing = max(largest, recent), max(swing, min(largest, recent))
        row[_SWING + sensor] = change
    for flag, (a, b) in enumerate(signatures.TRACTION_FLAGS):
        gap = abs(now[a] - now[b])
        if b == COMMAND:
            failing = following and gap > limit[a] + DISPARITY * abs(now[b])
            _persist(row, TF + flag, row[BELIEVED + a] > 0 and failing, dt)
            continue
        allowed = math.hypot(limit[a], limit[b]) + SCALE_ERROR * min(abs(now[a]), abs(now[b]))
        joined = b != WHEEL_ENCODER or now[CLOSED] * last[CLOSED] > 0
        believed = row[BELIEVED + a] * row[BELIEVED + b] > 0
        disagree |= _persist(row, TF + flag, believed and joined and gap > allowed + swing, dt)
    return disagree


@lean
def _struggle(
    row: Floats, command: float, speed: float, limit: float, heavy: bool, dt: float
) -> None:
    behind = speed * command < command * command / 2
    if heavy and behind and abs(speed) > limit:
        row[STRUGGLED] = min(row[STRUGGLED] + dt, 2 * STRUGGLE_TIME)
    elif command != 0 and not (heavy or behind):
        eased = STRUGGLE_TIME * abs(speed) * dt / CLEAR_OF_IT
        row[STRUGGLED] = max(row[STRUGGLED] - eased, 0.0)


@lean
def _effort(now: Floats, last: Floats, dt: float, limits: Matrix, row: Floats) -> bool:
    """Whether the motor's current is at odds with the wheel's motion."""
    inertia, torque_per_amp, strain, unloaded, wound_up, top_speed = limits[_MOTOR]
    limit, dithers = limits[_SPEED_LIMIT], limits[_DITHERS]
    inner = outer = -1  # the believed sensors that are nearest the motor, and nearest the wheel
    count = moving = 0
    for sensor in (MOTOR_ENCODER, HALL, WHEEL_ENCODER):
        if row[BELIEVED + sensor] > 0:
            inner, outer, count = sensor if inner < 0 else inner, sensor, count + 1
            moving += abs(now[sensor]) > limit[sensor]
    if not count:
        row[STRUGGLED] = 0.0
    if not count or dt == 0:
        return False
    driven = abs(now[COMMAND]) > 2 * limit[outer] and now[CLOSED] > 0
    torque = torque_per_amp * (now[CURRENT] + last[CURRENT]) / 2
    load = torque - inertia * (now[inner] - last[inner]) / dt
    row[LOAD] += (load - row[LOAD]) * min(dt / LOAD_SMOOTHING, 1.0)

    still = abs(now[inner]) <= limit[inner] or abs(now[outer]) <= limit[outer]
    push = torque * math.copysign(1, now[COMMAND])
    odd = _time(row, STALLED, driven and still and push >= strain, dt) >= STALL_TIME
    blind = driven and not moving and now[MOTOR_ENCODER] == 0 and inner == MOTOR_ENCODER
    peak = row[_PEAK] = max(row[_PEAK], push) if blind and now[COMMAND] * last[COMMAND] > 0 else 0.0
    odd |= _time(row, EASED, peak >= strain / 2 and push < EASING * peak, dt) >= EASED_TIME
    _struggle(row, now[COMMAND], now[outer], limit[outer], abs(torque) >= strain / 2, dt)
    odd |= _time(row, LOST, driven and not moving, abs(now[COMMAND]) * dt) >= wound_up
    stuck = count == 1 and dithers[inner] > 0 and moving > 0 and now[inner] == last[inner]
    odd |= _time(row, FROZEN, stuck, dt) >= FROZEN_TIME
    leapt = count == 1 and abs(now[inner] - last[inner]) > top_speed / 2
    row[WILD] = max(row[WILD] + (dt if leapt else -dt), 0.0)
    odd |= row[WILD] >= WILD_TIME
    turning = driven and abs(now[inner]) > abs(now[COMMAND]) / 2
    odd |= _time(row, IDLING, turning and abs(row[LOAD]) < unloaded, dt) >= IDLING_TIME
    apart = inner != outer and abs(now[inner] - now[outer]) > limit[outer]
    _persist(row, COUPLED, apart and abs(load) > unloaded, dt)
    return bool(odd)


@lean
def _steering_flags(
    now: Floats, last: Floats, following: bool, dt: float, joint: Floats, row: Floats
) -> bool:
    limit, rate, travel, dithers = joint[:4]
    by_motor, by_wheel = row[ANGLE_BELIEVED] > 0, row[ANGLE_BELIEVED + 1] > 0
    motor, wheel = now[MOTOR_ANGLE], now[WHEEL_ANGLE]
    wanted = min(max(now[ANGLE_COMMAND], -travel), travel)
    if following and dt > 0:
        speed = (wanted - row[_LAGGING]) / STEERING_LAG
        row[_LAGGING] += min(max(speed, -rate), rate) * dt
    else:
        row[_LAGGING] = motor if by_motor else wheel
    slack = limit if by_motor else SOFT_LOOP * limit
    low, high = min(wanted, row[_LAGGING]) - slack, max(wanted, row[_LAGGING]) + slack
    swing = min(abs(motor - last[MOTOR_ANGLE]), abs(wheel - last[WHEEL_ANGLE]))
    odd = _persist(row, SF, by_motor and following and not low < motor < high, dt)
    odd |= _persist(row, SF + 1, by_motor and by_wheel and abs(motor - wheel) > limit + swing, dt)
    odd |= _persist(row, SF + 2, by_wheel and following and not low < wheel < high, dt)
    stuck = by_wheel and not by_motor and dithers > 0 and wheel == last[WHEEL_ANGLE]
    odd |= _time(row, ANGLE_FROZEN, stuck, dt) >= FROZEN_TIME / 2
    return odd


@kernel
def _compare(
    pair: Matrices, following: bool, dt: float, limits: Matrix, rows: Matrix
) -> tuple[int, int]:
    wheels = joints = 0
    step = min(dt, MAX_STEP)
    for k, row in enumerate(rows):
        now, last = pair[0, :, k], pair[1 if dt else 0, :, k]
        odd = _traction_flags(now, last, following, step, limits[_SPEED_LIMIT], row)
        odd |= _effort(now, last, step, limits, row)
        wheels |= int(odd) << k
        joints |= int(_steering_flags(now, last, following, step, limits[_JOINT], row)) << k
        for signal, reading in enumerate(now):
            pair[1, signal, k] = reading
    return wheels, joints
