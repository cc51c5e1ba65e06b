"""The articulated chassis of Hakenberg 2008, figure 3.3, and the settings of its locomotion.

Two levers hinge on the middle axle, and the body keeps their mean. At the end of each, a driven
joint swings an arm that carries an outer axle. Lever, arm and the line between the axles make a
triangle, whose angle at the joint is the `bend`.
"""

import math
from typing import Annotated, ClassVar, Final, Literal

from msgspec import Meta

from grouser.bus.messages import GaitChoice
from grouser.common.settings import Invalid, Positive, Settings
from grouser.hardware.spec.chassis import SIDES, ChassisKind, Link, Linkage, Mount

ENDS: Final = (("front", 1.0), ("rear", -1.0))
PLACES: Final = tuple(f"{axle}_{side}" for axle in ("front", "middle", "rear") for side, _ in SIDES)

UNITS: Final = (*(f"wheel.{place}" for place in PLACES), *(f"joint.{end}" for end, _ in ENDS))
BOARDS: Final = (*(f"{unit}.board" for unit in UNITS), "sensor_board")
ENCODERS: Final = tuple(f"{unit}.motor_encoder" for unit in UNITS)
"""The names in faults of what the eight motors drive, of their boards, and of their encoders."""

OPENING: Final = (-1.0, 1.0)
"""The way that each joint's motor turns, about y, to open it."""

STOP_MARGIN: Final = math.radians(10)
"""The mechanical stop lies this far beyond `max_bend`."""


class Articulated(ChassisKind, frozen=True, tag="articulated"):
    """Six wheels on three axles. The outer axles also twist freely about the rover's length."""

    track: Positive
    lever: Positive
    arm: Positive
    max_bend: Annotated[float, Meta(gt=90, le=165)]
    lock_torque: Positive
    """What a joint's motor must give to release its lock, and to keep it released."""
    lever_travel: Positive = 40.0
    twist_travel: Positive = 30.0
    link_mass: Positive = 0.5
    drives_joints: ClassVar[bool] = True

    def check(self) -> None:
        if self.arm >= self.lever:
            cause = "an arm this long cannot stand upright under its lever"
            raise Invalid(("arm",), cause, "Make it shorter than the lever.")

    @property
    def upright(self) -> float:
        """The bend at which the arm is square to the ground. It is the least that is used."""
        return math.acos(self.arm / self.lever)

    @property
    def widest(self) -> float:
        return math.radians(self.max_bend)

    def spacing(self, bend: float) -> float:
        """From the middle axle to the outer one."""
        a, b = self.arm, self.lever
        return math.sqrt(a * a + b * b - 2 * a * b * math.cos(bend))

    def elevation(self, bend: float) -> float:
        """Of the lever, above the line between its axles."""
        return math.asin(self.arm * math.sin(bend) / self.spacing(bend))

    def body_tilt(self, front: float, rear: float) -> float:
        """Nose up, on flat ground."""
        return (self.elevation(front) - self.elevation(rear)) / 2

    def rates(self, bend: float) -> tuple[float, float, float]:
        """For a unit rate of opening: how fast the axles part, the arm swings out, and the lever
        sinks (Lemma 5.3)."""
        a, b, c, cos = self.arm, self.lever, self.spacing(bend), math.cos(bend)
        return a * b * math.sin(bend) / c, b * (b - a * cos) / c**2, a * (a - b * cos) / c**2

    def plumb(self, slope: float) -> float:
        """The bend at which the downhill arm hangs along gravity (section 6.2.1)."""
        return abs(slope) + math.acos(self.arm / self.lever * math.cos(slope))

    def linkage(self, wheel_radius: float) -> Linkage:
        """With both arms upright. Its readings are the twists, the arms, and the levers."""
        links: list[Link] = []
        mounts: dict[str, Mount] = {}
        middle, along, across = (0.0, 0.0, wheel_radius), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)
        swing = math.degrees(self.widest + STOP_MARGIN - self.upright)
        for number, (end, sign) in enumerate(ENDS):
            lever, twist, arm = f"lever_{end}", f"twist_{end}", f"arm_{end}"
            x = sign * self.spacing(self.upright)
            links.append(Link(lever, None, middle, across, self.lever_travel, 4, sign))
            links.append(Link(twist, lever, middle, along, self.twist_travel, number))
            joint = (x, 0.0, wheel_radius + self.arm)
            links.append(Link(arm, twist, joint, across, swing, 2 + number))
            for side, left in SIDES:
                y = left * self.track / 2
                mounts[f"{end}_{side}"] = Mount(arm, (x, y, wheel_radius))
                mounts[f"middle_{side}"] = Mount(None, (0.0, y, wheel_radius))
        return Linkage(tuple(links), mounts)

    def pitch_limits(self, x: float, z: float) -> tuple[float, float]:
        """As for a rigid frame at its shortest."""
        reach = self.spacing(self.upright)
        return math.atan2(reach + x, z), math.atan2(reach - x, z)


class LocomotionRules(Settings, frozen=True):
    gait: GaitChoice = "auto"
    climbing_gait: Literal["rolking", "extended", "worm", "front", "rear"] = "rolking"
    """What `auto` walks with."""
    walk_above_slip: Annotated[float, Meta(ge=0.3, le=0.95)] = 0.6
    voltage_drop: Annotated[float, Meta(ge=0.5, le=30)] = 1.5
    """The most that the motors may pull the supply down by."""
    load_distribution: Literal["none", "variance", "signed"] = "none"
    slant_response: bool = True
    contract_to_turn: bool = True
    place_blocked_axle: bool = True
