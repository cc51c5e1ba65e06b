"""The pose filter's updates from outside: fixes, and ranges to beacons."""

import math
from typing import Final

import numpy as np

from grouser.actors.fusion import state as s
from grouser.actors.fusion.kalman import blend, correct, mix, reweigh
from grouser.actors.fusion.state import BLOCK, NOTES, STATE, STATES
from grouser.common.jit import Floats, Matrix, jitable, kernel
from grouser.common.vectors import Point
from grouser.hardware.kinematics import wrap

GATES: Final = (0.0, 15.1, 18.4, 21.1, 23.5)
"""Chi-squared, by degrees of freedom: one good measurement in 10,000 is refused."""
JUMP: Final = 2.0
"""This many gates is no onset of slip, which builds up, but a jump in the measurement."""
MAX_LEAD: Final = 0.5
"""Seconds for which the last velocity carries the pose on to a measurement's time."""


@kernel
def sight(
    bank: Matrix,
    models: Matrix,
    scores: Floats,
    t: float,
    x: float,
    y: float,
    z: float,
    yaw: float,
    distance: float,
    sigma: float,
    yaw_sigma: float,
) -> bool:
    """Offers a range, or if `distance` is NaN a fix, to each hypothesis, and adds the log
    likelihood to its score. Returns whether the first one took it."""
    ranged = not math.isnan(distance)
    count = 1 if ranged else 2 * (not math.isnan(x)) + (not math.isnan(z)) + (not math.isnan(yaw))
    gate = GATES[count]
    as_outlier = gate + 2 * count * math.log(max(2 * sigma, 0.5))
    work, misfits = np.zeros((2, STATES)), np.empty(len(models))
    size, taken = len(models) * BLOCK, False
    for h in range(len(scores) - 1, -1, -1):
        blocks = bank[h * size : (h + 1) * size]
        trial, jumped = blocks.copy(), blocks[NOTES, s.JUMPED] > 0
        least = usual = math.inf
        heaviest = 0.0
        for m in range(len(models)):
            block = trial[m * BLOCK : (m + 1) * BLOCK]
            lead = min(max(t - block[NOTES, s.MOVED_AT], 0.0), MAX_LEAD)
            if ranged:
                surprise, spread = _range(block, work, lead, (x, y, z), distance, sigma)
            else:
                surprise, spread = _fix(block, work, lead, (x, y, z), yaw, sigma, yaw_sigma)
            if block[NOTES, s.COASTING] and math.isnan(yaw):
                _face_forwards(block, work)
            misfits[m] = surprise + math.log(spread)
            least = min(least, surprise)
            if block[NOTES, s.WEIGHT] > heaviest:
                heaviest, usual = block[NOTES, s.WEIGHT], surprise
        misfit = reweigh(trial, misfits)
        # After a jump, the model of slipping wheels would soon excuse any offset, so it has no say.
        taken = (usual if jumped else least) < gate and math.isfinite(misfit)
        if taken:
            mix(trial, models, t)
            trial[NOTES, s.JUMPED] = 0.0
            for i in range(size):
                for j in range(STATES):
                    blocks[i, j] = trial[i, j]
        elif least > JUMP * gate:
            blocks[NOTES, s.JUMPED] = 1.0
        scores[h] -= (misfit if misfit < as_outlier else as_outlier) / 2
    return taken


@jitable
def _range(
    block: Matrix, work: Matrix, lead: float, beacon: Point, distance: float, sigma: float
) -> tuple[float, float]:
    (x, y, z), state, notes = beacon, block[STATE], block[NOTES]
    east = state[s.X] + lead * notes[s.RATE_X] - x
    north = state[s.Y] + lead * notes[s.RATE_Y] - y
    up = 0.0 if math.isnan(z) else state[s.Z] - z
    away = max(math.sqrt(east * east + north * north + up * up), 1e-3)
    scale = state[s.RANGE_SCALE]
    work[0, s.X], work[0, s.Y] = scale * east / away, scale * north / away
    work[0, s.Z], work[0, s.RANGE_SCALE], work[0, s.RANGE_OFFSET] = scale * up / away, away, 1.0
    across = north**2 * block[s.X, s.X] + east**2 * block[s.Y, s.Y]
    across = (across - 2 * east * north * block[s.X, s.Y]) / away**2
    bend = min(across**2 / (2 * away**2), across)  # a circle is not its tangent
    error = distance - scale * away - state[s.RANGE_OFFSET]
    return correct(block, work, error, sigma**2 + bend, math.inf)


@jitable
def _fix(
    block: Matrix, work: Matrix, lead: float, at: Point, yaw: float, sigma: float, yaw_sigma: float
) -> tuple[float, float]:
    state, notes = block[STATE], block[NOTES]
    surprise, spread = 0.0, 1.0
    for index, rate, value in (
        (s.X, s.RATE_X, at[0]),
        (s.Y, s.RATE_Y, at[1]),
        (s.Z, s.RATE_Z, at[2]),
        (s.YAW, s.RATE_YAW, yaw),
    ):
        if math.isnan(value):
            continue
        error, variance = value - state[index] - lead * notes[rate], sigma**2
        work[0, index] = 1.0
        if index == s.YAW:
            error, variance = wrap(error), yaw_sigma**2
        elif index != s.Z:
            error -= state[s.WANDER_X + index]
            work[0, s.WANDER_X + index] = 1.0
        more, variance = correct(block, work, error, variance, math.inf)
        surprise, spread = surprise + more, spread * variance
    return surprise, spread


@jitable
def _face_forwards(block: Matrix, work: Matrix) -> None:
    """With no speed and no heading measured, the rover is taken to face the way that it goes."""
    east, north = block[STATE, s.VELOCITY_X], block[STATE, s.VELOCITY_Y]
    unsure = block[s.VELOCITY_X, s.VELOCITY_X] + block[s.VELOCITY_Y, s.VELOCITY_Y]
    if east**2 + north**2 > unsure:
        work[0, s.YAW] = 1.0
        error = wrap(math.atan2(north, east) - block[STATE, s.YAW])
        correct(block, work, error, 2 * unsure / (east**2 + north**2), math.inf)


@kernel
def summarise(bank: Matrix, count: int, size: int) -> Matrix:
    """A block for each of `count` hypotheses, with the first `size` states blended."""
    summary, rows = np.zeros((count * BLOCK, STATES)), len(bank) // count
    for h in range(count):
        blend(bank[h * rows : (h + 1) * rows], size, summary[h * BLOCK : (h + 1) * BLOCK])
    return summary
