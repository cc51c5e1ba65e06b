"""The mitigation for each broken part (after Sini et al. 2022, Tables 1, 4 and 5)."""

from collections.abc import Iterable, Sequence
from typing import Any, Final

from grouser.actors.diagnostics.parameters import Parameters
from grouser.bus.messages import STOP, Fault, WheelPlan
from grouser.common.component_name import ComponentName

IDLE: Final = ("none", "off")
MOST_IDLE: Final = 1 / 3
"""The share of the wheels whose load the others may take on, and still brake the rover."""

_WORDS: Final = {
    "motor_encoder": "ignore",
    "both": "ignore",
    "hall": "switch feedback",
    "wheel_encoder": "switch feedback",
    "none": "sensorless",
    "off": STOP,
}


def broken_in(unit: str, faults: Iterable[Fault]) -> set[str]:
    """The parts of a unit such as `wheel.front_left` that are, or may be, broken."""
    names = (name for fault in faults for name in (fault.component, *fault.alternatives))
    return {name.part for name in map(ComponentName.parse, names) if name.unit == unit}


def plan_for(rover: Parameters, faults: Sequence[Fault]) -> list[WheelPlan]:
    takes_torque = rover.has.takes_torque
    outer_encoder = "wheel_encoder" in rover.has.steering_parts
    plans = []
    for k, place in enumerate(rover.has.places):
        broken = broken_in(f"wheel.{place}", faults)
        mechanical = bool(broken & {"motor", "gearbox", "clutch"})
        feedback: Any = next((s for s in rover.has.speed_sensors if s not in broken), "none")
        runnable = k in rover.has.driven and (takes_torque or feedback == "motor_encoder")
        if mechanical or not runnable:
            feedback = "off"
        broken = broken_in(f"steering.{place}", faults)
        steering: Any = "off" if broken else "both"
        if broken == {"wheel_encoder"}:
            steering = "motor_encoder"
        elif broken == {"motor_encoder"} and takes_torque and outer_encoder:
            steering = "wheel_encoder"
        clutch_open = mechanical and rover.motor.clutch_torque is not None
        plans.append(WheelPlan(feedback, clutch_open, steering))
    return plans


def mitigation_of(rover: Parameters, fault: Fault, earlier: Sequence[Fault]) -> str:
    """In a word or two."""
    kind, place, part = name = ComponentName.parse(fault.component)
    if kind not in ("wheel", "steering"):
        return "ignore"
    plans = plan_for(rover, [*earlier, fault])
    plan = plans[index := rover.has.places.index(place)]
    if kind == "steering":
        return _WORDS[plan.steering_feedback]
    plans = [plans[k] for k in rover.has.driven]
    idle = sum(each.feedback in IDLE for each in plans)
    holding = sum(each.feedback == "motor_encoder" for each in plans)  # a soft loop only damps
    too_few = idle > MOST_IDLE * len(plans) or 2 * holding <= len(plans)
    if too_few or "gearbox" in broken_in(name.unit, [fault]):
        return STOP
    if plan.clutch_open:
        return "motor off" if part == "clutch" else "open clutch"
    before = plan_for(rover, earlier)[index]
    return "ignore" if plan.feedback == before.feedback else _WORDS[plan.feedback]
