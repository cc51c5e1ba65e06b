"""The simulated world. It knows CAN frames and physics, and nothing of the controller."""

import math
import zlib
from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Any, Final

import mujoco
import numpy as np

from grouser.bus.clock import EPSILON, Every
from grouser.bus.codec import Outbox, Send
from grouser.bus.messages import Truth
from grouser.bus.topics import period
from grouser.common.vectors import EARTH_GRAVITY, Point
from grouser.hardware.sim import servos
from grouser.hardware.sim.beacons import BeaconRanger
from grouser.hardware.sim.claw import SimulatedClaw, rings_of
from grouser.hardware.sim.contacts import Contacts
from grouser.hardware.sim.depth import DepthSensor, VisibleScene
from grouser.hardware.sim.electronics import Devices
from grouser.hardware.sim.model import TIMESTEP, build_model, local_origin
from grouser.hardware.sim.sensors import HISTORY
from grouser.hardware.sim.soft_soil import PULL, SINKAGE, SLIP, TORQUE, SoftSoil
from grouser.hardware.sim.tracker import PoseTracker
from grouser.hardware.world import Ground, Placed, World

SETTLING: Final = 2.0
"""Before the run, rovers are set down with their brakes on, for this long at Earth's gravity."""

STEPS_PER_SECOND: Final = round(1 / TIMESTEP)

OVERTURNED: Final = math.cos(math.radians(75))


class SimulatedRover:
    """One rover's electronics and tracker, and the truth about it."""

    def __init__(self, placed: Placed, simulator: "Simulator", seed: int, send: Send) -> None:
        name, rover, model = placed.name, placed.rover, simulator.model
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        sensing, tracking, seeing = rng.spawn(3)
        self.electronics: Devices = resolve_name(rover.can.speaks.electronics)(
            name, rover, model, simulator.data, simulator.servos.rows, sensing
        )
        self._tracker = PoseTracker(rover.sensors.tracker, tracking)
        self._ranger = BeaconRanger(rover.sensors.ranger, *simulator.beacons, tracking.spawn(1)[0])
        self.claw = None
        if rover.claw:
            physics, wire = (model, simulator.data, simulator.servos.rows), self.electronics.wire
            rng = tracking.spawn(1)[0]
            self.claw = SimulatedClaw(name, rover.claw, simulator.rings, physics, wire, rng)
        self._outbox = Outbox(name, send)
        self._telling = Every(period(Truth))
        self._data = simulator.data
        self._origin = simulator.origin
        joint = simulator.data.joint(name)
        self._qpos, self._qvel = joint.qpos, joint.qvel
        self._soil = simulator.soil.state[name] if simulator.soil else None
        places = [wheel.place for wheel in rover.wheels]
        self._spins = np.array([model.sensor(f"{name}/wheel/{place}").adr[0] for place in places])
        self._steering: list[int | None] = [None] * len(places)
        for k in rover.steered:
            self._steering[k] = model.joint(f"{name}/steering/{places[k]}").qposadr[0]
        self._contacts = Contacts(placed, simulator.world, model, simulator.data, self._soil)
        viewer = simulator.scene.number(name)
        self._depth = DepthSensor(rover.sensors.depth, simulator.scene, viewer, seeing)

    def step(self, now: float) -> None:
        if self.claw:
            self.claw.step(now)
        if self._tracker.due(now):
            x, y, z, _, _, yaw = self._pose()
            self._tracker.measure(now, x, y, z, yaw)
        while fix := self._tracker.arrived(now):
            if fix := self.electronics.broken.distort_fix(fix):
                self._outbox.publish(fix, now)
        if self._ranger.due(now):
            self._ranger.measure(now, self._pose()[:3])
        while reading := self._ranger.arrived(now):
            self._outbox.publish(reading, now)
        if scan := self._depth.scan(now):
            self._outbox.publish(scan, now)
        if self._telling.due(now):
            self._outbox.publish(self.truth(), now)

    def truth(self) -> Truth:
        electronics = self.electronics
        slip_speed, load = self._contacts.read()
        pose = self._pose()
        truth = Truth(
            *pose,
            speed=math.hypot(*self._qvel[:3].tolist()),
            yaw_rate=float(self._qvel[5]),
            slip_speed=slip_speed,
            load=load,
            sinkage=[0.0] * len(load),
            driven_at=electronics.driven_at,
            motors_armed=sum(motor.armed for motor in electronics.wheel_motors),
            lamp=electronics.lamp_lit_at is not None,
            collisions=self._contacts.collisions,
            overturned=math.cos(pose[3]) * math.cos(pose[4]) < OVERTURNED,
            wheel_speed=self._data.sensordata[self._spins].tolist(),
            steering=[0.0 if at is None else float(self._data.qpos[at]) for at in self._steering],
        )
        if self._soil is not None:
            columns = self._soil[:, [SINKAGE, SLIP, PULL, TORQUE]].T.tolist()
            truth.sinkage, truth.slip, truth.drawbar_pull, truth.torque = columns
        electronics.add_to(truth)
        return truth

    def _pose(self) -> tuple[float, float, float, float, float, float]:
        x, y, z, w, i, j, k = self._qpos.tolist()
        east, north, up = self._origin
        roll = math.atan2(2 * (w * i + j * k), 1 - 2 * (i * i + j * j))
        pitch = math.asin(max(-1.0, min(1.0, 2 * (w * j - k * i))))
        yaw = math.atan2(2 * (w * k + i * j), 1 - 2 * (j * j + k * k))
        return x + east, y + north, z + up, roll, pitch, yaw


class Simulator:
    """`send` takes what the simulator publishes: each rover's fixes and scans, and the truth."""

    def __init__(
        self, world: World, ground: Ground, rovers: Sequence[Placed], seed: int, send: Send
    ) -> None:
        self.model: Any = build_model(world, ground, rovers)
        self.data: Any = mujoco.MjData(self.model)
        self.origin: Point = local_origin(ground, rovers)
        self.servos = servos.Servos(self.model, self.data)
        self.soil = None
        if world.soft_soils:
            self.soil = SoftSoil(world, rovers, self.origin, self.model, self.data)
        self.world = world
        self.scene = VisibleScene(world, rovers, self.model, self.data)
        self.beacons = (world.beacons, ground)
        self.rings = rings_of(rovers, self.model)
        self.rovers = {p.name: SimulatedRover(p, self, seed, send) for p in rovers}
        self._history = np.zeros((HISTORY, self.model.nsensordata))
        self._sensordata = self.data.sensordata
        self._steps = 0
        self._set_down(ground, rovers, world.gravity)

    @property
    def now(self) -> float:
        return self._steps / STEPS_PER_SECOND

    def advance(self, until: float) -> None:
        """Runs the physics up to a time, and then the devices and trackers once.

        Call it at least every 10 ms, which is then how precisely the watchdogs keep time.
        """
        for _ in range(int((until + EPSILON) / TIMESTEP) - self._steps):
            self._step_physics()
            self._steps += 1
            self._history[self._steps % HISTORY] = self._sensordata
        now = self.now
        for rover in self.rovers.values():
            rover.electronics.step(now, self._history, self._steps)
            rover.step(now)

    def skip(self, until: float) -> None:
        """Moves the clock on with the world frozen, after the simulator has been kept waiting."""
        self._steps = max(self._steps, int(until / TIMESTEP))
        self._history[:] = self._sensordata

    def set_fault(
        self, rover: str, component: str, mode: str, *, active: bool, size: float | None = None
    ) -> None:
        electronics = self.rovers[rover].electronics
        if component == "estop_button":
            electronics.button_pressed = active
        elif component != "can":
            electronics.broken.set(component, mode, active=active, size=size)
        elif active:
            electronics.wire.begin_fault(mode)
        else:
            electronics.wire.end_fault(mode)

    def _step_physics(self) -> None:
        self.servos.step()
        if self.soil is None:
            mujoco.mj_step(self.model, self.data)
        else:
            mujoco.mj_step1(self.model, self.data)
            self.soil.step()
            mujoco.mj_step2(self.model, self.data)
        self.servos.sense()

    def _set_down(self, ground: Ground, rovers: Sequence[Placed], gravity: float) -> None:
        model, data = self.model, self.data
        for placed in rovers:  # far above the ground, so that each is lowered among the earlier
            data.joint(placed.name).qpos[:3] = (1e3 * model.body(placed.name).id, 0, 1e5)
        for placed in rovers:
            x, y, yaw = placed.start
            qpos = data.joint(placed.name).qpos
            qpos[:3] = np.array((x, y, ground.height(x, y))) - self.origin
            mujoco.mju_euler2Quat(qpos[3:], (yaw, *_tilt(ground, x, y, yaw)), "zyx")
            mujoco.mj_forward(model, data)
            lift = 0.005
            while data.ncon and data.contact.dist.min() < -EPSILON:
                qpos[2] += lift
                lift *= 1.1
                mujoco.mj_forward(model, data)
        released = self.servos.rows.copy()
        self.servos.rows[:, servos.MODE] = servos.ANGLE
        for _ in range(round(SETTLING * math.sqrt(EARTH_GRAVITY / max(gravity, 0.1)) / TIMESTEP)):
            self._step_physics()
        self.servos.rows[:] = released
        self._history[:] = self._sensordata


def _tilt(ground: Ground, x: float, y: float, yaw: float) -> tuple[float, float]:
    """The pitch and roll of the ground under a rover."""
    reach = 0.4

    def rise(direction: float) -> float:
        dx, dy = reach * math.cos(direction), reach * math.sin(direction)
        change = ground.height(x + dx, y + dy) - ground.height(x - dx, y - dy)
        return math.atan(change / (2 * reach)) if math.isfinite(change) else 0.0

    return -rise(yaw), rise(yaw + math.pi / 2)
