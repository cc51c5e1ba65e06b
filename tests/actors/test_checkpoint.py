import threading

import msgspec
import pytest
from structlog.testing import capture_logs

from grouser.actors import checkpoint
from grouser.actors.checkpoint import BackgroundCheckpoint, Checkpoint


class State(msgspec.Struct):
    reached: int


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "actor.json"
    Checkpoint(path).save(State(3))
    return path


def test_what_was_saved_comes_back(path):
    assert Checkpoint(path).load(State) == State(3)
    assert Checkpoint(path.with_name("other.json")).load(State) is None


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: b"",
        lambda text: text[:-5],
        lambda text: b"\xff" * len(text),
        lambda text: text.replace(b'"reached":3', b'"reached":7'),
        lambda text: text.replace(b'"version":1', b'"version":99'),
    ],
)
def test_a_damaged_checkpoint_is_set_aside_whole_with_a_warning(path, damage):
    damaged = damage(path.read_bytes())
    path.write_bytes(damaged)
    with capture_logs() as logs:
        assert Checkpoint(path).load(State) is None
    assert [entry["log_level"] for entry in logs] == ["warning"]
    assert not path.exists()
    assert path.with_name(logs[0]["file"]).read_bytes() == damaged


def test_a_failed_write_warns_once_and_leaves_the_old_state(path):
    (path.parent / f".{path.name}.draft").mkdir()
    store = Checkpoint(path)
    with capture_logs() as logs:
        store.save(State(4))
        store.save(State(5))
    assert len(logs) == 1
    assert Checkpoint(path).load(State) == State(3)


def test_a_stalled_disk_holds_up_no_actor_and_only_the_newest_state_waits_for_it(path, monkeypatch):
    disk_is_free, written, write = threading.Event(), [], checkpoint.write_atomically

    def stalled(*arguments):
        assert disk_is_free.wait(30)
        written.append(write(*arguments))

    monkeypatch.setattr(checkpoint, "write_atomically", stalled)
    store = BackgroundCheckpoint(path)
    for reached in range(100):
        store.save(State(reached))
    assert not written
    disk_is_free.set()
    store.close()
    assert len(written) <= 2
    assert Checkpoint(path).load(State) == State(99)
