"""The steps of an unscented Kalman filter with independent, additive noises, for use in kernels.

`draw` gives a column for each sigma point. Put those through a model, and hand the result to
`predict`, `update` or `moments`. The points are van der Merwe's with alpha 1, beta 2 and kappa 0.
No weight is then negative, so a covariance cannot become indefinite.
"""

import math

import numpy as np

from grouser.common.jit import Floats, Matrix, jitable


@jitable
def draw(mean: Floats, covariance: Matrix) -> Matrix:
    """The mean, then a step along each column of the covariance's root, then their opposites."""
    size = len(mean)
    root, points = _root(covariance), np.empty((size, 2 * size + 1))
    reach = math.sqrt(size)
    for j in range(size):
        centre = points[j, 0] = mean[j]
        for k in range(size):
            points[j, 1 + k] = centre + reach * root[j, k]
            points[j, 1 + size + k] = centre - reach * root[j, k]
    return points


@jitable
def moments(values: Floats) -> tuple[float, float]:
    """The mean and variance of one quantity, from its value at each point."""
    mean = _mean(values)
    squares = 0.0
    for k in range(len(values) - 1):
        squares += (values[k + 1] - mean) ** 2
    return mean, 2 * (values[0] - mean) ** 2 + squares / (len(values) - 1)


@jitable
def predict(moved: Matrix, variance: Floats, mean: Floats, covariance: Matrix) -> None:
    """Sets `mean` and `covariance` to those of the points, with the noise's `variance` added."""
    size, count = moved.shape
    offsets, weight = np.empty((size, count)), 1 / math.sqrt(count - 1)
    for i in range(size):
        centre = mean[i] = _mean(moved[i])
        for k in range(count):
            offsets[i, k] = weight * (moved[i, k] - centre)
        offsets[i, 0] = math.sqrt(2) * (moved[i, 0] - centre)
    np.dot(offsets, offsets.T, covariance)
    for i in range(size):
        covariance[i, i] += variance[i]


@jitable
def update(
    points: Matrix,
    expected: Matrix,
    measured: Floats,
    variance: Floats,
    mean: Floats,
    covariance: Matrix,
) -> None:
    """Corrects `mean` and `covariance`. `expected` is what each point would have measured."""
    size, count = len(mean), len(measured)
    surprise, spread = np.empty(count), np.empty((count, count))
    predict(expected, variance, surprise, spread)
    steps, changes = np.empty((size, size)), np.empty((count, size))
    for j in range(size):  # the points come in opposite pairs about the mean
        for k in range(size):
            steps[j, k] = points[j, 1 + k] - mean[j]
    for m in range(count):
        for k in range(size):
            changes[m, k] = (expected[m, 1 + k] - expected[m, 1 + size + k]) * (0.5 / size)

    # The root whitens the measurements one by one, so that each corrects the state on its own.
    root, gain = _root(spread), np.dot(changes, steps.T)
    for m in range(count):
        surprise[m] = measured[m] - surprise[m]
        for k in range(m):
            share = root[m, k]
            surprise[m] -= share * surprise[k]
            for j in range(size):
                gain[m, j] -= share * gain[k, j]
        scale = 1 / root[m, m]
        whitened = surprise[m] = scale * surprise[m]
        for j in range(size):
            gain[m, j] *= scale
            mean[j] += gain[m, j] * whitened
    explained = np.dot(gain.T, gain)
    for i in range(size):
        for j in range(size):
            covariance[i, j] -= explained[i, j]


@jitable
def _mean(values: Floats) -> float:
    total = 0.0
    for k in range(len(values) - 1):
        total += values[k + 1]
    return total / (len(values) - 1)


@jitable
def _root(matrix: Matrix) -> Matrix:
    """By Cholesky's method: the lower triangular L, where L L' is the matrix."""
    size = len(matrix)
    root = np.zeros((size, size))
    for j in range(size):
        scale = 1.0
        for i in range(j, size):
            rest = matrix[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if i == j:
                rest = max(rest, 1e-30)
                scale = 1 / math.sqrt(rest)
            root[i, j] = rest * scale
    return root
