"""Small arithmetic. Vectors are tuples of three floats, which cost a kernel no allocation."""

import math
from typing import Final

from grouser.common.jit import jitable

Point = tuple[float, float, float]

EARTH_GRAVITY: Final = 9.81


def clamp(value: float, limit: float) -> float:
    return value if -limit <= value <= limit else math.copysign(limit, value)


@jitable
def add(a: Point, scale: float, b: Point) -> Point:
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


@jitable
def dot(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@jitable
def cross(a: Point, b: Point) -> Point:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@jitable
def unit(a: Point) -> Point:
    length = max(math.sqrt(dot(a, a)), 1e-9)
    return a[0] / length, a[1] / length, a[2] / length


@jitable
def rotate(a: Point, axis: Point, angle: float) -> Point:
    """By Rodrigues' formula, about a unit vector."""
    across = cross(axis, a)
    return add(add(a, math.sin(angle), across), 1 - math.cos(angle), cross(axis, across))
