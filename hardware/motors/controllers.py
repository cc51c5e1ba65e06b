"""The `Controllers` base class, which each maker's driver extends. `Drivetrain` has the rest."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from pkgutil import resolve_name
from typing import ClassVar, Final, NamedTuple

from grouser.bus.clock import LONG_AGO
from grouser.bus.messages import CanFrame
from grouser.hardware.canbus.boards import PERIOD
from grouser.hardware.canbus.feedback import Feedback, Source
from grouser.hardware.canbus.frame import Frame, Stream
from grouser.hardware.spec.axes import Axis, axes_of
from grouser.hardware.spec.can import SHORTEST_WATCHDOG
from grouser.hardware.spec.rover import Rover

SPEED, ANGLE, TORQUE = range(3)
"""A motor's mode: what its setpoint is. Each is in SI units at the output of the gears, and a
wheel's is positive forwards."""

ANSWER_TIME: Final = 0.25
"""Seconds that a controller is given to answer a request."""


class Finding(NamedTuple):
    """`text` goes on from "the watchdog"."""

    sound: bool
    text: str


UNANSWERED: Final = Finding(False, "cannot be read, as the node does not answer")
STUCK: Final = Finding(False, "stays tripped while it is being fed and cleared")

WatchdogTest = Generator[list[Frame], None, dict[Axis, Finding]]
"""Step it once a tick, after `hear`. Send what it yields, and nothing else to any motor."""


class Controllers(ABC):
    """All of one rover's. Their cyclic frames are kept in `feedback`."""

    test_powers_motors: ClassVar[bool] = False
    """Whether they hold still under power while their watchdogs are tested."""

    def __init__(self, rover: Rover, feedback: Feedback) -> None:
        self.axes = axes_of(rover)
        self.wheel_axes = self.axes[: len(rover.driven)]
        self.steering_axes = self.axes[len(rover.driven) :]
        self.frames: dict[Axis, list[int]] = {axis: [] for axis in self.axes}
        """The identifiers that each must keep sending."""
        self.answering: dict[int, str] = {}
        """Nodes that were heard by any other frame, with what they said of themselves."""
        self._feedback = feedback
        self._timeout = rover.can.watchdog
        self._now = LONG_AGO

    @property
    def strangers(self) -> list[int]:
        """Nodes on the bus that the rover's file does not list."""
        return sorted(self.answering.keys() - {axis.node for axis in self.axes})

    def hear(self, now: float, frames: Sequence[CanFrame]) -> None:
        """Call it each tick, with the frames that `Feedback` did not expect."""
        self._now = now
        for _, identifier, data in frames:
            self._take(identifier, data)

    @abstractmethod
    def measure(self) -> tuple[list[float], list[float], list[float]]:
        """The wheels' speeds and currents, and the steering motors' angles."""

    @abstractmethod
    def unready(self) -> list[tuple[Axis, str]]:
        """The motors that will not obey, each with its error. One with none only needs arming."""

    @abstractmethod
    def setpoints(self, modes: Sequence[int], values: Sequence[float | None]) -> list[Frame]:
        """One of each for every axis. Values are finite; an axis whose value is None gets none."""

    @abstractmethod
    def test_watchdogs(self, axes: Sequence[Axis]) -> WatchdogTest:
        """No motor is asked to move."""

    def arming(self, axis: Axis, mode: int, top_speed: float) -> list[Frame]:
        """They follow a setpoint that holds the motor still."""
        return []

    def switching(self, axis: Axis, mode: int) -> list[Frame]:
        """What an armed motor must be told, besides its setpoints, when its mode changes."""
        return []

    def poll(self) -> list[Frame]:
        """Each tick's requests, once the watchdogs are tested. None of them may feed one."""
        return []

    def roll_call(self) -> list[Frame]:
        """Requests that make nodes answer, and that move nothing."""
        return []

    def traffic(self) -> list[Stream]:
        """While it drives, besides what `Feedback` expects."""
        modes = [ANGLE if axis.steers else SPEED for axis in self.axes]
        frames = self.setpoints(modes, [0.0] * len(modes))
        return [Stream(identifier, len(data), 1 / PERIOD) for identifier, data in frames]

    @abstractmethod
    def _take(self, identifier: int, data: bytes) -> None: ...

    def _expect(
        self, axis: Axis, identifier: int, size: int, name: str, period: float = PERIOD
    ) -> int:
        source = Source(f"{axis.component} (node {axis.node})", name, period)
        self._feedback.expect(identifier, size, source)
        if identifier not in self.frames[axis]:
            self.frames[axis].append(identifier)
        return identifier

    def _let_trip(
        self,
        axes: Sequence[Axis],
        feed: Callable[[Sequence[Axis]], list[Frame]],
        flag: Callable[[Axis], tuple[float, bool]],
        period: float,
        feeding: float,
    ) -> WatchdogTest:
        """Each must be seen to clear its flag, and then to raise it in the silence that follows.

        `feed` is given those that have yet to clear it: once, and then for up to `feeding` seconds.
        `flag` gives the time of the newest frame, and whether that says tripped. One comes every
        `period`, so a watchdog that is up to two of those too slow can pass.
        """
        began = fed_at = self._now
        raised, tripped = list(axes), dict[Axis, float]()
        yield feed(raised)
        while True:
            flags = {axis: flag(axis) for axis in axes}
            due = fed_at + self._timeout
            raised = [a for a in raised if flags[a][1] or not began < flags[a][0] < due]
            if raised and self._now - began < feeding:
                fed_at = self._now
                yield feed(raised)
                continue
            for axis, (seen, is_raised) in flags.items():
                if is_raised and seen >= due:
                    tripped.setdefault(axis, seen - fed_at)
            if len(tripped) == len(axes) or self._now > due + 2 * period:
                break
            yield []
        found = dict.fromkeys(axes, self._unsound("is off or too slow"))
        found |= {a: Finding(True, f"tripped within {t:.2f} s") for a, t in tripped.items()}
        return found | dict.fromkeys(raised, STUCK)

    def _judge_timeout(self, seconds: float) -> Finding:
        """For a controller that tells its setting. 0 is off."""
        if SHORTEST_WATCHDOG - 1e-6 <= seconds <= self._timeout + 1e-6:
            return Finding(True, f"is set to {seconds:.3g} s")
        return self._unsound(f"is set to {seconds:.3g} s" if seconds else "is off")

    def _unsound(self, cause: str) -> Finding:
        return Finding(False, f"{cause}; enable it, with a timeout of {self._timeout:g} s")


def controllers_of(rover: Rover, feedback: Feedback) -> Controllers:
    controllers: Controllers = resolve_name(rover.can.speaks.controllers)(rover, feedback)
    return controllers
