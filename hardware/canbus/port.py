"""A CAN adapter that never blocks or raises: it reports a fault, and reconnects."""

import errno
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Final, Protocol

import can

from grouser.bus.clock import LONG_AGO
from grouser.bus.messages import CanFrame
from grouser.hardware.canbus.odrive import Frame

# SocketCAN's flags in an identifier, and its classes of error frame.
EXTENDED, REMOTE, ERROR, ID_MASK = 0x80000000, 0x40000000, 0x20000000, 0x1FFFFFFF
TX_TIMEOUT, PROTOCOL_ERROR, BUS_OFF = 0x01, 0x08, 0x40

MAX_READS: Final = 2000
"""In one poll. It is several times what a saturated bus carries in a tick, error frames and all."""

MAX_ERRORS_KEPT: Final = 4
ERROR_BURST: Final = 5
"""Error frames in one poll that make a fault. Fewer are retransmissions, which CAN is made for."""

SILENCE: Final = 0.2
FAULT_HOLD: Final = 0.25
"""A fault stands this long after its last sign, so that it does not flicker."""

REOPEN_PERIOD: Final = 0.5

_FAILURES: Final = (can.CanError, OSError)

Opener = Callable[[], can.BusABC | None]
"""Gives a bus, or None while it is still connecting. It must not block."""


class Port(Protocol):
    """What `drive` is handed. `fault` changes only in `poll`."""

    fault: str

    def poll(self, now: float) -> list[CanFrame]: ...
    def send(self, now: float, frames: Sequence[Frame]) -> int: ...
    def close(self) -> None: ...


class CanPort:
    """`fault` is empty, `no_adapter`, `bus_off`, `full_queue`, `silence` or `error_frames`."""

    def __init__(self, opener: Opener) -> None:
        self._opener = opener
        self._bus: can.BusABC | None = None
        self._opened_at = self._heard_at = LONG_AGO
        self._seen_at = dict.fromkeys(("bus_off", "full_queue", "error_frames"), LONG_AGO)
        self._first_poll: float | None = None
        self.fault = ""

    def poll(self, now: float) -> list[CanFrame]:
        """The frames that have arrived."""
        if self._first_poll is None:
            self._first_poll = self._heard_at = now
        if self.fault not in ("", "error_frames") and now - self._opened_at > REOPEN_PERIOD:
            self.close()  # which also discards whatever the adapter has failed to send
        if self._bus is None and (bus := self._opener()) is not None:
            self._bus, self._opened_at = bus, now
        frames: list[CanFrame] = []
        if self._bus is not None:
            try:
                self._read(self._bus, now, frames)
            except _FAILURES:
                self.close()
        self.fault = self._diagnose(now)
        return frames

    def send(self, now: float, frames: Sequence[Frame]) -> int:
        """Returns how many were sent. The rest are dropped: the next tick has newer setpoints."""
        if self._bus is None:
            return 0
        sent = 0
        try:
            for identifier, data in frames:
                message = can.Message(arbitration_id=identifier, is_extended_id=False, data=data)
                self._bus.send(message, 0)
                sent += 1
        except _FAILURES as error:
            code = getattr(error, "error_code", None) or getattr(error, "errno", None)
            self._seen_at["bus_off" if code == errno.ENETDOWN else "full_queue"] = now
        return sent

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus is not None:
            with suppress(*_FAILURES):
                bus.shutdown()

    def _read(self, bus: can.BusABC, now: float, frames: list[CanFrame]) -> None:
        errors = 0
        for _ in range(MAX_READS):
            message = bus.recv(0)
            if message is None:
                break
            identifier = message.arbitration_id
            if message.is_error_frame:
                errors += 1
                if identifier & BUS_OFF:
                    self._seen_at["bus_off"] = now
                elif identifier & TX_TIMEOUT:
                    self._seen_at["full_queue"] = now
                if errors > MAX_ERRORS_KEPT:
                    continue
                identifier |= ERROR
            elif message.is_extended_id or message.is_remote_frame:
                identifier |= EXTENDED * message.is_extended_id | REMOTE * message.is_remote_frame
            frames.append((now, identifier, bytes(message.data)))
        if errors >= ERROR_BURST:
            self._seen_at["error_frames"] = now
        if len(frames) > min(errors, MAX_ERRORS_KEPT):
            self._heard_at = now

    def _diagnose(self, now: float) -> str:
        silent = now - self._heard_at > SILENCE
        for fault in ("bus_off", "full_queue"):
            if now - self._seen_at[fault] < FAULT_HOLD or (silent and self.fault == fault):
                return fault
        if silent:
            return "no_adapter" if self._bus is None and self.fault != "silence" else "silence"
        return "error_frames" if now - self._seen_at["error_frames"] < FAULT_HOLD else ""


def to_message(frame: CanFrame, *, received: bool = True) -> can.Message:
    """A recorded frame, as python-can has it."""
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
