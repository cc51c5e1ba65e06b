"""The sensor board's dead man's switch. It is off at power-on, so it is set, and then tried."""

from typing import Final

from grouser.bus.clock import LONG_AGO
from grouser.hardware.canbus.frame import Frame
from grouser.hardware.motors.marsokhod import frames

COUNTS: Final = 1
"""The shortest timeout: 0.26 s."""
TIMEOUT: Final = COUNTS * frames.DOG_STEP
LATE: Final = 0.2
"""The test allows this much more, for the frames' way there and back. Two counts would fail."""
RENEWAL: Final = 0.25
"""It is set again this often, as a board that has restarted would not say so."""


class DeadMansSwitch:
    """The test is to feed it once, fall silent, and hear it stop all eight motors."""

    def __init__(self, *, verified: bool = False) -> None:
        self.verified = verified
        self.failed = False
        self._set = False
        self._asked_at = self._fed_at = self._ended_at = LONG_AGO
        self._awaited: set[int] = set()

    @property
    def armed(self) -> bool:
        return self._set and self.verified

    def testing(self, now: float) -> bool:
        """Whether the board's silence is our own doing."""
        return bool(self._awaited) or now - self._ended_at < LATE

    def requests(self, now: float, display: Frame) -> list[Frame]:
        """This round's frames for the sensor board. `display` is the one that feeds the switch."""
        if self._awaited:
            if now - self._fed_at < TIMEOUT + LATE:
                return []
            self.failed, self._awaited, self._ended_at = True, set(), now
        elif self._set and not self.verified and not self.testing(now):
            self._awaited, self._fed_at = set(range(frames.MOTORS)), now
        if self._set and now - self._asked_at < RENEWAL:
            return [display]
        self._asked_at = now
        return [frames.dead_mans_switch(COUNTS), display]

    def acknowledged(self) -> None:
        self._set = True

    def forget(self) -> None:
        self._set = False

    def stopped(self, now: float, board: int) -> None:
        """Someone else has told this board to stop."""
        if board in self._awaited:
            self._awaited.remove(board)
            if not self._awaited:
                self.verified, self.failed, self._ended_at = True, False, now
