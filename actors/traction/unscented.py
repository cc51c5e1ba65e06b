"""An unscented Kalman filter with independent, additive noises."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from grouser.hardware.jit import Floats, Matrix, kernel

Model = Callable[[Matrix], Matrix]
"""Takes a row for each sigma point, and gives a row for each."""


class UnscentedFilter:
    """The sigma points are van der Merwe's with alpha 1, beta 2 and kappa 0. No weight is then
    negative, so a covariance cannot become indefinite."""

    def __init__(self, mean: ArrayLike, sigma: ArrayLike) -> None:
        self.mean = np.array(mean, dtype=np.float64)
        self.covariance = np.diag(np.square(np.asarray(sigma, dtype=np.float64)))

    @property
    def sigma(self) -> Floats:
        return np.asarray(np.sqrt(self.covariance.diagonal()))

    def predict(self, process: Model, variance: Floats) -> None:
        self.mean, self.covariance = _moments(process(self._points()), variance)

    def update(self, observe: Model, measured: Floats, variance: Floats) -> None:
        points = self._points()
        expected = np.ascontiguousarray(observe(points))
        mean, covariance = _moments(expected, variance)
        _factorise(covariance)
        _correct(points, expected, measured - mean, covariance, self.mean, self.covariance)

    def transform(self, function: Model) -> tuple[Floats, Floats]:
        """The mean and standard deviation of a function of the state."""
        values = function(self._points())
        mean, covariance = _moments(values, np.zeros(values.shape[1]))
        return mean, np.sqrt(covariance.diagonal())

    def _points(self) -> Matrix:
        size = len(self.mean)
        root, points = self.covariance.copy(), np.empty((2 * size + 1, size))
        _factorise(root)
        _spread(self.mean, root, points)
        return points


def _moments(points: Matrix, variance: Floats) -> tuple[Floats, Matrix]:
    size = points.shape[1]
    mean, covariance = np.zeros(size), np.empty((size, size))
    _gather(np.ascontiguousarray(points), variance, mean, covariance)
    return mean, covariance


@kernel
def _factorise(matrix: Matrix) -> None:
    """Cholesky's method, in place: the lower triangle becomes L, where L L' is the matrix."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = rest / matrix[j, j] if j < i else math.sqrt(max(rest, 1e-30))


@kernel
def _spread(mean: Floats, root: Matrix, points: Matrix) -> None:
    size = len(mean)
    reach = math.sqrt(size)
    for j in range(size):
        points[0, j] = mean[j]
    for i in range(size):
        for j in range(size):
            step = reach * root[j, i] if j >= i else 0.0
            points[1 + i, j], points[1 + size + i, j] = mean[j] + step, mean[j] - step


@kernel
def _gather(points: Matrix, variance: Floats, mean: Floats, covariance: Matrix) -> None:
    count, size = points.shape
    share = 1 / (count - 1)
    for k in range(1, count):
        for j in range(size):
            mean[j] += share * points[k, j]
    offsets = np.empty((size, count))
    for k in range(count):
        weight = math.sqrt(share if k else 2.0)
        for j in range(size):
            offsets[j, k] = weight * (points[k, j] - mean[j])
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for k in range(count):
                total += offsets[i, k] * offsets[j, k]
            covariance[i, j] = covariance[j, i] = total
    for j in range(size):
        covariance[j, j] += variance[j]


@kernel
def _correct(
    points: Matrix,
    expected: Matrix,
    surprise: Floats,
    root: Matrix,
    mean: Floats,
    covariance: Matrix,
) -> None:
    """`root` is the factor of the innovation's covariance, which whitens it row by row."""
    size, count = len(mean), len(surprise)
    offsets, changes = np.empty((size, size)), np.empty((count, size))
    for k in range(size):  # the points come in opposite pairs about the mean
        for j in range(size):
            offsets[j, k] = points[1 + k, j] - points[0, j]
        for m in range(count):
            changes[m, k] = (expected[1 + k, m] - expected[1 + size + k, m]) / (2 * size)
    cross = np.empty((size, count))
    for m in range(count):
        for k in range(m):
            surprise[m] -= root[m, k] * surprise[k]
        surprise[m] /= root[m, m]
        for j in range(size):
            total = 0.0
            for k in range(j + 1):  # the offsets are triangular
                total += changes[m, k] * offsets[j, k]
            for k in range(m):
                total -= root[m, k] * cross[j, k]
            cross[j, m] = total / root[m, m]
            mean[j] += cross[j, m] * surprise[m]
    for i in range(size):
        for j in range(i + 1):
            total = covariance[i, j]
            for m in range(count):
                total -= cross[i, m] * cross[j, m]
            covariance[i, j] = covariance[j, i] = total
