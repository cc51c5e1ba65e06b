"""What each release stored must open in every later one. Never edit a sample: add a folder."""

import shutil
from pathlib import Path

import msgspec
import pytest

from grouser.bus import topics
from grouser.bus.codec import Inbox
from grouser.bus.recording.file import Recording
from grouser.supervisor.mission.loading import Mission, load_mission
from grouser.supervisor.runs.outcome import Outcome
from tests.support.live import grouser

pytestmark = pytest.mark.parametrize(
    "sample", sorted(Path(__file__).parent.glob("[0-9]*")), ids=lambda p: p.name
)


def test_mission_rover_and_soil_files(sample):
    mission = load_mission(sample / "mission.toml")
    assert (mission.rovers[0].rover.limits.speed, len(mission.world.patches)) == (0.4, 1)


def test_every_recorded_message(sample):
    recording, inbox = Recording(sample / "run"), Inbox()
    assert msgspec.json.decode(recording.run_description(), type=Mission).rovers[0].name == "r1"
    decoded = 0
    for _, channel, payload in recording:
        topic = inbox.expect(channel.topic.rpartition("/")[0], topics.lookup(channel.topic).type, 6)
        decoded += len(inbox.read([(topic, payload)]))
    assert (inbox.malformed, recording.cut_short) == (0, [])
    assert decoded > 300


def test_a_runs_folder(sample, tmp_path):
    run = shutil.copytree(sample / "run", tmp_path / "run")
    assert Outcome.read(run / "report.json").ending == "the time is up"
    assert grouser("report", run).returncode == 0
    assert "actor failed" in (run / "report.html").read_text()
