"""The `drive` actor: reads the motors, sends their setpoints, and brakes without a permit."""

from typing import Any, Final

from msgspec.structs import replace

from grouser.actors import deadlines
from grouser.actors.base import Actor, Briefing, Context
from grouser.actors.drive.setpoints import probed, speeds_of
from grouser.bus import messages as m
from grouser.bus.clock import LONG_AGO, Repeat
from grouser.bus.topics import period
from grouser.hardware.canbus.feedback import STALE
from grouser.hardware.canbus.frame import Frame
from grouser.hardware.motors.interface import Memory, motors_class
from grouser.hardware.spec.rover import Rover
from grouser.hardware.spec.transports import CAN

SETPOINT_PERIOD: Final = 0.03
"""Setpoints go out as each wheel command arrives; when none has for this long, with the tick."""

PAYLOAD_IDS: Final = range(0x660, 0x670)
"""The only identifiers that another actor may have sent, so that none can work a motor."""


class Drive(Actor):
    """Follows the wheel command while it and the permit are fresh. Otherwise brakes, and holds."""

    inputs = (m.WheelCommand, m.Permit)
    optional_inputs = (m.Command, m.Mitigation, m.Payload, m.Latched)
    outputs = (m.Wheels, m.Imu, m.DriveState, m.DriveFaults, m.CanTraffic)
    needs = ("port",)

    @classmethod
    def declared_for(cls, rover: Rover, name: str) -> dict[str, Any]:
        offered = {m.Imu: rover.can.gives("imu"), m.CanTraffic: rover.transport is CAN}
        return {"outputs": tuple(kind for kind in cls.outputs if offered.get(kind, True))}

    @classmethod
    def preload(cls, briefing: Briefing) -> None:
        """Imports the protocol's modules, which a restart has no time for."""
        motors_class(briefing.rover)(briefing.rover, Memory())

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.port, self.transport = context.port, self.briefing.rover.transport
        self.memory = self.checkpoint.load(Memory) or Memory()
        rover = self.briefing.rover
        self.motors = motors_class(rover)(rover, self.memory)
        self.resting_speed = rover.resting_speed
        self.mitigation = m.Mitigation(list(self.memory.plan), t=LONG_AGO)
        self.setpoints: tuple[list[float], list[float]] = ([], [])
        self.permit = m.Permit(until=LONG_AGO)
        self.command: m.WheelCommand | None = None
        self.lamp: bool | None = None
        self.stopping = self.tilted = False
        self.payload: m.Payload | None = None
        self.clears: int | None = None
        self.sent: list[Any] = []
        self.setpoints_at = self.read_at = LONG_AGO
        self.following = False
        self.state_news = Repeat(period(m.DriveState))
        self.fault_news = Repeat(period(m.DriveFaults))

    @property
    def tick_rate(self) -> float:
        return self.motors.rate_hz

    def on_permit(self, permit: m.Permit) -> None:
        self.permit = permit
        self.relay([])
        if self.following and self.why_braking():
            self.send_setpoints()

    def on_wheel_command(self, command: m.WheelCommand) -> None:
        self.command = command
        self.send_setpoints()

    def on_command(self, command: m.Command) -> None:
        self.tilted = command.tilted
        if command.lamp is not None:
            self.lamp = command.lamp

    def on_mitigation(self, mitigation: m.Mitigation) -> None:
        if len(mitigation.wheels) == len(self.briefing.rover.wheels):
            changed, self.mitigation = mitigation.wheels != self.mitigation.wheels, mitigation
            if changed and self.motors.wheels:
                self.send_setpoints()
                self.send(self.motors.housekeeping(self.now, self.lamp))

    def on_latched(self, latched: m.Latched) -> None:
        if self.clears not in (None, latched.clears):
            self.motors.clear()
        self.clears = latched.clears

    def on_payload(self, payload: m.Payload) -> None:
        self.payload = payload if self.transport is CAN else None
        self.relay(payload.frames)

    def relay(self, frames: list[Frame]) -> None:
        """Once the permit ends or the payload's actor goes quiet, sends its `halt` instead."""
        if (payload := self.payload) is None:
            return
        if self.why_forbidden() or self.now > payload.t + deadlines.COMMAND:
            frames, self.payload = payload.halt, None
        self.send([f for f in frames if f[0] in PAYLOAD_IDS and len(f[1]) <= 8])

    def tick(self, now: float) -> None:
        received = self.port.poll(now)
        self.motors.read(now, received)
        self.read_at = now
        self.relay([])
        if self.motors.memory != self.memory:
            self.memory = self.motors.memory
            self.checkpoint.save(self.memory)
        if now - self.setpoints_at > SETPOINT_PERIOD or (self.following and self.why_braking()):
            self.send_setpoints()
        if self.stopping and (self.at_rest or self.motors.wheels is None):
            self.lamp, self.finished = False, True  # the firmware's watchdog then idles the motors
        latched = self.permit.estop and now - self.permit.t < deadlines.PERMIT
        self.send(self.motors.housekeeping(now, self.lamp, acknowledge=latched))
        self.report(now, received)

    def stop(self) -> None:
        self.stopping = True
        self.send_setpoints()

    @property
    def at_rest(self) -> bool:
        wheels = self.motors.wheels
        if wheels is None:
            return False
        return max(map(abs, speeds_of(wheels, self.mitigation)), default=0) < self.resting_speed

    @property
    def button(self) -> bool:
        return self.motors.panel()[0]

    @property
    def problem(self) -> str:
        return self.transport.problem(self.port.fault) or self.motors.problem

    def why_forbidden(self) -> str:
        if self.button or self.permit.estop:
            return "emergency stop"
        if self.stopping:
            return "shutting down"
        expired = self.now > min(self.permit.until, self.permit.t + deadlines.PERMIT)
        return "no permit" if expired else ""

    def why_braking(self) -> str:
        now, command = self.now, self.command
        if forbidden := self.why_forbidden():
            return forbidden
        if command is None or now > min(command.until, command.t + deadlines.COMMAND):
            return "no fresh wheel command"
        return "no fresh feedback" if now - self.read_at > STALE else self.problem

    def send_setpoints(self) -> None:
        self.setpoints_at = self.now
        self.following = not self.why_braking()
        mitigation = self.mitigation
        probing = self.following and self.now - mitigation.t < deadlines.COMMAND
        if plan := mitigation.wheels if probing else mitigation.lasting or mitigation.wheels:
            self.motors.follow(plan)
        if self.following and self.command:
            probes = [p for p in mitigation.probes if not (self.tilted and p.speed_factor < 0)]
            self.setpoints = probed(self.command, probes if probing else ())
            self.send(self.motors.drive(*self.setpoints, self.command.joints))
        else:
            self.setpoints = ([], [])
            self.send(self.motors.brake())

    def send(self, packets: list[Any]) -> None:
        if packets:
            count, now = self.port.send(self.now, packets), (self.now,)
            self.sent += [now + packet for packet in packets[:count]]

    def report(self, now: float, received: list[Any]) -> None:
        self.publish(self.transport.traffic(received, self.sent, self.port.fault))
        self.sent = []
        if imu := self.motors.imu(now):
            self.publish(imu)
        if wheels := self.motors.wheels:
            wheels.speed_setpoint, wheels.steering_setpoint = self.setpoints
            self.publish(wheels)
        state = (self.problem, self.why_braking(), self.at_rest, self.button)
        if self.state_news.due(now, state):
            self.publish(m.DriveState(*state, lamp_on_for=self.motors.panel()[1]))
        faults = [m.Fault(self.transport.name, self.port.fault)] if self.port.fault else []
        faults += self.motors.faults
        if self.problem:
            faults = [f if f.latched else replace(f, mitigation="brake") for f in faults]
        if self.fault_news.due(now, faults):
            self.publish(m.DriveFaults(faults, clears=self.clears))
