"""Wires publishers to subscribers, from the topics that the actors declare."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Final, NamedTuple

from grouser.actors import catalog
from grouser.actors.base import Actor, Briefing
from grouser.actors.host import address
from grouser.bus import messages as m
from grouser.bus.topics import BY_NAME, BY_TYPE
from grouser.common.errors import suggest
from grouser.common.settings import Invalid, Key
from grouser.hardware.spec.rover import Device, Policy, Rover
from grouser.hardware.spec.transports import Transport

SUPERVISOR: Final = "supervisor"
SIMULATOR: Final = "sim"
DRIVE: Final = "drive"
DIAGNOSTICS: Final = "diagnostics"
GATEWAY: Final = "gateway"
FEED: Final = "feed"

SUPERVISOR_OUTPUTS: Final = (m.Permit, m.Goal, m.Teleop, m.Latched)
SIMULATOR_OUTPUTS: Final = (m.PoseFix, m.BeaconRange, m.Scan)
"""What actors may have from each. `Truth` is not here, so no actor can be wired to it."""

Kinds = Mapping[str, type[Actor]]
Classes = Mapping[str, Kinds]
"""A mission's own actors, by the rover's name and then the actor's."""


@dataclass(frozen=True)
class Slot:
    """One supervised actor. `sources` are the addresses that it reads from, and `outputs` what
    it publishes that nothing else takes over."""

    name: str
    briefing: Briefing | None
    kind: type[Actor]
    policy: catalog.Policy
    sources: tuple[str, ...]
    outputs: tuple[type[m.Message], ...]

    @property
    def address(self) -> str:
        return address(self.briefing, self.name)

    @property
    def rover(self) -> str:
        return self.briefing.name if self.briefing else ""


class Start(NamedTuple):
    """One start of an actor. It waits until its `readers` are listening, before it sends."""

    restart_count: int
    last_seen: float
    readers: list[str]


def check_sources(
    rover: Rover, *, has_waypoints: bool, own: Kinds | None = None, fed: Sequence[str] = ()
) -> None:
    """Raises `Invalid` unless every actor exists and every required input has one source.

    `own` are the mission's own actors for this rover, and `fed` the topics that come from outside.
    """
    own = own or {}
    known = [name for name in catalog.names() if name not in (catalog.RECORDER, FEED)]
    for index, name in enumerate(rover.actors):
        if name not in (*known, *own, *rover.sensor_actors, *[FEED] * bool(fed)):
            fix = suggest(name, [*known, *own])
            raise Invalid(("actors", index), f'there is no actor "{name}"', fix)
        if name in rover.actors[:index]:
            raise Invalid(("actors", index), f"{name} is listed twice", "List it once.")
    kinds = _kinds(rover, own)
    for index, (name, kind) in enumerate(kinds.items()):
        if m.Truth in kind.optional_inputs:
            raise Invalid(("actors", index), f"{name} reads the simulator's truth", "No actor may.")
    for name in rover.supervision:
        if name not in (*rover.actors, *rover.sensor_actors, DIAGNOSTICS, GATEWAY):
            cause = f'this rover runs no actor "{name}"'
            raise Invalid(("supervision", name), cause, suggest(name, rover.actors))
    _require_one_source(rover, kinds, own, fed)
    needs = [(name, message) for name, kind in kinds.items() for message in kind.inputs]
    needs += [("the supervisor", m.DriveState)] + [("the route", m.Progress)] * has_waypoints
    offered = _offered(rover, kinds, fed)
    if DRIVE in kinds:  # an actor that needs `imu` may still run on a rover that has none
        offered.setdefault(m.Imu, DRIVE)
    for reader, message in needs:
        if message not in offered:
            able = [name for name in known if message in catalog.actor_class(name).outputs]
            cause = f'{reader} needs the topic "{BY_TYPE[message].name}", which nothing publishes'
            key: Key = ("actors",)
            fix = f"Remove {reader}."
            if reader in own:
                key = ("actor", list(own).index(reader))
                fix = "Add an actor or a feed that does, or move it to optional_inputs."
            raise Invalid(key, cause, f'Add "{able[0]}" to the actors.' if able else fix)


def wire(rovers: Sequence[Briefing], recorder: Policy, own: Classes) -> list[Slot]:
    """Every actor of a run, in the order in which they start."""
    slots = []
    for briefing in rovers:
        rover = briefing.rover
        kinds = _kinds(rover, own.get(briefing.name, {}))
        offered = _offered(rover, kinds, briefing.feed.names)
        for name, kind in kinds.items():
            names = {offered[k] for k in (*kind.inputs, *kind.optional_inputs) if k in offered}
            if kind.fleet_inputs and briefing.peers:
                names.add(GATEWAY)
            sources = sorted(address(briefing if n in rover.actors else None, n) for n in names)
            outputs = tuple(message for message, source in offered.items() if source == name)
            policy = catalog.policy(name, rover.supervision.get(name))
            slots.append(Slot(name, briefing, kind, policy, tuple(sources), outputs))
    everyone = [SUPERVISOR, *(slot.address for slot in slots)]
    if any(briefing.rover.simulated for briefing in rovers):
        everyone.append(SIMULATOR)
    name = catalog.RECORDER
    kind, policy = catalog.actor_class(name), catalog.policy(name, recorder)
    return [Slot(name, None, kind, policy, tuple(everyone), ()), *slots]


def kind_of(name: str, rover: Rover | None, own: Kinds) -> type[Actor]:
    """An actor's class, with what it declares on this rover."""
    if not catalog.entry(name):
        return own[name]
    kind = catalog.actor_class(name)
    declared = kind.declared_for(rover, name) if rover else {}
    return type(kind.__name__, (kind,), declared) if declared else kind


def port_of(name: str, rover: Rover) -> tuple[Transport, Device | None]:
    """What an actor's port leads to: a sensor, or with none, the motors."""
    device = rover.sensor_actors.get(name)
    return device.speaks.transport if device else rover.transport, device


def _kinds(rover: Rover, own: Kinds) -> Kinds:
    return {name: kind_of(name, rover, own) for name in rover.actors}


def _require_one_source(rover: Rover, kinds: Kinds, own: Kinds, fed: Sequence[str]) -> None:
    """A simulated sensor gives way to another source. Nothing else does."""
    taken = _offered(rover, {name: kind for name, kind in kinds.items() if name not in own}, fed)
    for index, (name, kind) in enumerate(own.items()):
        for message in kind.outputs:
            if taken.get(message, SIMULATOR) not in (SIMULATOR, name):
                cause = f'{name} publishes "{BY_TYPE[message].name}", and so does {taken[message]}'
                fix = "A topic has one publisher: remove one, or use a topic of your own."
                raise Invalid(("actor", index), cause, fix)
            taken[message] = name


def _offered(rover: Rover, kinds: Kinds, fed: Sequence[str]) -> dict[type[m.Message], str]:
    offered: dict[type[m.Message], str] = dict.fromkeys(SUPERVISOR_OUTPUTS, SUPERVISOR)
    if rover.simulated:
        offered |= dict.fromkeys(SIMULATOR_OUTPUTS, SIMULATOR)
    for name, kind in kinds.items():
        offered |= dict.fromkeys(kind.outputs, name)
    return offered | {BY_NAME[name].type: FEED for name in fed}
