"""An emulator of one VESC, as firmware 6 behaves with status frames 1 and 4 turned on."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Final

from grouser.common.jit import Floats
from grouser.hardware.canbus.frame import Frame
from grouser.hardware.motors.vesc import frames as vesc
from grouser.hardware.motors.vesc.frames import Packet
from grouser.hardware.sim import servos
from grouser.hardware.sim.firmware import Firmware, Handler
from grouser.hardware.spec.axes import Axis
from grouser.hardware.spec.rover import Rover

STALL_DUTY: Final = 0.1
"""The duty that is assumed to push the current limit through a motor that stands still."""

APPCONF_BYTES: Final = 400
"""About as long as the real settings, of which only the beginning is filled in."""


class Vesc(Firmware):
    """Only setpoints reset its timeout. It then brakes with `brake_current`, or coasts, until the
    next. With a `fault`, or `killed` by its switch, it coasts. A speed below `least_erpm` shorts a
    running motor, and leaves a released one so. With `app_running`, an input app keeps resetting
    the timeout. Its speed ramp is off."""

    def __init__(self, axis: Axis, rover: Rover, servo: Floats) -> None:
        super().__init__(axis, rover, servo)
        self.brake_current = rover.can.brake_current
        self.fault, self.least_erpm = 0, 0.0
        self.app_running = self.killed = False
        self.sends_status = True
        self._speed_step = axis.direction * vesc.speed_step(rover)
        self._free_speed = float(servo[servos.FREE_SPEED])
        self._timed_out = self._braking = False
        self._status_id = self._id(Packet.STATUS_4 if axis.steers else Packet.STATUS_1)

    @property
    def armed(self) -> bool:
        return super().armed and not self._timed_out

    def handlers(self) -> dict[int, Handler]:
        setpoints = (Packet.SET_RPM, Packet.SET_POS, Packet.SET_CURRENT, Packet.SET_CURRENT_BRAKE)
        return {
            **{self._id(packet): partial(self._set, packet) for packet in setpoints},
            self._id(Packet.PING): self._pong,
            self._id(Packet.PROCESS_SHORT_BUFFER): self._answer,
        }

    def time_out(self) -> None:
        if not self.app_running:
            self._timed_out = True
            self._brake(self.brake_current)

    def report(self, angle: float, speed: float, current: float) -> Sequence[Frame]:
        if self.fault or self.killed:
            self._run(servos.OFF)
        elif self._braking:
            self._servo[servos.INTEGRAL] = 0.0  # a brake resists motion, and holds nothing
        if not self.sends_status:
            return ()
        axis = self._axis
        if axis.steers:
            counts = int(angle % math.tau / vesc.POSITION_STEP)
            return ((self._status_id, vesc.STATUS_4.pack(counts)),)
        duty = speed / self._free_speed + STALL_DUTY * current / axis.motor.current_limit
        driving = (-current if duty < 0 else current) / vesc.CURRENT_STEP
        duty = axis.direction * max(-1.0, min(1.0, duty)) / vesc.DUTY_STEP
        amperes = round(max(-0x7FFF, min(0x7FFF, driving)))
        status = vesc.STATUS_1.pack(round(speed / self._speed_step), amperes, int(duty))
        return ((self._status_id, status),)

    def _id(self, packet: Packet) -> int:
        return vesc.frame_id(self.node, packet)

    def _set(self, packet: Packet, now: float, data: bytes) -> None:
        (counts,), axis = vesc.SETPOINT.unpack(data), self._axis
        self.fed_at, self._timed_out = now, False
        if self._braking:
            self._limit(axis.motor.current_limit, braking=False)
        if self.fault or self.killed:
            self._run(servos.OFF)
        elif packet == Packet.SET_POS:
            self._run(servos.ANGLE, math.remainder(counts * vesc.SET_POS_STEP, math.tau))
        elif packet == Packet.SET_CURRENT:
            amperes = axis.direction * counts * vesc.SET_CURRENT_STEP
            self._run(servos.TORQUE, amperes * axis.motor.torque_per_amp)
        elif packet == Packet.SET_CURRENT_BRAKE:
            self._brake(abs(counts) * vesc.SET_CURRENT_STEP)
        elif abs(counts) < self.least_erpm:
            self._brake(axis.motor.current_limit if self._loop != servos.OFF else 0.0)
        else:
            self._run(servos.SPEED, counts * self._speed_step)

    def _brake(self, amperes: float) -> None:
        self._run(servos.SPEED if amperes else servos.OFF)
        if amperes:
            self._limit(min(amperes, self._axis.motor.current_limit), braking=True)

    def _limit(self, amperes: float, *, braking: bool) -> None:
        self._servo[servos.TORQUE_LIMIT] = amperes * self._axis.motor.torque_per_amp
        self._braking = braking

    def _pong(self, now: float, data: bytes) -> list[Frame]:
        return [(vesc.frame_id(data[0], Packet.PONG), bytes([self.node, 0]))] if data else []

    def _answer(self, now: float, data: bytes) -> list[Frame]:
        request = data[2:]
        if request == vesc.GET_HEALTH:
            status = vesc.TIMED_OUT * self._timed_out | vesc.KILL_SWITCH * self.killed
            answer = bytes([self.fault, status])
        elif request == vesc.GET_APPCONF:
            settings = (self.node, round(1000 * (self.watchdog or 0)), self.brake_current)
            answer = vesc.APPCONF.pack(*settings).ljust(APPCONF_BYTES, b"\0")
        else:
            return []
        return vesc.buffer_frames(data[0], self.node, vesc.FORWARD, request + answer)
