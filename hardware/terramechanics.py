"""A rigid wheel's forces on soft soil (Setterfield 2011, chapter 2). Loads and slips broadcast.

>>> wheel = Wheel(radius=0.075, width=0.07)
>>> round(float(wong_reece(load_soil("ding"), wheel, load=50, slip=0.25).drawbar_pull), 2)
2.72
"""

import math
from dataclasses import dataclass
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from grouser.common.jit import Floats, Matrix, kernel
from grouser.hardware.soil import Soil, load_soil
from grouser.hardware.spec.rover import Tyre

__all__ = [
    "Polynomial",
    "Traction",
    "Wheel",
    "bekker",
    "climbable_slope",
    "fit_polynomial",
    "load_soil",
    "polynomial_terms",
    "steepest_slope",
    "wong_reece",
]

Array = NDArray[np.float64]

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_QUADRATURE: Final = np.column_stack((((_POINTS + 1) / 2) ** 2, _WEIGHTS * (_POINTS + 1) / 2))
"""Fractions of a stress zone from its outer end, and their weights. They crowd towards that end,
where the stress falls to zero with a fractional power."""


class Wheel(NamedTuple):
    """`radius` is the rim's. Grousers are taken to be close enough to carry the soil between them,
    so that it shears at their tips; slip is measured at the rim."""

    radius: float
    width: float
    grouser_height: float = 0.0

    @classmethod
    def of(cls, tyre: Tyre) -> "Wheel":
        return cls(tyre.radius, tyre.width, tyre.grouser_height)


class Traction(NamedTuple):
    """`buried` marks a load that the soil cannot carry. The rest is then that of a wheel sunk to
    its axle."""

    drawbar_pull: Array
    torque: Array
    sinkage: Array
    contact_angle: Array
    buried: NDArray[np.bool_]


def wong_reece(soil: Soil, wheel: Wheel, load: ArrayLike, slip: ArrayLike) -> Traction:
    """Equations 2.10 to 2.22. In skid, pull and torque mirror those in slip (2.26 and 2.27)."""
    loads, slips = np.broadcast_arrays(np.asarray(load, float), np.asarray(slip, float))
    if not np.all(np.abs(slips) <= 1):
        raise ValueError("slip must be from -1 to 1")
    forces = _solved(soil, wheel, loads, np.abs(slips), as_bekker=False)
    if (skidding := slips < 0).any():
        rolling = _solved(soil, wheel, loads * skidding, np.zeros_like(slips), as_bekker=False)
        forces[:2] = np.where(skidding, 2 * rolling[:2] - forces[:2], forces[:2])
    return _traction(wheel, forces)


def bekker(soil: Soil, wheel: Wheel, load: ArrayLike) -> Traction:
    """Equations 2.1 to 2.7: the soil's full strength all along the contact, whatever the slip."""
    loads = np.asarray(load, float)
    return _traction(wheel, _solved(soil, wheel, loads, np.zeros_like(loads), as_bekker=True))


def climbable_slope(soil: Soil, wheel: Wheel, weight: float, slip: ArrayLike) -> Array:
    """The slope, in radians, that a wheel carrying `weight` newtons climbs at this slip.

    It is negative where the wheel cannot keep itself going on the level.
    """
    slope = np.zeros(np.shape(slip))
    for _ in range(20):  # the load falls as the slope steepens, which converges quickly
        load = weight * np.cos(slope)
        slope = np.arctan2(wong_reece(soil, wheel, load, slip).drawbar_pull, load)
    return slope


def steepest_slope(soil: Soil, wheel: Wheel, weight: float) -> tuple[float, float]:
    """The greatest `climbable_slope`, and the slip at which it is reached."""
    slips = np.linspace(0, 1, 101)
    slopes = climbable_slope(soil, wheel, weight, slips)
    return float(slopes.max()), float(slips[slopes.argmax()])


@dataclass(frozen=True)
class Polynomial:
    """Equation 2.28. `coefficients[k, l]` multiplies slip^k load^l. Skid mirrors slip."""

    coefficients: Array

    def __call__(self, load: ArrayLike, slip: ArrayLike) -> Array:
        loads, slips = np.broadcast_arrays(np.asarray(load, float), np.asarray(slip, float))
        rolling, slipping = (
            np.polynomial.polynomial.polyval2d(s, loads, self.coefficients)
            for s in (0 * slips, np.abs(slips))
        )
        return np.asarray(rolling + np.sign(slips) * (slipping - rolling))


def polynomial_terms(load: ArrayLike, slip: ArrayLike, order: int) -> Array:
    """A row for each sample, and a column for each of a `Polynomial`'s terms."""
    loads, slips = (np.ravel(a).astype(float) for a in np.broadcast_arrays(load, slip))
    of_slip = [np.sign(slips) * np.abs(slips) ** k if k else 1.0 for k in range(order + 1)]
    return np.column_stack([of_slip[k] * loads**m for k, m in _powers(order)])


def _powers(order: int) -> list[tuple[int, int]]:
    return [(k, total - k) for total in range(order + 1) for k in range(total + 1)]


def fit_polynomial(
    load: ArrayLike, slip: ArrayLike, value: ArrayLike, order: int = 4
) -> Polynomial:
    """By least squares. Raises `ValueError` if the samples do not determine every term."""
    loads, slips, values = (np.ravel(a) for a in np.broadcast_arrays(load, slip, value))
    powers, terms = _powers(order), polynomial_terms(loads, slips, order)
    scale = np.maximum(np.linalg.norm(terms, axis=0), np.finfo(float).tiny)
    solution, _, rank, _ = np.linalg.lstsq(terms / scale, values, rcond=1e-10)
    if rank < len(powers):
        raise ValueError(f"these samples cannot determine a polynomial of order {order}")
    coefficients = np.zeros((order + 1, order + 1))
    coefficients[tuple(zip(*powers, strict=True))] = solution / scale
    return Polynomial(coefficients)


def _solved(soil: Soil, wheel: Wheel, loads: Array, slips: Array, *, as_bekker: bool) -> Array:
    """Pull, torque and contact angle, stacked along a new first axis."""
    if not (wheel.radius > 0 and wheel.width > 0 and wheel.grouser_height >= 0):
        raise ValueError("a wheel needs a positive radius and width")
    if not np.all((loads >= 0) & np.isfinite(loads)):
        raise ValueError("a load cannot be negative")
    if (stiffness := soil.stiffness(wheel.width)) <= 0:
        raise ValueError(
            "this soil's negative cohesive modulus leaves so narrow a wheel no support"
        )
    strength = (soil.cohesion, math.tan(math.radians(soil.friction_angle)), soil.shear_deformation)
    constants = np.array((*wheel, stiffness, soil.sinkage_exponent, *strength, *soil.peak_stress))
    forces = np.zeros((3, loads.size))
    _solve(constants, _QUADRATURE, loads.flatten(), slips.flatten(), as_bekker, forces)
    return forces.reshape(3, *loads.shape)


def _traction(wheel: Wheel, forces: Array) -> Traction:
    pull, torque, angle = forces
    return Traction(pull, torque, wheel.radius * (1 - np.cos(angle)), angle, angle >= math.pi / 2)


@kernel
def _solve(
    constants: Floats,
    quadrature: Matrix,
    loads: Floats,
    slips: Floats,
    as_bekker: bool,
    out: Matrix,
) -> None:
    """Finds the contact angle that carries each load, by Anderson and Björck's method. It works on
    a root of the lift that is nearly in proportion to the angle, so a few steps are enough."""
    radius, width, grousers = constants[:3]
    stiffness, exponent, cohesion, friction, deformation, c1, c2 = constants[3:]
    shear_radius = radius + grousers

    def integrate(contact: float, slip: float) -> tuple[float, float, float]:
        peak = 0.0 if as_bekker else contact * (c1 + c2 * slip)
        lift = pull = torque = 0.0
        for point in range(len(quadrature)):
            fraction, weight = quadrature[point, 0], quadrature[point, 1]
            front = contact - fraction * (contact - peak)
            depth = max(radius * (math.cos(front) - math.cos(contact)), 0.0)
            normal = stiffness * depth**exponent  # the rear zone has the front's, reversed (2.14)
            for angle, span in ((front, contact - peak), (fraction * peak, peak)):
                sin, cos = math.sin(angle), math.cos(angle)
                shear = cohesion + normal * friction
                if not as_bekker:
                    moved = contact - angle - (1 - slip) * (math.sin(contact) - sin)
                    shear *= 1 - math.exp(-shear_radius * moved / deformation)
                pressing = weight * span * width * radius * normal
                shearing = weight * span * width * shear_radius * shear
                lift += pressing * cos + (0.0 if as_bekker else shearing * sin)
                pull += shearing * cos - pressing * sin
                torque += shearing * shear_radius
        return lift, pull, torque

    for index in range(len(loads)):
        load = loads[index]
        if load == 0:
            continue
        old, old_error = 0.0, -1.0
        contact = latest = math.pi / 2
        latest_error = pull = torque = 0.0
        for attempt in range(200):
            lift, pull, torque = integrate(contact, slips[index])
            error = (max(lift, 0.0) / load) ** (1 / (2 * exponent + 1)) - 1
            if abs(error) < 3e-11 or (attempt == 0 and error < 0):
                break
            if error * latest_error < 0:
                old, old_error = latest, latest_error
            elif attempt:
                shrink = 1 - error / latest_error
                old_error *= shrink if shrink > 0 else 0.5
            latest, latest_error = contact, error
            contact = (old * error - contact * old_error) / (error - old_error)
        out[0, index], out[1, index], out[2, index] = pull, torque, contact
