"""A CAN adapter that never blocks or raises: it reports a fault, and reconnects."""

import errno
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Final, Protocol

from grouser.bus.clock import LONG_AGO
from grouser.bus.messages import CanFrame
from grouser.hardware.canbus.frame import (
    BUS_OFF,
    ERROR,
    EXTENDED,
    ID_MASK,
    REMOTE,
    TX_TIMEOUT,
    Frame,
)
from grouser.hardware.spec.transports import CAN

if TYPE_CHECKING:
    import can

MAX_READS: Final = 2000
"""In one poll. It is several times what a saturated bus carries in a tick, error frames and all."""

MAX_ERRORS_KEPT: Final = 4
ERROR_BURST: Final = 5
"""Error frames in one poll that make a fault. Fewer are retransmissions, which CAN is made for."""

SILENCE: Final = 0.2
FAULT_HOLD: Final = 0.25
"""A fault stands this long after its last sign, so that it does not flicker."""

REOPEN_PERIOD: Final = 0.5


class Bus(Protocol):
    """An open adapter: python-can's, or in lockstep the end of a simulated wire. None blocks."""

    def receive(self, now: float, most: int) -> list[CanFrame] | None:
        """None if the adapter has failed."""

    def transmit(self, frames: Sequence[Frame]) -> tuple[int, int]:
        """How many it took, and an error number if that was not all."""

    def shutdown(self) -> None: ...


Opener = Callable[[], Bus | None]
"""Gives a bus, or None while it is still connecting. It must not block."""


class CanPort:
    """`fault` is empty, `no_adapter`, `bus_off`, `full_queue`, `silence` or `error_frames`."""

    def __init__(self, opener: Opener) -> None:
        self._opener = opener
        self._bus: Bus | None = None
        self._opened_at = self._heard_at = LONG_AGO
        self._seen_at = dict.fromkeys(("bus_off", "full_queue", "error_frames"), LONG_AGO)
        self._first_poll: float | None = None
        self.fault = ""

    @property
    def connected(self) -> bool:
        return self._bus is not None

    def poll(self, now: float) -> list[CanFrame]:
        """The frames that have arrived."""
        if self._first_poll is None:
            self._first_poll = self._heard_at = now
        if CAN.problem(self.fault) and now - self._opened_at > REOPEN_PERIOD:
            self.close()  # which also discards whatever the adapter has failed to send
        if self._bus is None and (bus := self._opener()) is not None:
            self._bus, self._opened_at = bus, now
        frames = self._bus.receive(now, MAX_READS) if self._bus else []
        if frames is None:
            self.close()
            frames = []
        elif errors := [frame for frame in frames if frame[1] & ERROR]:
            self._note(now, errors)
            real = [frame for frame in frames if not frame[1] & ERROR]
            self._heard_at = now if real else self._heard_at
            frames = errors[:MAX_ERRORS_KEPT] + real
        elif frames:
            self._heard_at = now
        self.fault = self._diagnose(now)
        return frames

    def send(self, now: float, frames: Sequence[Frame]) -> int:
        """Returns how many were sent. The rest are dropped: the next tick has newer setpoints."""
        if self._bus is None:
            return 0
        sent, code = self._bus.transmit(frames)
        if code:
            self._seen_at["bus_off" if code == errno.ENETDOWN else "full_queue"] = now
        return sent

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus is not None:
            bus.shutdown()

    def _note(self, now: float, errors: list[CanFrame]) -> None:
        for _, identifier, _ in errors:
            if identifier & BUS_OFF:
                self._seen_at["bus_off"] = now
            elif identifier & TX_TIMEOUT:
                self._seen_at["full_queue"] = now
        if len(errors) >= ERROR_BURST:
            self._seen_at["error_frames"] = now

    def _diagnose(self, now: float) -> str:
        silent = now - self._heard_at > SILENCE
        for fault in ("bus_off", "full_queue"):
            if now - self._seen_at[fault] < FAULT_HOLD or (silent and self.fault == fault):
                return fault
        if silent:
            return "no_adapter" if self._bus is None and self.fault != "silence" else "silence"
        return "error_frames" if now - self._seen_at["error_frames"] < FAULT_HOLD else ""


def to_message(frame: CanFrame, *, received: bool = True) -> "can.Message":
    """A recorded frame, as python-can has it."""
    import can

    t, identifier, data = frame
    return can.Message(
        timestamp=t,
        arbitration_id=identifier & ID_MASK,
        is_extended_id=bool(identifier & EXTENDED),
        is_remote_frame=bool(identifier & REMOTE),
        is_error_frame=bool(identifier & ERROR),
        is_rx=received,
        data=data,
    )
