"""Tells the obstacles that move from those that do not, and predicts where they will be."""

from collections import deque
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from grouser.common.jit import Floats, Matrix

LINK: Final = 0.4
"""Points this near each other are of one thing, in metres."""
LARGEST: Final = 2.5
GATE: Final = 0.9
"""The furthest that a thing's centre may be from where it was expected."""
WATCHED: Final = 1.5
"""Seconds over which its motion is measured."""
SHIFT: Final = (0.15, 0.04)
"""It moves if it has gone this many metres, plus this share of its range: rays spread."""
STIRRED: Final = 2
LOST_AFTER: Final = 1.1


@dataclass
class Track:
    """`boxes` are its times and bounds: west, south, east and north."""

    boxes: deque[tuple[float, Floats]] = field(default_factory=deque)
    velocity: Floats = field(default_factory=lambda: np.zeros(2))
    moving: bool = False

    @property
    def radius(self) -> float:
        return float(max(np.hypot(*(box[2:] - box[:2])) for _, box in self.boxes) / 2)

    def centre(self, t: float) -> Floats:
        then, box = self.boxes[-1]
        return np.asarray((box[:2] + box[2:]) / 2 + (t - then) * self.velocity)

    def add(self, t: float, box: Floats, distance: float, stirred: Matrix) -> None:
        """A rock's box grows as more of it comes into view, but only a moving thing's opposite
        edges both go the same way. One rock may also be taken for the next, so some of the
        `stirred` points must be on its way."""
        self.boxes.append((t, box))
        while len(self.boxes) > 2 and t - self.boxes[1][0] >= WATCHED - 0.01:
            self.boxes.popleft()
        then, before = self.boxes[0]
        low, high = (box - before).reshape(2, 2)
        surely = np.where(low * high > 0, np.minimum(abs(low), abs(high)), 0.0)
        needed = (SHIFT[0] + SHIFT[1] * distance) / (1 + self.moving)
        shifted = len(self.boxes) > 2 and bool(np.hypot(*surely) > needed)
        if shifted and not self.moving:
            swept = np.minimum(box, before)[:2], np.maximum(box, before)[2:]
            shifted = ((stirred >= swept[0]) & (stirred <= swept[1])).all(axis=1).sum() >= STIRRED
        self.moving = bool(shifted)
        self.velocity = (low + high) / 2 / (t - then) if self.moving else np.zeros(2)


class MovingObstacles:
    def __init__(self) -> None:
        self._tracks: list[Track] = []

    def see(
        self, t: float, points: Matrix, stirred: Matrix, sensor: tuple[float, float]
    ) -> list[Floats]:
        """Takes a scan's obstacle points, and those where something has lately come or gone.
        Returns the boxes that moving things have been in."""
        unmatched = [track for track in self._tracks if 0 < t - track.boxes[-1][0] < LOST_AFTER]
        self._tracks = list(unmatched)
        for box in _boxes(points):
            centre = (box[:2] + box[2:]) / 2
            misses = [float(np.hypot(*(track.centre(t) - centre))) for track in unmatched]
            if misses and min(misses) < GATE:
                track = unmatched.pop(misses.index(min(misses)))
            else:
                self._tracks.append(track := Track())
            track.add(t, box, float(np.hypot(*(centre - sensor))), stirred)
        return [box for track in self._tracks if track.moving for _, box in track.boxes]

    def at(self, t: float) -> Matrix:
        """A row for each that moves: x, y, their rates, and its radius."""
        recent = (track for track in self._tracks if t - track.boxes[-1][0] < LOST_AFTER)
        rows = [(*each.centre(t), *each.velocity, each.radius) for each in recent if each.moving]
        return np.array(rows, dtype=np.float64).reshape(-1, 5)


def _boxes(points: Matrix) -> list[Floats]:
    from scipy import ndimage  # late, as the supervisor imports this only for the declarations

    if not len(points):
        return []
    cells = tuple(((points - points.min(axis=0)) / LINK).astype(int).T)
    occupied = np.zeros((cells[0].max() + 1, cells[1].max() + 1), dtype=bool)
    occupied[cells] = True
    labels, count = ndimage.label(occupied, np.ones((3, 3)))
    groups = (points[labels[cells] == label] for label in range(1, count + 1))
    boxes = (np.concatenate((g.min(axis=0), g.max(axis=0))) for g in groups if len(g) > 2)
    return [box for box in boxes if (box[2:] - box[:2]).max() < LARGEST]
