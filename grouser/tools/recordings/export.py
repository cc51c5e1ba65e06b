"""Exports a recording as CSV, JSON MCAP or a CAN log. Nothing is ever overwritten."""

import csv
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Final

import can
import msgspec

from grouser.bus import topics
from grouser.bus.codec import UNDECODABLE
from grouser.bus.messages import CanTraffic
from grouser.bus.recording.file import Entry, Recording, RecordingWriter
from grouser.bus.traffic import as_json, matches, unpack
from grouser.common.errors import BadInput
from grouser.common.safe_csv import guard
from grouser.hardware.canbus.port import to_message

CAN_FORMATS: Final = (".asc", ".blf", ".csv", ".log")

MAX_COLUMNS_PER_LIST: Final = 32


@dataclass
class Listing:
    """What a recording holds on one topic. `undecoded` counts the messages that we cannot read."""

    encoding: str
    schema: str
    messages: int = 0
    undecoded: int = 0
    first: float = 0.0
    last: float = 0.0


def decode(entry: Entry) -> dict[str, Any] | None:
    if entry.channel.encoding == "msgpack":
        return unpack(entry.payload)
    if entry.channel.encoding == "json":
        with suppress(*UNDECODABLE):
            return msgspec.json.decode(entry.payload, type=dict[str, Any])
    return None


def list_topics(recording: Recording, pattern: str) -> dict[str, Listing]:
    found: dict[str, Listing] = {}
    for entry in _selected(recording, pattern):
        topic, encoding, schema = entry.channel
        listing = found.setdefault(topic, Listing(encoding, schema, first=entry.t))
        listing.messages += 1
        listing.undecoded += decode(entry) is None
        listing.last = entry.t
    return dict(sorted(found.items()))


def to_csv(recording: Recording, pattern: str, folder: Path) -> list[Path]:
    """A file for each topic. It reads twice, first for the columns, so memory stays flat."""
    columns: dict[str, dict[str, None]] = {}
    for topic, row in _rows(recording, pattern):
        columns.setdefault(topic, dict.fromkeys(k for k in ("t", "seq") if k in row))
        columns[topic].update(dict.fromkeys(row))
    folder.mkdir(parents=True, exist_ok=True)
    paths: dict[str, Path] = {}
    with ExitStack() as stack:
        writers = {}
        for topic, names in columns.items():
            stem = re.sub(r"[^A-Za-z0-9_-]+", ".", topic).strip(".")[:200] or "topic"
            path = folder / f"{stem}.csv"
            paths[topic] = path.with_stem(f"{stem}~{len(paths)}") if path.exists() else path
            file = stack.enter_context(paths[topic].open("x", newline="", encoding="utf-8"))
            writers[topic] = csv.DictWriter(file, list(names))
            writers[topic].writerow({name: guard(name) for name in names})
        for topic, row in _rows(recording, pattern):
            writers[topic].writerow(row)
    return list(paths.values())


def to_foxglove(recording: Recording, pattern: str, path: Path) -> list[Path]:
    """The same channels with JSON for msgpack, which Foxglove cannot decode."""
    with path.open("xb") as file:
        writer = RecordingWriter(file, recording.run_description(), "json")
        for entry in _selected(recording, pattern):
            if (message := decode(entry)) is not None:
                writer.write(entry.t, entry.channel.topic.encode(), as_json(message))
        writer.finish()
    return [path]


def to_can_log(recording: Recording, pattern: str, path: Path) -> list[Path]:
    """Every rover is a channel, numbered from 0 as they appear. Times are on the run's clock."""
    decoder = msgspec.msgpack.Decoder(CanTraffic)
    channels: dict[str, int] = {}
    with ExitStack() as stack:
        logger = None
        for _, channel, payload in _selected(recording, pattern):
            row = topics.lookup(channel.topic)
            if row is None or row.type is not CanTraffic or channel.encoding != "msgpack":
                continue
            try:
                traffic = decoder.decode(payload)
            except UNDECODABLE:
                continue
            logger = logger or stack.enter_context(can.Logger(path))
            messages = [to_message(frame) for frame in traffic.received]
            messages += [to_message(frame, received=False) for frame in traffic.sent]
            for message in sorted(messages, key=lambda message: message.timestamp):
                message.channel = channels.setdefault(channel.topic, len(channels))
                logger.on_message_received(message)
    if not channels:
        raise BadInput(recording.path, "it holds no CAN traffic", "Record the topic <rover>/can.")
    return [path]


def _selected(recording: Recording, pattern: str) -> Iterator[Entry]:
    wanted = cache(lambda topic: matches(topic, pattern))
    return (entry for entry in recording if wanted(entry.channel.topic))


def _rows(recording: Recording, pattern: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for entry in _selected(recording, pattern):
        if (message := decode(entry)) is not None:
            yield entry.channel.topic, dict(_cells({"t": entry.t} | message))


def _cells(message: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A short list of numbers gets a column for each; any other list is one cell of JSON."""
    for key, value in message.items():
        name = f"{prefix}{key}"
        if isinstance(value, dict) and len(prefix) < 200:
            yield from _cells(value, f"{name}.")
        elif isinstance(value, list) and _is_vector(value):
            yield from ((f"{name}.{index}", item) for index, item in enumerate(value))
        elif isinstance(value, int | float):
            yield name, value
        elif isinstance(value, str | bytes):
            yield name, guard(value if isinstance(value, str) else f"0x{value.hex()}")
        elif value is not None:
            yield name, as_json(value).decode()


def _is_vector(values: list[Any]) -> bool:
    short = 0 < len(values) <= MAX_COLUMNS_PER_LIST
    return short and all(isinstance(value, int | float) for value in values)
