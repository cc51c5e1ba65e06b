"""Runs every fault check of one rover, latches what they find, and plans the mitigation."""

from collections.abc import Iterable
from typing import Final

from msgspec.structs import replace

from grouser.actors.diagnostics.flags import MAX_STEP, Flags
from grouser.actors.diagnostics.ground import Ground
from grouser.actors.diagnostics.joint import Joint
from grouser.actors.diagnostics.limits import Limits
from grouser.actors.diagnostics.mitigation import IDLE, broken_in, mitigation_of, plan_for
from grouser.actors.diagnostics.navigation import ImuCheck, TrackerCheck
from grouser.actors.diagnostics.parameters import Parameters
from grouser.actors.diagnostics.suspension import Suspension
from grouser.actors.diagnostics.unit import Unit
from grouser.actors.diagnostics.wheel import Wheel
from grouser.bus.clock import LONG_AGO
from grouser.bus.messages import NO_MITIGATION, Fault, Imu, Mitigation, Odometry, PoseFix, Wheels
from grouser.bus.topics import period
from grouser.common.component_name import ComponentName

FRESH: Final = 0.03
"""A sample with a reading older than this is passed over: that is the bus's fault, not a part's."""
GAP: Final = 0.07

BLIND: Final = 0.5
"""With no two fresh samples in a row for this long, probes end and the bus is suspected."""


class Diagnosis:
    """Give it each message as it comes. `faults` are latched, and only ever grow."""

    def __init__(self, rover: Parameters, faults: Iterable[Fault] = ()) -> None:
        self._rover = rover
        self._resting = rover.resting_speed * rover.radius
        limits = Limits(rover)
        self._flags = flags = Flags(limits, len(rover.hubs))
        self._ground = Ground(rover)
        driven = rover.has.driven if "wheel" in rover.checks else ()
        self._wheels = [Wheel(rover, k, flags, limits, self._ground) for k in driven]
        self._joints = [Joint(rover, k, flags, limits) for k in rover.has.steered]
        self._units: list[Unit] = [*self._wheels, *self._joints]
        self._suspension = Suspension(rover)
        self._imu = ImuCheck(rover)
        self._tracker = TrackerCheck(rover, self._imu)
        self._sampled_at = LONG_AGO
        self._clock = self._missed = 0.0
        self._moving = False
        self._named: set[str] = set()
        self.inquiring = False
        """While this is false, nothing is suspected of any wheel or joint, and none is probed."""
        self.faults = [f for f in faults if ComponentName.parse(f.component).kind in rover.checks]
        self._take_stock(self._units)

    def on_wheels(self, wheels: Wheels) -> None:
        stale, dt = wheels.age > FRESH, wheels.t - self._sampled_at
        self._sampled_at = LONG_AGO if stale else wheels.t
        if stale or not 0 < dt <= GAP:
            dt = 0.0
            self._go_without()
            if stale:
                return
        else:
            self._missed = 0.0
        odd_wheels, odd_joints = self._flags.update(wheels, dt) if self._units else (0, 0)
        found = self._suspension.check(wheels, dt, moving=self._moving) + self._imu.wait(dt)
        dt = min(dt, MAX_STEP)
        self._clock += dt
        if odd_wheels or odd_joints or self.inquiring:
            for wheel in self._wheels:
                if odd_wheels >> wheel.index & 1 or wheel.busy or wheel.freewheeling:
                    self._tell_of_the_others(wheel)
                    found += wheel.step(self._clock, dt)
            for joint in self._joints:
                if odd_joints >> joint.index & 1 or joint.busy:
                    found += joint.step(self._clock, dt)
            self._see_if_inquiring()
        if found:
            self._latch(found)

    def on_imu(self, imu: Imu) -> None:
        if "imu" not in self._named:
            self._ground.imu = imu
            resting = not (self._moving or self._tracker.gives_heading(imu.t))
            if found := self._imu.check(imu, resting=resting):
                self._latch(found)

    def on_odometry(self, odometry: Odometry) -> None:
        self._ground.odometry = odometry
        self._moving = abs(odometry.speed) + abs(odometry.yaw_rate) > self._resting
        self._tracker.follow(odometry, moving=self._moving)

    def on_fix(self, now: float, fix: PoseFix) -> None:
        if "tracker" not in self._named:
            self._ground.fixes.append(fix)
            self._latch(self._tracker.check(now, fix, gyro="imu" not in self._named))

    def suspected(self, now: float) -> list[str]:
        names = [unit.name for unit in self._units if unit.suspected] if self.inquiring else []
        if self._missed >= BLIND and self._units:
            names.append("can")
        if self._tracker.disputed and not self._named & {"imu", "tracker"}:
            names += ["imu", "tracker"]
        elif self._tracker.silent(now) and "tracker" not in self._named:
            names.append("tracker")
        return names

    def mitigation(self) -> Mitigation:
        if not self.inquiring:
            return Mitigation(self._plan)
        plans, lasting = list(self._plan), list(self._plan)
        for wheel in self._wheels:
            plans[wheel.index] = wheel.probing(self._plan[wheel.index])
            # A loop on a sensor that is in doubt could drive its wheel through an emergency stop.
            if wheel.coasting:
                lasting[wheel.index] = plans[wheel.index]
        by_wheel = {p.wheel: p for wheel in self._wheels for p in wheel.probes}
        probes = [*(p for j in self._joints for p in j.probes), *by_wheel.values()]
        return Mitigation(plans, probes, [] if plans == lasting else lasting)

    def _tell_of_the_others(self, wheel: Wheel) -> None:
        probes = [other.probes for other in self._wheels if other.probes]
        wheel.may_surge = not probes
        wheel.backing = next((each for each in probes if each[0].speed_factor < 0), [])
        pairs = ((each, self._plan[each.index]) for each in self._wheels)
        loose = sum(w.declutched or w.coasting or plan.feedback in IDLE for w, plan in pairs)
        wheel.may_loosen = loose < len(self._wheels) // 2

    def _go_without(self) -> None:
        self._missed += period(Wheels)
        if self._missed >= BLIND:
            for unit in self._units:
                unit.drop_inquiry()
            self._see_if_inquiring()

    def _latch(self, found: list[Fault]) -> None:
        rover = self._rover
        for fault in found:
            if fault.component not in self._named:
                acts = rover.mitigates
                action = mitigation_of(rover, fault, self.faults) if acts else NO_MITIGATION
                self.faults = [*self.faults, replace(fault, mitigation=action, latched=True)]
                self._take_stock([unit for unit in self._units if broken_in(unit.name, [fault])])

    def _take_stock(self, changed: list[Unit]) -> None:
        rover = self._rover
        unchecked = {"imu", "tracker"} - rover.checks  # and so neither believed nor blamed
        self._named = {fault.component for fault in self.faults} | unchecked
        self._plan = plan_for(rover, self.faults if rover.mitigates else [])
        for unit in changed:
            unit.knows(broken_in(unit.name, self.faults))
        if "imu" in self._named:
            self._ground.imu = None
        if "tracker" in self._named:
            self._ground.fixes.clear()
        self._see_if_inquiring()

    def _see_if_inquiring(self) -> None:
        busy = any(unit.busy for unit in self._units)
        self.inquiring = busy or any(wheel.freewheeling for wheel in self._wheels)
