"""The bit layout of a DBC file's signals, with their encoding and decoding.

It is all that a run needs of that file, and travels with the rover's settings.
"""

from struct import Struct
from typing import Final

from grouser.common.settings import Settings

_FLOATS: Final = {32: Struct("<f"), 64: Struct("<d")}


class Field(Settings, frozen=True, kw_only=True):
    """One signal. Its value, in SI units at the output of the gears, is `gain * raw + offset`.

    A frame's data is handled as one little-endian number, its *word*.
    """

    identifier: int
    size: int
    shift: int
    """Of its lowest bit, with the data read in its own byte order."""
    bits: int
    big_endian: bool = False
    signed: bool = False
    is_float: bool = False
    gain: float = 1.0
    offset: float = 0.0
    low: float
    high: float
    """The raw values that may be sent."""
    true_at: int | None = None
    """For a flag, the raw value that means yes. None is any but 0."""
    names: dict[int, str] = {}

    def raw(self, data: bytes) -> float:
        bits = self.bits
        word = int.from_bytes(data, "big" if self.big_endian else "little")
        raw = word >> self.shift & (1 << bits) - 1
        if self.is_float:
            number: float = _FLOATS[bits].unpack(raw.to_bytes(bits // 8, "little"))[0]
            return number
        return raw - (raw >> bits - 1 << bits) if self.signed else raw

    def value(self, data: bytes) -> float:
        return self.gain * self.raw(data) + self.offset

    def is_true(self, data: bytes) -> bool:
        raw = self.raw(data)
        return raw != 0 if self.true_at is None else raw == self.true_at

    def word(self, value: float) -> int:
        """A value beyond its range saturates."""
        return self.raw_word(min(max((value - self.offset) / self.gain, self.low), self.high))

    def flag_word(self, truth: bool) -> int:
        yes = 1 if self.true_at is None else self.true_at
        return self.raw_word(yes if truth else not yes)

    def raw_word(self, raw: float) -> int:
        if self.is_float:
            return self._placed(int.from_bytes(_FLOATS[self.bits].pack(raw), "little"))
        return self._placed(round(raw))

    @property
    def mask(self) -> int:
        return self._placed(-1)

    @property
    def span(self) -> list[float]:
        """Its least and its greatest value."""
        return sorted(self.gain * raw + self.offset for raw in (self.low, self.high))

    @property
    def step(self) -> float:
        return 0.0 if self.is_float else abs(self.gain)

    def _placed(self, pattern: int) -> int:
        word = (pattern & (1 << self.bits) - 1) << self.shift
        return int.from_bytes(word.to_bytes(self.size), "little") if self.big_endian else word


class Message(Settings, frozen=True):
    """`period` is 0 for one that we send. `word` is what it holds before any signal is written."""

    name: str
    size: int
    period: float = 0.0
    word: int = 0


class Change(Settings, frozen=True):
    """A message to send, with the bits of `mask` taken from `word`."""

    identifier: int
    mask: int
    word: int


class Layout(Settings, frozen=True):
    """`fields` has, for each key of `[can.signals]`, one field a wheel, joint or encoder.
    `reset` and `arm` have the changes for each motor, wheels first."""

    messages: dict[int, Message]
    fields: dict[str, tuple[Field, ...]]
    reset: tuple[tuple[Change, ...], ...] = ()
    arm: tuple[tuple[Change, ...], ...] = ()

    def of_motor(self, role: str, number: int, *, steers: bool) -> Field | None:
        """`number` counts among the wheels' motors, or among those that steer."""
        fields = self.fields.get(f"steering_{role}" if steers else role)
        return fields[number] if fields else None
