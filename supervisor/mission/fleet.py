"""A mission's rovers as a fleet: their peers, their gateways, and the `[network]` table."""

from collections.abc import Sequence
from typing import Final

from msgspec.structs import replace

from grouser.actors.base import Briefing
from grouser.bus.link.address import EXAMPLE, Address
from grouser.bus.link.faults import LINK, MODES, is_link
from grouser.common.errors import suggest
from grouser.common.settings import Invalid
from grouser.supervisor.mission.faults import Fault, resolve_mode
from grouser.supervisor.mission.wiring import GATEWAY, SIMULATOR

MAX_DELAY: Final = 60.0

Network = dict[str, str]
"""The address of each rover's gateway, and of `sim`, by name."""


def enlist(rovers: Sequence[Briefing], network: Network) -> list[Briefing]:
    """Tells each rover its peers, and gives a gateway to any that has peers or an address.

    Raises `Invalid`.
    """
    names = [briefing.name for briefing in rovers]
    _check(network, [*names, SIMULATOR])
    fleet = []
    for briefing in rovers:
        rover, peers = briefing.rover, tuple(name for name in names if name != briefing.name)
        if (peers or briefing.name in network) and GATEWAY not in rover.actors:
            rover = replace(rover, actors=(*rover.actors, GATEWAY))
        fleet.append(replace(briefing, rover=rover, peers=peers))
    return fleet


def _check(network: Network, names: list[str]) -> None:
    taken: dict[Address, str] = {}
    for name, text in network.items():
        key = ("network", name)
        if name not in names:
            raise Invalid(key, f'there is no rover "{name}"', suggest(name, names))
        address = Address.parse(text)
        if address is None or address.host in ("0.0.0.0", "::"):
            raise Invalid(key, f'"{text}" is not an address that others can call', EXAMPLE)
        if name == SIMULATOR and ":" in address.host:
            raise Invalid(key, "the simulator's CAN client has no IPv6", EXAMPLE)
        if name == SIMULATOR and address.port == 2**16 - 1:
            raise Invalid(key, "the simulator also needs the next port", "Choose a lower one.")
        for port in range(address.port, address.port + 1 + (name == SIMULATOR)):
            if (owner := taken.setdefault(Address(address.host, port), name)) != name:
                fix = "Choose another. The simulator takes its port and the next."
                raise Invalid(key, f"{owner} also uses port {port} there", fix)


def links_of(briefing: Briefing) -> list[str]:
    """Their names in faults."""
    names = [LINK, *(f"{LINK}.{peer}" for peer in briefing.peers)]
    return names if GATEWAY in briefing.rover.actors else []


def resolve_fault(fault: Fault, briefing: Briefing) -> Fault:
    """On this rover, with its mode or the default one. Raises `Invalid`."""
    if is_link(fault.component):
        return replace(fault, rover=briefing.name, mode=_link_mode(fault, briefing))
    return replace(fault, rover=briefing.name, mode=resolve_mode(fault, briefing.rover))


def _link_mode(fault: Fault, briefing: Briefing) -> str:
    if not (known := links_of(briefing)):
        fix = "Add a second rover, or give this one an address under [network]."
        raise Invalid(("component",), f"{briefing.name} has no link", fix)
    if fault.component not in known:
        cause = f'{briefing.name} has no "{fault.component}"'
        raise Invalid(("component",), cause, suggest(fault.component, known))
    mode = fault.mode or next(iter(MODES))
    if mode not in MODES:
        raise Invalid(("mode",), f'a link has no mode "{mode}"', suggest(mode, MODES))
    if fault.size is None:
        return mode
    if mode == "partition":
        raise Invalid(("size",), "a partition has no size", 'Remove it, or use the mode "loss".')
    most, what = (1.0, "the share lost") if mode == "loss" else (MAX_DELAY, "seconds")
    if not 0 <= fault.size <= most:
        raise Invalid(("size",), f"{fault.size:g} is out of range", f"Give {what}, 0 to {most:g}.")
    return mode
