"""Checks a mission's `[[rover]]` table, and builds that rover's `Briefing`."""

import cmath
import math
import re
from typing import Any, Final

import msgspec
from msgspec import field
from msgspec.structs import replace

from grouser.actors import catalog
from grouser.actors.base import Briefing, FeedRules
from grouser.common.settings import Invalid, Number, Positive, Settings
from grouser.hardware.spec.rover import Rover
from grouser.hardware.world import Ground, World
from grouser.supervisor.mission import wiring
from grouser.supervisor.mission.feed import check_feed, without_sensors
from grouser.supervisor.mission.user_code import loading
from grouser.supervisor.mission.user_code.records import ActorEntry, Own
from grouser.supervisor.mission.world import require_ground

NAME: Final = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}")
"""A rover's name is part of topics, socket paths and file names."""

RESERVED_NAMES: Final = (wiring.SIMULATOR, wiring.SUPERVISOR, catalog.RECORDER)

Place = tuple[Number, Number, Number]


class RoverEntry(Settings, frozen=True):
    name: str
    model: str
    start: Place = (0.0, 0.0, 0.0)
    waypoints: tuple[Place, ...] = ()
    tolerance: tuple[Positive, Positive] = (0.25, 10.0)
    fast: bool = False
    map: bool = True
    own_actors: tuple[ActorEntry, ...] = field(name="actor", default=())
    feed: FeedRules = FeedRules()
    # These are laid over the rover's file, and checked as part of it.
    mass: Any = None
    actors: Any = None
    calibration: Any = None
    can: Any = None
    claw: Any = None
    diagnostics: Any = None
    hitch: Any = None
    limits: Any = None
    locomotion: Any = None
    mobility: Any = None
    planner: Any = None
    rescue: Any = None
    sensors: Any = None
    specimen: Any = None
    supervision: Any = None
    traction: Any = None

    def overrides(self) -> dict[str, Any]:
        given = msgspec.structs.asdict(self).items()
        return {k: v for k, v in given if k in Rover.__struct_fields__ and v is not None}


def brief(
    entry: RoverEntry,
    rover: Rover,
    ground: Ground,
    prior_map: World,
    own: Own,
    others: list[Briefing],
) -> Briefing:
    """`rover` is as its file and the entry describe it. Raises `Invalid`."""
    if not NAME.fullmatch(entry.name):
        fix = "Use up to 32 letters, digits, _ and -."
        raise Invalid(("name",), f'"{entry.name}" cannot be a rover\'s name', fix)
    if entry.name in (*RESERVED_NAMES, *(other.name for other in others)):
        raise Invalid(("name",), f'the name "{entry.name}" is taken', "Choose another.")
    rover = _equip(rover, entry, own)
    require_ground(ground, entry.start, rover.reach, ("start",))
    for index, waypoint in enumerate(entry.waypoints):
        require_ground(ground, waypoint, rover.reach, ("waypoints", index))
        if any(math.dist(waypoint[:2], (x, y)) < r for x, y, r in rover.rescue.link_across):
            cause = "it is in ground that needs an escort, and the rover would leave that alone"
            raise Invalid(("waypoints", index), cause, "Move it, or change rescue.link_across.")
    if rover.planner.avoid and not (entry.map or rover.sensors.depth.rate):
        cause = "it has neither a map nor a depth sensor"
        source = "" if rover.simulated else ' (a real one needs feed.topics = ["scan"])'
        raise Invalid(("map",), cause, f"Give it either{source}, or set planner.avoid = false.")
    if rover.planner.avoid and not entry.map and "scan" in entry.feed.optional_topics:
        cause = "with no map, it cannot do without scans"
        raise Invalid(("feed", "optional_topics"), cause, "List scan in feed.topics.")
    x, y, heading = entry.start
    for other in others:
        if math.dist((x, y), other.start[:2]) < (apart := rover.reach + other.rover.reach):
            cause = f"it would start on top of {other.name}"
            raise Invalid(("start",), cause, f"Start them at least {apart:.1f} m apart.")
    briefing = Briefing(
        entry.name,
        rover,
        (x, y, ground.height(x, y), math.radians(heading)),
        tuple((x, y, math.radians(heading)) for x, y, heading in entry.waypoints),
        (entry.tolerance[0], math.radians(entry.tolerance[1])),
        entry.fast,
        chart=prior_map if entry.map else None,
        feed=entry.feed,
    )
    kinds = loading.load(own).get(entry.name)
    wiring.check_sources(
        rover, has_waypoints=bool(entry.waypoints), own=kinds, fed=entry.feed.names
    )
    return briefing


def supplied_topics(name: str, rover: Rover, feed: FeedRules, own: Own) -> set[str]:
    """What a rover gets from outside programs, the user's actors and sensors on their own ports."""
    return {*feed.names, *own.publishes(name), *rover.sensors.device_topics}


def _equip(rover: Rover, entry: RoverEntry, own: Own) -> Rover:
    """Adds the actors that the rest implies. A real rover that is given no scans is left with no
    depth sensor, which it would wait for."""
    check_feed(entry.feed, [topic.entry.name for topic in own.topics])
    for topic in set(entry.feed.names).intersection(rover.sensors.device_topics):
        raise Invalid(("feed",), f'one of its sensors gives "{topic}" too', "Remove one of them.")
    added = [*rover.sensor_actors, *[wiring.FEED] * bool(entry.feed.names)]
    if wiring.DRIVE in rover.actors and wiring.DIAGNOSTICS not in rover.actors:
        added.append(wiring.DIAGNOSTICS)  # which alone publishes `faults`
        rover = replace(rover, diagnostics=replace(rover.diagnostics, checks=False))
    added += [each.name for each in entry.own_actors]
    actors = (*rover.actors, *(name for name in added if name not in rover.actors))
    rover = replace(rover, actors=actors)
    if "scan" not in supplied_topics(entry.name, rover, entry.feed, own):
        return rover if rover.simulated else without_sensors(rover, ["scan"])
    if not rover.sensors.depth.rate:
        fix = "Give sensors.depth its rate, its place and its field of view."
        raise Invalid(("sensors",), "it is sent scans, but has no depth sensor", fix)
    return rover


def require_clear_start(briefing: Briefing, world: World) -> None:
    """A rover may be set down on a rock that is no taller than its wheels."""
    rover, (x, y, _, yaw) = briefing.rover, briefing.start
    hubs = [complex(*hub[:2]) for hub in rover.hubs]
    for rock in world.rocks:
        length, width, height = rock.size
        for hub in (0j, *hubs) if height > 2 * rover.tyre.radius else ():
            at = complex(x - rock.at[0], y - rock.at[1]) + hub * cmath.rect(1, yaw)
            at /= cmath.rect(1, math.radians(rock.heading))
            if max(abs(at.real) - length / 2, abs(at.imag) - width / 2) < rover.tyre.radius:
                cause = f"it would start on the rock at {rock.at[0]:g}, {rock.at[1]:g}"
                raise Invalid(("start",), cause, "Move one of them.")
