"""Tells a loose encoder from a motor that has stalled. Neither gives pulses; but a stalled motor
draws a current that shows in the supply."""

from collections import deque
from collections.abc import Sequence
from typing import Final, Literal

from grouser.hardware.motors.marsokhod.axes import Axis
from grouser.hardware.motors.marsokhod.frames import RATE, WHEELS
from grouser.hardware.spec.calibration import Calibration

PULSELESS: Final = 0.08
"""Seconds. The slowest motor that is judged gives 500 pulses in that time."""
DRIVEN: Final = 0.35
"""The speed, in rad/s, from which a motor must turn: it gives over 20 Nm if it does not."""
LAGGING: Final = 0.2
"""A driven motor with less than this share of its speed is in doubt."""
LOOKBACK: Final = 16
"""Cycles, which reach back to before a stall could show in the speed."""
SEEN_SAG: Final = 0.09
"""Volts: more than one count of the supply's reading."""
STALL_SHARE: Final = 0.35
"""Of the sag that the voltage model gives for a stall."""
SEIZED: Final = 1.0
"""A wheel that has stalled for this many seconds is not just meeting a rock."""

Verdict = Literal["loose", "seized"]


class EncoderMonitor:
    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._usual = deque([0.0], LOOKBACK)
        """The sag that the model did not explain, while no motor was in doubt."""
        self._stalled_for: dict[int, float] = {}

    def judge(self, axes: Sequence[Axis], drop: float) -> dict[int, Verdict]:
        """Call it once a cycle. A stalled joint is no fault: its axle is blocked."""
        per_load = self._calibration.sag_per_load
        excess = drop - self._calibration.sag([axis.duty for axis in axes], ())
        excess -= per_load * sum(abs(axis.free_speed) * axis.drag for axis in axes[WHEELS:])
        verdicts: dict[int, Verdict] = {}
        stalled_for, self._stalled_for, doubt = self._stalled_for, {}, False
        for axis in axes:
            free = min(abs(axis.free_speeds[0]), abs(axis.free_speeds[1]))
            due = free - axis.drag
            if due < DRIVEN or abs(axis.speed) > LAGGING * due or not axis.trusted:
                continue
            doubt, board = True, axis.board
            stall = max(STALL_SHARE * per_load * free * due, SEEN_SAG)
            if excess - max(min(self._usual), 0.0) > stall:
                self._stalled_for[board] = stalled_for.get(board, 0.0) + 1 / RATE
                if self._stalled_for[board] > SEIZED and board < WHEELS:
                    verdicts[board] = "seized"
            elif axis.pulseless > PULSELESS and board not in stalled_for:
                verdicts[board] = "loose"
        if not doubt:
            self._usual.append(excess)
        return verdicts
