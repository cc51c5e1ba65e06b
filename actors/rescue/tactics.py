"""Rescue tactics: towing or pushing, where to brace, and when to link up first."""

import cmath
import math
from collections.abc import Iterable, Sequence
from typing import Final, NamedTuple

from grouser.actors.rescue.lane import Lane, place, spot
from grouser.actors.rescue.parameters import Parameters
from grouser.actors.rescue.role import Way
from grouser.bus.messages import Call, Pose, Spot, Waypoint
from grouser.hardware.world import Rock

WARNING: Final = 4.0
"""A rover stops for an escort when it is this many reaches from ground that needs one."""

LOWEST_CHOCK: Final = 0.4
"""A wheel rides over anything lower than this share of its radius."""


class Crossing(NamedTuple):
    """`lane` ends where the rover waits, and `span` takes both rovers to the far side, or
    the leader to a target within."""

    lane: list[Spot]
    span: float


def ways_to_help(offers: Sequence[Way], call: Call) -> list[Way]:
    """Best first. A tow keeps the helper on known ground; a push takes it up to the trap."""
    fits: dict[Way, object] = {"tow": call.ring, "push": call.bumper and call.need == "rescue"}
    return [way for way, fitted in fits.items() if fitted and way in offers]


def crossing(rover: Parameters, pose: Pose, target: Waypoint | None) -> Crossing | None:
    """If the straight way to the target is about to cross ground that calls for linking up."""
    if not rover.rules.link_across or target is None or place(target) == place(pose):
        return None
    here, reach = place(pose), rover.reach
    way, distance = cmath.rect(1, cmath.phase(place(target) - here)), abs(place(target) - here)
    for x, y, radius in rover.rules.link_across:
        centre = (complex(x, y) - here) / way
        if abs(centre.imag) < radius:
            half = math.sqrt(radius**2 - centre.imag**2)
            waiting = centre.real - half - reach
            if -reach < waiting < min(WARNING * reach, distance - reach):
                start, within = here + waiting * way, distance < centre.real + half
                span = distance - waiting if within else 2 * half + 4 * reach
                return Crossing([spot(start), spot(start - reach * way)], span)
    return None


def chock(rover: Parameters, rocks: Iterable[Rock], lane: Lane, station: float) -> float | None:
    """Where on the lane a helper would have its front wheels just behind a known rock: one that it
    can back over, that stops both wheels, and that its cable reaches from `station`."""
    if rover.claw is None or not rover.rules.brace:
        return None
    radius = rover.radius
    front, side, _ = rover.front_hub
    low = [rock for rock in rocks if LOWEST_CHOCK * radius <= rock.size[2] <= rover.highest_step]

    def on_a_rock(at: float) -> bool:
        x, y, yaw = lane.facing_in(at)
        wheels = [complex(x, y) + complex(front, s) * cmath.rect(1, yaw) for s in (side, -side)]
        return any(all(_covers(rock, wheel) for wheel in wheels) for rock in low)

    step, found = radius / 3, False
    for count in range(int(rover.claw.cable / step)):
        at = station + count * step
        if found and not on_a_rock(at):
            return at + 2 * radius if at + 2 * radius - station < rover.claw.cable else None
        found = on_a_rock(at)
    return None


def _covers(rock: Rock, at: complex) -> bool:
    seen = (at - complex(*rock.at)) / cmath.rect(1, math.radians(rock.heading))
    return abs(seen.real) < rock.size[0] / 2 and abs(seen.imag) < rock.size[1] / 2
