"""Marsokhod's power budget: limits duties so that the supply holds up (Hakenberg 2008, 6.1)."""

from collections.abc import Sequence
from typing import Final

from grouser.hardware.motors.marsokhod.frames import WHEELS
from grouser.hardware.spec.calibration import Calibration

AIM: Final = 0.85
"""The share of the allowed drop that is used. The rest is for jolts, seen a cycle late."""
LEAST: Final = 0.15
"""The share of the unloaded budget that is always left, so that a heavy load can still be felt."""
RECOVERY: Final = 0.04
"""The budget falls at once, and comes back by this share of the difference in each cycle."""
JOINT_COST: Final = 2.0
"""A joint works against its lock, so its duty takes this many times a wheel's current."""
SMOOTHING: Final = 0.3
JOLT: Final = 1.1
"""A drop of this many times the aim is not smoothed, and is answered with as much to spare."""
INRUSH: Final = 4.0
"""Until a motor has sped up, a rise in its duty costs about this many times as much."""
MEASURABLE: Final = 0.3
"""Volts. A smaller drop is too few counts to scale from."""


def duty_budget(calibration: Calibration, drop: float, loads: Sequence[float]) -> float:
    """The sum of duties at which equation 4.5 gives this drop."""
    return (drop - calibration.sag((), loads)) / calibration.sag_per_duty


def duty_limit(budget: float, duties: Sequence[float]) -> float:
    """The greatest duty, if all keep their proportions (equation 6.3)."""
    total = sum(map(abs, duties))
    return min(max(map(abs, duties)) / total * budget, 1.0) if total else 1.0


class PowerBudget:
    """The thesis trusts its model. Here the measured drop corrects it, as a battery ages and the
    model leaves out the product of duty and load."""

    def __init__(self, calibration: Calibration, allowed_drop: float) -> None:
        self._calibration = calibration
        self._drop = AIM * allowed_drop
        self._used = self._seen = 0.0
        self.budget = self._unloaded = duty_budget(calibration, self._drop, ())
        self._next = self.budget

    def observe(self, duties: Sequence[float], loads: Sequence[float], drop: float) -> None:
        budget = duty_budget(self._calibration, self._drop, loads)
        self._used += SMOOTHING * (_spent(duties) - self._used)
        self._seen += SMOOTHING * (drop - self._seen)
        if self._seen > MEASURABLE:
            budget = min(budget, self._used * self._drop / self._seen)
        if drop > JOLT * self._drop:
            budget = min(budget, _spent(duties) * self._drop / drop / JOLT)
        budget = max(budget, LEAST * self._unloaded)
        self.budget = min(budget, self.budget + RECOVERY * (budget - self.budget))
        room = max(self._drop - drop, 0.0) / (INRUSH * self._calibration.sag_per_duty)
        self._next = min(self.budget, max(_spent(duties) + room, LEAST * self._unloaded))

    def ration(self, duties: Sequence[float]) -> float:
        """The share of these duties that may be had in the next cycle."""
        return self._next / max(_spent(duties), self._next)

    def limit(self, duties: Sequence[float]) -> float:
        spent = _spent(duties)
        return duty_limit(self.budget * sum(map(abs, duties)) / spent, duties) if spent else 1.0


def _spent(duties: Sequence[float]) -> float:
    return sum(map(abs, duties[:WHEELS])) + JOINT_COST * sum(map(abs, duties[WHEELS:]))
