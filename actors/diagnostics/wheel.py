"""Fault isolation for one wheel: chooses the test that its flags call for."""

import math
from typing import Final

from msgspec.structs import replace

from grouser.actors.diagnostics import clutch
from grouser.actors.diagnostics import flags as f
from grouser.actors.diagnostics.drivetrain import Drivetrain
from grouser.actors.diagnostics.freewheel import Freewheel
from grouser.actors.diagnostics.ground import Ground
from grouser.actors.diagnostics.limits import Limits
from grouser.actors.diagnostics.parameters import Parameters
from grouser.actors.diagnostics.signatures import WHEEL_ENCODER
from grouser.actors.diagnostics.speed_sensors import reads_nothing, sensor_fault
from grouser.actors.diagnostics.stall import stall
from grouser.actors.diagnostics.unit import Inquiry
from grouser.bus.messages import Fault, WheelPlan
from grouser.hardware.spec.capabilities import SPEED_SENSORS

SURGE_PAUSE: Final = 0.7
"""Seconds between probes of a clutch that has proved closed."""


class Wheel(Drivetrain):
    def __init__(
        self, rover: Parameters, index: int, flags: f.Flags, limits: Limits, ground: Ground
    ) -> None:
        super().__init__(rover, index, flags, limits, ground)
        self._fitted = set(rover.has.speed_sensors)
        self._freewheel = Freewheel(self)
        self._named = False
        self._parted_at = -math.inf
        self.freewheeling = False

    def knows(self, broken: set[str]) -> None:
        loose = "clutch" in broken or (self.clutched and self.may_probe and "motor" in broken)
        self._named = bool(broken & {"motor", "gearbox", "clutch"})
        self.sensors = [k for k, name in enumerate(SPEED_SENSORS) if name in self._fitted - broken]
        self.freewheeling = loose and "gearbox" not in broken and WHEEL_ENCODER in self.sensors
        self.row[: f.ANGLE_BELIEVED] = 0.0
        if not self._named:
            self.row[[f.BELIEVED + sensor for sensor in self.sensors]] = 1.0
        self.drop_inquiry()

    def probing(self, plan: WheelPlan) -> WheelPlan:
        if self.declutched:
            return replace(plan, clutch_open=True)
        return replace(plan, feedback="none") if self.coasting else plan

    def inquire(self) -> Inquiry[list[Fault]]:
        if self._named:
            return (yield from self._freewheel.inquire()) if self.freewheeling else []
        row, rested_at = self.row, 0.0
        while True:
            self.suspected = self.disagreeing()
            if self.suspected:
                self._parted_at = self.clock
            if found := (yield from sensor_fault(self)):
                return found
            lost = row[f.LOST] >= self.limits.wound_up or row[f.EASED] >= f.EASED_TIME
            if lost or row[f.STALLED] >= f.STALL_TIME:
                return (yield from stall(self))
            urgent = row[f.IDLING] > 0 and self.suspected and reads_nothing(self, WHEEL_ENCODER)
            urgent = urgent and self.may_probe and WHEEL_ENCODER in self.sensors
            if (urgent or row[f.IDLING] >= f.IDLING_TIME) and self.clock >= rested_at:
                if (opened := (yield from clutch.is_open(self, self._parted_at))) is True:
                    return self.fault("clutch", "open")
                rested_at = self.clock + SURGE_PAUSE * (opened is False)
            elif not self.suspected and self.clock >= rested_at:
                return []
            yield
