from msgspec import Struct

from grouser.actors.base import Actor
from grouser.bus.messages import Message, Odometry


class Trip(Message):
    metres: float
    service_due: bool


class Settings(Struct):
    service_after: float = 1000.0


class Memory(Struct):
    metres: float = 0.0


class Odometer(Actor):
    inputs = (Odometry,)
    outputs = (Trip,)
    rate_hz = 5
    settings: Settings

    def __init__(self, context):
        super().__init__(context)
        self.memory = self.checkpoint.load(Memory) or Memory()
        self.counted_to = self.now

    def on_odometry(self, odometry):
        self.memory.metres += abs(odometry.speed) * (odometry.t - self.counted_to)
        self.counted_to = odometry.t

    def tick(self, now):
        self.publish(Trip(self.memory.metres, self.memory.metres > self.settings.service_after))
        self.checkpoint.save(self.memory)
