"""Chooses each wheel's speed and angle sensors, passing over those that are faulty."""

from collections.abc import Sequence

from grouser.actors.mobility.parameters import Parameters
from grouser.bus.messages import Faults, Wheels


class Signals:
    def __init__(self, rover: Parameters, faults: Faults) -> None:
        distrusted, has = faults.distrusted, rover.has
        suspected = faults.suspected if rover.mitigates else []
        self.gyro = "imu" not in distrusted
        self.suspension = distrusted.isdisjoint(has.suspension_encoders)
        self.suspected = {k for k, place in enumerate(has.places) if f"wheel.{place}" in suspected}
        self._speeds: list[str | None] = []
        self._angles = has.steering_sources(distrusted)
        nearest_the_ground = sorted(has.speed_sensors, key=lambda name: name != "wheel_encoder")
        for k, place in enumerate(has.places):
            unit = f"wheel.{place}"
            usable = [name for name in nearest_the_ground if f"{unit}.{name}" not in distrusted]
            if not distrusted.isdisjoint((f"{unit}.motor", f"{unit}.clutch")):
                usable = [name for name in usable if name == "wheel_encoder"]
            dragging = unit in suspected or f"{unit}.gearbox" in distrusted
            self._speeds.append(usable[0] if usable and k in has.driven and not dragging else None)
        if not any(self._speeds):  # a bad reading is better than the last one for ever
            usual = nearest_the_ground[0]
            self._speeds = [usual if k in has.driven else None for k in range(len(has.places))]
        self.sound = not (distrusted or suspected) and all(self._speeds)
        """Whether every wheel can be read by its usual sensor."""

    def angles(self, wheels: Wheels) -> list[float]:
        if self.sound:
            return wheels.steering_wheel_encoder
        return [getattr(wheels, source)[k] for k, source in enumerate(self._angles)]

    def speeds(self, wheels: Wheels) -> list[float | None]:
        """None for a wheel that has no sensor left to say how fast it rolls."""
        readings = [getattr(wheels, source) if source else None for source in self._speeds]
        return [each[k] if each else None for k, each in enumerate(readings)]


def filled(speeds: Sequence[float | None], expected: Sequence[float]) -> list[float]:
    pairs = zip(speeds, expected, strict=True)
    return [guess if speed is None else speed for speed, guess in pairs]
