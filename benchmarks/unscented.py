"""One predict and update of a 22-state unscented filter with 11 measurements, beside FilterPy's.

Ours is a kernel made of the steps that the traction actor's filters are made of. Both get the same
models, which FilterPy calls for each point. Its sigma points are drawn again before its update, as
ours are.
"""

import statistics
import time

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from benchmarks.common import table
from grouser.actors.traction.unscented import draw, predict, update
from grouser.common.jit import Floats, Matrix, jitable, kernel

STATES, MEASURED, STEPS, ROUNDS = 22, 11, 200, 9
RNG = np.random.default_rng(0)
MIXING = np.eye(STATES) + 0.02 * RNG.standard_normal((STATES, STATES))
READINGS = RNG.standard_normal((STEPS, MEASURED))
PROCESS_NOISE, NOISE = np.full(STATES, 0.01), np.full(MEASURED, 0.5)


@jitable
def process(x, dt=None):
    return MIXING @ np.sin(x)


@jitable
def observe(x):
    return x[:MEASURED] + 0.1 * x[MEASURED:] ** 2


@kernel
def step(reading: Floats, walk: Floats, noise: Floats, mean: Floats, covariance: Matrix):
    predict(process(draw(mean, covariance)), walk, mean, covariance)
    points = draw(mean, covariance)
    update(points, observe(points), reading, noise, mean, covariance)


def ours():
    mean, covariance = np.zeros(STATES), 0.01 * np.eye(STATES)
    for reading in READINGS:
        step(reading, PROCESS_NOISE, NOISE, mean, covariance)
    return np.concatenate((mean, covariance.ravel()))


def theirs():
    points = MerweScaledSigmaPoints(STATES, alpha=1, beta=2, kappa=0)
    estimate = UnscentedKalmanFilter(STATES, MEASURED, 1, observe, process, points)
    estimate.P, estimate.Q, estimate.R = (
        0.01 * np.eye(STATES),
        np.diag(PROCESS_NOISE),
        np.diag(NOISE),
    )
    for reading in READINGS:
        estimate.predict()
        estimate.sigmas_f = points.sigma_points(estimate.x, estimate.P)
        estimate.update(reading)
    return np.concatenate((estimate.x, estimate.P.ravel()))


def microseconds(run):
    began = time.process_time()
    run()
    return 1e6 * (time.process_time() - began) / STEPS


def main():
    difference = np.abs(ours() - theirs()).max()
    rounds = [(microseconds(ours), microseconds(theirs)) for _ in range(ROUNDS)]
    mine, rival = (statistics.median(column) for column in zip(*rounds, strict=True))
    row = (f"{mine:.0f}", f"{rival:.0f}", f"{rival / mine:.1f}", f"{difference:.0e}")
    table(("Ours (us)", "FilterPy (us)", "Ratio", "Largest difference"), [row])
