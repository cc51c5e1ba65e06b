import os

import pytest

from grouser.common.errors import BadInput
from grouser.supervisor.runs import runtime
from grouser.supervisor.runs.folder import RunFolder


def test_a_folder_with_anything_in_it_is_never_used(tmp_path):
    RunFolder.create(tmp_path, "m")
    with pytest.raises(BadInput, match="already holds something"):
        RunFolder.create(tmp_path, "m")


def test_default_folders_never_collide(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len({RunFolder.create(None, "m").path for _ in range(5)}) == 5


def test_a_second_launch_takes_nothing_of_the_firsts_but_clears_up_after_a_dead_one():
    with runtime.socket_folder() as first:
        dead = first.with_name("run-dead")
        dead.mkdir()
        (dead / "lock").touch()
        with runtime.socket_folder() as second:
            assert first.exists()
            assert second != first
            assert second.stat().st_mode & 0o077 == 0
            assert not dead.exists()
    assert not first.exists()


def test_a_socket_folder_that_others_can_enter_is_refused():
    os.chmod(runtime.runtime_folder(), 0o755)  # noqa: PTH101
    with pytest.raises(BadInput, match="other users"):
        runtime.runtime_folder()


def test_one_can_bus_has_one_run():
    with runtime.claim("bus", "can0"), pytest.raises(BadInput, match="another run is using it"):
        runtime.claim("bus", "can0")
    with runtime.claim("bus", "can0") as again:
        assert not again.closed
