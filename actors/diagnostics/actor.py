"""The `diagnostics` actor: publishes `faults`, and tells `drive` how to mitigate them."""

from typing import Any

from grouser.actors.base import Actor, Context
from grouser.actors.diagnostics.diagnosis import Diagnosis
from grouser.actors.diagnostics.parameters import Parameters
from grouser.bus import messages as m
from grouser.bus.clock import Repeat
from grouser.bus.topics import period
from grouser.hardware.spec.rover import Rover


class Diagnostics(Actor):
    """The supervisor holds the latch, so this says nothing until it has heard what is in that."""

    inputs = (m.Wheels, m.Odometry, m.DriveFaults, m.Latched)
    optional_inputs = (m.Imu, m.PoseFix)
    outputs = (m.Faults, m.Mitigation)

    @classmethod
    def declared_for(cls, rover: Rover, name: str) -> dict[str, Any]:
        """With no checks it only relays. With none of a motor, it has no say in how those run."""
        if not (checks := Parameters.of(rover).checks):
            return {
                "inputs": (m.DriveFaults, m.Latched),
                "optional_inputs": (),
                "outputs": (m.Faults,),
            }
        return {} if "wheel" in checks or rover.steered else {"outputs": (m.Faults,)}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.parameters = Parameters.of(self.briefing.rover)
        self.diagnosis = Diagnosis(self.parameters)
        self.clears: int | None = None
        self.of_drive = m.DriveFaults([])
        self.fault_news = Repeat(period(m.Faults))
        self.mitigation_news = Repeat(period(m.Mitigation))

    def on_latched(self, latched: m.Latched) -> None:
        if latched.clears != self.clears:
            self.clears = latched.clears
            self.diagnosis = Diagnosis(self.parameters, latched.faults)
        self.report()

    def on_drive_faults(self, faults: m.DriveFaults) -> None:
        self.of_drive = faults
        self.report()

    def on_wheels(self, wheels: m.Wheels) -> None:
        diagnosis = self.diagnosis
        inquiring, faults = diagnosis.inquiring, diagnosis.faults
        diagnosis.on_wheels(wheels)
        if inquiring or diagnosis.inquiring or diagnosis.faults is not faults:
            self.report()

    def on_imu(self, imu: m.Imu) -> None:
        faults = self.diagnosis.faults
        self.diagnosis.on_imu(imu)
        if self.diagnosis.faults is not faults:
            self.report()

    def on_odometry(self, odometry: m.Odometry) -> None:
        self.diagnosis.on_odometry(odometry)

    def on_fix(self, fix: m.PoseFix) -> None:
        self.diagnosis.on_fix(self.now, fix)
        self.report()

    def report(self) -> None:
        if self.clears is None:
            return
        if m.Mitigation in self.outputs:
            mitigation = self.diagnosis.mitigation()
            if self.mitigation_news.due(self.now, (mitigation.wheels, mitigation.probes)):
                self.publish(mitigation)
        # Until `drive` has heard of a clear, its latched faults would only be latched again.
        cleared = self.of_drive.clears not in (None, self.clears)
        relayed = [fault for fault in self.of_drive.active if not (fault.latched and cleared)]
        faults = relayed + self.diagnosis.faults, self.diagnosis.suspected(self.now), self.clears
        if self.fault_news.due(self.now, faults):
            self.publish(m.Faults(*faults))
