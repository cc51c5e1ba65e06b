"""Pull and torque as polynomials of load and slip (after Setterfield 2011, section 5.7).

A polynomial of the samples alone is poor beyond them, and a rover that has only driven on the level
needs to know about slopes. So each surface is that of the fitted soil, plus a polynomial for what
that soil leaves unexplained in the samples.
"""

from typing import Final, NamedTuple

import numpy as np

from grouser.common.jit import Matrix
from grouser.hardware.soil import Soil
from grouser.hardware.terramechanics import Wheel, fit_polynomial, polynomial_terms, wong_reece

MAX_ORDER: Final = 4
MAX_AMPLIFICATION: Final = 3.0
"""An order is used only if, anywhere in the rectangle that the cells span, the fit's noise is at
most this many times one cell's. Gaps and empty corners raise that (section 6.2 asks for this)."""

LOAD_REACH: Final = 1.5
SLIP_REACH: Final = 0.8
"""The surfaces hold for loads this factor beyond the samples', and up to this slip."""


class Surfaces(NamedTuple):
    """Entry [k, l] multiplies slip^k load^l. `order` is that of the part fitted to the samples."""

    order: int
    pull: Matrix
    torque: Matrix


def fit_surfaces(soil: Soil, wheel: Wheel, samples: Matrix) -> Surfaces:
    """Samples are rows of load, slip, pull and torque."""
    load, slip = samples.T[:2]
    loads = np.linspace(load.min() / LOAD_REACH, load.max() * LOAD_REACH, MAX_ORDER + 1)
    slips = np.linspace(0, max(SLIP_REACH, slip.max()), 2 * MAX_ORDER)
    grid = [axis.ravel() for axis in np.meshgrid(loads, slips)]
    unseen = (grid[0] < load.min()) | (grid[0] > load.max())
    unseen |= (grid[1] < slip.min()) | (grid[1] > slip.max())
    # Where there are no samples, the correction is drawn towards nothing.
    anchored = np.append(load, grid[0][unseen]), np.append(slip, grid[1][unseen])
    order, surfaces = _order_for(load, slip), []
    for exact, measured in zip(wong_reece(soil, wheel, *grid)[:2], samples.T[2:], strict=True):
        # An unloaded wheel has no pull or torque, so the fits are of each for a newton of load.
        base = fit_polynomial(grid[0], grid[1], exact / grid[0], MAX_ORDER)
        left = np.pad(measured / load - base(load, slip), (0, unseen.sum()))
        correction = fit_polynomial(*anchored, left, order).coefficients
        total = base.coefficients + np.pad(correction, (0, MAX_ORDER - order))
        surfaces.append(np.pad(total, ((0, 0), (1, 0))))
    return Surfaces(order, *surfaces)


def _order_for(load: Matrix, slip: Matrix) -> int:
    loads, slips = np.meshgrid(*(np.linspace(each.min(), each.max(), 5) for each in (load, slip)))
    for order in range(MAX_ORDER, 0, -1):
        terms = polynomial_terms(load / load.max(), slip, order)
        cells, unknowns = terms.shape
        if cells < 2 * unknowns or np.linalg.matrix_rank(terms, rtol=1e-8) < unknowns:
            continue
        influence = polynomial_terms(loads / load.max(), slips, order) @ np.linalg.pinv(terms)
        if np.linalg.norm(influence, axis=1).max() <= MAX_AMPLIFICATION:
            return order
    return 0
