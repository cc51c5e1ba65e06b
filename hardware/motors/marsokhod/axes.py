"""The controller of one Marsokhod motor: tracks its angle and load, and works out its PWM duty."""

import math
from collections import deque
from typing import Final

import msgspec

from grouser.bus.clock import LONG_AGO
from grouser.bus.messages import JointReading, JointState
from grouser.common.vectors import clamp
from grouser.hardware.motors.marsokhod import backlash, frames
from grouser.hardware.motors.marsokhod.frames import Report
from grouser.hardware.spec.articulated import OPENING, Articulated
from grouser.hardware.spec.calibration import DEFECT_PER_TORQUE, TOP_SPEED, Calibration

STIFFNESS: Final = 20.0
"""The rad/s added for each radian that a motor lags. More would ring, with a cycle's delay."""
WHEEL_EFFORT, JOINT_EFFORT = 0.4, 0.9
"""The most that is added, in rad/s: about 27 and 60 Nm."""
YIELDING: Final = 20.0
"""While the rover only rolls, a wheel's lag is forgiven at this rate, a second. Its wheels have
different ways to go over rough ground, and must not fight."""
HELD: Final = 0.002
"""A standing wheel is left to its friction within this angle."""
UNANSWERED: Final = 0.5
"""A wheel that has given no pulse for this many seconds, nor since it was told to stand, rests."""
JOINT_LEARNING: Final = 100.0
"""The integral gain that takes out a joint's load, at critical damping."""

RISE: Final = 0.06
"""The most that a duty grows in one cycle. A step draws a stalled motor's current (section 3.2)."""

GAP: Final = 0.1
"""After a longer silence, a board may have restarted with its count at 0."""
MISSED: Final = 2.5 / frames.RATE
"""After a longer one, a board that may have restarted is configured, or it doubles its speeds."""
COASTING: Final = 0.35
"""The longest that a motor runs on without us, in seconds."""

SEEKING_DUTY, SEEKING_TIME = -0.08, 3.0
"""Procedure 4.3. That duty crosses the play, but cannot release the lock."""
STALLED: Final = 0.08
"""Seconds without a pulse, after which a gently driven motor has met its joint."""
CROSSING_SPEED, TOUCHING_SPEED, CROSSING_GAIN = 1.2, 0.12, 14.0
"""The play is crossed at these rad/s, slowing by this many for each radian nearer its edge."""
TOUCHING: Final = 0.001
BLIND: Final = 1.5
"""A joint that gives no pulse for this many seconds is given up, even with no diagnosis."""
OVERRUN: Final = 0.05
"""A joint that is this many radians outside its range is driven no further, whatever is asked."""


class Axis:
    """The thesis sets the duty from the wanted speed alone. A wheel that anchors a step, or follows
    a joint to the millimetre, needs more: so a bounded term makes up for lag."""

    def __init__(self, board: int, calibration: Calibration) -> None:
        self.board = board
        self.calibration = calibration
        self.report: Report | None = None
        self.heard_at = LONG_AGO
        self.configured = False
        self.trusted = True
        self.angle = self.speed = self.load = self.duty = 0.0
        self.pulseless = 0.0
        """For how long it has been driven with no pulse from its encoder."""
        self.free_speeds = deque([0.0] * len(calibration.response), len(calibration.response))
        self._lag = self._wanted = self._in_force = self._stood = 0.0
        self._unheard_duty = 1.0

    @property
    def free_speed(self) -> float:
        return self.free_speeds[0]

    @property
    def drag(self) -> float:
        """The speed that it loses even with nothing in its way."""
        return 0.0

    def take(self, now: float, report: Report) -> None:
        last, self.report = self.report, report
        silence, self.heard_at = now - self.heard_at, now
        if last is None:
            return
        turned, dt = report.turned_since(last), report.seconds_since(last, silence)
        if silence > MISSED and report.may_have_restarted(last):
            self.configured = False
        if silence > GAP:
            self._lag = dt = 0.0
            if abs(turned) > self._furthest():
                turned = 0.0
                self._lose_count()
        self.angle += turned
        self._unheard_duty = abs(self.duty)
        self.pulseless = self.pulseless + dt if self.duty and report.pulses == last.pulses else 0.0
        self._lag += self._in_force * dt - turned
        self._in_force = self._wanted
        self.speed = report.speed() if self.trusted else self.free_speed
        self.load = self.calibration.load(self.speed, self.free_speeds) if self.trusted else 0.0

    def duty_for(self, speed: float, voltage: float, dt: float, *, yielding: bool) -> float:
        self._wanted = speed
        self._lag = clamp(self._lag / (1 + yielding * YIELDING * dt), WHEEL_EFFORT / STIFFNESS)
        self._stood = 0.0 if speed else self._stood + dt
        if not speed and self.pulseless > max(self._stood, UNANSWERED):  # its encoder is dead
            return self.rest()
        if not speed and abs(self._lag) < HELD:
            return 0.0
        free = speed + self.trusted * STIFFNESS * self._lag
        return self.calibration.duty_for(self.board, free, voltage)

    def rest(self) -> float:
        self._lag = self._wanted = self._in_force = 0.0
        return 0.0

    def apply(self, duty: float, voltage: float, share: float = 1.0) -> None:
        """Notes what is sent in this cycle. What a ration takes is not made up for later."""
        self._wanted *= share
        most = RISE + (abs(self.duty) if duty * self.duty > 0 else 0.0)
        self.duty = round(clamp(share * duty, most) * frames.PWM_TOP) / frames.PWM_TOP
        self._unheard_duty = max(self._unheard_duty, abs(duty))
        self.free_speeds.appendleft(self.calibration.free_speed(self.board, self.duty, voltage))

    def _furthest(self) -> float:
        """How far it can have turned since it was last heard."""
        return COASTING * (abs(self.speed) + TOP_SPEED * self._unheard_duty) + 0.01

    def _lose_count(self) -> None:
        """A wheel's angle does not matter."""


class JointMemory(msgspec.Struct, frozen=True):
    state: JointState
    motor: float
    joint: float
    report: tuple[int, int, int, bool, int]


class JointAxis(Axis):
    """Its encoder is on the motor and counts from power-on, when the arm must be upright.

    Angles here are the thesis's: about y, so that the front joint's is minus its bend.
    """

    def __init__(
        self, board: int, calibration: Calibration, chassis: Articulated, kept: JointMemory | None
    ) -> None:
        super().__init__(board, calibration)
        self._opening = OPENING[board - frames.WHEELS]
        self._backlash = calibration.backlash[board - frames.WHEELS]
        self._drag = DEFECT_PER_TORQUE * chassis.lock_torque
        self._stops = (chassis.upright, chassis.widest)
        self.state: JointState = "seeking"
        self.angle = self.joint = self._opening * chassis.upright
        self._way = self._effort = self._sought = 0.0
        self.pushing = False
        if kept:
            self.state, self.angle, self.joint = kept.state, kept.motor, kept.joint
            self.report = Report(*kept.report)

    @property
    def bend(self) -> float:
        return self._opening * self.joint

    @property
    def drag(self) -> float:
        return self._drag * self.pushing

    def reading(self) -> JointReading:
        resisted = -self._way * self.load - self._drag if self.pushing else 0.0
        plays = self._play(self._opening), self._play(-self._opening)
        return JointReading(self.state, self.bend, *plays, resisted)

    def memory(self) -> JointMemory | None:
        return self.report and JointMemory(self.state, self.angle, self.joint, self.report)

    def take(self, now: float, report: Report) -> None:
        last = self.report
        if last is None and report.pulses:
            self._lose_count()  # it has moved since power-on, and nothing says where to
        elif last and report.may_have_restarted(last) and report.pulses != last.pulses:
            self._lose_count()  # no joint turns a whole wrap one way, so its board has restarted
            self.report, self.configured = report, False
        super().take(now, report)
        if self.state == "ready":
            self.joint = backlash.follow(self.angle, self.joint, self._backlash)

    def duty_for(self, speed: float, voltage: float, dt: float, *, yielding: bool) -> float:
        """`speed` is the joint's rate of opening. Any play is crossed first."""
        if self.state == "seeking":
            return self._seek(dt)
        if self.pulseless > BLIND:
            self._lose_count()
        beyond = self.bend - self._stops[1] if speed > 0 else self._stops[0] - self.bend
        if self.state == "locked" or not speed or beyond > OVERRUN:
            return self.rest()
        way = math.copysign(1.0, self._opening * speed)
        if way != self._way:
            self.rest()
            self._way, self._effort = way, self._drag
        if play := self._play(way):
            if self.pulseless > STALLED:  # there is less play than was calibrated
                self.angle += way * play
            self.rest()
            free = min(CROSSING_SPEED, TOUCHING_SPEED + CROSSING_GAIN * max(play - 0.01, 0.0))
        else:
            self.pushing, self._wanted = True, way * abs(speed)
            lag = clamp(way * self._lag, JOINT_EFFORT / STIFFNESS)
            self._lag = way * lag
            self._effort = min(max(self._effort + JOINT_LEARNING * lag * dt, 0.0), JOINT_EFFORT)
            free = max(abs(speed) + min(self._effort + STIFFNESS * lag, JOINT_EFFORT), 0.0)
        return self.calibration.duty_for(self.board, way * free, voltage)

    def rest(self) -> float:
        self.pushing = False
        return super().rest()

    def _play(self, way: float) -> float:
        behind = backlash.taken_up(self.angle, self.joint, self._backlash)[way < 0]
        play = (1 - behind) * self._backlash
        return play if play > TOUCHING else 0.0

    def _seek(self, dt: float) -> float:
        self._sought += dt
        if self.pulseless > 2 * STALLED:
            self.state, self.angle = "ready", self.joint
        elif self._sought > SEEKING_TIME:
            self._lose_count()
        return SEEKING_DUTY if self.state == "seeking" else 0.0

    def _lose_count(self) -> None:
        self.state = "locked"
