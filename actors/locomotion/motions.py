"""The elementary motions and their sum (chapter 5).

Each is a speed for the six wheels: left and right, from front to rear. A `share` is the thesis's
rho: the part of a joint's stroke that its own axle travels, while the other two travel the rest.
"""

from collections.abc import Iterable, Sequence
from typing import Final

from grouser.hardware.spec.articulated import Articulated

Six = Sequence[float]

DRIVE: Final = (1.0,) * 6
DRIFT: Final = (-1.0, 1.0, 0.0, 0.0, 1.0, -1.0)
TRENCH: Final = (0.0, 1.0, 0.0, 0.0, 0.0, 0.0)


def spin(chassis: Articulated, bends: Sequence[float]) -> Six:
    """To the left. The middle wheels grip, and the outer ones skid faster (Procedure 5.1)."""
    front, rear = (5.3 * chassis.spacing(bend) + 0.04 for bend in bends)
    return -front, front, -1.0, 1.0, -rear, rear


def escort(
    chassis: Articulated, radius: float, joint: int, bend: float, share: float
) -> tuple[Six, Six]:
    """For a unit rate of opening, how each wheel must roll over the ground; and how it must turn
    against its carrier's own turning. Their sum is equation 5.1, negated, or 5.2."""
    parting, swinging, sinking = chassis.rates(bend)
    own, others = share * parting / radius, (share - 1) * parting / radius
    rolling, turning = (own, others, others), (swinging, -sinking / 2, 0.0)
    way = -1 if joint else 1  # the rear joint is the front one's mirror image
    return (
        [way * speed for speed in rolling[::way] for _ in range(2)],
        [way * speed for speed in turning[::way] for _ in range(2)],
    )


def total(terms: Iterable[tuple[float, Six]]) -> list[float]:
    speeds = [0.0] * 6
    for amount, motion in terms:
        if amount:
            speeds = [speed + amount * each for speed, each in zip(speeds, motion, strict=True)]
    return speeds


def feasible_share(scaled: Six, fixed: Six, limits: Six) -> float:
    """The thesis's kappa: the most of `scaled`, up to all, that fits on top of `fixed`."""
    share = 1.0
    for a, b, limit in zip(scaled, fixed, limits, strict=True):
        if a:
            share = min(share, (limit - (b if a > 0 else -b)) / abs(a))
    return max(share, 0.0)
