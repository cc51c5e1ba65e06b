"""The numbers that a report plots, read from a recording."""

from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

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

    def table(
        self, kind: type[Traction | Truth]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Times; and values by time, quantity and wheel."""
        rows = np.array(self._values[kind]).reshape(-1, 1 + len(QUANTITIES) * self._wheels)
        return rows[:, 0], rows[:, 1:].reshape(-1, len(QUANTITIES), self._wheels)


class Navigation:
    """Each route that the planner chose, the obstacles that it last knew of, and where it saw
    something moving."""

    def __init__(self) -> None:
        self.routes: list[list[Waypoint]] = []
        self.obstacles = Obstacles(0.0, [], [])
        self.moving: list[tuple[float, float]] = []

    def add(self, message: Plan | Obstacles) -> None:
        if isinstance(message, Obstacles):
            self.obstacles = message
            self.moving += [mover[:2] for mover in message.moving]
        elif message.route and [message.route] != self.routes[-1:]:
            self.routes.append(message.route)


@dataclass(frozen=True)
class Series:
    """A row for each message. The columns begin with time; `_COLUMNS` lists the rest."""

    truth: NDArray[np.float64]
    pose: NDArray[np.float64]
    command: NDArray[np.float64]
    traction: TractionSeries
    navigation: Navigation


def read_series(entries: Iterable[Entry], wheels: dict[str, int]) -> dict[str, Series]:
    """`wheels` is each rover's wheel count, by name."""
    inbox = Inbox()
    kinds: list[type[Message]] = [*_COLUMNS, Traction, TractionModel, Plan, Obstacles]
    rovers = {
        inbox.expect(rover, kind, count).decode(): rover
        for rover, count in wheels.items()
        for kind in kinds
    }
    values = {(rover, kind): array("d") for rover in wheels for kind in _COLUMNS}
    traction = {rover: TractionSeries(count) for rover, count in wheels.items()}
    navigation = {rover: Navigation() for rover in wheels}
    for _, channel, payload in entries:
        if (rover := rovers.get(channel.topic)) is None:
            continue
        for _, _, message in inbox.read([(channel.topic.encode(), payload)]):
            if columns := _COLUMNS.get(type(message)):
                values[rover, type(message)].extend(columns(message))
            if isinstance(message, Traction | Truth):
                traction[rover].add(message)
            elif isinstance(message, TractionModel):
                traction[rover].model = message
            elif isinstance(message, Plan | Obstacles):
                navigation[rover].add(message)

    def table(rover: str, kind: type[Message], width: int) -> NDArray[np.float64]:
        return np.array(values[rover, kind]).reshape(-1, width)

    return {
        rover: Series(
            table(rover, Truth, 4 + count),
            table(rover, Pose, 5),
            table(rover, Command, 2),
            traction[rover],
            navigation[rover],
        )
        for rover, count in wheels.items()
    }
