"""A made-up motor board and IMU that speak lines of text, on a transport that is not CAN."""

from dataclasses import replace

from grouser.actors.base import Actor
from grouser.bus.messages import Imu, Wheels
from grouser.hardware.sim import servos
from grouser.hardware.sim.electronics import Electronics
from grouser.hardware.sim.firmware import Firmware
from grouser.hardware.spec.protocols import PROTOCOLS, SENSOR_PROTOCOLS, SensorProtocol
from grouser.hardware.spec.transports import Transport

SERIAL = Transport(
    name="serial",
    title="serial",
    live=f"{__name__}:open_real",
    lockstep=f"{__name__}:open_simulated",
    address=lambda rover: (port := rover.can.options.get("tty")) and ("tty", port),
)
IMU = 'sensors.devices.imu = { protocol = "lines", port = "imu0" }'


def plug_in(setitem):
    """A rover's file can name only the protocols that there are, so the board takes VESC's."""
    ours = {"motors": f"{__name__}:LineMotors", "electronics": f"{__name__}:Board"}
    row = replace(PROTOCOLS["vesc"], transport=SERIAL, firmware=f"{__name__}:Motor", **ours)
    setitem(PROTOCOLS, "vesc", replace(row, controllers=""))
    setitem(SENSOR_PROTOCOLS, "lines", SensorProtocol(f"{__name__}:LineImu", SERIAL, ("imu",)))


def line(values):
    return " ".join(f"{value:.4f}" for value in values).encode() + b"\n"


class Lines:
    def __init__(self):
        self.rest = b""

    def take(self, data):
        *whole, self.rest = (self.rest + data).split(b"\n")
        return [[float(word) for word in each.split()] for each in whole]


class LineImu(Lines):
    rate_hz = 100

    def __init__(self, device):
        super().__init__()

    def read(self, now, data):
        return [Imu(tuple(values[:3]), tuple(values[3:])) for values in self.take(data)]


class LineMotors(Lines):
    rate_hz = 50

    def __init__(self, rover, memory):
        super().__init__()
        self.memory, self.faults, self.wheels, self.problem = memory, [], None, "silent"
        self.count, self.lit_at, self.now, self.heard_at = len(rover.wheels), None, 0.0, -1.0

    def read(self, now, packets):
        self.now, count, zeros = now, self.count, [0.0] * self.count
        for values in self.take(b"".join(data for _, data in packets)):
            self.values, self.heard_at = values, now
        self.wheels, self.problem = None, "silent"
        if now - self.heard_at < 0.2:
            speeds, currents = self.values[:count], self.values[count:]
            self.wheels = Wheels(speeds, [], [], currents, [True] * count, zeros, zeros, [], [])
            self.problem = ""

    def drive(self, speeds, angles, joints=()):
        return [(line(speeds),)]

    def brake(self):
        return self.drive([0.0] * self.count, ())

    def housekeeping(self, now, lamp, *, acknowledge=False):
        if lamp is not None:
            self.lit_at = (self.lit_at or now) if lamp else None
        return []

    def panel(self):
        return False, 0.0 if self.lit_at is None else self.now - self.lit_at

    def imu(self, now):
        return None

    def follow(self, plan):
        pass

    def clear(self):
        pass

    def traffic(self):
        return []


class Motor(Firmware):
    def handlers(self):
        return {}

    def time_out(self):
        self._run(servos.OFF)

    def report(self, angle, speed, current):
        return ()


class Board(Electronics):
    """The simulated far end of both ports."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.waiting, self.unplugged = {"motors": b"", "imu": b""}, set()

    def _sample(self, now, read):
        self.waiting["motors"] += line(read["motor_encoder"] + read["current"])
        self.waiting["imu"] += line(read["gyro"] + read["accelerometer"])
        return []

    def command(self, now, speeds):
        for motor, speed in zip(self.wheel_motors, speeds, strict=True):
            motor.fed_at = now
            motor._run(servos.SPEED, speed)


class Desk:
    """Stands for real devices: wheels that turn as they are told, and an IMU at rest."""

    def __init__(self):
        self.speeds, self.unplugged = [0.0] * 4, set()

    @property
    def waiting(self):
        return {"motors": line([*self.speeds, 1, 1, 1, 1]), "imu": line([0, 0, 0, 0, 0, 9.81])}

    def command(self, now, speeds):
        self.speeds = speeds


class LinePort(Lines):
    """It breaks what it gives in the middle of a line."""

    def __init__(self, far_end, device):
        super().__init__()
        self.far_end, self.name, self.fault = far_end, "imu" if device else "motors", ""
        far_end.waiting[self.name] = b""

    def poll(self, now):
        waiting = self.far_end.waiting
        data, waiting[self.name] = waiting[self.name], b""
        self.fault = "unplugged" * (self.name in self.far_end.unplugged)
        return [(now, data[:9]), (now, data[9:])] if data and not self.fault else []

    def send(self, now, packets):
        if self.fault:
            return 0
        for speeds in self.take(b"".join(data for (data,) in packets)):
            self.far_end.command(now, speeds)
        return len(packets)

    def close(self):
        pass


def open_simulated(rover, device):
    return LinePort(rover.electronics, device)


def open_real(rover, device, name, simulator):
    assert simulator is None
    return LinePort(Desk(), device)


class Nothing(Actor):
    """A mission that names it has each of its processes import this module."""
