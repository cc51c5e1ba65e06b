"""The `Motors` interface: all that `drive` asks of a motor driver."""

from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Any, ClassVar, Protocol

import msgspec

from grouser.bus.messages import Fault, Imu, WheelPlan, Wheels
from grouser.hardware.canbus.frame import Stream
from grouser.hardware.spec.rover import Rover
from grouser.hardware.spec.transports import Fields


class Memory(msgspec.Struct, frozen=True):
    """What outlasts a restart of `drive`. It must then brake at once, so it cannot fall silent to
    test the watchdogs again; and an absolute encoder that has failed cannot give its offset."""

    watchdogs_verified: bool = False
    steering_offsets: tuple[tuple[int, float], ...] = ()
    plan: tuple[WheelPlan, ...] = ()
    lamp_lit_at: float | None = None
    """For a rover with no panel to remember it."""
    protocol: dict[str, Any] = {}
    """Whatever else one protocol must keep."""


class Motors(Protocol[*Fields]):
    """Call `read` and `housekeeping` once a tick, and `drive` or `brake` about as often. It takes
    and returns the packets of its protocol's transport."""

    rate_hz: ClassVar[float]

    wheels: Wheels | None
    """The readings as of the last `read`. None while any that the rover needs is stale."""
    problem: str
    """Why it cannot drive."""
    faults: list[Fault]
    memory: Memory

    def __init__(self, rover: Rover, memory: Memory) -> None: ...

    def read(self, now: float, packets: Sequence[tuple[float, *Fields]], /) -> None: ...

    def imu(self, now: float) -> Imu | None:
        """None unless a sample came with this tick's packets."""

    def panel(self) -> tuple[bool, float]:
        """Whether the button has been pressed, and for how long the lamp has been on."""

    def follow(self, plan: Sequence[WheelPlan]) -> None:
        """Runs each wheel this way from now on. Every protocol must obey `off`."""

    def clear(self) -> None:
        """An operator has cleared the latched faults."""

    def drive(
        self, speeds: Sequence[float], angles: Sequence[float], joints: Sequence[float] = ()
    ) -> list[tuple[*Fields]]:
        """Setpoints for these wheel speeds and steering angles, held to what the rover can do."""

    def brake(self) -> list[tuple[*Fields]]:
        """Stops the wheels and holds the steering."""

    def housekeeping(
        self, now: float, lamp: bool | None, *, acknowledge: bool = False
    ) -> list[tuple[*Fields]]:
        """The tick's other packets. With `lamp` None, the lamp stays as it is. `acknowledge` lets
        the panel forget a press."""

    def traffic(self) -> list[Stream]:
        """All that it has on CAN, both ways, while it drives."""


AnyMotors = Motors[*tuple[Any, ...]]


def motors_class(rover: Rover) -> type[AnyMotors]:
    kind: type[AnyMotors] = resolve_name(rover.can.speaks.motors)
    return kind
