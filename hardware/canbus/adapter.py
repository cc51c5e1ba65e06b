"""A python-can interface as a `Bus`. It is opened off the control loop, because some take seconds
to fail."""

import errno
import logging
import socket
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Final

import can
import structlog
from msgspec.structs import replace

from grouser.bus.messages import CanFrame
from grouser.hardware.canbus.frame import ERROR, EXTENDED, ID_MASK, REMOTE, Frame
from grouser.hardware.canbus.port import CanPort
from grouser.hardware.spec.can import Can
from grouser.hardware.spec.rover import Device, Rover

SOCKET_TIMEOUT: Final = 0.1
"""python-can's socketcand client ignores a send's timeout, so its socket is given this one."""

RETRY_PERIOD: Final = 0.25

_FAILURES: Final = (can.CanError, OSError)

log = structlog.get_logger()


class Adapter:
    def __init__(self, bus: can.BusABC) -> None:
        self._bus = bus

    def receive(self, now: float, most: int) -> list[CanFrame] | None:
        frames: list[CanFrame] = []
        try:
            while len(frames) < most and (message := self._bus.recv(0)) is not None:
                flags = EXTENDED * message.is_extended_id | REMOTE * message.is_remote_frame
                identifier = message.arbitration_id | (ERROR if message.is_error_frame else flags)
                frames.append((now, identifier, bytes(message.data)))
        except _FAILURES:
            return None
        return frames

    def transmit(self, frames: Sequence[Frame]) -> tuple[int, int]:
        for sent, (identifier, data) in enumerate(frames):
            number, extended = identifier & ID_MASK, identifier >= EXTENDED
            try:
                message = can.Message(arbitration_id=number, is_extended_id=extended, data=data)
                self._bus.send(message, 0)
            except _FAILURES as error:
                code = getattr(error, "error_code", None) or getattr(error, "errno", None)
                return sent, code or errno.ENOBUFS
        return len(frames), 0

    def shutdown(self) -> None:
        with suppress(*_FAILURES):
            self._bus.shutdown()


class BackgroundOpener:
    """An `Opener` for a real adapter, or for the simulator's socketcand server."""

    def __init__(self, settings: Can) -> None:
        self._settings = settings
        self._thread: threading.Thread | None = None
        self._bus: can.BusABC | None = None
        self.error = ""
        """Why the last attempt failed."""
        socket.setdefaulttimeout(SOCKET_TIMEOUT)
        # That client logs every frame that TCP splits in two, and every refused connection.
        logging.getLogger("can.interfaces.socketcand").setLevel(logging.CRITICAL)

    def __call__(self) -> Adapter | None:
        if self._thread is None:
            self._thread = threading.Thread(target=self._open, daemon=True)
            self._thread.start()
        if self._thread.is_alive():
            return None
        bus, self._bus, self._thread = self._bus, None, None
        return None if bus is None else Adapter(bus)

    def _open(self) -> None:
        settings = self._settings
        try:
            self._bus = can.Bus(
                interface=settings.interface,
                channel=settings.channel,
                bitrate=settings.bitrate,
                ignore_config=True,
                **settings.options,
            )
            self.error = ""
        except Exception as error:  # each interface has its own errors
            if str(error) != self.error:
                self.error = str(error)
                log.warning("cannot open CAN", channel=settings.channel, error=str(error))
            time.sleep(RETRY_PERIOD)


def open_port(
    rover: Rover, device: Device | None, name: str, simulator: tuple[str, int] | None
) -> CanPort:
    """In a live run. `device` is None for the motors; `simulator` is None for a real rover."""
    settings = rover.can
    if simulator is not None:
        options = {"host": simulator[0], "port": simulator[1], "tcp_tune": True}
        settings = replace(settings, interface="socketcand", channel=name, options=options)
    opener = BackgroundOpener(settings)
    opener()  # it connects while the bus does
    return CanPort(opener)
