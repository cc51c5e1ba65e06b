"""The interface of a driver for a sensor that is on a port of its own."""

from pkgutil import resolve_name
from typing import ClassVar, Protocol

from grouser.bus.messages import Message
from grouser.hardware.spec.rover import Device


class SensorDriver(Protocol):
    """Turns a port's bytes into messages. It opens nothing and reads no clock."""

    rate_hz: ClassVar[float]
    """How often its port is polled."""

    def __init__(self, device: Device) -> None: ...

    def read(self, now: float, data: bytes) -> list[Message]:
        """Takes whatever has come, which may end in the middle of a packet, or be corrupt."""


def driver_for(device: Device) -> SensorDriver:
    driver: SensorDriver = resolve_name(device.speaks.driver)(device)
    return driver
