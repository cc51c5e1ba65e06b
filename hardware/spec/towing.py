"""The tables of a rover's file that are about rescue. Lengths are in the rover's frame."""

from typing import Annotated

from msgspec import Meta

from grouser.common.settings import NonNegative, Number, Positive, Settings

Angle = Annotated[float, Meta(gt=0, le=90)]


class Claw(Settings, frozen=True):
    """A forward-facing arm that pans and tilts, with jaws at its end (Arnett et al. 2018, section
    7.1.8). With a `cable`, the jaws come away from the arm on a winch."""

    shoulder: tuple[Positive, Number, Positive]
    length: Annotated[float, Meta(ge=0.1, le=3)] = 0.3
    """From the shoulder to the middle of the jaws."""
    mass: Annotated[float, Meta(ge=0.1, le=1e3)] = 0.3
    travel: Angle = 60.0
    """Of each joint, either way. Stowed, the arm points straight up."""
    rate: Annotated[float, Meta(gt=0, le=360)] = 90.0
    torque: Positive = 20.0
    jaws: tuple[Positive, Positive] = (0.12, 0.14)
    """Their depth, and the gap between their tips when open."""
    closing_time: Annotated[float, Meta(ge=0.2, le=3)] = 1.0
    noise: Annotated[float, Meta(gt=0, le=0.05)] = 0.01
    """Of the potentiometers on the jaws and the tripwire, as a share of their travel."""
    cable: Annotated[float, Meta(ge=0, le=30)] = 0.0
    winch_pull: Annotated[float, Meta(gt=0, le=6000)] = 300.0
    winch_speed: Annotated[float, Meta(gt=0, le=1)] = 0.2


class Hitch(Settings, frozen=True):
    """What another rover can take hold of, or push against."""

    rings: tuple[tuple[Number, Number, Positive], ...] = ()
    """The middle of the upright bar of each."""
    ring_height: Positive = 0.12
    bumper: NonNegative = 0.0
    """How far ahead of the rover's middle, and behind it, its two plates are. 0 is none."""
    bumper_size: tuple[Positive, Positive] = (0.3, 0.2)
    """Width and height. A plate begins at the height of the belly."""


class RescueRules(Settings, frozen=True):
    """Which ways of helping another rover this one may use; and where it asks for an escort."""

    tow: bool = True
    push: bool = True
    brace: bool = True
    link_across: tuple[tuple[Number, Number, Positive], ...] = ()
    """Circles of the map, as x, y and radius, that it crosses only when coupled to another."""
