"""Automatic switching between rolling and walking, which the thesis leaves to the operator."""

import cmath
import math
from collections import deque
from typing import Final

import msgspec
import numpy as np

from grouser.bus.messages import PoseFix

WINDOW: Final = 0.7
"""The metres of rolling that slip is measured over; more, while the fixes leave it uncertain."""
LONGEST: Final = 400
"""Fixes."""
UNCERTAIN: Final = 0.12
"""No slip is given with a standard deviation above this."""
SURE: Final = 1.5
"""Slip must pass the threshold by this many standard deviations."""

UPHILL: Final = math.radians(4)
"""On less of a slope, walking is no cure for slip."""
EASED: Final = 0.7
"""It rolls again on this share of the slope that stopped it."""
LEAST_WALK: Final = 0.3
"""Metres: about two cycles."""
FIRST_TRY, LONGEST_WALK = 2.0, 32.0
"""The soil may have changed, so it tries to roll after these metres; twice as many each time."""
RECOVERED: Final = 3.0
"""After rolling this far with good grip, the next slope starts afresh."""


class SlipMeter:
    """Fits the ground that pose fixes say was covered, to the distance that the wheels rolled."""

    def __init__(self) -> None:
        self._points: deque[tuple[float, float, float, float]] = deque(maxlen=LONGEST)
        self._rolled = self._way = 0.0
        self.slip: float | None = None
        self.sigma = 0.0

    def reset(self) -> None:
        self._points.clear()
        self.slip = None

    def roll(self, distance: float) -> None:
        if distance * self._way < 0:
            self.reset()
        self._way = distance or self._way
        self._rolled += abs(distance)

    def observe(self, fix: PoseFix, slope: float) -> None:
        points = self._points
        if points and points[-1][0] == self._rolled:
            return
        points.append((self._rolled, fix.x, fix.y, fix.position_sigma))
        if self._rolled - points[0][0] < WINDOW:
            return
        rolled, x, y, sigmas = np.array(points).T
        rolled = rolled - rolled.mean()
        self.sigma = float(sigmas.max() / math.sqrt(rolled @ rolled))
        if self.sigma < UNCERTAIN:
            track = complex(rolled @ (x - x[0]), rolled @ (y - y[0])) / float(rolled @ rolled)
            gained = abs(track)
            if fix.yaw is not None:  # which also tells sliding back from getting on
                gained = (track * cmath.rect(math.copysign(1, self._way), -fix.yaw)).real
            self.slip = 1 - gained / math.cos(slope)
        while self.sigma < 0.8 * UNCERTAIN and self._rolled - points[1][0] > WINDOW:
            points.popleft()
            self.sigma *= 1.1


class Climb(msgspec.Struct, frozen=True):
    """`stopped_by` is the slope on which rolling failed, or 0 while it rolls."""

    stopped_by: float = 0.0
    patience: float = FIRST_TRY


class Switch:
    """It cannot chatter. Walking needs a window of rolling with high slip; and rolling needs some
    walking, and then an easier slope or a distance that grows with each failure."""

    def __init__(self, threshold: float, climb: Climb) -> None:
        self._threshold = threshold
        self.climb = climb
        self.meter = SlipMeter()
        self._covered = 0.0

    @property
    def walking(self) -> bool:
        return self.climb.stopped_by > 0

    def step(self, distance: float, ascent: float) -> None:
        """`ascent` is the slope in the way that the rover is asked to go."""
        climb, meter = self.climb, self.meter
        self._covered += abs(distance)
        if self.walking:
            eased = ascent < EASED * climb.stopped_by and self._covered > LEAST_WALK
            if eased or ascent < 0:
                self._change(Climb(0.0, climb.patience))
            elif self._covered > climb.patience:
                self._change(Climb(0.0, min(2 * climb.patience, LONGEST_WALK)))
            return
        meter.roll(distance)
        if meter.slip is not None and meter.slip - SURE * meter.sigma > self._threshold:
            self._covered = 0.0
            if ascent > UPHILL:
                self._change(Climb(ascent, climb.patience))
        elif self._covered > RECOVERED:
            self.climb = Climb()

    def _change(self, climb: Climb) -> None:
        self.climb, self._covered = climb, 0.0
        self.meter.reset()
