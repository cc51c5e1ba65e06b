"""The numbers that a report plots, read from a recording."""

from array import array
from collections.abc import Callable, Iterable
from typing import Any, Final

import numpy as np

from grouser.bus.codec import Inbox
from grouser.bus.messages import (
    Command,
    Message,
    Obstacles,
    Plan,
    Pose,
    Traction,
    TractionModel,
    Truth,
    Waypoint,
)
from grouser.bus.recording.file import Entry
from grouser.common.jit import Floats, Matrices, Matrix

_COLUMNS: Final[dict[type[Message], Callable[[Any], tuple[float, ...]]]] = {
    Truth: lambda m: (m.t, m.x, m.y, m.speed, *m.slip_speed),
    Pose: lambda m: (m.t, m.x, m.y, abs(m.speed), m.position_sigma),
    Command: lambda m: (m.t, abs(m.speed)),
}

QUANTITIES: Final = ("slip", "load", "drawbar_pull", "torque")


class TractionSeries:
    """Estimates and the truth over time, and the last learned model."""

    def __init__(self, wheels: int) -> None:
        self._wheels = wheels
        self._values = {kind: array("d") for kind in (Traction, Truth)}
        self.model: TractionModel | None = None

    def add(self, message: Traction | Truth) -> None:
        if message.slip:
            values = self._values[type(message)]
            values.append(message.t)
            for name in QUANTITIES:
                values.extend(getattr(message, name))

    def table(self, kind: type[Traction | Truth]) -> tuple[Floats, Matrices]:
        """Times; and values by time, quantity and wheel."""
        rows = np.array(self._values[kind]).reshape(-1, 1 + len(QUANTITIES) * self._wheels)
        return rows[:, 0], rows[:, 1:].reshape(-1, len(QUANTITIES), self._wheels)


class Series:
    """One rover's numbers, each route that its planner chose, the obstacles that it last knew of,
    and where it saw something moving."""

    def __init__(self, wheels: int) -> None:
        self._widths: dict[type[Message], int] = {Truth: 4 + wheels, Pose: 5, Command: 2}
        self._values = {kind: array("d") for kind in _COLUMNS}
        self.traction = TractionSeries(wheels)
        self.routes: list[list[Waypoint]] = []
        self.obstacles = Obstacles(0.0, [], [])
        self.moving: list[tuple[float, float]] = []

    def add(self, message: Message) -> None:
        if columns := _COLUMNS.get(type(message)):
            self._values[type(message)].extend(columns(message))
        match message:
            case Traction() | Truth():
                self.traction.add(message)
            case TractionModel():
                self.traction.model = message
            case Obstacles():
                self.obstacles = message
                self.moving += [mover[:2] for mover in message.moving]
            case Plan(route=route) if route and [route] != self.routes[-1:]:
                self.routes.append(route)

    def table(self, kind: type[Message]) -> Matrix:
        """A row of `_COLUMNS` for each message."""
        return np.array(self._values[kind]).reshape(-1, self._widths[kind])

    def track(self) -> Matrix:
        """x and y: the truth, or for a real rover its estimate."""
        return self.table(Truth if self._values[Truth] else Pose)[:, 1:3]


def read_series(entries: Iterable[Entry], wheels: dict[str, int]) -> dict[str, Series]:
    """`wheels` is each rover's wheel count, by name."""
    inbox, series = Inbox(), {rover: Series(count) for rover, count in wheels.items()}
    kinds: list[type[Message]] = [*_COLUMNS, Traction, TractionModel, Plan, Obstacles]
    by_topic = {
        inbox.expect(rover, kind, count).decode(): series[rover]
        for rover, count in wheels.items()
        for kind in kinds
    }
    for _, channel, payload in entries:
        if channel.topic in by_topic:
            for _, _, message in inbox.read([(channel.topic.encode(), payload)]):
                by_topic[channel.topic].add(message)
    return series
