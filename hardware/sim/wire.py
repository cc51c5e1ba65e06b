"""The CAN bus between a rover's computer and its simulated devices, with the faults it can have."""

import errno
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Final

from grouser.bus.messages import CanFrame
from grouser.hardware.canbus.frame import BUS_OFF, ERROR, PROTOCOL_ERROR, Frame
from grouser.hardware.canbus.port import CanPort
from grouser.hardware.spec.rover import Device

FAULT_MODES: Final = ("silence", "full_queue", "bus_off", "error_frames")

TX_QUEUE: Final = 128
RX_QUEUE: Final = 2000
ERROR_FLOOD: Final = 40
"""Error frames with each batch of real ones, during that fault: about 2,000 a second."""


class Wire:
    """`devices` is called with each frame that reaches them."""

    def __init__(self, devices: Callable[[int, bytes], None]) -> None:
        self._devices = devices
        self._faults: list[str] = []
        self._off = False
        self._stuck: list[Frame] = []
        self.to_host: deque[Frame] = deque(maxlen=RX_QUEUE)
        self.payloads: dict[int, Callable[[bytes], None]] = {}
        """Devices outside the drive train, by the identifier that each listens for."""

    def begin_fault(self, mode: str) -> None:
        self._faults.append(mode)
        if mode == "bus_off":
            self._go_off()

    def end_fault(self, mode: str) -> None:
        """A controller that went bus-off stays off until the host opens it again."""
        self._faults.remove(mode)
        if "full_queue" not in self._faults:
            stuck, self._stuck = self._stuck, []
            for identifier, data in stuck:
                self.from_host(identifier, data)

    def open(self) -> None:
        """The host has opened its adapter, which empties both queues."""
        self.to_host.clear()
        self._stuck.clear()
        self._off = False
        if "bus_off" in self._faults:
            self._go_off()

    def from_host(self, identifier: int, data: bytes) -> int:
        """Returns 0, or the error number that SocketCAN would give."""
        if self._off:
            return errno.ENETDOWN
        if "full_queue" in self._faults:
            if len(self._stuck) == TX_QUEUE:
                return errno.ENOBUFS
            self._stuck.append((identifier, data))
        elif "silence" not in self._faults:
            if identifier in self.payloads:
                self.payloads[identifier](data)
            else:
                self._devices(identifier, data)
        return 0

    def from_devices(self, frames: Iterable[Frame]) -> None:
        if self._off or "silence" in self._faults:
            return
        if "error_frames" in self._faults:
            self.to_host.extend([(ERROR | PROTOCOL_ERROR, bytes(8))] * ERROR_FLOOD)
        self.to_host.extend(frames)

    def _go_off(self) -> None:
        self._off = True
        self.to_host.append((ERROR | BUS_OFF, bytes(8)))


class WireBus:
    """The host's end of a `Wire`, in the same process. Frames pass as they are, since making
    python-can's messages of them would cost more than all else that `drive` does."""

    def __init__(self, wire: Wire) -> None:
        self._wire = wire
        wire.open()

    def receive(self, now: float, most: int) -> list[CanFrame] | None:
        """The wire's queue is no longer than a poll may be."""
        frames = [(now, identifier, data) for identifier, data in self._wire.to_host]
        self._wire.to_host.clear()
        return frames

    def transmit(self, frames: Sequence[Frame]) -> tuple[int, int]:
        for sent, (identifier, data) in enumerate(frames):
            if code := self._wire.from_host(identifier, data):
                return sent, code
        return len(frames), 0

    def shutdown(self) -> None:
        """It holds nothing."""


def open_port(rover: Any, device: Device | None = None) -> CanPort:
    """In lockstep, to a `SimulatedRover`. `device` is None for the motors."""
    return CanPort(lambda: WireBus(rover.electronics.wire))
