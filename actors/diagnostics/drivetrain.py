"""The state that a wheel's fault tests share: its sensors, its readings and its probes."""

from typing import Final

from grouser.actors.diagnostics import flags as f
from grouser.actors.diagnostics.ground import Ground
from grouser.actors.diagnostics.limits import Limits
from grouser.actors.diagnostics.parameters import Parameters
from grouser.actors.diagnostics.signatures import COMMAND, TRACTION_FLAGS
from grouser.actors.diagnostics.unit import Unit
from grouser.bus.messages import Probe
from grouser.common.jit import Floats

PATIENCE: Final = 3.0
"""Seconds, after which a probe that has shown nothing is given up."""


class Drivetrain(Unit):
    def __init__(
        self, rover: Parameters, index: int, flags: f.Flags, limits: Limits, ground: Ground
    ) -> None:
        name = f"wheel.{rover.has.places[index]}"
        super().__init__(name, index, flags, limits, probes=rover.mitigates)
        self.ground = ground
        self.others = [k for k in rover.has.driven if k != index]
        self.clutched = rover.motor.clutch_torque is not None
        self.takes_torque = rover.has.takes_torque
        self.sensors: list[int] = []
        """The speed sensors that are believed, from the motor outwards."""
        self.declutched = self.coasting = False
        self.may_surge = self.may_loosen = True
        """It may declutch or coast only if half of the wheels would still hold the rover."""
        self.backing: list[Probe] = []
        """Those of any wheel for which the rover is already reversing."""

    def drop_inquiry(self) -> None:
        super().drop_inquiry()
        self.declutched = self.coasting = False

    def raised(self) -> list[bool | None]:
        """The six traction flags. None is one that lacks a sensor."""
        fitted = [*self.sensors, COMMAND]
        return [
            bool(self.row[f.TF + flag] >= f.PERSISTENCE) if a in fitted and b in fitted else None
            for flag, (a, b) in enumerate(TRACTION_FLAGS)
        ]

    def disagreeing(self) -> bool:
        pairs = zip(self.raised(), TRACTION_FLAGS, strict=True)
        return any(raised for raised, (_, other) in pairs if other != COMMAND)

    def readings(self, signal: int) -> Floats:
        return self.flags.series(signal, self.index)

    def still(self, sensor: int) -> bool:
        return abs(self.now[sensor]) <= self.limits.speed[sensor]

    def expected(self) -> float:
        """The speed at which the ground would turn it."""
        return self.ground.expected(self.index, self.flags.across(f.ANGLE_COMMAND))
