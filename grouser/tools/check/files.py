"""Validates a mission, rover, soil or campaign file, and summarises it. Its keys tell its kind."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from grouser.actors.base import Briefing
from grouser.common.errors import BadInput
from grouser.common.settings import Document, Invalid
from grouser.hardware.components import has_imu
from grouser.hardware.kinematics import plane_hubs
from grouser.hardware.motors.can_load import can_load
from grouser.hardware.plausibility import holding_slope, pull, tightest_turn
from grouser.hardware.soil import Soil, check_soil
from grouser.hardware.spec.rover import Rover
from grouser.hardware.spec.transports import CAN
from grouser.hardware.stability import tipping_limits
from grouser.supervisor.mission.briefing import supplied_topics
from grouser.supervisor.mission.loading import Mission, check_rover, load_mission, route_length
from grouser.tools.check.rover_warnings import require_room_on_bus, rover_warnings, without_fixes

_KEYS = {
    "mission": {"rover", "fault", *Mission.__struct_fields__},
    "rover": set(Rover.__struct_fields__) - {"version"},
    "soil": set(Soil.__struct_fields__) - {"version"},
    "campaign": {"case", "missions", "seeds", "times"},
}


class Findings(NamedTuple):
    """The same facts for programs, and for people; and what is doubtful, though valid."""

    facts: dict[str, Any]
    lines: list[str]
    warnings: list[str]


def check_file(path: Path, settings: Sequence[str]) -> tuple[str, Findings]:
    """Returns the file's kind and its findings. Raises `BadInput`."""
    document = Document(path)
    kind = max(_KEYS, key=lambda kind: len(_KEYS[kind] & document.data.keys()))
    if kind == "mission":
        return kind, _about_mission(load_mission(path, settings))
    if kind == "campaign":
        return kind, _about_campaign(path, settings)
    for setting in settings:
        document.set(setting)
    if kind == "rover":
        rover = check_rover(document)
        with document.checking():
            require_room_on_bus(rover)
        return kind, about_rover(rover, document)
    check_soil(document)
    return kind, Findings({}, [], [])


def about_rover(rover: Rover, document: Document | None = None) -> Findings:
    """With the document that it came from, each warning has its line."""
    limits = {name: math.degrees(angle) for name, angle in tipping_limits(rover)._asdict().items()}
    load, can, holds = can_load(rover), rover.can, math.degrees(holding_slope(rover))
    facts: dict[str, Any] = {
        "mass": rover.mass,
        "wheels": len(rover.wheels),
        "actors": rover.actors,
        "turning_radius": rover.limits.turning_radius,
        "tightest_turning_radius": tightest_turn(rover),
        "spin_rate_deg": rover.limits.spin_rate,
        "pull_per_weight": pull(rover),
        "tipping_limits_deg": limits,
        "holding_slope_deg": holds,
        "can_load": load._asdict(),
    }
    steering = f"{len(rover.steered)} steered" if rover.steered else "skid-steered"
    if len(rover.driven) < len(rover.wheels):
        steering = f"only {len(rover.driven)} driven, {steering}"
    tightest = f"its steering allows {tightest_turn(rover):.2f} m"
    if not rover.steered:
        tightest = "skidding allows any"
        if "mobility" in rover.actors:
            facts["effective_track"] = track = 2 * abs(plane_hubs(rover)[0][1])
            tightest += f", on an effective track of {track:.2f} m"
    spin = f"turns on the spot at {rover.limits.spin_rate:g} degrees a second"
    on_can = (
        f"CAN ({can.speaks.title}): {load.frames_per_second:,.0f} frames a second, "
        f"up to {load.share:.0%} of {can.bitrate / 1000:g} kbit/s"
    )
    lines = [
        f"{rover.mass:g} kg, {rover.chassis.kind} chassis, {len(rover.wheels)} wheels, {steering}",
        f"up to {rover.limits.speed:g} m/s, or {rover.limits.fast_speed:g} when asked to go fast",
        f"the motors can pull {pull(rover):.2f} times its weight",
        f"turning radius {rover.limits.turning_radius:g} m; {tightest}",
        spin if rover.limits.spin_rate else "cannot turn on the spot",
        "a wheel lifts at {cross_hill:.1f} degrees across a hill, {uphill:.1f} facing up it, "
        "{downhill:.1f} facing down".format_map(limits),
        f"with its motors cut, it rolls on slopes of over {holds:.0f} degrees",
        *["no IMU, so nothing stops it before it tips"] * (not has_imu(rover)),
        *["no stop button on the bus"] * (not can.gives("estop_button")),
        on_can if rover.transport is CAN else f"{rover.transport.title} ({can.speaks.title})",
        f"actors: {', '.join(dict.fromkeys((*rover.actors, *rover.sensor_actors)))}",
    ]
    warnings = [
        f"{document.place(c.key) if document else _dotted(c)}: {c.cause}. {c.fix}"
        for c in rover_warnings(rover)
    ]
    return Findings(facts, lines, warnings)


def _dotted(mistake: Invalid) -> str:
    return ".".join(map(str, mistake.key))


def warnings_for(briefing: Briefing, mission: Mission) -> list[str]:
    """Of one of a mission's rovers, with its entry laid over its file. Raises `BadInput`."""
    try:
        require_room_on_bus(briefing.rover)
    except Invalid as error:
        place = f"{mission.file}: the rover {briefing.name}: {_dotted(error)}"
        raise BadInput(place, error.cause, error.fix) from None
    found = list(rover_warnings(briefing.rover))
    if not briefing.rover.simulated:
        fed = supplied_topics(briefing.name, briefing.rover, briefing.feed, mission.own)
        found += without_fixes(briefing.rover, fed)
    return [f"{briefing.name}: {_dotted(c)}: {c.cause}. {c.fix}" for c in found]


def _about_mission(mission: Mission) -> Findings:
    world, routes = mission.world, {}
    lines = [f"terrain: {world.terrain}; soil: {world.soil}; rocks: {len(world.rocks)}"]
    for briefing in mission.rovers:
        name, length = briefing.name, route_length(briefing)
        address = briefing.rover.transport.address(briefing.rover)
        routes[name] = {"waypoints": len(briefing.waypoints), "length": length}
        own = [actor.entry.name for actor in mission.own.actors if actor.rover == name]
        parts = [
            f"{name}: {len(briefing.waypoints)} waypoints, {length:.1f} m",
            f"real, on {address[0]} {address[1]}" if address else "simulated",
            *[f"fed {', '.join(briefing.feed.names)}"] * bool(briefing.feed.names),
            *[f"own actors: {', '.join(own)}"] * bool(own),
        ]
        lines.append("; ".join(parts))
    limit = f"at most {mission.duration:g} s" if mission.duration else "until stopped"
    lines.append(f"faults: {len(mission.faults)}; runs {limit}")
    warnings = [text for briefing in mission.rovers for text in warnings_for(briefing, mission)]
    return Findings({"rovers": routes, "duration": mission.duration}, lines, warnings)


def _about_campaign(path: Path, settings: Sequence[str]) -> Findings:
    from grouser.tools.campaign.plan import load_campaign

    if settings:
        raise BadInput("--set", "it is not for a campaign", "Use the key `set` in its file.")
    count = len(load_campaign(path).cases)
    return Findings({"cases": count}, [f"cases: {count}"], [])
