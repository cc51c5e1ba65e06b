"""Converts another host's timestamps to our clock, without comparing the two clocks."""

from typing import Final

from msgspec import Struct

from grouser.bus.messages import Real

DRIFT: Final = 1e-3
"""The most that two clocks' rates differ: NTP may slew each by 500 parts in a million."""


class Echo(Struct, array_like=True, frozen=True):
    """The far host's word that it had our time `sent`, of our `session`, by its time `heard`."""

    session: int
    sent: Real
    heard: Real

    def earliest(self, t: float) -> float:
        """The earliest that our clock can have read when theirs read `t`.

        Ours read at least `sent` when theirs read `heard`, and the rest is a span on their clock
        alone. It errs on the old side, by the time that our packet took to reach them.
        """
        span = t - self.heard
        return self.sent + span - DRIFT * abs(span)
