"""The `sensor-<name>` actors: each runs one sensor's driver, and publishes what that gives."""

from typing import Any, ClassVar

from grouser.actors.base import Actor, Context
from grouser.bus.messages import PortTraffic
from grouser.bus.topics import BY_NAME
from grouser.hardware.sensors.interface import driver_for
from grouser.hardware.spec.rover import Device, Rover


class Sensor(Actor):
    """A driver that crashes or hangs takes only its own process with it."""

    needs = ("port",)
    device: ClassVar[Device]

    @classmethod
    def declared_for(cls, rover: Rover, name: str) -> dict[str, Any]:
        device = rover.sensor_actors[name]
        outputs = tuple(BY_NAME[topic].type for topic in device.speaks.topics)
        return {"device": device, "outputs": outputs, "rate_hz": driver_for(device).rate_hz}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.driver, self.fault = driver_for(self.device), ""

    def tick(self, now: float) -> None:
        port = self.context.port
        received = port.poll(now)
        self.publish(PortTraffic(received, [], port.fault))
        if port.fault not in ("", self.fault):
            self.log.warning("its port has failed", fault=port.fault)
        self.fault = port.fault
        for message in self.driver.read(now, b"".join(data for _, data in received)):
            self.publish(message)
