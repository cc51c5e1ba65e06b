"""Transforms points between the map's frame and a rover's."""

import math

from grouser.bus.messages import Pose
from grouser.common.vectors import Point, add, dot


def axes_of(pose: Pose) -> tuple[Point, Point, Point]:
    """The rover's forward, left and up, in the map."""
    cr, sr = math.cos(pose.roll), math.sin(pose.roll)
    cp, sp = math.cos(pose.pitch), math.sin(pose.pitch)
    cy, sy = math.cos(pose.yaw), math.sin(pose.yaw)
    return (
        (cy * cp, sy * cp, -sp),
        (cy * sp * sr - sy * cr, sy * sp * sr + cy * cr, cp * sr),
        (cy * sp * cr + sy * sr, sy * sp * cr - cy * sr, cp * cr),
    )


def to_map(pose: Pose, point: Point) -> Point:
    place = (pose.x, pose.y, pose.z)
    for along, axis in zip(point, axes_of(pose), strict=True):
        place = add(place, along, axis)
    return place


def to_rover(pose: Pose, point: Point) -> Point:
    offset = (point[0] - pose.x, point[1] - pose.y, point[2] - pose.z)
    forward, left, up = axes_of(pose)
    return dot(offset, forward), dot(offset, left), dot(offset, up)
