"""Messages about faults and their mitigation."""

from typing import Final, Literal

from msgspec import Struct

from grouser.bus.messages.base import Message, Real

NO_MITIGATION: Final = "none"
STOP: Final = "stop"


class Fault(Struct, frozen=True):
    """`component` is named as in a mission. `alternatives` are the other components that the
    sensors cannot tell from it. A `latched` fault stays until an operator clears it."""

    component: str
    mode: str
    alternatives: tuple[str, ...] = ()
    mitigation: str = NO_MITIGATION
    latched: bool = False


class Faults(Message):
    """The faults that the rover has found in itself. `active` are isolated. `suspected` are the
    units, such as `wheel.front_left`, in which something is wrong that has no name yet. `clears`
    counts the times that an operator has cleared them."""

    active: list[Fault]
    suspected: list[str] = []
    clears: int = 0

    @property
    def distrusted(self) -> set[str]:
        """The components to do without. There are none while mitigation is switched off."""
        acted_on = (fault for fault in self.active if fault.mitigation != NO_MITIGATION)
        return {name for fault in acted_on for name in (fault.component, *fault.alternatives)}


class _WithClears(Message, kw_only=True):
    clears: int | None = None


class DriveFaults(_WithClears):
    """What `drive` knows to be wrong with the bus and the motor controllers. `clears` is the count
    of the operator's clears that it has heard of, if it keeps one."""

    active: list[Fault]


class Latched(Message):
    """The supervisor's copy of the latched faults, which outlasts every actor."""

    faults: list[Fault] = []
    clears: int = 0


class WheelPlan(Struct, frozen=True):
    """How one wheel is run. `feedback` is the sensor that its speed loop closes on; with `none`
    it pulls as hard as the other wheels, and with `off` not at all. `steering_feedback` is which
    of the joint's two encoders to believe."""

    feedback: Literal["motor_encoder", "hall", "wheel_encoder", "none", "off"] = "motor_encoder"
    clutch_open: bool = False
    steering_feedback: Literal["both", "motor_encoder", "wheel_encoder", "off"] = "both"


class Probe(Struct, frozen=True):
    """A brief change to one wheel's command, made to see how it answers. One that reverses
    the wheel was made for the command `instead_of`: it lapses if the wheel is asked to go the other
    way, and is no faster if the wheel is asked for more."""

    wheel: int
    speed_factor: Real = 1.0
    steer_to: Real | None = None
    instead_of: Real | None = None


class Mitigation(Message):
    """What `diagnostics` asks of `drive`. `wheels` has one entry a wheel. While a probe changes
    them, `lasting` is what they must be whenever the rover brakes."""

    wheels: list[WheelPlan]
    probes: list[Probe] = []
    lasting: list[WheelPlan] = []
