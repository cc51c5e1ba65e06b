"""A test stand: a rover's CAN bus outside any run, real or simulated and clamped in the air."""

import math
import time
from collections.abc import Sequence
from typing import Final, Protocol

from grouser.actors.base import Briefing
from grouser.bus.messages import CanFrame
from grouser.hardware.canbus.adapter import BackgroundOpener
from grouser.hardware.canbus.frame import Frame
from grouser.hardware.canbus.port import CanPort
from grouser.hardware.spec.rover import Rover
from grouser.supervisor.runs import runtime
from grouser.supervisor.runs.latch import Latch, identity, latch_file

SIMULATED_STEP: Final = 0.01
CLAMP: Final = (1e3, 1e6)
"""The inertia and damping that stand in for one. More inertia spoils the solver's friction."""


class Stand(Protocol):
    now: float
    port: CanPort

    @property
    def latched(self) -> bool:
        """Whether a run has left this rover's emergency stop set."""

    def exchange(self, frames: Sequence[Frame]) -> list[CanFrame]:
        """Sends these, and returns what has come by the next cycle."""

    def close(self) -> None: ...


class RealStand:
    """It keeps runs off the bus until it is closed. Raises `BadInput` if one is on it."""

    def __init__(self, rover: Rover, rate: float) -> None:
        who = identity(Briefing("rover", rover, (0, 0, 0, 0), (), (0, 0), fast=False), "")
        self._claim = runtime.claim(who, f"the CAN bus {rover.can.channel}")
        self._latch, self._rate = latch_file(who), rate
        self._notice = runtime.announce_stand(who, self._latch)
        self.latched = bool(Latch(self._latch).cause)
        self.opener = BackgroundOpener(rover.can)
        self.port = CanPort(self.opener)
        self.now = time.monotonic()

    def exchange(self, frames: Sequence[Frame]) -> list[CanFrame]:
        """A new emergency stop interrupts the command, once, as Ctrl-C does."""
        if not self.latched and Latch(self._latch).cause:
            self.latched = True
            raise KeyboardInterrupt("the emergency stop is latched")
        self.port.send(self.now, frames)
        due = (math.floor(self.now * self._rate) + 1) / self._rate
        time.sleep(max(0.0, due - time.monotonic()))
        self.now = time.monotonic()
        return self.port.poll(self.now)

    def close(self) -> None:
        self.port.close()
        self._notice.close()
        self._claim.close()


class SimulatedStand:
    """It runs as fast as it can."""

    latched = False

    def __init__(self, rover: Rover, rate: float, seed: int = 0) -> None:
        from grouser.hardware.sim.simulator import Simulator
        from grouser.hardware.sim.wire import open_port
        from grouser.hardware.world import Ground, Placed, World

        world, placed = World(), Placed("rover", rover, (0.0, 0.0, 0.0))
        self.simulator = Simulator(world, Ground(world, seed), [placed], seed, lambda *_: None)
        self.rover = self.simulator.rovers[placed.name]
        self.port = open_port(self.rover)
        model, data = self.simulator.model, self.simulator.data
        self._pose = data.joint(placed.name).qpos
        self._pose[2] += 2 * rover.reach
        data.qvel[:] = 0.0
        held = model.dof_frictionloss == 0
        for joint in range(model.njnt):  # a wheel or a motor turns, even if it has no friction
            if (
                model.joint(joint)
                .name.partition("/")[2]
                .startswith(("wheel/", "rotor/", "steering/"))
            ):
                held[model.jnt_dofadr[joint]] = False
        model.dof_armature[held], model.dof_damping[held] = CLAMP
        self._rate, self._cycles = rate, 0
        self.now = 0.0

    def exchange(self, frames: Sequence[Frame]) -> list[CanFrame]:
        self.port.send(self.now, frames)
        self._cycles += 1
        while self.now < self._cycles / self._rate:
            self.now = round(self.now + SIMULATED_STEP, 6)
            self.simulator.advance(self.now)
        return self.port.poll(self.now)

    def close(self) -> None:
        self.port.close()
