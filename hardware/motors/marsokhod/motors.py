"""The `Motors` of the protocol `marsokhod`: one round of requests in each tick of `drive`."""

import math
from collections.abc import Sequence
from typing import ClassVar, Final

import msgspec

from grouser.bus.clock import LONG_AGO, Every
from grouser.bus.messages import STOP, CanFrame, Drives, Fault, Imu, WheelPlan, Wheels
from grouser.hardware.canbus.feedback import STALE
from grouser.hardware.canbus.frame import Frame, Stream
from grouser.hardware.motors.interface import Memory
from grouser.hardware.motors.marsokhod import frames
from grouser.hardware.motors.marsokhod.axes import Axis, JointAxis, JointMemory
from grouser.hardware.motors.marsokhod.diagnosis import EncoderMonitor, Verdict
from grouser.hardware.motors.marsokhod.frames import MOTORS, SENSOR_BOARD, WHEELS, Kind
from grouser.hardware.motors.marsokhod.power import PowerBudget
from grouser.hardware.motors.marsokhod.sensing import SensorBoard
from grouser.hardware.motors.marsokhod.switch import RENEWAL, DeadMansSwitch
from grouser.hardware.spec.articulated import BOARDS, ENCODERS, OPENING, UNITS
from grouser.hardware.spec.calibration import DEFECT_PER_TORQUE
from grouser.hardware.spec.rover import Rover, fittings

ROLL_CALL: Final = 0.5
"""A board that has not been heard this long after the bus came up is called silent."""
STILL: Final = 0.2
"""Seconds with no motor driven or turning, before the rover is taken to be at rest."""
REMEMBERING: Final = 0.5
"""While a joint moves one way, its place is saved this often: well within a wrap of its count."""
LOW_SUPPLY: Final = 20.0
"""Volts. Below this the computer may reboot (section 3.1)."""


class Kept(msgspec.Struct, frozen=True):
    """Our part of the `Memory`."""

    joints: tuple[JointMemory | None, JointMemory | None] = (None, None)
    verdicts: tuple[tuple[int, Verdict], ...] = ()
    gyro_null: float | None = None
    lit_at: float | None = None
    pressed: bool = False


class DutyMotors:
    """Braking is a duty of 0, which shorts the motors and leaves the joints locked."""

    rate_hz: ClassVar[float] = frames.RATE

    def __init__(self, rover: Rover, memory: Memory) -> None:
        self._rover, self.memory = rover, memory
        self._chassis, calibration = fittings(rover)
        kept = msgspec.convert(memory.protocol, Kept)
        self._joints = [
            JointAxis(WHEELS + k, calibration, self._chassis, kept.joints[k]) for k in range(2)
        ]
        self._axes = [*(Axis(board, calibration) for board in range(WHEELS)), *self._joints]
        self._sensors = SensorBoard(calibration, kept.gyro_null)
        self._switch = DeadMansSwitch(verified=memory.watchdogs_verified)
        self._power = PowerBudget(calibration, rover.locomotion.voltage_drop)
        self._monitor = EncoderMonitor(calibration)
        self._verdicts: dict[int, Verdict] = {}
        self._convict(dict(kept.verdicts))
        self._lit_at, self._pressed = kept.lit_at, kept.pressed
        self._lamp = kept.lit_at is not None
        self._wanted: list[float] | None = None
        self._off: set[int] = set()
        self._bus_down_at = LONG_AGO
        self._sensed_at = self._imu_at = self._sent_at = self._moved_at = self._now = LONG_AGO
        self._remembering = Every(REMEMBERING)
        self._remembered: object = None
        self.wheels: Wheels | None = None
        self.problem = "waiting for the boards"
        self.faults: list[Fault] = []

    def read(self, now: float, frames: Sequence[CanFrame]) -> None:
        self._now = now
        for _, identifier, data in frames:
            self._take(now, identifier, data)
        sensors, axes = self._sensors, self._axes
        if self._sensed_at == now:
            drop = sensors.rest_voltage - sensors.voltage
            loads = [a.load for a in axes if not a.pulseless]  # it may only be the encoder
            self._power.observe([a.duty for a in axes], loads, drop)
            self._convict(self._monitor.judge(axes, drop))
        silent = [axis.board for axis in axes if now - axis.heard_at > STALE]
        for board in silent:
            axes[board].configured = False
        if now - self._sensed_at > STALE and not self._switch.testing(now):
            silent.append(SENSOR_BOARD)
            self._switch.forget()
        if len(silent) >= MOTORS:  # the bus is at fault, or has only just been opened
            self._bus_down_at = now
        self.faults = self._faults(silent if now - self._bus_down_at > ROLL_CALL else [])
        self.problem = self._problem(silent)
        fresh = not silent and now - self._sensed_at <= STALE
        self.wheels = self._readings(now) if fresh else None
        self._remember(now)

    def imu(self, now: float) -> Imu | None:
        if self._sensed_at != now or not self._sensors.settled:
            return None
        dt, self._imu_at = min(now - self._imu_at, STALE), now
        return self._sensors.imu(dt)

    def panel(self) -> tuple[bool, float]:
        """The beacon is the white LED. It is lit from when the board answers the frame for it."""
        return self._pressed, 0.0 if self._lit_at is None else self._now - self._lit_at

    def follow(self, plan: Sequence[WheelPlan]) -> None:
        self._off = {k for k, wheel in enumerate(plan) if wheel.feedback == "off"}

    def clear(self) -> None:
        """A joint stays locked, since mending its encoder does not tell its angle."""
        self._verdicts.clear()
        for axis in self._axes:
            axis.trusted, axis.pulseless = True, 0.0

    def drive(
        self, speeds: Sequence[float], angles: Sequence[float], joints: Sequence[float] = ()
    ) -> list[Frame]:
        """They go out with the next round."""
        wanted = [*speeds, *(joints or (0.0, 0.0))]
        if self.problem or len(wanted) != MOTORS or not math.isfinite(sum(wanted)):
            return self.brake()
        self._wanted = wanted
        return []

    def brake(self) -> list[Frame]:
        """That does not wait for the round."""
        was_driving, self._wanted = self._wanted is not None, None
        return self._controls(0.0) if was_driving else []

    def housekeeping(
        self, now: float, lamp: bool | None, *, acknowledge: bool = False
    ) -> list[Frame]:
        self._pressed &= not acknowledge
        self._lamp = self._lamp if lamp is None else lamp
        if self.problem:
            self._wanted = None
        dt, self._sent_at = min(now - self._sent_at, STALE), now
        sent = [frames.configure(axis.board) for axis in self._axes if not axis.configured]
        sent += self._controls(dt)
        text = "FAULT" if self.faults else "WAIT" if self.problem else "READY"
        text = "DRIVING" if self._wanted and not self.faults else text
        display = frames.display(text, green=not self.problem, white=self._lamp)
        return sent + self._switch.requests(now, display)

    def traffic(self) -> list[Stream]:
        """Every request has its answer."""
        requests = [frames.control(board, 0.0, (0, 1)) for board in range(MOTORS)]
        requests.append(frames.display("", green=False, white=False))
        streams = [Stream(i, n, frames.RATE) for i, data in requests for n in (len(data), 8)]
        identifier, data = frames.dead_mans_switch(0)
        return streams + [Stream(identifier, size, 1 / RENEWAL) for size in (len(data), 0)]

    def _take(self, now: float, identifier: int, data: bytes) -> None:
        if (source := frames.split(identifier)) is None:
            return
        board, kind = source
        if board == SENSOR_BOARD:
            if kind == Kind.REPORT and len(data) == 8:
                self._sense(now, frames.Measurements.unpack(data))
            elif kind == Kind.CONFIGURED:
                self._switch.acknowledged()
        elif kind == Kind.REPORT and len(data) == 8:
            self._axes[board].take(now, frames.Report.unpack(data))
        elif kind == Kind.CONFIGURED:
            self._axes[board].configured = True
        elif kind == Kind.CONTROL and data[1:] == bytes(2):
            self._switch.stopped(now, board)

    def _sense(self, now: float, read: frames.Measurements) -> None:
        resting, idle = self._rover.resting_speed, not any(axis.duty for axis in self._axes)
        if not idle or any(abs(axis.speed) > resting for axis in self._axes):
            self._moved_at = now
        self._sensors.take(read, idle=idle, still=now - self._moved_at > STILL)
        self._sensed_at = now
        self._pressed |= read.button
        self._lit_at = (self._lit_at or now) if self._lamp else None

    def _controls(self, dt: float) -> list[Frame]:
        voltage, wanted = self._sensors.voltage, self._wanted
        duties = []
        for axis in self._axes:
            if wanted is None or axis.board in self._off:
                duties.append(axis.rest())
            else:
                rolling = bool(speed := wanted[axis.board]) and not any(wanted[WHEELS:])
                duties.append(axis.duty_for(speed, voltage, dt, yielding=rolling))
        share = self._power.ration(duties)
        for axis, duty in zip(self._axes, duties, strict=True):
            axis.apply(duty, voltage, share)
        bits = self._rover.can.control_bits
        return [frames.control(axis.board, axis.duty, bits) for axis in self._axes]

    def _convict(self, verdicts: dict[int, Verdict]) -> None:
        """A wheel goes on by its calibration alone. A joint stays where it is."""
        self._verdicts |= verdicts
        for board, verdict in verdicts.items():
            self._axes[board].trusted = verdict != "loose"
            if board >= WHEELS:
                self._joints[board - WHEELS].state = "locked"

    def _faults(self, silent: list[int]) -> list[Fault]:
        faults = [Fault(BOARDS[board], "silent", mitigation=STOP) for board in silent]
        if self._switch.failed:
            faults.append(Fault(BOARDS[SENSOR_BOARD], "watchdog_off", mitigation=STOP))
        for board, verdict in self._verdicts.items():
            if verdict == "seized":
                unit = UNITS[board]
                faults.append(Fault(f"{unit}.motor", verdict, (f"{unit}.gearbox",), STOP, True))
            elif board < WHEELS:
                faults.append(Fault(ENCODERS[board], verdict, mitigation="open_loop", latched=True))
        for joint in self._joints:
            if joint.state == "locked":
                mode = self._verdicts.get(joint.board, "unreferenced")
                faults.append(Fault(ENCODERS[joint.board], mode, mitigation="lock_joint"))
        return faults

    def _problem(self, silent: list[int]) -> str:
        if grave := [fault for fault in self.faults if fault.mitigation == STOP]:
            if grave[0].mode == "watchdog_off":
                return "the sensor board's dead man's switch does not stop the motors in time"
            return f"{grave[0].component} is {grave[0].mode}"
        if silent or not all(axis.configured for axis in self._axes):
            return "waiting for the boards"
        if not self._switch.armed or self._now - self._sensed_at > STALE:
            return "testing the dead man's switch"
        if not self._sensors.settled:
            return "finding the gyro's null rate"
        if self._sensors.rest_voltage < LOW_SUPPLY:
            return f"the battery is below {LOW_SUPPLY:g} V"
        return ""

    def _readings(self, now: float) -> Wheels:
        """Currents are estimated from the loads, and the levers' angle is that for flat ground."""
        axes, sensors, chassis = self._axes, self._sensors, self._chassis
        front, rear = self._joints
        duties, loads = [axis.duty for axis in axes], [axis.load for axis in axes]
        amperes = -1 / (DEFECT_PER_TORQUE * self._rover.wheel_motor.torque_per_amp)
        arms = [j.joint - way * chassis.upright for j, way in zip(self._joints, OPENING)]  # noqa: B905
        raised = (chassis.elevation(front.bend) + chassis.elevation(rear.bend)) / 2
        limit, zeros = self._power.limit(duties), [0.0] * WHEELS
        joints = (front.reading(), rear.reading())
        return Wheels(
            motor_encoder=[axis.speed for axis in axes[:WHEELS]],
            hall=[],
            wheel_encoder=[],
            current=[amperes * load for load in loads[:WHEELS]],
            clutch_closed=[True] * WHEELS,
            steering_motor_encoder=zeros,
            steering_wheel_encoder=zeros,
            suspension=[*sensors.twists, *arms, chassis.elevation(chassis.upright) - raised],
            suspension_rate=[0.0, 0.0, front.speed * front.pushing, rear.speed * rear.pushing, 0.0],
            age=now - min(self._sensed_at, *(axis.heard_at for axis in axes)),
            drives=Drives(joints, duties, loads, limit, sensors.voltage, sensors.rest_voltage),
        )

    def _remember(self, now: float) -> None:
        """A count can be followed across one reversal, so each is saved."""
        front, rear = self._joints
        news = (
            [(j.state, j.report and j.report.backwards) for j in self._joints],
            (len(self._verdicts), self._lit_at, self._pressed),
            (self._switch.verified, self._sensors.settled),
        )
        moving = self._remembering.due(now) and now - self._moved_at < 2 * REMEMBERING
        if news != self._remembered or moving:
            self._remembered = news
            null = self._sensors.null if self._sensors.settled else None
            verdicts = tuple(self._verdicts.items())
            kept = Kept((front.memory(), rear.memory()), verdicts, null, *news[1][1:])
            self.memory = Memory(self._switch.verified, protocol=msgspec.to_builtins(kept))
