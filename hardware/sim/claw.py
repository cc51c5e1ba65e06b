"""The simulated claw: its board, arm, jaws, tripwire and winch, and its hold on a ring."""

import math
from collections.abc import Sequence
from typing import Any, Final, NamedTuple

import numpy as np

from grouser.bus.clock import LONG_AGO, Every
from grouser.common.jit import Floats, Matrix
from grouser.hardware.canbus import claw as board
from grouser.hardware.canbus.claw import Arm, Jaws, Winch
from grouser.hardware.sim import servos
from grouser.hardware.sim.claw_model import ARMATURE, STOWED
from grouser.hardware.sim.wire import Wire
from grouser.hardware.spec.towing import Claw
from grouser.hardware.world import Placed

BAR: Final = 0.015
"""The thickness of a ring. With a narrower gap between the tips, it passes neither in nor out."""

BURN_OUT: Final = 3.0
"""Stalled for this many seconds on end, the jaws' motor never runs again."""

JOLT: Final = 0.05
"""The tripwire's deflection for each m/s2 along the arm: its slider has mass."""


class Ring(NamedTuple):
    rover: str
    body: int
    at: Floats
    height: float


def rings_of(rovers: Sequence[Placed], model: Any) -> list[Ring]:
    return [
        Ring(name, model.body(name).id, np.array(at), rover.hitch.ring_height)
        for name, rover, _ in rovers
        for at in rover.hitch.rings
    ]


class SimulatedClaw:
    """`opening` runs from 0 for shut to 1 for open, and `held` is the ring that is latched."""

    def __init__(
        self,
        name: str,
        spec: Claw,
        rings: Sequence[Ring],
        physics: tuple[Any, Any, Matrix],
        wire: Wire,
        rng: np.random.Generator,
    ) -> None:
        model, data, rows = physics
        self._spec, self._model, self._data, self._wire, self._rng = spec, model, data, wire, rng
        self._rings = [ring for ring in rings if ring.rover != name]
        self._ring_bodies = np.array([ring.body for ring in self._rings], dtype=int)
        self._ring_places = np.reshape([ring.at for ring in self._rings], (-1, 3))
        part = f"{name}/claw"
        self._head, self._latch = model.body(part).id, model.equality(part).id
        self._servos = [rows[model.actuator(f"{part}/{joint}").id] for joint in ("pan", "tilt")]
        self._angles = [data.joint(f"{part}/{joint}").qpos for joint in ("pan", "tilt")]
        for row in self._servos:
            row[servos.MODE] = servos.ANGLE
            row[servos.GAIN] = servos.BANDWIDTH * (ARMATURE + spec.mass * spec.length**2)
            row[servos.SPEED_LIMIT] = math.radians(spec.rate)
            row[servos.TORQUE_LIMIT] = spec.torque
        self._cable = self._tension = self._stops = np.zeros(2)
        if spec.cable:
            self._cable = data.joint(f"{part}/cable").qpos
            self._tension = data.sensor(f"{part}/tension").data
            self._stops = model.joint(f"{part}/cable").range
        self._felt = data.sensor(f"{name}/accelerometer").data
        self._sampling = Every(board.PERIOD)
        self._now, self._commanded_at = 0.0, LONG_AGO
        self._jaws, self._winch = int(Jaws.OFF), int(Winch.LOCKED)
        self._stalled_for = self._pressed = 0.0
        self._inside: Ring | None = None
        self.opening = 1.0
        self.held: Ring | None = None
        self.burnt_out = False
        wire.payloads[board.COMMAND_ID] = self._receive

    def step(self, now: float) -> None:
        self._now = now
        if not self._sampling.due(now):
            return
        if now - self._commanded_at > board.WATCHDOG:
            self._jaws, self._winch = Jaws.OFF, Winch.LOCKED
        pan, tilt = float(self._angles[0][0]), STOWED - float(self._angles[1][0])
        pressed = self._feel() if tilt < STOWED - 0.1 or self.held else 0.0
        self._work_jaws()
        self._work_winch()
        pressed = max(pressed - JOLT * self._felt[0] * math.cos(tilt), 0.0)
        noise = self._rng.normal(0, self._spec.noise, 2).tolist()
        angles = _counts(pan, board.ANGLE_STEP), _counts(tilt, board.ANGLE_STEP)
        cable = _counts(self._cable[0], board.CABLE_STEP)
        arm = board.ARM.pack(*angles, cable, _counts(self._tension[0], board.TENSION_STEP))
        shares = self.opening + noise[0], min(pressed, 1.0) + noise[1]
        jaws = board.JAWS.pack(*(_counts(share, board.SHARE_STEP) for share in shares))
        self._wire.from_devices([(board.ARM_ID, arm), (board.JAWS_ID, jaws)])

    def _receive(self, data: bytes) -> None:
        if len(data) != board.COMMAND.size:
            return
        pan, tilt, arm, self._jaws, self._winch = board.COMMAND.unpack(data)
        self._commanded_at = self._now
        panning, tilting = self._servos
        panning[servos.TARGET] = pan * board.ANGLE_STEP
        tilting[servos.TARGET] = STOWED - tilt * board.ANGLE_STEP
        mode = servos.OFF if arm == Arm.LIMP else servos.ANGLE
        panning[servos.MODE] = tilting[servos.MODE] = mode

    def _feel(self) -> float:
        """Finds the ring that is between the jaws, and gives how far it presses the tripwire."""
        if self.held is None:
            data, (depth, width) = self._data, self._spec.jaws
            turned = data.xmat[self._ring_bodies].reshape(-1, 3, 3) @ self._ring_places[..., None]
            offsets = data.xpos[self._ring_bodies] + turned[..., 0] - data.xpos[self._head]
            seen = offsets @ data.xmat[self._head].reshape(3, 3)
            was, self._inside = self._inside, None
            gap = self.opening * width
            for ring, (down, left, ahead) in zip(self._rings, seen.tolist(), strict=True):
                within = abs(ahead) < depth / 2 and abs(down) < ring.height / 2
                # Once between the jaws, it is swept towards their middle as they close.
                if within and abs(left) < (width if ring is was else gap - BAR) / 2:
                    self._inside, self._pressed = ring, 0.5 - ahead / depth
        return self._pressed if self._inside else 0.0

    def _work_jaws(self) -> None:
        before = self.opening
        if self._jaws in (Jaws.CLOSE, Jaws.OPEN) and not self.burnt_out:
            change = board.PERIOD / self._spec.closing_time
            self.opening += change if self._jaws == Jaws.OPEN else -change
            self.opening = min(max(self.opening, 0.0), 1.0)
            self._stalled_for = self._stalled_for + board.PERIOD if self.opening == before else 0.0
            self.burnt_out = self._stalled_for > BURN_OUT
        else:
            self._stalled_for = 0.0
        if self.opening * self._spec.jaws[1] > BAR:
            self.held = None
            self._data.eq_active[self._latch] = False
        elif self._inside and not self.held:
            self._take(self._inside)

    def _take(self, ring: Ring) -> None:
        """Both anchors are where the ring is now. Any others would close with a jerk of many kN."""
        model, data = self._model, self._data
        place = data.xpos[ring.body] + data.xmat[ring.body].reshape(3, 3) @ ring.at
        in_jaws = (place - data.xpos[self._head]) @ data.xmat[self._head].reshape(3, 3)
        model.eq_obj2id[self._latch] = ring.body
        model.eq_data[self._latch, :6] = (*in_jaws, *ring.at)
        data.eq_active[self._latch] = True
        self.held = ring

    def _work_winch(self) -> None:
        spec, out = self._spec, float(self._stops[1])
        if self._winch == Winch.FREE:
            out = max(out, float(self._cable[0]) + 0.05)
        elif self._winch == Winch.HAUL:
            strength = max(1 - float(self._tension[0]) / spec.winch_pull, 0.0)
            out -= spec.winch_speed * strength * board.PERIOD
        self._stops[1] = max(min(out, spec.cable), 1e-4)


def _counts(value: float, step: float) -> int:
    return round(min(max(value / step, -0x7FFF), 0x7FFF))
