"""Reads and writes recordings: the bus's own bytes in MCAP files, readable even when cut short."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, Final, NamedTuple

import lz4.frame  # type: ignore[import-untyped]
import zstandard
from mcap import records
from mcap.exceptions import McapError
from mcap.stream_reader import StreamReader, breakup_chunk
from mcap.writer import MCAP0_MAGIC

from grouser.bus.recording.mcap_file import McapFile
from grouser.bus.schema import schema_of
from grouser.common.errors import BadInput
from grouser.common.files import draft_of, open_file, sync
from grouser.common.stored import require_version

FORMAT_VERSION: Final = 1
RUN_RECORDING: Final = "bus.mcap"
MAX_RECORD_BYTES: Final = 128 * 2**20
"""For a chunk, packed or unpacked. Writers make them of about 1 MB."""

_METADATA_NAME: Final = "grouser"
_DAMAGE: Final = (
    McapError,
    struct.error,
    ValueError,
    RuntimeError,
    MemoryError,
    OverflowError,
    zstandard.ZstdError,
)


class Channel(NamedTuple):
    topic: str
    encoding: str
    schema_name: str


class Entry(NamedTuple):
    """One recorded message. `t` is when it reached the recorder."""

    t: float
    channel: Channel
    payload: bytes


class RecordingWriter:
    """Writes one new MCAP file. `run` is the run's description, which replay needs."""

    def __init__(self, file: BinaryIO, run: str = "", encoding: str = "msgpack") -> None:
        self._file = file
        self._run = run
        self._encoding = encoding
        self._channels: dict[bytes, int] = {}
        about = {"version": str(FORMAT_VERSION), "run": run}
        self._mcap = McapFile(file, records.Metadata(_METADATA_NAME, about))

    @property
    def size(self) -> int:
        return self._mcap.size

    def write(self, t: float, topic: bytes, payload: bytes) -> None:
        channel = self._channels.get(topic) or self._register(topic)
        self._mcap.add_message(channel, round(t * 1e9), payload)

    def flush(self) -> None:
        self._mcap.flush()

    def finish(self) -> None:
        with self._file:
            self._mcap.finish()

    def abandon(self) -> None:
        """Closes a file that can no longer be written."""
        with suppress(OSError):
            self._file.close()

    def _register(self, topic: bytes) -> int:
        name = topic.decode(errors="replace")
        schema = schema_of(name, self._run)
        self._channels[topic] = self._mcap.add_channel(name, self._encoding, *schema)
        return self._channels[topic]


def part_path(first: Path, number: int) -> Path:
    """`bus.mcap` is followed by `bus.part2.mcap`, `bus.part3.mcap` and so on."""
    return first if number == 1 else first.with_name(f"{first.stem}.part{number}{first.suffix}")


def parts_of(first: Path) -> dict[int, Path]:
    """The files that make up a recording, by number and in order."""
    pattern = re.compile(rf"{re.escape(first.stem)}\.part(\d+){re.escape(first.suffix)}")
    parts = {1: first} if first.exists() else {}
    with suppress(OSError):
        for path in first.parent.iterdir():
            if match := pattern.fullmatch(path.name):
                parts[int(match[1])] = path
    return dict(sorted(parts.items()))


class Recording:
    """Reads a run's folder or an MCAP file, with any later parts, as far as each is intact."""

    def __init__(self, path: Path) -> None:
        self.path = path / RUN_RECORDING if path.is_dir() else path
        self.files = list(parts_of(self.path).values())
        if not self.files:
            raise BadInput(self.path, "no such recording", "Give an MCAP file or a run's folder.")
        self.cut_short: list[Path] = []
        """The files found to end early or to be damaged, once the recording has been read."""

    def run_description(self) -> str:
        """What the writer was given as `run`; empty for another tool's file."""
        for file in self.files:
            for record in self._records(file):
                if isinstance(record, records.Metadata) and record.name == _METADATA_NAME:
                    return record.metadata.get("run", "")
                if isinstance(record, records.Message):
                    break
        return ""

    def __iter__(self) -> Iterator[Entry]:
        for file in self.files:
            schemas: dict[int, str] = {}
            channels: dict[int, Channel] = {}
            for record in self._records(file):
                if isinstance(record, records.Message):
                    if channel := channels.get(record.channel_id):
                        yield Entry(record.log_time / 1e9, channel, record.data)
                elif isinstance(record, records.Schema):
                    schemas[record.id] = record.name
                elif isinstance(record, records.Channel):
                    schema = schemas.get(record.schema_id, "")
                    channels[record.id] = Channel(record.topic, record.message_encoding, schema)

    def _records(self, path: Path) -> Iterator[records.McapRecord]:
        with open_file(path) as file:
            if len(self.files) == 1 and not MCAP0_MAGIC.startswith(file.read(len(MCAP0_MAGIC))):
                raise BadInput(path, "not an MCAP file", "Give a recording or a run's folder.")
            file.seek(0)
            reader = StreamReader(file, emit_chunks=True, record_size_limit=MAX_RECORD_BYTES)
            with self._surviving_damage(path):
                for record in reader.records:
                    if isinstance(record, records.Metadata) and record.name == _METADATA_NAME:
                        require_version(path, record.metadata.get("version"), FORMAT_VERSION)
                    if not isinstance(record, records.Chunk):
                        yield record
                        continue
                    with self._surviving_damage(path):  # a bad chunk costs only itself
                        yield from breakup_chunk(_unpacked(path, record), validate_crc=True)

    @contextmanager
    def _surviving_damage(self, path: Path) -> Iterator[None]:
        try:
            yield
        except _DAMAGE:
            if path not in self.cut_short:
                self.cut_short.append(path)


def _unpacked(path: Path, chunk: records.Chunk) -> records.Chunk:
    """The library would unpack as much as the data asks for."""
    most = min(chunk.uncompressed_size, MAX_RECORD_BYTES) + 1
    if chunk.compression == "zstd":
        data = zstandard.ZstdDecompressor().stream_reader(chunk.data).read(most)
    elif chunk.compression == "lz4":
        data = lz4.frame.LZ4FrameDecompressor().decompress(chunk.data, max_length=most)
    else:
        return chunk
    if len(data) > MAX_RECORD_BYTES:
        cause = f"a chunk unpacks to more than {MAX_RECORD_BYTES:,} bytes"
        raise BadInput(path, cause, "Write it again with smaller chunks.")
    if len(data) != chunk.uncompressed_size:
        raise ValueError("a chunk is not of the size that it claims")
    return replace(chunk, compression="", data=data)


def seal(first: Path) -> None:
    """Makes a recording one complete, indexed file. The parts stay until that has worked."""
    parts = list(parts_of(first).values())
    if not parts or (parts == [first] and _is_complete(first)):
        return
    recording = Recording(first)
    draft = draft_of(first)
    try:
        with draft.open("wb") as file:
            writer = RecordingWriter(file, recording.run_description())
            for t, channel, payload in recording:
                writer.write(t, channel.topic.encode(), payload)
            writer.finish()
        sync(draft)
        draft.replace(first)
        sync(first.parent)
    finally:
        draft.unlink(missing_ok=True)
    for part in parts:
        if part != first:
            part.unlink()


def _is_complete(path: Path) -> bool:
    with open_file(path) as file:
        if file.seek(0, 2) < 2 * len(MCAP0_MAGIC):
            return False
        file.seek(-len(MCAP0_MAGIC), 2)
        return file.read() == MCAP0_MAGIC
