import os
import resource
import signal
from contextlib import contextmanager

import msgpack
import pytest
from mcap.reader import make_reader

from grouser.bus.recording.file import Recording, parts_of, seal
from grouser.bus.recording.rolling import RollingWriter
from grouser.common.errors import BadInput
from tests.support.live import wait_until


def record(writer, start, end):
    """Ten messages a second."""
    for seq in range(10 * start, 10 * end):
        writer.record(seq / 10, [(b"r1/odometry", msgpack.packb({"t": seq / 10, "seq": seq}))])


def numbers(path):
    return [msgpack.unpackb(entry.payload)["seq"] for entry in Recording(path)]


@contextmanager
def no_room_beyond(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_file_cut_at_any_byte_opens_and_lacks_at_most_its_last_second(tmp_path):
    path, cut = tmp_path / "bus.mcap", tmp_path / "cut.mcap"
    writer = RollingWriter(path, "the run")
    sizes = []
    for second in range(4):
        record(writer, second, second + 1)
        sizes.append(path.stat().st_size)
    writer.close()
    whole = path.read_bytes()
    for size in range(len(whole) + 1):
        cut.write_bytes(whole[:size])
        seconds_written = sum(size >= reached for reached in sizes)
        found = numbers(cut)
        assert found == list(range(len(found)))
        assert len(found) > 10 * (seconds_written - 1)
    assert len(found) == 40


def test_a_damaged_chunk_is_never_read_as_data(tmp_path):
    path = tmp_path / "bus.mcap"
    writer = RollingWriter(path, "")
    record(writer, 0, 2)
    writer.close()
    whole = path.read_bytes()
    outcomes = set()
    for at in range(8, len(whole), 3):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        found = numbers(path)
        assert found == sorted(set(found) & set(range(20)))
        outcomes.add(tuple(found))
    assert (*range(6), *range(11, 20)) in outcomes  # one chunk lost, and those after it kept


def test_the_parts_of_killed_recorders_become_one_complete_file(tmp_path):
    path = tmp_path / "bus.mcap"
    for start in (0, 3):
        writer = RollingWriter(path, "the run")
        record(writer, start, start + 3)
        writer.abandon()
    kept = numbers(path)
    assert set(kept) >= {*range(21), *range(30, 51)}
    seal(path)
    assert list(tmp_path.iterdir()) == [path]
    assert Recording(path).run_description() == "the run"
    with path.open("rb") as file:
        reader = make_reader(file)
        assert reader.get_summary().statistics.message_count == len(kept)
        schema, channel, _ = next(reader.iter_messages(topics=["r1/odometry"]))
    assert (channel.message_encoding, schema.name) == ("msgpack", "grouser.Odometry")


def test_a_part_that_a_power_cut_filled_with_zeros_costs_only_itself(tmp_path):
    path = tmp_path / "bus.mcap"
    writer = RollingWriter(path, "")
    record(writer, 0, 2)
    writer.close()
    (tmp_path / "bus.part2.mcap").write_bytes(bytes(4096))
    seal(path)
    assert numbers(path) == list(range(20))


def test_a_durable_tape_has_its_flushes_put_on_the_disk(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr("os.fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_size))
    writer = RollingWriter(tmp_path / "bus.mcap", "", durable=True)
    record(writer, 0, 1)
    assert wait_until(lambda: synced, "a sync")[0] > 0
    writer.close()


def test_rotation_loses_nothing_and_each_part_stands_alone(tmp_path):
    path = tmp_path / "out.mcap"
    writer = RollingWriter(path, "", part_bytes=1000)
    record(writer, 0, 20)
    writer.close()
    assert len(parts_of(path)) > 10
    assert numbers(path) == list(range(200))
    for part in parts_of(path).values():
        with part.open("rb") as file:
            assert make_reader(file).get_summary().statistics.message_count > 0


def test_a_full_disk_is_reported_and_recording_resumes_when_there_is_room(tmp_path):
    path = tmp_path / "bus.mcap"
    writer = RollingWriter(path, "")
    record(writer, 0, 2)
    with no_room_beyond(0):
        record(writer, 2, 30)
    assert writer.error
    assert writer.dropped > 250
    assert len(parts_of(path)) == 2
    record(writer, 30, 40)
    writer.close()
    assert not writer.error
    assert set(numbers(path)) >= {*range(15), *range(360, 400)}


def test_sealing_without_room_keeps_the_parts(tmp_path):
    path = tmp_path / "bus.mcap"
    writer = RollingWriter(path, "", part_bytes=1000)
    record(writer, 0, 5)
    writer.close()
    with no_room_beyond(500), pytest.raises(OSError, match="too large"):
        seal(path)
    assert numbers(path) == list(range(50))
    assert set(tmp_path.iterdir()) == set(parts_of(path).values())


def test_what_is_not_a_recording_is_named(tmp_path):
    with pytest.raises(BadInput, match="no such recording"):
        Recording(tmp_path / "absent.mcap")
    (tmp_path / "notes.mcap").write_text("some notes")
    with pytest.raises(BadInput, match="not an MCAP file"):
        list(Recording(tmp_path / "notes.mcap"))
