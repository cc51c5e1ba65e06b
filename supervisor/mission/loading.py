"""Reads and checks a mission's file, with its rovers' files and its ground."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Final, Literal

import msgspec
from msgspec import field
from msgspec.structs import replace

from grouser.actors.base import Briefing
from grouser.bus.recording.file import Recording
from grouser.common.errors import BadInput, suggest
from grouser.common.settings import Document, Invalid, Positive, Settings, convert, merged
from grouser.hardware.rover import make_rover, with_files
from grouser.hardware.spec.rover import Policy, Rover
from grouser.hardware.world import Ground, Placed, Seed, World
from grouser.supervisor.mission import wiring
from grouser.supervisor.mission.briefing import (
    RoverEntry,
    brief,
    require_clear_start,
    supplied_topics,
)
from grouser.supervisor.mission.faults import Fault
from grouser.supervisor.mission.feed import without_sensors
from grouser.supervisor.mission.fleet import Network, enlist, resolve_fault
from grouser.supervisor.mission.lookup import find
from grouser.supervisor.mission.user_code import loading
from grouser.supervisor.mission.user_code.records import Own, TopicEntry
from grouser.supervisor.mission.user_code.vetting import vet
from grouser.supervisor.mission.world import load_world

MAX_ROVERS: Final = 100

TIME_ALLOWED: Final = (300.0, 10.0)
"""With no duration given: these seconds, and this many times the route's length at full speed."""


class _MissionFile(Settings, frozen=True, kw_only=True):
    version: Literal[1] = 1
    seed: Seed = 0
    duration: Positive | None = None
    start_stopped: bool = False
    world: World = World()
    rovers: tuple[RoverEntry, ...] = field(name="rover")
    faults: tuple[Fault, ...] = field(name="fault", default=())
    topics: tuple[TopicEntry, ...] = field(name="topic", default=())
    recorder: Policy = Policy()
    network: Network = {}


class Mission(msgspec.Struct, frozen=True):
    """A mission with every default filled in. `duration` is None if it runs until stopped."""

    file: str
    seed: int
    duration: float | None
    world: World
    rovers: tuple[Briefing, ...]
    faults: tuple[Fault, ...]
    recorder: Policy
    network: Network = {}
    own: Own = Own()
    start_stopped: bool = False

    @property
    def name(self) -> str:
        return Path(self.file).stem

    def ground(self) -> Ground:
        return Ground(self.world, self.seed)

    def placed(self) -> list[Placed]:
        """The rovers that the simulator is to play."""
        return [
            Placed(b.name, _as_simulated(b, self.own), (b.start[0], b.start[1], b.start[3]))
            for b in self.rovers
            if b.rover.simulated
        ]

    def slots(self) -> list[wiring.Slot]:
        """This imports the mission's own code, so it is only for a mission that is to be run."""
        return wiring.wire(self.rovers, self.recorder, loading.load(self.own))


def _as_simulated(briefing: Briefing, own: Own) -> Rover:
    """The simulator leaves out a sensor whose topic has another source."""
    supplied = supplied_topics(briefing.name, briefing.rover, briefing.feed, own)
    return without_sensors(briefing.rover, supplied)


def load_mission(
    path: Path,
    settings: Sequence[str] = (),
    *,
    seed: int | None = None,
    duration: float | None = None,
) -> Mission:
    """`settings` are `KEY=VALUE` changes to the file. It imports any code that the file names.
    Raises `BadInput`."""
    document = Document(path, settings)
    with document.checking():
        file = convert(document.data, _MissionFile)
        seed = file.seed if seed is None else seed
        world, ground = load_world(file.world, path.parent, seed)
        if not file.rovers:
            raise Invalid(("rover",), "there is no rover", "Add a [[rover]] table.")
        if len(file.rovers) > MAX_ROVERS:
            cause = f"there are more than {MAX_ROVERS} rovers"
            raise Invalid(("rover",), cause, "Split the fleet.")
        own = vet(path.parent, file.topics, [(each.name, each.own_actors) for each in file.rovers])
    rovers: list[Briefing] = []
    for index, entry in enumerate(file.rovers):
        with document.checking("rover", index):
            rover = _load_rover(entry, path.parent)
            rovers.append(brief(entry, rover, ground, world.as_mapped(seed), own, rovers))
            require_clear_start(rovers[-1], world)
    with document.checking():
        rovers = enlist(rovers, file.network)
    faults = []
    for index, fault in enumerate(file.faults):
        with document.checking("fault", index):
            faults.append(_aim_fault(fault, rovers, own))
    duration = duration or file.duration or _time_allowed(rovers)
    located = str(path.resolve())
    paths = [located, world.terrain, *world.soft_soils, *own.modules.values()]
    if re.search("[\udc80-\udcff]", "".join(paths)):
        cause = "its path, or its map's or soil's, is not UTF-8, so a run cannot record it"
        raise BadInput(path, cause, "Rename the file or the folder.")
    cast = tuple(rovers), tuple(faults), file.recorder, file.network, own
    return Mission(located, seed, duration, world, *cast, file.start_stopped)


def mission_of(recording: Recording) -> Mission:
    try:
        return msgspec.json.decode(recording.run_description(), type=Mission)
    except msgspec.DecodeError:
        cause = "it does not say what mission it is of"
        raise BadInput(recording.path, cause, "Give the bus.mcap of a run.") from None


def _load_rover(entry: RoverEntry, folder: Path) -> Rover:
    try:
        path = find(entry.model, ["rovers"], folder)
    except BadInput as error:
        raise Invalid(("model",), f'"{entry.model}": {error.cause}', error.fix) from None
    if not path.is_file():
        fix = "Give a bundled rover's name, or a path from the mission's folder."
        raise Invalid(("model",), f"there is no file {path}", fix)
    document = Document(path)
    check_rover(document)  # alone first, so that each mistake is blamed on the right file
    return make_rover(merged(document.data, with_files(entry.overrides(), folder)))


def check_rover(document: Document) -> Rover:
    """A rover's file, with its actors' wiring checked too."""
    with document.checking():
        rover = make_rover(with_files(document.data, document.path.parent))
        wiring.check_sources(rover, has_waypoints=False)
    return rover


def _aim_fault(fault: Fault, rovers: list[Briefing], own: Own) -> Fault:
    by_name = {briefing.name: briefing for briefing in rovers}
    name = fault.rover or (rovers[0].name if len(rovers) == 1 else "")
    if name not in by_name:
        cause = f'there is no rover "{name}"' if name else "it does not say which rover"
        raise Invalid(("rover",), cause, suggest(name, by_name))
    briefing = by_name[name]
    return resolve_fault(fault, replace(briefing, rover=_as_simulated(briefing, own)))


def route_length(briefing: Briefing) -> float:
    points = [briefing.start[:2], *(waypoint[:2] for waypoint in briefing.waypoints)]
    return sum(math.dist(a, b) for a, b in pairwise(points))


def _time_allowed(rovers: list[Briefing]) -> float | None:
    """A real rover is never switched off by a default."""
    if not any(b.waypoints for b in rovers) or not all(b.rover.simulated for b in rovers):
        return None
    base, factor = TIME_ALLOWED
    return float(round(base + factor * max(route_length(b) / b.rover.limits.speed for b in rovers)))
