"""The geometry of the lane to a casualty and back. Places in the map are complex numbers here."""

import cmath
import math
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Final

from grouser.bus.messages import Motion, Pose, Spot, Waypoint

LOOK_AHEAD: Final = 1.2
"""Of pure pursuit, in reaches of the rover. Any shorter, and the steering's lag makes it weave."""

SHARPEST_BEND: Final = 1.4
"""Radians between legs. A track that turns more than this has a reversal in it."""

MOST_ASKEW: Final = 0.8
"""Radians between a casualty and its lane. Any more, and its wheel is in the claw's way."""


def place(of: Pose | Sequence[float]) -> complex:
    return complex(of.x, of.y) if isinstance(of, Pose) else complex(of[0], of[1])


def spot(at: complex) -> Spot:
    return round(at.real, 3), round(at.imag, 3)


def towards(pose: Pose, target: complex, speed: float) -> Motion:
    """The arc through a place, forwards or backwards."""
    seen = (target - place(pose)) * cmath.rect(1, -pose.yaw)
    return Motion(speed, 2 * seen.imag / max(abs(seen) ** 2, 1e-6))


class Lane:
    """A line of legs that goes straight on at both ends. A station is a distance along it, from 0
    at the casualty."""

    def __init__(self, spots: Iterable[Spot]) -> None:
        legs = [(a, b - a) for a, b in pairwise(map(place, spots)) if a != b] or [(0j, 1 + 0j)]
        starts = accumulate((abs(leg) for _, leg in legs), initial=0.0)
        self._legs = [(s, a, leg / abs(leg), abs(leg)) for s, (a, leg) in zip(starts, legs)]  # noqa: B905

    def locate(self, at: complex) -> tuple[float, float]:
        """The nearest station, and how far off it is."""
        found = []
        for index, (station, start, way, length) in enumerate(self._legs):
            along = ((at - start) / way).real
            along = max(along, 0.0) if index else along
            along = min(along, length) if index < len(self._legs) - 1 else along
            found.append((abs(start + along * way - at), station + along))
        off, station = min(found)
        return station, off

    def station(self, of: Pose | Sequence[float]) -> float:
        return self.locate(place(of))[0]

    def holds(self, at: complex, length: float, half_width: float) -> bool:
        station, off = self.locate(at)
        return 0 < station < length and off < half_width

    def at(self, station: float) -> complex:
        first, start, way, _ = self._leg(station)
        return start + (station - first) * way

    def facing_in(self, station: float) -> Waypoint:
        return *spot(self.at(station)), cmath.phase(-self._leg(station)[2])

    def beside(self, station: float, distance: float, near: complex) -> Waypoint:
        """A place off the lane, on the side of `near`, facing away."""
        on, across = self.at(station), self._leg(station)[2] * 1j
        across *= math.copysign(1, ((near - on) / across).real)
        return *spot(on + distance * across), cmath.phase(across)

    def follow(self, pose: Pose, speed: float, reach: float, *, outwards: bool) -> Motion:
        """The sign of `speed` says which end of the rover leads."""
        ahead = LOOK_AHEAD * reach * (1 if outwards else -1)
        return towards(pose, self.at(self.station(pose) + ahead), speed)

    def _leg(self, station: float) -> tuple[float, complex, complex, float]:
        return next((leg for leg in reversed(self._legs) if leg[0] <= station), self._legs[0])


def retrace(middle: complex, end: complex, track: Sequence[Spot], reach: float) -> list[Spot]:
    """A lane that leaves by one `end` of a rover, and goes back along its track as far as that
    runs smoothly. The last of the track is left out: the rover was slewing as it stuck."""
    outwards = (end - middle) / abs(end - middle)
    places = [end]
    for crumb in map(place, reversed(track)):
        leg = crumb - places[-1]
        if abs(leg) < (2 if len(places) == 1 else 1.5) * reach:
            continue
        bend = cmath.phase(leg / outwards)
        if abs(bend) > SHARPEST_BEND or len(places) > 10:
            break
        if len(places) == 1 and abs(bend) > MOST_ASKEW:
            leg = outwards * cmath.rect(abs(leg), math.copysign(MOST_ASKEW, bend))
        places.append(places[-1] + leg)
        outwards = leg / abs(leg)
    first = places[1] - end if len(places) > 1 else outwards
    return [spot(at) for at in (end - abs(end - middle) * first / abs(first), *places)]


def swung(lane: Sequence[Spot], angle: float) -> list[Spot]:
    """A straight lane to the same end of the casualty, from one side."""
    middle, end = place(lane[0]), place(lane[1])
    return [spot(end + (middle - end) * cmath.rect(1, angle)), lane[1]]
