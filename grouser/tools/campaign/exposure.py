"""Finds from the simulator's truth when a fault became observable, and when its wheel dragged."""

from collections.abc import Callable
from typing import Final

from grouser.bus.clock import EPSILON
from grouser.bus.messages import Truth, WheelPlan, Wheels
from grouser.bus.topics import period
from grouser.common.component_name import ComponentName
from grouser.hardware.spec.rover import Rover
from grouser.supervisor.mission.faults import Fault
from grouser.tools.campaign.observation import Exposure

TURNING: Final = 0.05
"""m/s at the rim. A slower wheel cannot be told from one that stands still."""

TURNED: Final = 0.04
"""Radians: the least error of an angle that counts (Sini et al. 2022, section 5.2.6)."""

SLIDING: Final = 0.5
"""A wheel that slides at more than this share of the rover's speed is dragged, or is spinning."""

MISAIMED: Final = 0.15
"""Radians of steering error that are more than the joint's lag."""

SILENT_MODES: Final = ("seized", "open", "dead", "frozen", "intermittent")
"""These hide while their part is not in use. Any other mode is observable at once."""


class ExposureMonitor:
    """Follows one fault, and fills in `exposure`. `joint` gives a suspension encoder's angle."""

    def __init__(self, fault: Fault, rover: Rover, joint: Callable[[str], float]) -> None:
        self.fault, self.exposure = fault, Exposure()
        self._rover, self._joint = rover, joint
        self._kind, place, self._part = ComponentName.parse(fault.component)
        places = [wheel.place for wheel in rover.wheels]
        self._wheel = places.index(place) if place in places else None
        self._reading: float | None = None

    def follow(self, truth: Truth, wheels: Wheels | None, plan: list[WheelPlan]) -> None:
        """Of `wheels` and `plan`, only what the rover commands is used; none of what it senses."""
        fault, exposure = self.fault, self.exposure
        age = truth.t - fault.at + EPSILON
        lasting = fault.duration is None or age < fault.duration + period(Truth)
        if exposure.observable is None and lasting and self._shows(truth, wheels, plan):
            exposure.observable = fault.at if age < period(Truth) else truth.t
        if self._astray(truth, wheels):
            running = exposure.astray and exposure.astray[-1][1] > truth.t - EPSILON
            since = exposure.astray.pop()[0] if running else truth.t
            exposure.astray.append((since, round(truth.t + period(Truth), 6)))

    def _shows(self, truth: Truth, wheels: Wheels | None, plan: list[WheelPlan]) -> bool:
        k, radius = self._wheel, self._rover.tyre.radius
        if self.fault.mode not in SILENT_MODES:
            return True
        if self._kind == "suspension":
            return self._misreads(self._joint(self.fault.component))
        if k is None:
            return self._kind != "tracker" or self.fault.mode != "frozen" or truth.speed > TURNING
        if self._kind == "steering":
            angle = truth.steering[k]
            wanted = wheels.steering_setpoint[k] if wheels and wheels.steering_setpoint else angle
            if self.fault.mode == "seized":
                return abs(wanted - angle) > TURNED
            return self._misreads(angle) or self._misreads(wanted)
        run = plan[k] if plan else WheelPlan()
        asked = abs(wheels.speed_setpoint[k]) if wheels and wheels.speed_setpoint else 0.0
        driven = asked * radius > TURNING and run.feedback != "off"
        rolling = abs(truth.wheel_speed[k]) * radius > TURNING
        match self._part:
            case "clutch":
                return driven and not run.clutch_open
            case "gearbox":
                return driven or truth.speed > TURNING
            case "wheel_encoder":
                return driven or rolling
        return driven or (rolling and not run.clutch_open and self._part != "motor")

    def _misreads(self, angle: float) -> bool:
        if self._reading is None:
            self._reading = angle if self.fault.mode == "frozen" else 0.0
        return abs(angle - self._reading) > TURNED

    def _astray(self, truth: Truth, wheels: Wheels | None) -> bool:
        if (k := self._wheel) is None:
            return False
        pace = truth.speed + abs(truth.yaw_rate) * self._rover.reach
        wanted = wheels.steering_setpoint if wheels else []
        misaimed = bool(wanted) and pace > TURNING and abs(wanted[k] - truth.steering[k]) > MISAIMED
        return misaimed or truth.slip_speed[k] > TURNING + SLIDING * pace
