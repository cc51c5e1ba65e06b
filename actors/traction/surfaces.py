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
    anchored = [
        np.append(seen, axis[unseen]) for seen, axis in zip((load, slip), grid, strict=True)
    ]
    order, surfaces = _order_for(load, slip), []
    for exact, measured in zip(wong_reece(soil, wheel, *grid)[:2], samples.T[2:], strict=True):
        # An unloaded wheel has no pull or torque, so the fits are of each for a newton of load.
        base = fit_polynomial(grid[0], grid[1], exact / grid[0], MAX_ORDER)
        left = np.pad(measured / load - base(load, slip), (0, unseen.sum()))
        correction = fit_polynomial(anchored[0], anchored[1], left, order).coefficients
        total = base.coefficients + np.pad(correction, (0, MAX_ORDER - order))
        surfaces.append(np.pad(total, ((0, 0), (1, 0))))
    return Surfaces(order, *surfaces)


def _order_for(load: Matrix, slip: Matrix) -> int:
    corners = np.meshgrid(
        np.linspace(load.min(), load.max(), 5), np.linspace(slip.min(), slip.max(), 5)
    )
    for order in range(MAX_ORDER, 0, -1):
        terms = polynomial_terms(load / load.max(), slip, order)
        if (
            len(terms) < 2 * terms.shape[1]
            or np.linalg.matrix_rank(terms, rtol=1e-8) < terms.shape[1]
        ):
            continue
        influence = polynomial_terms(corners[0] / load.max(), corners[1], order) @ np.linalg.pinv(
            terms
        )
        if np.linalg.norm(influence, axis=1).max() <= MAX_AMPLIFICATION:
            return order
    return 0
