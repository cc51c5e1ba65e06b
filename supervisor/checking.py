"""Checking any of our files, whose kind is told from its keys, and saying what it describes."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from grouser.hardware.rover import Rover
from grouser.hardware.settings import Document
from grouser.hardware.soil import Soil, check_soil
from grouser.hardware.stability import tipping_limits
from grouser.supervisor.mission import Mission, check_rover, load_mission, route_length

Findings = tuple[dict[str, Any], list[str]]
"""The same facts for programs, and for people."""

_KEYS = {
    "mission": {"rover", "fault", *Mission.__struct_fields__},
    "rover": set(Rover.__struct_fields__) - {"version"},
    "soil": set(Soil.__struct_fields__) - {"version"},
}


def check_file(path: Path, settings: Sequence[str]) -> tuple[str, dict[str, Any], list[str]]:
    """Returns the file's kind and its findings. Raises `BadInput`."""
    document = Document(path)
    kind = max(_KEYS, key=lambda kind: len(_KEYS[kind] & document.data.keys()))
    if kind == "mission":
        return kind, *_about_mission(load_mission(path, settings))
    for setting in settings:
        document.set(setting)
    if kind == "rover":
        return kind, *_about_rover(check_rover(document))
    check_soil(document)
    return kind, {}, []


def _about_rover(rover: Rover) -> Findings:
    limits = {name: math.degrees(angle) for name, angle in tipping_limits(rover)._asdict().items()}
    facts = {"mass": rover.mass, "wheels": len(rover.wheels), "actors": rover.actors}
    steering = f"{len(rover.steered)} steered" if rover.steered else "skid-steered"
    return facts | {"tipping_limits_deg": limits}, [
        f"{rover.mass:g} kg {rover.chassis.kind} on {len(rover.wheels)} wheels, {steering}",
        f"up to {rover.limits.speed:g} m/s, turning radius {rover.limits.turning_radius:g} m",
        "a wheel lifts at {cross_hill:.1f} degrees across a hill, {uphill:.1f} facing up it, "
        "{downhill:.1f} facing down".format_map(limits),
        f"actors: {', '.join(rover.actors)}",
    ]


def _about_mission(mission: Mission) -> Findings:
    world = mission.world
    routes = {
        b.name: {"waypoints": len(b.waypoints), "length": route_length(b)} for b in mission.rovers
    }
    limit = f"at most {mission.duration:g} s" if mission.duration else "until stopped"
    return {"rovers": routes, "duration": mission.duration}, [
        f"terrain: {world.terrain}; soil: {world.soil}; rocks: {len(world.rocks)}",
        *(f"{name}: {r['waypoints']} waypoints, {r['length']:.1f} m" for name, r in routes.items()),
        f"faults: {len(mission.faults)}; runs {limit}",
    ]
