"""Fault checks for the IMU and the pose tracker.

Each is checked against itself, and then against the other, with the wheels to say which is wrong.
Wheels slip, so they never accuse either on their own.
"""

import math
from collections import deque
from typing import Final, NamedTuple

from grouser.actors.diagnostics.limits import SIGMAS, dithers, sigma
from grouser.actors.diagnostics.parameters import Parameters
from grouser.bus.clock import LONG_AGO
from grouser.bus.messages import Fault, Imu, Odometry, PoseFix
from grouser.hardware.kinematics import wrap

IMU_FROZEN_TIME: Final = 0.15
NO_GRAVITY: Final = 0.2
"""In m/s^2: a count or two of a coarse accelerometer."""
IMU_GAP: Final = 0.1
IMU_SILENCE: Final = 1.0
JOLT: Final = 1.5
"""A change in rad/s between two samples of the gyro that only a blow can make."""
JOLTING_TIME: Final = 0.4

GRAVITY_SMOOTHING: Final = 0.5
TILT_ERROR: Final = 0.15
"""Radians. The tilt is only roughly known, so this much of any pitching may pass for a turn."""
SCALE_ERROR: Final = 0.05

WINDOW: Final = 4.0
"""Seconds over which turns are compared."""
CONFIRMATION: Final = 1.0
"""A tracker has bad moments. Nothing that rests on it is named in less than this many seconds."""
TRACKER_SILENCE: Final = 2.0
"""It may only be out of range, so silence is never more than a suspicion."""
LEAST_BOLT: Final = 1.0
"""A rover may slide or be towed at this many m/s, or twice its top speed."""


class _Mark(NamedTuple):
    """A fix, with the turn so far by each of the three, and the doubt in the gyro's."""

    fix: PoseFix
    by_tracker: float
    by_gyro: float
    by_wheels: float
    doubt: float


class ImuCheck:
    def __init__(self, rover: Parameters) -> None:
        gyro = rover.sensors.gyro
        self._dithers = dithers(rover, "gyro")
        self._yaw_step = (
            0.0 if "tilt_rates" in rover.has.readings else rover.has.resolutions["gyro"]
        )
        """For a gyro of one axis, whose driver works out the other rates and tracks its null."""
        self._bias = SIGMAS * (gyro.bias + gyro.step)
        self._noise = SIGMAS * sigma(gyro) + rover.has.resolutions["gyro"]
        self._last: Imu | None = None
        self._up = (0.0, 0.0, 0.0)
        self._unchanged = self._jolting = self._silent = self._at_rest = 0.0
        self.yaw = self.yaw_rate = self.doubt = 0.0
        """The turn since the start, and how far that may be out. A gap makes it anything."""

    def check(self, imu: Imu, *, resting: bool) -> list[Fault]:
        """`resting` means that the wheels stand still, and no tracker could overrule them."""
        last, self._last, self._silent = self._last, imu, 0.0
        if last is None or not 0 < (dt := imu.t - last.t) <= IMU_GAP:
            self._up, self.doubt = imu.accel, self.doubt + math.tau
            return []
        self._integrate(imu, dt)
        same_rates = imu.gyro == last.gyro or abs(imu.gyro[2] - last.gyro[2]) < self._yaw_step
        same = imu.accel == last.accel and same_rates
        stuck = same and (self._dithers or not any(imu.accel))
        self._unchanged = self._unchanged + dt if stuck else 0.0
        if self._unchanged >= IMU_FROZEN_TIME:
            return [Fault("imu", "frozen" if math.hypot(*imu.accel) > NO_GRAVITY else "dead")]
        if math.dist(imu.gyro, last.gyro) > JOLT:
            self._jolting += dt
        elif self._jolting:
            self._jolting = max(0.0, self._jolting - dt)
        if self._jolting >= JOLTING_TIME:
            return [Fault("imu", "random")]
        self._at_rest = self._at_rest + dt if resting and self._biased(imu) else 0.0
        return [Fault("imu", "offset")] if self._at_rest >= WINDOW else []

    def wait(self, dt: float) -> list[Fault]:
        """Call it as the other devices are heard. A rover need not have an IMU at all."""
        self._silent += dt
        return [Fault("imu", "silent")] if self._last and self._silent >= IMU_SILENCE else []

    def _biased(self, imu: Imu) -> bool:
        return max(map(abs, imu.gyro)) > self._bias + self._noise

    def _integrate(self, imu: Imu, dt: float) -> None:
        (x, y, z), (ax, ay, az), (_, q, r) = self._up, imu.accel, imu.gyro
        share = dt / GRAVITY_SMOOTHING
        x, y, z = self._up = x + share * (ax - x), y + share * (ay - y), z + share * (az - z)
        upright = y * y + z * z
        if upright <= x * x or z <= abs(y):  # tilted by more than 45 degrees
            self.doubt += math.tau
            return
        self.yaw_rate = (q * y + r * z) * math.sqrt(upright + x * x) / upright
        self.yaw += self.yaw_rate * dt
        self.doubt += (self._bias + TILT_ERROR * abs(q) + SCALE_ERROR * abs(r)) * dt


class TrackerCheck:
    def __init__(self, rover: Parameters, imu: ImuCheck) -> None:
        self._imu = imu
        self._bolt = max(2 * rover.limits.fast_speed, LEAST_BOLT)
        self._marks: deque[_Mark] = deque()
        self._odometry_at = self._moved_at = LONG_AGO
        self._by_wheels = 0.0
        self._changed_at = self._agreed_at = LONG_AGO
        self._leaps: deque[tuple[float, PoseFix]] = deque()
        self._last: PoseFix | None = None
        self.disputed = False

    def silent(self, now: float) -> bool:
        return self._last is not None and now - self._last.t > TRACKER_SILENCE

    def gives_heading(self, now: float) -> bool:
        return self._last is not None and self._last.yaw is not None and not self.silent(now)

    def follow(self, odometry: Odometry, *, moving: bool) -> None:
        dt, self._odometry_at = odometry.t - self._odometry_at, odometry.t
        self._by_wheels += odometry.yaw_rate * min(dt, IMU_GAP)
        if moving:
            self._moved_at = odometry.t

    def check(self, now: float, fix: PoseFix, *, gyro: bool) -> list[Fault]:
        """`gyro` is whether that is still believed."""
        last, self._last = self._last, fix
        if last is None or fix.t - last.t > TRACKER_SILENCE:
            self._changed_at = self._agreed_at = fix.t
            self._leaps.clear()
            return []
        if (fix.x, fix.y, fix.yaw) != (last.x, last.y, last.yaw):
            self._changed_at = fix.t
        elif min(fix.t, self._moved_at) - self._changed_at >= CONFIRMATION / 2:
            return [Fault("tracker", "frozen")]
        return self._leaping(last, fix) or (self._vote(now, fix) if gyro else [])

    def _leaping(self, last: PoseFix, fix: PoseFix) -> list[Fault]:
        """A stray fix is a leap and a leap back, which cancel."""
        leaps = self._leaps
        if self._too_far(last, fix):
            back = len(leaps) == 1 and not self._too_far(leaps[0][1], fix)
            leaps.clear() if back else leaps.append((fix.t, last))
        if not leaps or fix.t - leaps[0][0] < CONFIRMATION:
            return []
        there, was = leaps[-1][0], leaps[0][1]
        if len(leaps) > 1 and fix.t > there and not self._too_far(was, fix):
            leaps.clear()
            return []
        return [Fault("tracker", "random" if len(leaps) > 2 else "offset")]

    def _too_far(self, a: PoseFix, b: PoseFix) -> bool:
        noise = (SIGMAS + 1) * math.hypot(a.position_sigma, b.position_sigma)
        return math.hypot(b.x - a.x, b.y - a.y) > noise + self._bolt * abs(b.t - a.t)

    def _vote(self, now: float, fix: PoseFix) -> list[Fault]:
        if fix.yaw is None:
            return []
        imu, marks = self._imu, self._marks
        since = imu.yaw_rate * (now - fix.t)
        new = _Mark(fix, fix.yaw, imu.yaw - since, self._by_wheels - since, imu.doubt)
        marks.append(new)
        while fix.t - marks[0].fix.t > WINDOW:
            marks.popleft()
        old = marks[0]
        turned = fix.yaw - old.by_tracker
        gap = wrap(new.by_gyro - old.by_gyro - turned)
        noise = SIGMAS * math.hypot(fix.yaw_sigma, old.fix.yaw_sigma)
        if abs(gap) <= noise + new.doubt - old.doubt + abs(since):
            self._agreed_at = fix.t
        self.disputed = fix.t - self._agreed_at >= CONFIRMATION
        if self.disputed:
            side = wrap(new.by_wheels - old.by_wheels - turned) / gap  # 0 is the tracker's
            if abs(side) < 1 / 3:
                return [Fault("imu", "offset")]
            if abs(side - 1) < 1 / 3:
                return [Fault("tracker", "drift")]
        return []
