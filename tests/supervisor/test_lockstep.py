from grouser.supervisor.mission.loading import load_mission
from grouser.supervisor.runners.lockstep import Lockstep
from grouser.supervisor.runs.folder import RunFolder
from tests.support.files import fault, write_mission


def test_a_run_with_no_folder_sends_the_same_and_writes_nothing(tmp_path, monkeypatch):
    """The crash makes fusion read its checkpoint, which its journal then quotes."""
    mission = load_mission(write_mission(tmp_path, rest=fault(2.5, "actor.fusion")), duration=3)

    def messages(folder):
        runner, heard = Lockstep(mission, folder), []
        runner.listeners.append(lambda *frames: heard.append(frames))
        runner.run()
        assert runner.supervisor.monitors["r1/fusion"].restart_count == 1
        return heard

    monkeypatch.chdir(tmp_path)
    unrecorded = messages(None)
    assert [path.name for path in tmp_path.iterdir()] == ["mission.toml"]
    assert unrecorded == messages(RunFolder.create(tmp_path / "run", "run"))
