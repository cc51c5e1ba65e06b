"""The `fusion` actor: feeds the pose filter, and carries its state through a restart."""

import math
from typing import Any, Final, Literal

import msgspec
import numpy as np

from grouser.actors.base import Actor, Context
from grouser.actors.fusion import state as s
from grouser.actors.fusion.filter import LOST_SIGMA, PoseFilter
from grouser.actors.fusion.models import for_rover
from grouser.actors.fusion.parameters import Parameters
from grouser.actors.fusion.readings import MAX_SPIN, MAX_STEP, Readings
from grouser.actors.fusion.state import Event, Fix, Motion, Range, UnmeasuredMotion
from grouser.actors.fusion.timeline import HISTORY, Timeline
from grouser.bus.clock import Every
from grouser.bus.messages import BeaconRange, Faults, Imu, Odometry, Pose, PoseFix
from grouser.common.jit import Matrix
from grouser.common.vectors import EARTH_GRAVITY
from grouser.hardware.kinematics import wrap

STOPPING_TIME: Final = 1.0
"""The safety chain has the rover at rest this soon after its odometry or this actor goes quiet."""

CHECKPOINT_PERIOD: Final = 0.4
CHECKPOINT_LAG: Final = 1.0
"""If the actor worked on this long after its last checkpoint, the disk was failing it."""

HARM: Final = {"tracker": (0.1, 0.02), "imu": (0.0, 0.05)}
"""Metres and radians by which a sensor may have misled the filter before the remembered past."""

MAX_WAITING: Final = 50
"""IMU readings that are kept while no odometry comes."""

FIRST_STATES: Final = 10

_UNMEASURED: Final[dict[str, Any]] = {
    f"{sensor}_{axis}": math.nan for sensor in ("gyro", "gravity") for axis in "xyz"
}


class Memory(msgspec.Struct):
    """Version 1 has only the first states, and their `covariance` as a list. Version 2 has it
    `packed`, as little-endian doubles."""

    saved_at: float
    t: float
    speed: float
    yaw_rate: float
    state: list[float]
    covariance: list[float] = []
    packed: bytes = b""
    resistance: float | None = None
    version: Literal[1, 2] = 1

    def __post_init__(self) -> None:
        size = FIRST_STATES if self.version == 1 else s.STATES
        entries = len(self.covariance) if self.version == 1 else len(self.packed) / 8
        if (len(self.state), entries) != (size, size**2):
            raise ValueError("the filter's state has the wrong size")

    def matrix(self) -> Matrix:
        flat = np.array(self.covariance) if self.version == 1 else np.frombuffer(self.packed, "<f8")
        return flat.reshape(len(self.state), -1)


class Fusion(Actor):
    """Estimates the rover's pose from whichever sensors are healthy."""

    inputs = (Odometry,)
    optional_inputs = (Imu, PoseFix, BeaconRange, Faults)
    outputs = (Pose,)
    rate_hz = 25

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.parameters = rover = Parameters.of(self.briefing.rover)
        self.max_speed = 10 * rover.limits.fast_speed
        """More is a corrupt reading."""
        self.tilt_variance = (rover.sensors.accelerometer.bias / EARTH_GRAVITY) ** 2
        self.last_fix: tuple[float, ...] = ()
        self.broken: set[str] = set()
        self.relocations = 0
        self.saving = Every(CHECKPOINT_PERIOD)
        memory = self.checkpoint.load(Memory)
        resistance = memory.resistance if memory else None
        self.readings = Readings(rover, Odometry(0.0, 0.0, t=self.now), resistance)
        start = PoseFilter(self.briefing.start, *for_rover(rover), self.now)
        self.timeline = Timeline(start, self.now)
        if memory and context.last_seen - memory.saved_at > CHECKPOINT_LAG:
            self.start_afresh("its checkpoint is out of date")
        elif memory:
            start.restore(np.array(memory.state), memory.matrix())
            self.timeline = Timeline(start, self.now)
            self.readings.last = Odometry(memory.speed, memory.yaw_rate, t=min(memory.t, self.now))
        elif context.restart_count > 0:
            self.start_afresh("no checkpoint")

    def on_imu(self, imu: Imu) -> None:
        if "imu" not in self.broken and imu.t <= self.now + MAX_STEP:
            self.readings.imu.append(imu)
            del self.readings.imu[:-MAX_WAITING]

    def on_fix(self, fix: PoseFix) -> None:
        """A fix that repeats the last to the digit is from a frozen tracker, or is no news."""
        last, self.last_fix = self.last_fix, (fix.x, fix.y)
        if "tracker" not in self.broken and self.last_fix != last:
            z, yaw = _or_nan(fix.z), _or_nan(fix.yaw)
            self.sight(Fix(fix.t, fix.x, fix.y, z, yaw, fix.position_sigma, fix.yaw_sigma))

    def on_range(self, seen: BeaconRange) -> None:
        self.sight(Range(seen.t, seen.x, seen.y, _or_nan(seen.z), seen.range, seen.sigma))

    def on_faults(self, faults: Faults) -> None:
        """A sensor is named some time after it breaks, so its last readings are taken back."""
        broken = faults.distrusted & HARM.keys()
        for name in sorted(broken - self.broken):
            self.log.warning(f"the pose does without the {name}")
            self.timeline.revise(_without_imu if name == "imu" else _without_fixes)
            self.timeline.add(UnmeasuredMotion(self.now, *HARM[name]))
        self.broken = broken
        if "imu" in broken:
            self.readings.imu.clear()

    def on_odometry(self, odometry: Odometry) -> None:
        readings = self.readings
        dt = odometry.t - (readings.odometry[-1] if readings.odometry else readings.last).t
        possible = abs(odometry.speed) < self.max_speed and abs(odometry.yaw_rate) < MAX_SPIN
        if dt <= 0 or odometry.t > self.now + MAX_STEP or not possible:
            return
        if dt > MAX_STEP:
            self.bridge_gap(dt)
            readings.last = odometry
        else:
            readings.odometry.append(odometry)

    def tick(self, now: float) -> None:
        if motion := self.readings.take():
            self.timeline.add(motion)
        saving, estimate = self.saving.due(now), self.timeline.latest()
        block = estimate.estimate(s.STATES if saving else s.POSE)
        pose = self.pose(block, now)
        if pose is None:
            self.start_afresh("the filter has diverged")
            return
        if estimate.relocations > self.relocations:
            self.relocations = estimate.relocations
            self.log.warning("the pose has jumped, to agree with its fixes or ranges")
        self.publish(pose)
        if saving:
            last, packed = self.readings.last, block[: s.STATES].astype("<f8", copy=False).tobytes()
            state, resistance = block[s.STATE].tolist(), self.readings.softness.resistance
            self.checkpoint.save(
                Memory(now, last.t, last.speed, last.yaw_rate, state, [], packed, resistance, 2)
            )

    def pose(self, block: Matrix, now: float) -> Pose | None:
        """None if the estimate is not made of numbers."""
        (x, y, z, roll, pitch, yaw), notes = block[s.STATE :, : s.POSE].tolist()
        age = now - self.readings.last.t
        lead = age if 0 < age < MAX_STEP else 0.0
        covariance = block[: s.POSE, : s.POSE].ravel().tolist()
        if not math.isfinite(x + y + z + roll + pitch + yaw + sum(notes) + sum(covariance)):
            return None
        for index in (s.ROLL, s.PITCH):  # the accelerometer's bias, which no averaging removes
            covariance[index * (s.POSE + 1)] += self.tilt_variance
        east, north, _, _, _, heading = covariance[:: s.POSE + 1]
        return Pose(
            x + lead * notes[s.RATE_X],
            y + lead * notes[s.RATE_Y],
            z + lead * notes[s.RATE_Z],
            roll,
            pitch,
            wrap(yaw + lead * notes[s.RATE_YAW]),
            notes[s.SPEED] if age < STOPPING_TIME else 0.0,
            math.sqrt(max(east, north, 0.0)),
            math.sqrt(max(heading, 0.0)),
            covariance,
        )

    def sight(self, seen: Fix | Range) -> None:
        if seen.t <= self.now + MAX_STEP:  # a later time is on some other clock
            self.timeline.add(seen)

    def bridge_gap(self, dt: float) -> None:
        """The rover went on for a part of the gap, and nothing says for how much."""
        if motion := self.readings.take():
            self.timeline.add(motion)
        last = self.readings.last
        unsaved = min(max(self.context.last_seen - last.t, 0.0), CHECKPOINT_LAG)
        moving = min(dt, unsaved + STOPPING_TIME / 2)
        t = max(last.t + moving, self.now - HISTORY / 2)
        softness = self.readings.softness.value
        self.timeline.add(Motion(t, moving, last.speed, last.yaw_rate, softness=softness))
        distance, angle = abs(last.speed) * moving / 2, abs(last.yaw_rate) * moving / 2
        self.timeline.add(UnmeasuredMotion(t, distance, angle))

    def start_afresh(self, cause: str) -> None:
        self.log.warning("the pose is unknown until there is a fix", cause=cause)
        lost = PoseFilter(self.briefing.start, *for_rover(self.parameters), self.now)
        lost.apply(UnmeasuredMotion(self.now, LOST_SIGMA, math.pi))
        self.timeline, self.relocations = Timeline(lost, self.now), 0


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


def _without_fixes(event: Event) -> Event | None:
    return None if isinstance(event, Fix) else event


def _without_imu(event: Event) -> Event:
    return event._replace(**_UNMEASURED) if isinstance(event, Motion) else event
