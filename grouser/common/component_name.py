"""The name of a part that can fail, as missions and the `faults` topic spell it."""

from typing import NamedTuple


class ComponentName(NamedTuple):
    """`wheel.front_left.motor` has all three fields, `actor.drive` two, and `imu` one."""

    kind: str
    place: str = ""
    part: str = ""

    @classmethod
    def parse(cls, text: str) -> "ComponentName":
        return cls(*text.split(".", 2))

    @property
    def unit(self) -> str:
        """What it is a part of, such as `wheel.front_left`; or else the whole name."""
        return f"{self.kind}.{self.place}" if self.place else self.kind

    def __str__(self) -> str:
        return f"{self.unit}.{self.part}" if self.part else self.unit
