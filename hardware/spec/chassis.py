"""Chassis kinds. Each turns a few dimensions into a linkage, which the kinematics and the
simulator's model are both made from.

The rover's frame has x forward, y left and z up. Its origin is on the ground, at the point that
the rover turns about.
"""

from dataclasses import dataclass
from math import atan2
from typing import ClassVar

from grouser.common.settings import Invalid, Number, Positive, Settings
from grouser.common.vectors import Point

SIDES = (("left", 1.0), ("right", -1.0))


@dataclass(frozen=True)
class Link:
    """A hinged part of the suspension. Its angle is `sign` times that of encoder `encoder`."""

    name: str
    parent: str | None
    pivot: Point
    axis: Point
    travel_deg: float
    encoder: int
    sign: float = 1.0


@dataclass(frozen=True)
class Mount:
    """Where a wheel's hub is on level ground, and the link that carries it."""

    link: str | None
    hub: Point


@dataclass(frozen=True)
class Linkage:
    """Parents come before their children. Links that share an encoder are geared together."""

    links: tuple[Link, ...]
    mounts: dict[str, Mount]

    @property
    def encoders(self) -> int:
        return len({link.encoder for link in self.links})


class ChassisKind(Settings, frozen=True, tag_field="kind"):
    """Each kind has `track`, `link_mass`, `check`, `linkage` and `pitch_limits`."""

    drives_joints: ClassVar[bool] = False
    crabs: ClassVar[bool] = False
    """Whether it can follow a `lateral_speed`."""

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)


class RockerBogie(ChassisKind, frozen=True, tag="rocker_bogie"):
    """Six wheels. Each rocker carries a front wheel and a bogie; a differential joins the two."""

    track: Positive
    front_axle: Positive
    rear_axle: Number
    rocker_pivot: tuple[Number, Positive]
    bogie_pivot: tuple[Number, Positive]
    rocker_travel: Positive = 30.0
    bogie_travel: Positive = 45.0
    link_mass: Positive = 1.0

    def check(self) -> None:
        if not self.rear_axle < self.bogie_pivot[0] < 0:
            cause = "the bogie's pivot must lie between the rear axle and the middle one, at x = 0"
            raise Invalid(("bogie_pivot",), cause, "Both it and rear_axle have negative x.")
        if not self.bogie_pivot[0] < self.rocker_pivot[0] < self.front_axle:
            cause = "the rocker's pivot must lie between the bogie's pivot and the front axle"
            raise Invalid(("rocker_pivot",), cause, "Measure x forward from the middle axle.")

    def linkage(self, wheel_radius: float) -> Linkage:
        links: list[Link] = []
        mounts: dict[str, Mount] = {}
        across = (0.0, 1.0, 0.0)
        for number, (side, sign) in enumerate(SIDES):
            y = sign * self.track / 2
            rocker, bogie = f"rocker_{side}", f"bogie_{side}"
            x, z = self.rocker_pivot
            links.append(Link(rocker, None, (x, y, z), across, self.rocker_travel, 0, sign))
            x, z = self.bogie_pivot
            links.append(Link(bogie, rocker, (x, y, z), across, self.bogie_travel, 1 + number))
            mounts[f"front_{side}"] = Mount(rocker, (self.front_axle, y, wheel_radius))
            mounts[f"middle_{side}"] = Mount(bogie, (0.0, y, wheel_radius))
            mounts[f"rear_{side}"] = Mount(bogie, (self.rear_axle, y, wheel_radius))
        return Linkage(tuple(links), mounts)

    def pitch_limits(self, x: float, z: float) -> tuple[float, float]:
        """The slopes, facing up and down, at which a wheel lifts with the centre of mass here.

        A load tips whatever carries it once its line falls outside that part's supports. That
        holds for the whole rover on its front wheels and bogie pivots, and for a bogie on its two
        wheels (Setterfield 2011, equations 3.16 to 3.19).
        """
        pivot_x, pivot_z = self.bogie_pivot
        uphill = min(atan2(pivot_x - self.rear_axle, pivot_z), atan2(x - pivot_x, z - pivot_z))
        return uphill, min(atan2(-pivot_x, pivot_z), atan2(self.front_axle - x, z))


class _FrontAndRear(ChassisKind, frozen=True):
    """A chassis that tips over its outer axles, as a rigid one does."""

    track: Positive
    front_axle: Number
    rear_axle: Number

    def check(self) -> None:
        if self.rear_axle >= self.front_axle:
            cause = "the rear axle is not behind the front one"
            raise Invalid(("rear_axle",), cause, "Measure x forward from the centre of turning.")

    def pitch_limits(self, x: float, z: float) -> tuple[float, float]:
        return atan2(x - self.rear_axle, z), atan2(self.front_axle - x, z)


class Rocker(_FrontAndRear, frozen=True, tag="rocker"):
    """Four wheels. Each rocker carries one side's two; a differential joins the rockers."""

    rocker_pivot: tuple[Number, Positive]
    rocker_travel: Positive = 30.0
    link_mass: Positive = 1.0

    def check(self) -> None:
        super().check()
        if not self.rear_axle < self.rocker_pivot[0] < self.front_axle:
            cause = "the rocker's pivot must lie between the axles"
            raise Invalid(("rocker_pivot",), cause, "Measure x forward from the centre of turning.")

    def linkage(self, wheel_radius: float) -> Linkage:
        links: list[Link] = []
        mounts: dict[str, Mount] = {}
        (x, z), across = self.rocker_pivot, (0.0, 1.0, 0.0)
        for side, sign in SIDES:
            rocker, y = f"rocker_{side}", sign * self.track / 2
            links.append(Link(rocker, None, (x, y, z), across, self.rocker_travel, 0, sign))
            mounts[f"front_{side}"] = Mount(rocker, (self.front_axle, y, wheel_radius))
            mounts[f"rear_{side}"] = Mount(rocker, (self.rear_axle, y, wheel_radius))
        return Linkage(tuple(links), mounts)


class TwoAxle(_FrontAndRear, frozen=True, tag="two_axle"):
    """Four wheels on two beam axles, which roll opposite ways. The body keeps their mean."""

    axle_travel: Positive = 20.0
    link_mass: Positive = 1.0

    def linkage(self, wheel_radius: float) -> Linkage:
        links: list[Link] = []
        mounts: dict[str, Mount] = {}
        for end, x, sign in (("front", self.front_axle, 1.0), ("rear", self.rear_axle, -1.0)):
            axle, along = f"axle_{end}", (1.0, 0.0, 0.0)
            links.append(Link(axle, None, (x, 0.0, wheel_radius), along, self.axle_travel, 0, sign))
            for side, left in SIDES:
                mounts[f"{end}_{side}"] = Mount(axle, (x, left * self.track / 2, wheel_radius))
        return Linkage(tuple(links), mounts)


class Rigid(_FrontAndRear, frozen=True, tag="rigid"):
    """Four wheels fixed to the body, or six with a `middle_axle`. Only the tyres give."""

    middle_axle: Number | None = None
    link_mass: ClassVar[float] = 0.0

    def check(self) -> None:
        super().check()
        if self.middle_axle is not None and not self.rear_axle < self.middle_axle < self.front_axle:
            cause = "the middle axle is not between the other two"
            raise Invalid(("middle_axle",), cause, "Measure x forward from the centre of turning.")

    def linkage(self, wheel_radius: float) -> Linkage:
        axles = {"front": self.front_axle, "middle": self.middle_axle, "rear": self.rear_axle}
        mounts = {
            f"{axle}_{side}": Mount(None, (x, sign * self.track / 2, wheel_radius))
            for axle, x in axles.items()
            for side, sign in SIDES
            if x is not None
        }
        return Linkage((), mounts)


Chassis = RockerBogie | Rocker | TwoAxle | Rigid
