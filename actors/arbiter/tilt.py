"""Keeps the rover from driving further towards its tipping limit, but never from backing away."""

from typing import Final, Literal

from grouser.bus.messages import Motion

Way = Literal["", "forwards", "backwards", "left", "right"]

GUARDED: Final = 0.8
"""The share of the static limit from which it acts. The rest is for stopping, and for bumps."""

OVERTURNED: Final = 0.17
"""The cosine of a tilt, 80 degrees, beyond which no way of driving is of any use."""

WORSE: Final = 0.02
"""A rise in that share which is more than the attitude's noise."""


def way_of(motion: Motion) -> Way:
    if motion.speed:
        return "forwards" if motion.speed > 0 else "backwards"
    if motion.spin:
        return "left" if motion.spin > 0 else "right"
    return ""


class TiltGuard:
    """`barred` is the way in which the rover last went while its tilt was dangerous and growing."""

    def __init__(self, barred: Way = "") -> None:
        self.barred = barred
        self._best: float | None = None

    def observe(self, share: float, going: Way) -> None:
        """`share` is how much of the limit is used, and `going` what the rover was last allowed."""
        best = share if self._best is None or not going else min(self._best, share)
        if share < GUARDED - 2 * WORSE:
            self.barred = ""
        elif share >= GUARDED and share > best + WORSE:
            self.barred, best = going, share
        self._best = best
