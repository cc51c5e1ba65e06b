"""Estimates the load on a rover's CAN bus while it drives."""

from typing import NamedTuple

from grouser.hardware.canbus import claw
from grouser.hardware.canbus.frame import EXTENDED, Stream
from grouser.hardware.motors.interface import Memory, motors_class
from grouser.hardware.spec.rover import Rover


class Load(NamedTuple):
    """`share` is of the bitrate, were every frame stuffed as much as it can be."""

    frames_per_second: float
    share: float


def can_load(rover: Rover) -> Load:
    streams = motors_class(rover)(rover, Memory()).traffic()
    if rover.claw:
        streams += claw.traffic(commanded="claw" in rover.actors)
    bits = sum(stream.rate * frame_bits(stream) for stream in streams)
    return Load(sum(stream.rate for stream in streams), bits / rover.can.bitrate)


def frame_bits(stream: Stream) -> int:
    """With the gap after it. Up to the CRC's end, a stuff bit may follow every fourth."""
    stuffed = (54 if stream.identifier & EXTENDED else 34) + 8 * stream.size
    return stuffed + (stuffed - 1) // 4 + 13
