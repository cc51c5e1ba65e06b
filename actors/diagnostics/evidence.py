"""Signal tests on a sensor's last half second: dead, frozen, random, offset or drifting."""

from typing import Final

import numpy as np

from grouser.common.jit import Floats

RECENT: Final = 4
"""Samples. It takes three steps to tell a jump from a jitter, at any rate of sampling."""


def flat_run(readings: Floats) -> int:
    """How many of the last readings are exactly equal."""
    changes = np.flatnonzero(readings != readings[-1])
    return len(readings) - 1 - int(changes[-1]) if len(changes) else len(readings)


def erratic(readings: Floats, step: float) -> bool:
    """Whether it leaps both up and down by more than `step`."""
    changes = np.diff(readings[-RECENT - 2 :])
    leaps = changes[np.abs(changes) > step]
    return len(leaps) >= 3 and leaps.min() < 0 < leaps.max()


def leap(error: Floats, limit: float) -> int | None:
    """The sample at which an error appeared all at once, if it did."""
    changes = np.abs(np.diff(error))
    if len(changes) < 2:
        return None
    second, largest = np.argsort(changes)[-2:]
    sudden = changes[largest] > max(limit / 2, 2 * changes[second])
    return int(largest) + 1 if sudden else None


def manner(readings: Floats, reference: Floats, limit: float) -> str:
    """The mode that a faulty sensor seems to have failed in, against a sound one."""
    error = readings - reference
    if flat_run(readings) >= RECENT - 1:
        return "dead" if abs(readings[-1]) < limit else "frozen"
    leaps = np.diff(error[-RECENT - 1 :])
    if len(leaps) and min(leaps.max(), -leaps.min()) > 2 * limit:
        return "random"
    early, late = np.array_split(np.abs(error), 2)
    growing = len(late) and late.mean() - early.mean() > limit / 10
    return "drift" if growing and early.mean() > late.mean() / 2 else "offset"
