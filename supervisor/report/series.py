"""The numbers that a report plots, read from a recording."""

from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from grouser.bus.codec import Inbox
from grouser.bus.messages import Command, Message, Pose, Truth
from grouser.bus.recording import Entry

_COLUMNS: Final[dict[type[Message], Callable[[Any], tuple[float, ...]]]] = {
    Truth: lambda m: (m.t, m.x, m.y, m.speed, *m.slip_speed),
    Pose: lambda m: (m.t, m.x, m.y, abs(m.speed), m.position_sigma),
    Command: lambda m: (m.t, abs(m.speed)),
}


@dataclass(frozen=True)
class Series:
    """A row for each message. The columns begin with time; `_COLUMNS` lists the rest."""

    truth: NDArray[np.float64]
    pose: NDArray[np.float64]
    command: NDArray[np.float64]


def read_series(entries: Iterable[Entry], wheels: dict[str, int]) -> dict[str, Series]:
    """`wheels` is each rover's wheel count, by name."""
    inbox = Inbox()
    values = {
        inbox.expect(rover, kind, count): array("d")
        for rover, count in wheels.items()
        for kind in _COLUMNS
    }
    wanted = {topic.decode(): topic for topic in values}
    for _, channel, payload in entries:
        if topic := wanted.get(channel.topic):
            for _, _, message in inbox.read([(topic, payload)]):
                values[topic].extend(_COLUMNS[type(message)](message))

    def table(topic: str, width: int) -> NDArray[np.float64]:
        return np.array(values[topic.encode()]).reshape(-1, width)

    return {
        rover: Series(
            table(f"{rover}/truth", 4 + count),
            table(f"{rover}/pose", 5),
            table(f"{rover}/command", 2),
        )
        for rover, count in wheels.items()
    }
