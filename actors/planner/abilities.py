"""The rover's parameters for the planner: its outline, limits and costs of moving."""

import math
from typing import Final, NamedTuple

import numpy as np

from grouser.common.jit import Matrix
from grouser.hardware.kinematics import Kinematics
from grouser.hardware.spec.rover import Rover, Tyre
from grouser.hardware.stability import tipping_limits

STEEPEST: Final = math.radians(20)
TIPPING_SHARE: Final = 0.6
"""With no slope in its file, a rover keeps below both of these. The tilt guard acts at 0.8."""

STEP_SHARE: Final = 0.75
"""Steps are barred from this share of the highest, since maps and scans round their edges off."""

STEERING_SHARE: Final = 0.8
"""Of the tightest curvature, for a route. The rest is for steering back onto it."""

REVERSING: Final = 2.0
"""A metre backwards costs this many forwards."""
STOP_LENGTH: Final = 1.5
"""Stopping to steer afresh costs as much as driving this many of the rover's reaches."""


class Abilities(NamedTuple):
    """Lengths are metres and angles radians. `discs` cover its outline: x, y and radius."""

    speed: float
    acceleration: float
    curvature: float
    spin_rate: float
    spin_cost: float
    """The metres that it would drive in the time that it takes to spin a radian."""
    bending_rate: float
    margin: float
    patience: float
    step: float
    slope: float
    half_track: float
    rear: float
    front: float
    half_width: float
    discs: Matrix
    reach: float
    mass: float
    wheels: int
    tyre: Tyre

    @classmethod
    def of(cls, rover: Rover, *, fast: bool = False) -> "Abilities":
        limits, (rear, front, half_width) = rover.limits, rover.outline
        discs = _cover(rear, front, half_width, rover.tyre.radius)
        curvature, spin_rate = 1 / limits.turning_radius, math.radians(limits.spin_rate)
        safe_slope = min(STEEPEST, TIPPING_SHARE * min(tipping_limits(rover)))
        return cls(
            speed=limits.fast_speed if fast else limits.speed,
            acceleration=limits.acceleration,
            curvature=curvature,
            spin_rate=spin_rate,
            spin_cost=limits.speed / spin_rate if spin_rate else math.inf,
            bending_rate=min(Kinematics(rover).bending_rate(curvature / 2), 1e3),
            margin=rover.planner.margin,
            patience=rover.planner.patience,
            step=STEP_SHARE * rover.highest_step,
            slope=math.radians(limits.slope) if limits.slope else safe_slope,
            half_track=rover.chassis.track / 2,
            rear=rear,
            front=front,
            half_width=half_width,
            discs=discs,
            reach=float((np.hypot(*discs[:, :2].T) + discs[:, 2]).max()),
            mass=rover.mass,
            wheels=len(rover.wheels),
            tyre=rover.tyre,
        )

    @property
    def stop_cost(self) -> float:
        return STOP_LENGTH * self.reach

    @property
    def lag(self) -> float:
        """The seconds that its steering takes from straight ahead to full lock."""
        return self.curvature / self.bending_rate


def _cover(rear: float, front: float, half_width: float, corner: float) -> Matrix:
    """Small discs round the edge of a rectangle with rounded corners, and large ones inside."""
    back, fore, side = rear + corner, front - corner, half_width - corner
    corners = [complex(back, side), complex(fore, side), complex(fore, -side), complex(back, -side)]
    spacing = 1.1 * corner
    rim = math.hypot(corner, spacing / 2)  # so that the notches between discs are covered too
    discs = []
    for start, end in zip(corners, corners[1:] + corners[:1], strict=True):
        count = max(math.ceil(abs(end - start) / spacing), 1)
        discs += [(p.real, p.imag, rim) for p in np.linspace(start, end, count, endpoint=False)]
    inner = min(half_width, (front - rear) / 2)
    discs += [(x, 0.0, inner) for x in np.linspace(rear + inner, front - inner, 3)]
    return np.array(discs)
