"""The base class for fault isolation on one wheel or steering joint."""

from collections.abc import Generator, Iterable
from typing import TypeVar

from grouser.actors.diagnostics.flags import STRUGGLE_TIME, STRUGGLED, Flags
from grouser.actors.diagnostics.limits import Limits
from grouser.bus.messages import Fault, Probe

T = TypeVar("T")
Inquiry = Generator[None, None, T]
"""Work that spans samples. It yields to wait for the next."""


class Unit:
    """A wheel or a joint. Once its flags are raised it opens an inquiry, which may probe it."""

    def __init__(
        self, name: str, index: int, flags: Flags, limits: Limits, *, probes: bool
    ) -> None:
        self.name, self.index = name, index
        self.flags, self.limits, self.row = flags, limits, flags.rows[index]
        self.may_probe = probes
        self.suspected = False
        self.probes: list[Probe] = []
        self.dt = self.clock = 0.0
        """The clock runs only while there are fresh samples."""
        self.now: list[float] = []
        self._inquiry: Inquiry[list[Fault]] | None = None

    @property
    def busy(self) -> bool:
        return self._inquiry is not None

    @property
    def wedged(self) -> bool:
        """Whether something outside the rover may have hold of this wheel."""
        return bool(self.row[STRUGGLED] >= STRUGGLE_TIME)

    def note_a_struggle(self) -> None:
        self.row[STRUGGLED] = 2 * STRUGGLE_TIME

    def step(self, clock: float, dt: float) -> list[Fault]:
        self.clock, self.dt, self.now = clock, dt, self.flags.newest(self.index)
        self._inquiry = self._inquiry or self.inquire()
        try:
            next(self._inquiry)
        except StopIteration as end:
            self.drop_inquiry()
            found: list[Fault] = end.value
            return found
        return []

    def drop_inquiry(self) -> None:
        self._inquiry, self.suspected, self.probes = None, False, []

    def knows(self, broken: set[str]) -> None:
        """Takes its parts that have been named, and begins afresh without them."""
        raise NotImplementedError

    def inquire(self) -> Inquiry[list[Fault]]:
        raise NotImplementedError

    def fault(self, part: str, mode: str, alternatives: Iterable[str] = ()) -> list[Fault]:
        others = tuple(f"{self.name}.{other}" for other in alternatives if other != part)
        return [Fault(f"{self.name}.{part}", mode, others)]
