"""Transports: how an actor reaches its devices, such as over CAN."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Final, Protocol, TypeVarTuple

from grouser.bus.messages import CanTraffic, PortTraffic

SIMULATED: Final = "sim"
"""The interface of a rover that exists only in the simulator."""

Fields = TypeVarTuple("Fields")
"""A packet's: an identifier and data on CAN, or data alone on a stream of bytes."""


class Port(Protocol[*Fields]):
    """What the runner hands an actor. It never blocks or raises, and reconnects by itself.
    `fault` is a code for what is wrong with it, and changes only in `poll`."""

    fault: str

    def poll(self, now: float) -> list[tuple[float, *Fields]]:
        """The packets that have come, each with its time."""

    def send(self, now: float, packets: Sequence[tuple[*Fields]]) -> int:
        """Returns how many it took."""

    def close(self) -> None: ...


AnyPort = Port[*tuple[Any, ...]]


@dataclass(frozen=True, kw_only=True)
class Transport:
    """`name` is its component in faults. `live` and `lockstep` are the import paths of functions
    that give a `Port`, as CAN's do."""

    name: str
    title: str
    live: str
    lockstep: str
    address: Callable[[Any], tuple[Any, ...] | None]
    """Where a `Rover`'s motors are: an interface, a channel, and whatever else tells it from
    another. None means in the simulator."""
    traffic: type[CanTraffic | PortTraffic] = PortTraffic
    """The message that records its packets, for replay."""
    harmless: tuple[str, ...] = ()
    """Faults through which packets still come."""

    def problem(self, fault: str) -> str:
        """Why a port cannot be used, if it cannot."""
        return "" if not fault or fault in self.harmless else f"{self.title} fault: {fault}"


def _can_address(rover: Any) -> tuple[Any, ...] | None:
    can = rover.can
    address = can.interface, can.channel, can.options.get("host"), can.options.get("port")
    return None if can.interface == SIMULATED else address


CAN: Final = Transport(
    name="can",
    title="CAN",
    live="grouser.hardware.canbus.adapter:open_port",
    lockstep="grouser.hardware.sim.wire:open_port",
    address=_can_address,
    traffic=CanTraffic,
    harmless=("error_frames",),
)
