"""The tilt guard: bars driving further towards the tipping limit, but never backing away."""

from typing import Final, Literal

from grouser.bus.messages import Command, Manoeuvre

Way = Literal[
    "",
    "forwards",
    "backwards",
    "left",
    "right",
    "to the left",
    "to the right",
    "on with this manoeuvre",
]

GUARDED: Final = 0.8
"""The share of the static limit from which it acts. The rest is for stopping, and for bumps."""

LAST_CHANCE: Final = 0.9
"""Beyond this share no way is freed again, or jolts could walk the rover over, to and fro."""

OVERTURNED: Final = 0.17
"""The cosine of a tilt, 80 degrees, beyond which no way of driving is of any use."""

WORSE: Final = 0.02
"""A rise in that share which is more than the attitude's noise."""

_PAIRS: Final = {"forwards": "backwards", "left": "right", "to the left": "to the right"}
_OPPOSITE: Final = _PAIRS | {back: way for way, back in _PAIRS.items()}


def way_of(command: Command) -> Way:
    if abs(command.lateral_speed) > abs(command.speed):
        return "to the left" if command.lateral_speed > 0 else "to the right"
    if command.speed:
        return "forwards" if command.speed > 0 else "backwards"
    if command.spin:
        return "left" if command.spin > 0 else "right"
    if command.manoeuvre and command.manoeuvre != Manoeuvre(gait=command.manoeuvre.gait):
        return "on with this manoeuvre"
    return ""


class TiltGuard:
    """`barred` are the ways in which the rover has gone while its tilt was dangerous and growing,
    the latest last. The way back from that one is free."""

    def __init__(self, barred: tuple[Way, ...] = ()) -> None:
        self.barred = barred
        self._best: float | None = None

    def bars(self, command: Command) -> Way:
        """The barred way in which it would go, in whole or in part; or none."""
        parts = command, Command(command.speed), Command(lateral_speed=command.lateral_speed)
        return next((way for way in map(way_of, parts) if way in self.barred), "")

    def observe(self, share: float, going: Way) -> None:
        """`share` is how much of the limit is used, and `going` what the rover was last allowed."""
        best = share if self._best is None or not going else min(self._best, share)
        if share < GUARDED - 2 * WORSE:
            self.barred = ()
        elif share >= GUARDED and share > best + WORSE:
            self.barred, best = (*(way for way in self.barred if way != going), going), share
        if self.barred and share < LAST_CHANCE:
            way_back = _OPPOSITE.get(self.barred[-1])
            self.barred = tuple(way for way in self.barred if way != way_back)
        self._best = best
