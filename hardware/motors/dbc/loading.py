"""Reads the DBC file that a rover's file names, checks the table of signals against it, and keeps
what they need of it as a `Layout`."""

import logging
import math
import sys
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Final, Literal, NamedTuple

from cantools.database import Database, load_string
from cantools.database import Message as DbcMessage
from cantools.database import Signal as DbcSignal
from cantools.database.errors import UnsupportedDatabaseFormatError
from msgspec.structs import replace

from grouser.common.errors import BadInput, suggest
from grouser.common.files import read_text
from grouser.common.settings import Invalid, Key, Number, Settings, convert
from grouser.hardware.canbus.boards import PERIOD
from grouser.hardware.canbus.frame import EXTENDED, ID_MASK
from grouser.hardware.motors.dbc import roles
from grouser.hardware.motors.dbc.roles import ROLES, UNITS, Role
from grouser.hardware.spec.axes import Axis, axes_of
from grouser.hardware.spec.can import Command
from grouser.hardware.spec.can_layout import Change, Field, Layout, Message
from grouser.hardware.spec.rover import Rover, with_steps

MAX_FILE_BYTES: Final = 4 * 2**20

SLOWEST_FLAG: Final = 0.1
"""Seconds between the messages that tell only a state. Readings must come every `PERIOD`."""

_LARGEST: Final = {32: 3e38, 64: sys.float_info.max}


class Mapped(Settings, frozen=True):
    """An entry of `[can.signals]`, in full. `signal` may also be a list, with one name a device."""

    signal: Any
    unit: str = ""
    scale: Number = 1.0
    shaft: Literal["motor", "output"] | None = None
    value: Any = None
    values: dict[str, Any] = {}


class _Device(NamedTuple):
    """Whatever one signal belongs to. `axis` is set where that is a motor, or its wheel."""

    number: int
    axis: Axis | None = None


def with_layout(rover: Rover) -> Rover:
    """Raises `Invalid` and `BadInput`."""
    can = rover.can
    if not (can.dbc and can.signals):
        key = "signals" if can.dbc else "dbc"
        fix = 'Give both dbc = "FILE.dbc" and a table [can.signals].'
        raise Invalid(("can",), f'"{key}" is missing', fix)
    roles.check_table(rover)
    reader = _Reader(rover, _load(Path(can.dbc)))
    try:
        layout = reader.layout()
    except (ArithmeticError, KeyError, TypeError, ValueError):  # cantools lets these numbers pass
        cause = "a message that it names has an absurd start value, range, length or cycle time"
        raise reader.invalid(cause, "Mend the DBC file.") from None
    roles.check_layout(rover, layout)
    steps = {
        role.sensor: max(field.step for field in fields)
        for name, fields in layout.fields.items()
        if fields and (role := ROLES[name]).sensor
    }
    return with_steps(replace(rover, can=replace(can, layout=layout)), steps)


def _load(path: Path) -> Database:
    if not path.is_file():
        fix = "Give it by a path from this file's folder."
        raise Invalid(("can", "dbc"), f"there is no file {path}", fix)
    logging.getLogger("cantools").setLevel(logging.ERROR)
    try:
        database = load_string(read_text(path, MAX_FILE_BYTES), "dbc")
    except UnsupportedDatabaseFormatError as error:
        cause = f"not a valid DBC file ({str(error.e_dbc)[:200]})"
        raise BadInput(path, cause, "Mend it in a DBC editor, or export it again.") from None
    assert isinstance(database, Database)
    return database


class _Reader:
    """`_key` is the entry being read, which any mistake is blamed on."""

    def __init__(self, rover: Rover, database: Database) -> None:
        self._rover, self._axes = rover, axes_of(rover)
        self._known = {message.name: message for message in database.messages}
        self._messages: dict[int, Message] = {}
        self._key: Key = ()

    def layout(self) -> Layout:
        table, fields = self._rover.can.signals, {}
        for name, role in ROLES.items():
            given = name if name in table else name.removeprefix("steering_")
            if table.get(given, False) is False:
                continue
            if given == name or role.kind in ("flag", "counter"):
                self._key = ("can", "signals", given)
                if devices := self._devices(role):
                    fields[name] = tuple(self._fields(role, self._mapped(table[given]), devices))
        counted = [field.identifier for field in fields.get("steering_counter", ())]
        steered = [field.identifier for field in fields.get("angle_setpoint", ())]
        if "steering_counter" not in table and counted != steered:
            fields.pop("steering_counter", None)
        reset, arm = (self._changes(name) for name in ("reset", "arm"))
        return Layout(self._messages, fields, reset, arm)

    def invalid(self, cause: str, fix: str) -> Invalid:
        return Invalid(self._key, cause, fix)

    def _mapped(self, entry: Any) -> Mapped:
        try:
            return convert(entry, Mapped) if isinstance(entry, dict) else Mapped(entry)
        except Invalid as error:
            raise Invalid(self._key + error.key, error.cause, error.fix) from None

    def _devices(self, role: Role) -> list[_Device]:
        if role.each in ("wheel", "joint"):
            return [_Device(a.number, a) for a in self._axes if a.steers == (role.each == "joint")]
        return [_Device(k) for k in range(self._rover.linkage.encoders if role.each else 1)]

    def _fields(self, role: Role, mapped: Mapped, devices: Sequence[_Device]) -> Iterator[Field]:
        names = mapped.signal if isinstance(mapped.signal, list) else [mapped.signal] * len(devices)
        if len(names) != len(devices) or not all(isinstance(n, str) and "." in n for n in names):
            fix = f'Write it as "Message.Signal", or as a list of {len(devices)} such names.'
            raise self.invalid("not a signal's name", fix)
        for name, device in zip(names, devices, strict=True):
            message_name, _, signal_name = name.partition(".")
            stepped = "{" not in name and not isinstance(mapped.signal, list)
            identifier, message = self._message(message_name, device, role, stepped=stepped)
            signal = self._signal(message, _filled(signal_name, device))
            field = _field(identifier, message, signal)
            if role.kind in UNITS:
                factor = self._factor(role, mapped, signal, device)
                field = replace(field, gain=factor * signal.scale, offset=factor * signal.offset)
            elif field.is_float:
                raise self.invalid(f"{signal.name} is a float", "Give a signal of whole numbers.")
            else:
                value = mapped.value
                true_at = None if value is None else round(self._raw(field, signal, value))
                names_of = {raw: str(text) for raw, text in (signal.choices or {}).items()}
                field = replace(field, true_at=true_at, names=names_of)
            if mapped.values and not role.sent:
                raise self.invalid("values can only be sent", "Give them with a setpoint.")
            change = self._change(identifier, message, mapped.values, device)
            word = self._messages[identifier].word & ~change.mask | change.word
            self._messages[identifier] = replace(self._messages[identifier], word=word)
            yield field

    def _message(
        self, pattern: str, device: _Device, role: Role | None, *, stepped: bool
    ) -> tuple[int, DbcMessage]:
        """With no role, it is one that is sent."""
        if (name := _filled(pattern, device)) not in self._known:
            raise self.invalid(f'the DBC file has no message "{name}"', _hint(name, self._known))
        message, sent = self._known[name], role is None or role.sent
        if message.length > 8 or message.is_multiplexed():
            cause = f"{name} is {'longer than 8 bytes' if message.length > 8 else 'multiplexed'}"
            raise self.invalid(cause, "Only plain messages of classic CAN can be used.")
        step = self._rover.can.node_step if stepped and (role is None or role.of_motor) else 0
        identifier = message.frame_id + (step * device.axis.node if device.axis else 0)
        if identifier > (ID_MASK if message.is_extended_frame else 0x7FF):
            raise self.invalid(f"{name}'s identifier would be too high", "Check can.node_step.")
        identifier |= EXTENDED * message.is_extended_frame
        known = self._messages.get(identifier)
        if known and (known.name != name or sent != (known.period == 0)):
            cause = f"{name} and {known.name} have one identifier"
            cause = f"{name} would be both sent and received" if known.name == name else cause
            raise self.invalid(cause, "Check the names, the nodes and can.node_step.")
        slowest = SLOWEST_FLAG if role and role.kind == "flag" else PERIOD
        period = 0.0 if sent else (message.cycle_time or 0) / 1000 or slowest
        if not 0 <= period <= slowest:
            fix = f"Have it sent every {1000 * slowest:g} ms or less, and set its GenMsgCycleTime."
            raise self.invalid(f"{name} comes only every {message.cycle_time} ms", fix)
        if known is None:
            word = sum(_start(_field(0, message, signal), signal) for signal in message.signals)
            self._messages[identifier] = Message(name, message.length, period, word)
        elif period < known.period:
            self._messages[identifier] = replace(known, period=period)
        return identifier, message

    def _signal(self, message: DbcMessage, name: str) -> DbcSignal:
        signals = {signal.name: signal for signal in message.signals}
        if name not in signals:
            raise self.invalid(f'{message.name} has no signal "{name}"', _hint(name, signals))
        signal = signals[name]
        if not (0 < abs(signal.scale) < 1e12 and abs(signal.offset) < 1e12) or (
            signal.is_float and signal.length not in _LARGEST
        ):
            raise self.invalid(f"{name}'s factor, offset or length is absurd", "Mend the DBC file.")
        return signal

    def _factor(self, role: Role, mapped: Mapped, signal: DbcSignal, device: _Device) -> float:
        units, unit = UNITS[role.kind], mapped.unit or signal.unit or ""
        if (factor := units.get(unit.strip().lower())) is None:
            wrong = f'"{unit}" is not a unit of {role.kind}'
            cause = wrong if unit else f"{signal.name} has no unit"
            fix = f'Write {{ signal = "...", unit = "..." }}, with one of: {", ".join(units)}.'
            raise self.invalid(cause, fix)
        if abs(mapped.scale) < 1e-9:
            raise self.invalid("its scale is 0", "Leave it out, or give -1 to turn it round.")
        if mapped.shaft == "motor" and not role.of_motor:
            fix = "Give a scale of 1 over the gear ratio instead."
            raise self.invalid("only a controller's own signals have a shaft", fix)
        geared = role.of_motor and role.kind != "current" and mapped.shaft != "output"
        ratio = device.axis.motor.gear_ratio if geared and device.axis else 1
        return factor * mapped.scale / ratio

    def _raw(self, field: Field, signal: DbcSignal, value: Any) -> float:
        """`value` is a number in the signal's own unit, or one of its values' names."""
        choices = {str(text): raw for raw, text in (signal.choices or {}).items()}
        if isinstance(value, str) and value in choices:
            return choices[value]
        if not isinstance(value, int | float):
            fix = _hint(str(value), choices) if choices else "Give a number."
            raise self.invalid(f'{signal.name} has no value "{value}"', fix)
        raw: float = (value - signal.offset) / signal.scale
        if not field.low - 1e-6 <= raw <= field.high + 1e-6:
            raise self.invalid(f"{signal.name} cannot be {value}", "See its range in the DBC file.")
        return raw

    def _change(
        self, identifier: int, message: DbcMessage, values: dict[str, Any], device: _Device
    ) -> Change:
        mask = word = 0
        for name, value in values.items():
            signal = self._signal(message, _filled(name, device))
            field = _field(identifier, message, signal)
            mask, word = mask | field.mask, word | field.raw_word(self._raw(field, signal, value))
        return Change(identifier, mask, word)

    def _changes(self, name: str) -> tuple[tuple[Change, ...], ...]:
        commands: tuple[Command, ...] = getattr(self._rover.can, name)
        changes: list[list[Change]] = [[] for _ in self._axes]
        for index, command in enumerate(commands):
            self._key = ("can", name, index)
            for axis in self._axes:
                if command.only != ("wheels" if axis.steers else "steering"):
                    device, stepped = _Device(axis.number, axis), "{" not in command.message
                    key, message = self._message(command.message, device, None, stepped=stepped)
                    changes[axis.index].append(self._change(key, message, command.values, device))
        return tuple(map(tuple, changes))


def _start(field: Field, signal: DbcSignal) -> int:
    """With no start value it is 0 in its own unit, as a raw 0 may be full torque backwards."""
    if signal.raw_initial is None and signal.offset and signal.scale:
        return replace(field, gain=signal.scale, offset=signal.offset).word(0.0)
    return field.raw_word(signal.raw_initial or 0)


def _filled(pattern: str, device: _Device) -> str:
    pattern = pattern.replace("{index}", str(device.number))
    if axis := device.axis:
        return pattern.replace("{node}", str(axis.node)).replace("{place}", axis.place)
    return pattern


def _hint(wrong: str, choices: dict[str, Any]) -> str:
    """A DBC's names are in any case, and may be thousands."""
    if not choices:
        return "The DBC file may have been cut short."
    by_lower = {name.lower(): name for name in choices}
    if close := get_close_matches(wrong.lower(), by_lower, n=1):
        return f'Did you mean "{by_lower[close[0]]}"?'
    return suggest("", [*choices][:12] + ["..."] * (len(choices) > 12))


def _field(identifier: int, message: DbcMessage, signal: DbcSignal) -> Field:
    """A big-endian signal starts at its highest bit, counted within its byte from the lowest."""
    bits, start, big = signal.length, signal.start, signal.byte_order == "big_endian"
    shift = 8 * message.length - (start // 8 * 8 + 7 - start % 8) - bits if big else start
    low: float = -(2 ** (bits - 1)) if signal.is_signed else 0
    high: float = 2 ** (bits - signal.is_signed) - 1
    if signal.is_float:
        low, high = -(high := _LARGEST.get(bits, 0.0)), high
    if signal.scale and signal.minimum is not None and signal.maximum is not None:
        stated = signal.minimum, signal.maximum
        ends = sorted((end - signal.offset) / signal.scale for end in stated)
        if ends[0] < ends[1] and math.isfinite(sum(ends)):
            low, high = max(low, round(ends[0], 6)), min(high, round(ends[1], 6))
    return Field(
        identifier=identifier,
        size=message.length,
        shift=shift,
        bits=bits,
        big_endian=big,
        signed=signal.is_signed,
        is_float=signal.is_float,
        low=float(low),
        high=float(high) if float(high) <= high else math.nextafter(high, 0),
    )
