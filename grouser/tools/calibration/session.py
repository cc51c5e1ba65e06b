"""Calibration's CAN loop: sets duties and takes readings, under the dead man's switch."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Final, NamedTuple

import numpy as np

from grouser.common.jit import Floats, Matrix
from grouser.hardware.canbus.feedback import STALE
from grouser.hardware.motors.marsokhod import frames
from grouser.hardware.motors.marsokhod.axes import RISE
from grouser.hardware.motors.marsokhod.frames import MOTORS, RATE, SENSOR_BOARD, Kind, Report
from grouser.hardware.motors.marsokhod.switch import DeadMansSwitch
from grouser.hardware.spec.articulated import BOARDS
from grouser.tools.calibration.bench import Bench, Setup

LISTENING: Final = 0.3
ROLL_CALL: Final = 3.0
"""Seconds, for the adapter to open, every board to answer, and the switch to be tested."""

AT_REST: Final = (0.0,) * MOTORS


class CalibrationError(Exception):
    """The calibration cannot go on. The text says why, and what to do."""


class Samples(NamedTuple):
    """A row for each cycle. `duty` is what was sent with the request that the rest answer."""

    duty: Matrix
    angle: Matrix
    speed: Matrix
    accelerometer: Matrix
    voltage: Floats


class Session:
    def __init__(self, bench: Bench, control_bits: tuple[int, int]) -> None:
        self._bench, self._bits = bench, control_bits
        self._switch = DeadMansSwitch()
        self._reports: list[Report | None] = [None] * MOTORS
        self._sensed = frames.Measurements(0, 0, 0, 0, 0, 0)
        self._heard_at: dict[int, float] = {}
        self._configured: set[int] = set()
        self.duty, self.angle = np.zeros(MOTORS), np.zeros(MOTORS)

    def open(self) -> None:
        """Nothing moves. Raises `CalibrationError` unless the bus is ours and the boards work."""
        for _ in range(round(LISTENING * RATE)):
            for _, identifier, _ in self._bench.exchange([]):
                if frames.split(identifier) == (SENSOR_BOARD, Kind.CONTROL):
                    raise CalibrationError("another program is driving this rover; stop it first")
        self._call_the_roll()

    def arrange(self, setup: Setup) -> None:
        """The boards are left alone while a person is at work, so they are then found afresh."""
        self.hold(AT_REST, 0.2)
        self._bench.arrange(setup)
        self._reports = [None] * MOTORS
        self._call_the_roll()

    def hold(self, duties: Sequence[float], seconds: float) -> Samples:
        """Ramps to these duties, and then records."""
        while (gap := np.subtract(duties, self.duty)).any():
            self.play([np.where(abs(gap) < RISE, duties, self.duty + RISE * np.sign(gap))])
        return self.play([duties] * round(seconds * RATE))

    def play(self, duties: Sequence[Sequence[float] | Floats]) -> Samples:
        rows = []
        for duty in duties:
            self.duty = np.array(duty)
            self._cycle()
            if silent := self._silent():
                raise CalibrationError(f"{silent} has fallen silent; check its connectors")
            if self._sensed.button:
                raise CalibrationError("the emergency stop's button is pressed")
            sent = np.round(self.duty * frames.PWM_TOP) / frames.PWM_TOP
            speeds = [report.speed() if report else 0.0 for report in self._reports]
            voltage = frames.SUPPLY.value(self._sensed.supply)
            rows.append((sent, self.angle.copy(), speeds, self._sensed[1:4], voltage))
        return Samples(*map(np.array, zip(*rows, strict=True)))

    def close(self) -> None:
        """Stops the motors at once. If that does not reach them, the dead man's switch will."""
        with suppress(KeyboardInterrupt):
            if self.duty.any():
                self._bench.exchange([frames.control(k, 0.0, self._bits) for k in range(MOTORS)])
        self._bench.close()

    def _call_the_roll(self) -> None:
        self._heard_at.clear()
        self._configured.clear()
        self._switch.forget()
        for _ in range(round(ROLL_CALL * RATE)):
            self._cycle()
            if self._switch.armed and len(self._configured) == MOTORS and not self._silent():
                return
        if self._switch.failed:
            switch = "the sensor board's dead man's switch"
            raise CalibrationError(f"{switch} does not stop the motors in time")
        missing = (self._silent() or "a board") if self._heard_at else "any board"
        fix = "check the power and the CAN adapter"
        raise CalibrationError(f"there is no answer from {missing}; {fix}")

    def _silent(self) -> str:
        since = self._bench.now - STALE
        silent = (name for k, name in enumerate(BOARDS) if self._heard_at.get(k, since) <= since)
        return next(silent, "")

    def _cycle(self) -> None:
        bench, switch = self._bench, self._switch
        sent = [frames.configure(k) for k in range(MOTORS) if k not in self._configured]
        sent += [frames.control(k, duty, self._bits) for k, duty in enumerate(self.duty.tolist())]
        sent += switch.requests(bench.now, frames.display("CALIBR.", green=False, white=True))
        for now, identifier, data in bench.exchange(sent):
            board, kind = frames.split(identifier) or (0, None)
            if kind == Kind.REPORT and len(data) == 8:
                self._heard_at[board] = now
                self._take(board, data)
            elif kind == Kind.CONFIGURED:
                switch.acknowledged() if board == SENSOR_BOARD else self._configured.add(board)
            elif kind == Kind.CONTROL and data[1:] == bytes(2):
                switch.stopped(now, board)

    def _take(self, board: int, data: bytes) -> None:
        if board == SENSOR_BOARD:
            self._sensed = frames.Measurements.unpack(data)
            return
        last, report = self._reports[board], Report.unpack(data)
        self._reports[board] = report
        self.angle[board] += report.turned_since(last) if last else 0.0
