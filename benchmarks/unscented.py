"""One predict and update of a 22-state unscented filter with 11 measurements, beside FilterPy's.

Both get the same models. FilterPy's sigma points are drawn again before its update, as ours are.
"""

import statistics
import time

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from benchmarks.common import table
from grouser.actors.traction.unscented import UnscentedFilter

STATES, MEASURED, STEPS, ROUNDS = 22, 11, 200, 9
RNG = np.random.default_rng(0)
MIXING = np.eye(STATES) + 0.02 * RNG.standard_normal((STATES, STATES))
READINGS = RNG.standard_normal((STEPS, MEASURED))
PROCESS_NOISE, NOISE = np.full(STATES, 0.01), np.full(MEASURED, 0.5)


def process(x, dt=None):
    return np.sin(x) @ MIXING


def observe(x):
    return x[..., :MEASURED] + 0.1 * x[..., MEASURED:] ** 2


def ours():
    estimate = UnscentedFilter(np.zeros(STATES), np.full(STATES, 0.1))
    for reading in READINGS:
        estimate.predict(process, PROCESS_NOISE)
        estimate.update(observe, reading, NOISE)
    return np.concatenate((estimate.mean, estimate.covariance.ravel()))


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
    began = time.perf_counter()
    run()
    return 1e6 * (time.perf_counter() - began) / STEPS


def main():
    difference = np.abs(ours() - theirs()).max()
    rounds = [(microseconds(ours), microseconds(theirs)) for _ in range(ROUNDS)]
    mine, rival = (statistics.median(column) for column in zip(*rounds, strict=True))
    row = (f"{mine:.0f}", f"{rival:.0f}", f"{rival / mine:.1f}", f"{difference:.0e}")
    table(("Ours (us)", "FilterPy (us)", "Ratio", "Largest difference"), [row])
