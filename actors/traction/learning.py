"""The learned model (after Setterfield 2011, section 5.7): pull and torque against load and slip.

Steady estimates are averaged into samples, and samples into the cells of a grid. So a long drive on
the level cannot outweigh a short climb, and memory stays the same however far the rover goes.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import Final

import numpy as np

from grouser.actors.traction.parameters import Parameters
from grouser.actors.traction.soil_fit import SoilFit
from grouser.actors.traction.surfaces import Surfaces, fit_surfaces
from grouser.bus.messages import Traction, TractionModel
from grouser.common.jit import Matrix
from grouser.hardware.soil import Soil
from grouser.hardware.terramechanics import Wheel

SAMPLE_LENGTH: Final = 0.025
"""Metres at the rim that are averaged into one sample."""

SLIP_CELL: Final = 0.05
LOAD_CELL: Final = 0.1
"""Cells are this far apart in the logarithm of the load."""
CELL_MEMORY: Final = 20
"""A cell is the mean of about its last this many samples."""

REFIT: Final = 4
"""The fits are made again after this many rounds of samples."""
MAX_FIT_STEPS: Final = 8
CONVERGED: Final = 0.05
"""The fit has settled when a step moves no parameter by this share of its prior's sigma."""

PROBATION: Final = 8
"""Rounds of samples wait this long before they are learned, so that a new soil is seen as new."""
SURPRISING: Final = 9.0
"""A sample further from the fitted soil than this squared distance is one in 90 on that soil."""
SURPRISED_SHARE: Final = 0.25
"""If this share of the samples on probation are surprising, the soil has changed."""

Cell = tuple[float, float, float, float, float]
"""Load, slip, pull, torque, and the number of samples."""


class Learner:
    """Call `add` with each estimate. It does one slice of the fitting each time."""

    def __init__(
        self, rover: Parameters, cells: list[Cell] | None = None, changes: int = 0
    ) -> None:
        self._wheel = Wheel.of(rover.tyre)
        self._sums = [[0.0] * 5 for _ in rover.hubs]
        self._rolled = 0.0
        self._last_at = 0.0
        self._waiting: deque[tuple[Matrix, int]] = deque()
        self.changes = changes
        self.soil: Soil | None = None
        """The last that the fit settled on. It stands in for a new soil until that is learned."""
        self._forget()
        for cell in cells or ():
            self._cells[_cell_of(*cell[:2])] = np.array(cell)

    @property
    def cells(self) -> list[Cell]:
        return [tuple(cell.tolist()) for cell in self._cells.values()]

    def add(self, estimate: Traction) -> None:
        dt, self._last_at = min(estimate.t - self._last_at, 0.1), estimate.t
        if not estimate.load_cell_axes or estimate.speed_from != "velocimeter":
            return
        rims = estimate.rim_speed
        for wheel, sums in enumerate(self._sums):
            if estimate.steady[wheel]:
                way = math.copysign(1, rims[wheel])  # in reverse, pull and torque are mirrored
                sums[0] += estimate.load[wheel]
                sums[1] += estimate.slip[wheel]
                sums[2] += way * estimate.drawbar_pull[wheel]
                sums[3] += way * estimate.torque[wheel]
                sums[4] += 1
        self._rolled += dt * sum(map(abs, rims)) / len(rims)
        if self._rolled >= SAMPLE_LENGTH:
            totals = np.array(self._sums)
            totals = totals[(totals[:, 4] > 0.5 * totals[:, 4].max()) & (totals[:, 0] > 0)]
            self._sums, self._rolled = [[0.0] * 5 for _ in rims], 0.0
            if len(totals):
                self._take(totals[:, :4] / totals[:, 4:])
        next(self._fitting)

    def model(self) -> TractionModel:
        model = TractionModel(0, len(self._cells), self.changes)
        if surfaces := self._surfaces:
            load, slip = self._samples()[:, :2].T
            model.load_range, model.slip_range = (load.min(), load.max()), (slip.min(), slip.max())
            model.order = surfaces.order
            model.soil = self._fit.parameters() if self._settled else {}
            model.drawbar_pull, model.torque = surfaces.pull.tolist(), surfaces.torque.tolist()
        return model

    def _forget(self) -> None:
        self._cells: dict[tuple[int, int], Matrix] = {}
        self._waiting.clear()
        self._fit, self._settled = SoilFit.prior(self._wheel), False
        self._surfaces: Surfaces | None = None
        self._unfitted = REFIT
        self._fitting = self._keep_fitting()

    def _take(self, samples: Matrix) -> None:
        surprises = int((self._fit.surprise(samples) > SURPRISING).sum()) if self._settled else 0
        self._waiting.append((samples, surprises))
        if len(self._waiting) < PROBATION:
            return
        count, surprises = np.sum([(len(rows), odd) for rows, odd in self._waiting], axis=0)
        if surprises >= SURPRISED_SHARE * count:
            self.changes += 1
            self._forget()
            return
        for sample in self._waiting.popleft()[0]:
            cell = self._cells.setdefault(_cell_of(*sample[:2]), np.zeros(5))
            cell[4] = min(cell[4] + 1, CELL_MEMORY)
            cell[:4] += (sample - cell[:4]) / cell[4]
        self._unfitted += 1

    def _samples(self) -> Matrix:
        return np.array(list(self._cells.values()))[:, :4]

    def _keep_fitting(self) -> Iterator[None]:
        while True:
            if self._cells and self._unfitted >= REFIT:
                self._unfitted = 0
                for _ in range(MAX_FIT_STEPS):
                    before = self._fit
                    self._fit = yield from before.improve(self._samples())
                    if np.abs(self._fit.mean - before.mean).max() < CONVERGED:
                        self._settled, self.soil = True, self._fit.soil()
                        break
                yield
                self._surfaces = fit_surfaces(self._fit.soil(), self._wheel, self._samples())
            yield


def _cell_of(load: float, slip: float) -> tuple[int, int]:
    return round(float(np.log(load)) / LOAD_CELL), round(slip / SLIP_CELL)
