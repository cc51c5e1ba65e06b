"""The steps of a Kalman filter on one block, and the mixing of several models' blocks."""

import math

import numpy as np

from grouser.actors.fusion import state as s
from grouser.actors.fusion.state import BLOCK, NOTES, STATE, STATES, WEIGHT, model_at
from grouser.common.jit import Floats, Matrix, jitable
from grouser.hardware.kinematics import wrap


@jitable
def correct(
    block: Matrix, work: Matrix, error: float, variance: float, gate: float
) -> tuple[float, float]:
    """Takes one measurement, unless its squared error is over `gate` variances. Returns that ratio
    and the variance. `work[0]` comes in as the measurement's gradient, and is left as zeros."""
    for j in range(STATES):
        work[1, j] = 0.0
    for i in range(STATES):
        slope = work[0, i]
        if slope != 0:
            for j in range(STATES):
                work[1, j] += slope * block[i, j]
    for i in range(STATES):
        variance += work[0, i] * work[1, i]
        work[0, i] = 0.0
    surprise = error * error / variance
    if surprise < gate:
        shared, root = work[1], 1 / math.sqrt(variance)
        for i in range(STATES):
            shared[i] *= root
        for i in range(STATES):
            gain = shared[i]
            if gain != 0:
                block[STATE, i] += gain * root * error
                for j in range(STATES):
                    block[i, j] -= gain * shared[j]
    return surprise, variance


@jitable
def fade(block: Matrix, index: int, lengths: float, sigma: float) -> None:
    """Lets a state forget itself over some correlation lengths, towards 0 give or take `sigma`."""
    if lengths == 0 or (sigma == 0 and block[index, index] == 0):
        return
    kept = math.exp(-lengths) if lengths < 30 else 0.0
    block[STATE, index] *= kept
    for j in range(STATES):
        block[index, j] *= kept
        block[j, index] *= kept
    block[index, index] += sigma * sigma * (1 - kept * kept)


@jitable
def absorb(into: Matrix, other: Matrix, share: float, size: int, apart: Floats) -> None:
    """Makes the first `size` states of `into` a mixture, with this share of `other`."""
    for i in range(size):
        apart[i] = other[STATE, i] - into[STATE, i]
    apart[s.YAW] = wrap(apart[s.YAW])
    for i in range(size):
        into[STATE, i] += share * apart[i]
        spread = (1 - share) * apart[i]
        for j in range(size):
            into[i, j] += share * (other[i, j] - into[i, j] + spread * apart[j])


@jitable
def blend(blocks: Matrix, size: int, into: Matrix) -> None:
    """The mean and covariance of one hypothesis, over its models. `into` comes in as zeros."""
    total, apart = 0.0, np.empty(STATES)
    for top in range(0, len(blocks), BLOCK):
        block = blocks[top : top + BLOCK]
        weight = block[NOTES, WEIGHT]
        total += weight
        absorb(into, block, weight / total, size, apart)
        for j in range(STATES):
            into[NOTES, j] += weight * block[NOTES, j]


@jitable
def mix(blocks: Matrix, models: Matrix, t: float) -> None:
    """Allows for a change of model since the last mixing, as interacting multiple models do. A
    change leads to any model by its prior, so one blend serves them all."""
    elapsed = t - blocks[NOTES, s.MIXED_AT]
    if elapsed < 0.1:
        return
    blended, apart = np.zeros((BLOCK, STATES)), np.empty(STATES)
    blend(blocks, STATES, blended)
    for m in range(len(models)):
        block, model = blocks[m * BLOCK : (m + 1) * BLOCK], model_at(models, m)
        changed = 1 - math.exp(-elapsed / model.dwell)
        arriving = changed * model.prior
        block[NOTES, WEIGHT] = (1 - changed) * block[NOTES, WEIGHT] + arriving
        block[NOTES, s.MIXED_AT] = t
        absorb(block, blended, arriving / block[NOTES, WEIGHT], STATES, apart)


@jitable
def reweigh(blocks: Matrix, misfits: Floats) -> float:
    """Bayes' rule over the models. A misfit is -2 log likelihood; returns the hypothesis's."""
    least, total = math.inf, 0.0
    for misfit in misfits:
        least = min(least, misfit)
    for m in range(len(misfits)):
        blocks[m * BLOCK + NOTES, WEIGHT] *= math.exp((least - misfits[m]) / 2) + 1e-12
        total += blocks[m * BLOCK + NOTES, WEIGHT]
    for m in range(len(misfits)):
        blocks[m * BLOCK + NOTES, WEIGHT] /= total
    return least - 2 * math.log(total)
