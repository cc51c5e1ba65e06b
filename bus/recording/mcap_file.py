"""Writes an indexed MCAP file, from the mcap package's records.

That package's own writer would take a tenth of a lockstep run's time. So messages and their indexes
are packed here, and the tests read them back with its reader.
"""

import struct
import zlib
from collections import Counter, defaultdict
from typing import BinaryIO, Final

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC

CHUNK_BYTES: Final = 2**20
COMPRESSION_LEVEL: Final = 1
"""On a run's messages, zstd's default of 3 saves 1% more and takes 60% longer."""

_MESSAGE: Final = struct.Struct("<BQHIQQ")
"""Opcode, length, channel, sequence, and the times of logging and publishing."""
_INDEX: Final = struct.Struct("<BQHI")
"""Opcode, length, channel, and the length of the pairs of time and offset that follow."""
_PREFIX: Final = 9
"""The bytes of an opcode and a length, which a record's length leaves out."""
_MESSAGE_OPCODE: Final = int(Opcode.MESSAGE)


def _packed(*parts: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    for record in parts:
        record.write(builder)
    return builder.end()  # type: ignore[no-untyped-call, no-any-return]


class McapFile:
    """Channels are written outside the chunks, so that a damaged chunk costs only its messages."""

    def __init__(self, file: BinaryIO, metadata: records.Metadata) -> None:
        self._file = file
        self._compress = zstandard.ZstdCompressor(COMPRESSION_LEVEL).compress
        self._chunk = bytearray()
        self._indexes: defaultdict[int, list[int]] = defaultdict(list)
        self._schemas: list[records.Schema] = []
        self._channels: list[records.Channel] = []
        self._chunk_indexes: list[bytes] = []
        self._counts: Counter[int] = Counter()
        self._span: tuple[int, ...] = ()
        self.size = 0
        self._write(MCAP0_MAGIC + _packed(records.Header("", "grouser")))
        start = self._write(_packed(metadata))
        self._metadata_index = records.MetadataIndex(start, self.size - start, metadata.name)

    def add_channel(self, topic: str, encoding: str, schema_name: str, schema: bytes) -> int:
        """`schema` is a JSON Schema."""
        number = len(self._channels) + 1
        self._schemas.append(records.Schema(number, schema, "jsonschema", schema_name))
        self._channels.append(records.Channel(number, topic, encoding, {}, number))
        self._write(_packed(self._schemas[-1], self._channels[-1]))
        return number

    def add_message(self, channel: int, nanoseconds: int, payload: bytes) -> None:
        chunk, length = self._chunk, _MESSAGE.size - _PREFIX + len(payload)
        head = _MESSAGE.pack(_MESSAGE_OPCODE, length, channel, 0, nanoseconds, nanoseconds)
        self._indexes[channel] += nanoseconds, len(chunk)
        chunk += head + payload
        if len(chunk) > CHUNK_BYTES:
            self._end_chunk()

    def flush(self) -> None:
        """Hands everything so far to the operating system, as a chunk that can be read alone."""
        self._end_chunk()
        self._file.flush()

    def finish(self) -> None:
        self._end_chunk()
        self._write(_packed(records.DataEnd(0)))
        first, last = self._span or (0, 0)
        statistics = records.Statistics(
            attachment_count=0,
            channel_count=len(self._channels),
            channel_message_counts=self._counts,
            chunk_count=len(self._chunk_indexes),
            message_count=self._counts.total(),
            message_end_time=last,
            message_start_time=first,
            metadata_count=1,
            schema_count=len(self._schemas),
        )
        summary = _packed(*self._schemas, *self._channels, statistics)
        summary += b"".join(self._chunk_indexes) + _packed(self._metadata_index)
        start = self._write(summary)
        crc = zlib.crc32(summary + _packed(records.Footer(start, 0, 0))[:-4])  # up to itself
        self._write(_packed(records.Footer(start, 0, crc)) + MCAP0_MAGIC)

    def _write(self, data: bytes) -> int:
        """Returns where in the file it begins."""
        self._file.write(data)
        self.size += len(data)
        return self.size - len(data)

    def _end_chunk(self) -> None:
        if not self._chunk:
            return
        chunk, indexes = self._chunk, self._indexes
        self._chunk, self._indexes = bytearray(), defaultdict(list)
        times = [t for pairs in indexes.values() for t in pairs[::2]]
        first, last, data = min(times), max(times), self._compress(chunk)
        self._span = min((first, *self._span)), max((last, *self._span))
        record = records.Chunk("zstd", data, last, first, zlib.crc32(chunk), len(chunk))
        start, offsets = self._write(_packed(record)), {}
        end = self.size
        for channel, pairs in indexes.items():
            size = 8 * len(pairs)
            head = _INDEX.pack(Opcode.MESSAGE_INDEX, _INDEX.size - _PREFIX + size, channel, size)
            offsets[channel] = self._write(head + struct.pack(f"<{len(pairs)}Q", *pairs))
            self._counts[channel] += len(pairs) // 2
        index = records.ChunkIndex(
            chunk_length=end - start,
            chunk_start_offset=start,
            compression="zstd",
            compressed_size=len(data),
            message_end_time=last,
            message_index_length=self.size - end,
            message_index_offsets=offsets,
            message_start_time=first,
            uncompressed_size=len(chunk),
        )
        self._chunk_indexes.append(_packed(index))
