"""Forward and inverse kinematics between a rover's motion and its wheels'.

The plane model is Ackermann's (Passarino 2020, sections 11.2.5 and 11.2.6), written with curvature
so that neither a straight line nor a turn on the spot is singular.
"""

import math
import statistics
from collections.abc import Sequence
from typing import Any, Final, TypeVar

import numpy as np

from grouser.common.jit import Floats, Indices, Matrices, Matrix, jitable, kernel
from grouser.common.vectors import Point, add, cross, rotate
from grouser.hardware.spec.rover import Rover

__all__ = ["Kinematics"]

MAX_CORRECTION: Final = 1.0
"""The 3D correction changes a wheel's speed by at most this fraction of it. It then vanishes at a
standstill, and a bouncing suspension can never make the rover drive."""

TURN_SLOWING: Final = math.radians(25)

_FORWARD, _UP, _CARRIED, _Z, _X = range(5)
"""The columns that `_carry` fills."""

Angles = TypeVar("Angles", float, Floats)
_Links = tuple[Matrix, Indices, Indices, Indices, Matrix]


@jitable
def turning_pace(tightness: float) -> float:
    """The share of the asked speed that is kept in a turn: 58% at the tightest, where `tightness`
    is 1 (section 11.2.2)."""
    return 1 - math.sin(TURN_SLOWING * tightness)


@jitable
def wrap(angle: Angles) -> Angles:
    """The same direction, from -pi to pi."""
    return (angle + math.pi) % math.tau - math.pi


def skid_track(track: float, axles: Sequence[float]) -> float:
    """The effective track of a rover that turns by skidding, on equally loaded wheels.

    Each wheel's friction opposes its sliding: sideways, by its distance from the middle, and along,
    by a slip that all share. That slip grows until the moments balance. For four wheels, the result
    is track + wheelbase^2 / track.
    """
    half = track / 2
    arms = [x - statistics.fmean(axles) for x in axles]
    low, high = 0.0, max(x * x for x in arms) / half
    for _ in range(40):
        slip = (low + high) / 2
        moment = sum((slip * half - x * x) / math.hypot(slip, x) for x in arms)
        low, high = (slip, high) if moment < 0 else (low, slip)
    return 2 * (half + high)


def plane_hubs(rover: Rover) -> list[Point]:
    """Where the plane model has the hubs. Wheels that skid act as if on one wide axle."""
    hubs = list(rover.hubs)
    if rover.steered:
        return hubs
    track = rover.mobility.effective_track or skid_track(rover.chassis.track, [h[0] for h in hubs])
    return [(0.0, math.copysign(track / 2, y), z) for _, y, z in hubs]


class Kinematics:
    """Wheel speeds are rad/s, in the order of the rover's file."""

    def __init__(self, rover: Rover) -> None:
        linkage = rover.linkage
        links = linkage.links
        mounts = [linkage.mounts[wheel.place] for wheel in rover.wheels]
        index: dict[str | None, int] = {None: -1} | {link.name: i for i, link in enumerate(links)}
        self.radius = rover.tyre.radius
        self._steering_rate = math.radians(rover.steering.rate) if rover.steered else math.inf
        self.hubs = plane_hubs(rover)
        self._joints = [(abs(x), y) for x, y, _ in self.hubs if x]
        carriers = np.array([index[mount.link] for mount in mounts], dtype=np.int64)
        parents = np.array([index[link.parent] for link in links], dtype=np.int64)
        encoders = np.array([link.encoder for link in links], dtype=np.int64)
        hinges = np.array([(*link.pivot, *(link.sign * np.array(link.axis))) for link in links])
        self._linkage = (np.array(rover.hubs), carriers, parents, encoders, hinges.reshape(-1, 6))
        self._plane = np.array(self.hubs)
        self._lift = np.zeros((len(mounts), 5))
        self._readings = np.zeros(2 * linkage.encoders + 3 * len(mounts))
        self._still = [0.0] * len(mounts)

    def steering(self, curvature: float) -> list[float]:
        """The angles at which every wheel rolls about one centre. One that is level with the centre
        stays straight, and rolls backwards if it is beyond it."""
        return [math.atan2(curvature * x, 1 - curvature * y) if x else 0.0 for x, y, _ in self.hubs]

    def bending_rate(self, curvature: float) -> float:
        """How fast the curvature can change from this value, before a steering joint lags."""
        most = 0.0
        for x, y in self._joints:  # the sensitivity of each one's angle to the curvature
            if (sensitivity := x / ((1 - curvature * y) ** 2 + (curvature * x) ** 2)) > most:
                most = sensitivity
        return self._steering_rate / most if most else math.inf

    def spin_steering(self) -> list[float]:
        """The angles for turning on the spot."""
        return [math.atan(-x / y) for x, y, _ in self.hubs]

    def wheel_speeds(self, speed: float, yaw_rate: float, angles: Sequence[float]) -> list[float]:
        """On level ground: each hub's velocity along the way that its wheel points."""
        return [
            ((speed - yaw_rate * y) * math.cos(angle) + yaw_rate * x * math.sin(angle))
            / self.radius
            for (x, y, _), angle in zip(self.hubs, angles, strict=True)
        ]

    def articulate(
        self,
        suspension: Sequence[float],
        suspension_rate: Sequence[float],
        gyro: Sequence[float],
        angles: Sequence[float],
    ) -> None:
        """Takes the readings that `over_ground` and `on_the_level` then work from."""
        self.resolve(suspension, suspension_rate, gyro, angles, self._still, self._still)

    def resolve(
        self,
        suspension: Sequence[float],
        suspension_rate: Sequence[float],
        gyro: Sequence[float],
        angles: Sequence[float],
        level_speeds: Sequence[float],
        speeds: Sequence[float],
    ) -> tuple[list[float], tuple[float, float]]:
        """A control cycle in one compiled call. It articulates, and returns
        `over_ground(level_speeds)` and `motion(on_the_level(speeds), angles)`."""
        readings = self._readings
        readings[:] = [*suspension, *suspension_rate, *angles, *speeds, *level_speeds]
        motion = _resolve(
            *self._linkage, self._plane, self.radius, gyro[0], gyro[1], readings, self._lift
        )
        return readings[-len(angles) :].tolist(), motion

    def hub_jacobians(self, suspension: Sequence[float]) -> tuple[Floats, Floats, Matrix, Matrix]:
        """Each hub's x and z; and for each suspension joint, a column of what a unit rate of it
        adds to each hub's forward speed and to each wheel's spin."""
        rows = np.empty((len(suspension), *self._lift.shape))
        _move_each_joint(*self._linkage, np.array(suspension, dtype=np.float64), rows)
        return rows[0, :, _X], rows[0, :, _Z], rows[:, :, _FORWARD].T, rows[:, :, _CARRIED].T

    def over_ground(self, level_speeds: Sequence[float]) -> list[float]:
        """The 3D correction (after Passarino 2020, section 12.1.2): a wheel that climbs or drops
        has further to roll, and one whose carrier pitches is turned by that alone."""
        pairs = zip(level_speeds, self._lift.tolist(), strict=True)
        return [_over_ground(level, lift, self.radius) for level, lift in pairs]

    def on_the_level(self, speeds: Sequence[float]) -> list[float]:
        """The inverse of `over_ground` (after section 17.6)."""
        pairs = zip(speeds, self._lift.tolist(), strict=True)
        return [_on_the_level(speed, lift, self.radius) for speed, lift in pairs]

    def motion(self, level_speeds: Sequence[float], angles: Sequence[float]) -> tuple[float, float]:
        """The inverse model (after section 17.7): the speed and yaw rate that best explain these
        wheel speeds, with no wheel sliding sideways."""
        return _motion(self._plane, self.radius, np.array(level_speeds), np.array(angles))


@jitable
def _over_ground(level: float, lift: Any, radius: float) -> float:
    """`lift` is one wheel's row, as an array or a list."""
    along = level * radius + lift[_FORWARD]
    rolling = math.copysign(math.hypot(along, lift[_UP]), level) / radius - lift[_CARRIED]
    limit = MAX_CORRECTION * abs(level)
    return float(max(level - limit, min(level + limit, rolling)))


@jitable
def _on_the_level(speed: float, lift: Any, radius: float) -> float:
    rim = (speed + lift[_CARRIED]) * radius
    along = math.copysign(math.sqrt(max(rim * rim - lift[_UP] * lift[_UP], 0.0)), rim)
    limit = MAX_CORRECTION * abs(speed)
    return float(max(speed - limit, min(speed + limit, (along - lift[_FORWARD]) / radius)))


@jitable
def _motion(hubs: Matrix, radius: float, speeds: Floats, angles: Floats) -> tuple[float, float]:
    count = len(hubs)
    sum_y = sum_squares = forward = turning = 0.0
    for k in range(count):
        x, y, rim = hubs[k, 0], hubs[k, 1], speeds[k] * radius
        vx, vy = rim * math.cos(angles[k]), rim * math.sin(angles[k])
        sum_y += y
        sum_squares += x * x + y * y
        forward += vx
        turning += x * vy - y * vx
    yaw_rate = (count * turning + sum_y * forward) / (count * sum_squares - sum_y * sum_y)
    return float((forward + sum_y * yaw_rate) / count), float(yaw_rate)


@jitable
def _carry(
    linkage: _Links, suspension: Floats, rates: Floats, tilting: Point, angles: Floats, lift: Matrix
) -> None:
    """Fills a row of `lift` for each wheel: the velocity that the suspension and the body's tilting
    add along the wheel and upwards, the rate at which they turn it about its axle, and its z and x.
    """
    hubs, carriers, parents, encoders, hinges = linkage
    for wheel in range(len(hubs)):
        # The hub's position, velocity and angular velocity, carried link by link up to the body.
        at = (hubs[wheel, 0], hubs[wheel, 1], hubs[wheel, 2])
        velocity = turning = (0.0, 0.0, 0.0)
        link = carriers[wheel]
        while link >= 0:
            pivot = (hinges[link, 0], hinges[link, 1], hinges[link, 2])
            axis = (hinges[link, 3], hinges[link, 4], hinges[link, 5])
            angle, rate = suspension[encoders[link]], rates[encoders[link]]
            arm = rotate(add(at, -1.0, pivot), axis, angle)
            at = add(pivot, 1.0, arm)
            velocity = add(rotate(velocity, axis, angle), rate, cross(axis, arm))
            turning = add(rotate(turning, axis, angle), rate, axis)
            link = parents[link]
        velocity = add(velocity, 1.0, cross(tilting, (at[0], at[1], at[2] - hubs[wheel, 2])))
        turning = add(turning, 1.0, tilting)
        cos, sin = math.cos(angles[wheel]), math.sin(angles[wheel])
        lift[wheel, _FORWARD] = velocity[0] * cos + velocity[1] * sin
        lift[wheel, _UP] = velocity[2]
        lift[wheel, _CARRIED] = turning[1] * cos - turning[0] * sin
        lift[wheel, _Z], lift[wheel, _X] = at[2], at[0]


@jitable
def _median(values: Floats) -> float:
    """Of a few, and with no sorting, which takes seconds to compile."""
    count, total = len(values), 0.0
    for k in range(count):
        rank = 0
        for other in range(count):
            rank += values[other] < values[k] or (values[other] == values[k] and other < k)
        total += values[k] * (int(rank == count // 2) + int(rank == (count - 1) // 2))
    return total / 2


@kernel
def _resolve(
    hubs: Matrix,
    carriers: Indices,
    parents: Indices,
    encoders: Indices,
    hinges: Matrix,
    plane: Matrix,
    radius: float,
    roll_rate: float,
    pitch_rate: float,
    readings: Floats,
    lift: Matrix,
) -> tuple[float, float]:
    """`readings` are as `Kinematics.resolve` lists them. Their speeds are converted in place."""
    count = len(hubs)
    joints = (len(readings) - 3 * count) // 2
    suspension, rates = readings[:joints], readings[joints : 2 * joints]
    angles = readings[-3 * count : -2 * count]
    speeds, level = readings[-2 * count : -count], readings[-count:]
    linkage = (hubs, carriers, parents, encoders, hinges)
    _carry(linkage, suspension, rates, (roll_rate, pitch_rate, 0.0), angles, lift)
    # The body's own rise is not measured. Most wheels are on even ground, so it is the median.
    rise = _median(lift[:, _UP])
    for wheel in range(count):
        lift[wheel, _UP] -= rise
        level[wheel] = _over_ground(level[wheel], lift[wheel], radius)
        speeds[wheel] = _on_the_level(speeds[wheel], lift[wheel], radius)
    return _motion(plane, radius, speeds, angles)


@kernel
def _move_each_joint(
    hubs: Matrix,
    carriers: Indices,
    parents: Indices,
    encoders: Indices,
    hinges: Matrix,
    suspension: Floats,
    lifts: Matrices,
) -> None:
    rates, straight = np.zeros(len(suspension)), np.zeros(len(hubs))
    linkage = (hubs, carriers, parents, encoders, hinges)
    for joint in range(len(suspension)):
        rates[joint] = 1.0
        _carry(linkage, suspension, rates, (0.0, 0.0, 0.0), straight, lifts[joint])
        rates[joint] = 0.0
