"""Checks a rover's `feed` table: the topics that outside programs publish for it."""

from collections.abc import Collection, Sequence
from typing import Final

from msgspec.structs import replace

from grouser.actors.base import FeedRules
from grouser.bus.link.address import Address
from grouser.common.errors import suggest
from grouser.common.settings import Invalid
from grouser.hardware.spec.rover import Rover

MEASUREMENTS: Final = {"fix": "tracker", "range": "ranger", "scan": "depth"}
"""Those of our topics that may come from outside, and the simulated sensor that each replaces."""


def check_feed(feed: FeedRules, own_topics: Sequence[str]) -> None:
    """Raises `Invalid`."""
    known, seen = [*MEASUREMENTS, *own_topics], []
    for key in ("topics", "optional_topics"):
        for index, name in enumerate(getattr(feed, key)):
            if name not in known:
                cause = f'"{name}" cannot come from outside'
                raise Invalid(("feed", key, index), cause, suggest(name, known))
            if name in seen:
                raise Invalid(("feed", key, index), f"{name} is listed twice", "List it once.")
            seen.append(name)
    if feed.address and not seen:
        raise Invalid(("feed",), "it has no topics", 'Add topics = ["fix"], or remove it.')
    if feed.address and Address.parse(feed.address) is None:
        fix = "Write it like 127.0.0.1:7410, or leave it out for a local socket."
        raise Invalid(("feed", "address"), f'"{feed.address}" is not a host and a port', fix)


def without_sensors(rover: Rover, topics: Collection[str]) -> Rover:
    """The rover, with none of the sensors that measure these topics."""
    names = [sensor for topic, sensor in MEASUREMENTS.items() if topic in topics]
    off = {name: replace(getattr(rover.sensors, name), rate=0.0) for name in names}
    return replace(rover, sensors=replace(rover.sensors, **off))
