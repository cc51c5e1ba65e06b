"""Fits Wong-Reece soil parameters to traction samples, with their uncertainty."""

import math
from collections.abc import Generator
from typing import Final, NamedTuple

import numpy as np

from grouser.bus.messages import SoilParameter
from grouser.common.jit import Floats, Matrix
from grouser.hardware.soil import Soil
from grouser.hardware.terramechanics import Wheel, wong_reece

PRIORS: Final = {  # name: a loose granular soil's value, and the factor that is one sigma about it
    "friction_angle": (32.0, 1.3),
    "shear_deformation": (0.015, 2.0),
    "cohesion": (400.0, 4.0),
    "pressure_at_10_mm": (12_000.0, 3.0),
    "sinkage_exponent": (1.0, 1.2),
}
"""One wheel has one width, so Bekker's two moduli cannot be separated. What they add up to is given
as the pressure in Pa that sinks a plate of that width 10 mm."""

OFFSETS: Final = (0.006, 0.003, 0.01)
"""The sigmas of three errors common to all samples: in pull and in thrust as shares of the load,
and in slip. Without them, many samples would make the intervals far too narrow."""

SCATTER: Final = (0.015, 0.012)
"""Of each sample's pull and thrust, as shares of its load."""
SLIP_SCATTER: Final = 0.02
"""The gyro's noise makes one side seem to slip more than the other, for seconds at a time."""

IDENTIFIED: Final = 0.5
"""A parameter counts as identified once its sigma is below this share of its prior's, and its
interval spans less than a factor of 2."""

_SPREAD: Final = np.concatenate((np.log([factor for _, factor in PRIORS.values()]), OFFSETS))
_CENTRE: Final = np.array([value for value, _ in PRIORS.values()])
_NUDGE: Final = 1e-4


class SoilFit(NamedTuple):
    """Parameters are in units of their priors' sigmas, so the prior is the unit normal."""

    wheel: Wheel
    mean: Floats
    covariance: Matrix

    @classmethod
    def prior(cls, wheel: Wheel) -> "SoilFit":
        return cls(wheel, np.zeros(len(_SPREAD)), np.eye(len(_SPREAD)))

    def soil(self) -> Soil:
        return _soil(self.mean)

    def parameters(self) -> dict[str, SoilParameter]:
        """With 95% intervals."""
        sigmas = np.sqrt(self.covariance.diagonal())
        low, value, high = (_values(self.mean + k * sigmas) for k in (-1.96, 0, 1.96))
        known = [bool(sigmas[k] < IDENTIFIED and high[k] < 2 * low[k]) for k in range(len(PRIORS))]
        return dict(zip(PRIORS, map(SoilParameter, value, low, high, known), strict=True))

    def surprise(self, samples: Matrix) -> Floats:
        """For each sample, its squared distance from the prediction. It averages 2 on this soil."""
        errors = self._errors(self.mean, samples)
        slopes = np.stack([self._slope(k, samples, errors) for k in range(len(self.mean))], axis=-1)
        spread = slopes @ self.covariance @ slopes.transpose(0, 2, 1) + _scatter(slopes)
        weighted = np.linalg.solve(spread, errors[..., None])[..., 0]
        return np.asarray(np.sum(errors * weighted, axis=1))

    def improve(self, samples: Matrix) -> Generator[None, None, "SoilFit"]:
        """One Gauss-Newton step, in slices: it yields after each pass over the samples."""
        errors = self._errors(self.mean, samples)
        columns = []
        for index in range(len(self.mean)):
            yield
            columns.append(self._slope(index, samples, errors))
        stacked = np.stack(columns, axis=-1)
        whiten = np.linalg.inv(np.linalg.cholesky(_scatter(stacked)))
        slopes, errors = np.concatenate(whiten @ stacked), whiten @ errors[..., None]
        covariance = np.linalg.inv(slopes.T @ slopes + np.eye(len(self.mean)))
        step = -covariance @ (slopes.T @ errors.ravel() + self.mean)
        step /= max(1.0, float(np.abs(step).max()))
        return SoilFit(self.wheel, np.clip(self.mean + step, -4, 4), covariance.astype(np.float64))

    def _slope(self, index: int, samples: Matrix, errors: Matrix) -> Matrix:
        if (column := index - len(PRIORS)) in (0, 1):  # these offsets are simply added
            return np.tile(np.eye(2)[column] * OFFSETS[column] / SCATTER[column], (len(samples), 1))
        nudged = self.mean + _NUDGE * np.eye(len(self.mean))[index]
        return (self._errors(nudged, samples) - errors) / _NUDGE

    def _errors(self, parameters: Floats, samples: Matrix) -> Matrix:
        """Samples are rows of load, slip, pull and torque. Errors are in units of their scatter."""
        load, slip, pull, torque = samples.T
        pull_offset, thrust_offset, slip_offset = (parameters * _SPREAD)[len(PRIORS) :]
        model = wong_reece(_soil(parameters), self.wheel, load, np.clip(slip + slip_offset, -1, 1))
        in_pull = (model.drawbar_pull - pull) / load + pull_offset
        in_thrust = (model.torque - torque) / self.wheel.radius / load + thrust_offset
        return np.asarray(np.column_stack((in_pull, in_thrust)) / SCATTER)


def _scatter(slopes: Matrix) -> Matrix:
    """The covariance of each sample's two errors. An error in its slip moves both together."""
    by_slip = slopes[..., -1:] * SLIP_SCATTER / OFFSETS[-1]
    return np.asarray(np.eye(2) + by_slip @ by_slip.transpose(0, 2, 1))


def _values(parameters: Floats) -> list[float]:
    return list((_CENTRE * np.exp(parameters * _SPREAD)[: len(PRIORS)]).tolist())


def _soil(parameters: Floats) -> Soil:
    friction, deformation, cohesion, pressure, exponent = _values(parameters)
    return Soil(
        sinkage_exponent=exponent,
        cohesive_modulus=0.0,
        frictional_modulus=pressure / math.pow(0.01, exponent),
        cohesion=cohesion,
        friction_angle=min(friction, 60.0),
        shear_deformation=deformation,
    )
