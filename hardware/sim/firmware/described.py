"""An emulator of a motor controller that does just what the rover's DBC signals say."""

from collections.abc import Sequence
from functools import partial

from grouser.common.jit import Floats
from grouser.hardware.canbus.frame import Frame
from grouser.hardware.sim import servos
from grouser.hardware.sim.firmware import Firmware, Handler
from grouser.hardware.spec.axes import Axis
from grouser.hardware.spec.can_layout import Change, Field
from grouser.hardware.spec.rover import Rover


class DescribedController(Firmware):
    """Only a setpoint feeds its watchdog; and if that has a counter, only one that has counted on.
    Timed out, it coasts. It runs again with the next setpoint, or if the file has `reset` or `arm`,
    once it has been sent the last message of each. With an `error`, it coasts too.

    It gives a frame for each signal, and `DescribedDevices` joins those of one message.
    """

    def __init__(self, axis: Axis, rover: Rover, servo: Floats) -> None:
        super().__init__(axis, rover, servo)
        assert rover.can.layout is not None
        layout = rover.can.layout

        def field(role: str) -> Field | None:
            return layout.of_motor(role, axis.number, steers=axis.steers)

        readings = ("angle",) if axis.steers else ("speed", "current")
        self._readings = [layout.fields[role][axis.number] for role in readings]
        self._setpoint = layout.fields[f"{readings[0]}_setpoint"][axis.number]
        self._counter = field("counter")
        self._flags = field("timed_out"), field("ready"), field("error")
        self._reset, self._arm = layout.reset[axis.index][-1:], layout.arm[axis.index][-1:]
        self.error = 0
        self._timed_out, self._enabled = False, not self._arm
        self._count: float | None = None
        self._wanted: float | None = None

    def handlers(self) -> dict[int, Handler]:
        keys = {self._setpoint.identifier, *(c.identifier for c in self._reset + self._arm)}
        return {key: partial(self._take, key) for key in keys}

    def time_out(self) -> None:
        self._timed_out, self._enabled = True, not self._arm
        self._run(servos.OFF)

    def report(self, angle: float, speed: float, current: float) -> Sequence[Frame]:
        if self.error:
            self._run(servos.OFF)
        values = (angle,) if self._axis.steers else (speed, current)
        words = [
            (field, field.word(self._axis.direction * value))
            for field, value in zip(self._readings, values, strict=True)
        ]
        timed_out, ready, error = self._flags
        if timed_out:
            words.append((timed_out, timed_out.flag_word(self._timed_out)))
        if ready:
            words.append((ready, ready.flag_word(self.armed)))
        if error:
            words.append((error, error.raw_word(self.error)))
        return [(field.identifier, word.to_bytes(field.size, "little")) for field, word in words]

    def _take(self, identifier: int, now: float, data: bytes) -> None:
        def is_one_of(changes: Sequence[Change]) -> bool:
            word = int.from_bytes(data, "little")
            return any(c.identifier == identifier and word & c.mask == c.word for c in changes)

        setpoint, counter = self._setpoint, self._counter
        if identifier == setpoint.identifier and len(data) == setpoint.size:
            if counter and self._count == (count := counter.raw(data)):
                return
            self._count = count if counter else None
            self.fed_at, self._wanted = now, self._axis.direction * setpoint.value(data)
            self._timed_out &= bool(self._reset)
        self._timed_out &= not is_one_of(self._reset)
        self._enabled |= is_one_of(self._arm) and not self._timed_out
        if self._enabled and self._wanted is not None and not (self._timed_out or self.error):
            self._run(servos.ANGLE if self._axis.steers else servos.SPEED, self._wanted)
