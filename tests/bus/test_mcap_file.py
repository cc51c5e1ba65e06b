import io
import random
import struct
import zlib

import pytest
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.reader import NonSeekingReader, SeekingReader
from mcap.stream_reader import get_chunk_data_stream

from grouser.bus.recording.mcap_file import CHUNK_BYTES, McapFile


def written(count):
    chance, file, sent = random.Random(0), io.BytesIO(), []
    writer = McapFile(file, records.Metadata("about", {"a": "b"}))
    channels = [writer.add_channel(f"r1/{k}", "msgpack", f"Kind{k}", b"{}") for k in range(3)]
    for k in range(count):
        size = CHUNK_BYTES if k == 70 else chance.randrange(200)
        sent.append((chance.choice(channels), 1000 + k, chance.randbytes(size)))
        writer.add_message(*sent[-1])
        if k % 50 == 49:
            writer.flush()
    writer.finish()
    assert writer.size == file.tell()
    file.seek(0)
    return file, sent


@pytest.mark.parametrize("count", [0, 120])
@pytest.mark.parametrize("reader", [SeekingReader, NonSeekingReader])
def test_the_mcap_package_reads_back_every_message(reader, count):
    file, sent = written(count)
    found = reader(file, validate_crcs=True).iter_messages()
    assert [(channel.id, m.log_time, m.data) for _, channel, m in found] == sent


def test_the_footer_has_the_checksum_of_the_summary():
    data = written(5)[0].getvalue()
    start, _, crc = struct.unpack("<QQI", data[-28:-8])
    assert crc == zlib.crc32(data[start:-12])


def test_the_summary_and_every_index_point_at_the_right_bytes():
    file, sent = written(120)
    summary, indexed = SeekingReader(file).get_summary(), []
    statistics = summary.statistics
    assert (statistics.message_start_time, statistics.message_end_time) == (1000, 1119)
    assert (statistics.message_count, statistics.chunk_count) == (120, 4)
    assert statistics.channel_message_counts[2] == sum(channel == 2 for channel, _, _ in sent)
    assert [each.metadata for each in SeekingReader(file).iter_metadata()] == [{"a": "b"}]
    for index in summary.chunk_indexes:
        file.seek(index.chunk_start_offset + 9)
        stream, size = get_chunk_data_stream(records.Chunk.read(ReadDataStream(file)))
        assert file.tell() == index.chunk_start_offset + index.chunk_length
        chunk = stream.read(size)
        for channel, offset in index.message_index_offsets.items():
            file.seek(offset + 9)
            for t, at in records.MessageIndex.read(ReadDataStream(file)).records:
                stream = ReadDataStream(io.BytesIO(chunk[at + 1 :]))
                message = records.Message.read(stream, stream.read8())
                assert (message.channel_id, message.log_time) == (channel, t)
                assert index.message_start_time <= t <= index.message_end_time
                indexed.append((channel, t, message.data))
        end = index.chunk_start_offset + index.chunk_length + index.message_index_length
        assert file.tell() == end
    assert sorted(indexed) == sorted(sent)
