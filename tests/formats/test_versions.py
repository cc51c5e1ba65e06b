"""The small stored formats open in every later release; and a later format is never misread."""

import importlib
import re
import shutil
from pathlib import Path

import msgspec
import pytest

from grouser.actors.checkpoint import Checkpoint
from grouser.bus.link.keys import Holder, Keys
from grouser.bus.recording import file as recording
from grouser.common.errors import BadInput
from grouser.hardware.rover import load_rover
from grouser.hardware.soil import load_soil
from grouser.hardware.spec.calibration import load_calibration
from grouser.supervisor.mission.loading import load_mission
from grouser.supervisor.runs.folder import RunFolder
from grouser.supervisor.runs.latch import Latch, identity, latch_file
from grouser.supervisor.runs.outcome import Outcome
from grouser.tools.campaign.plan import load_campaign
from grouser.tools.campaign.results import read_results
from tests.support.files import ROOT, write_mission

HERE = Path(__file__).parent
CHECKPOINTS = sorted(HERE.glob("**/checkpoints*/*.json"))

READERS = {
    "2/mission.toml": load_mission,
    "2/rover.toml": load_rover,
    "2/soil.toml": load_soil,
    "2/run/run.json": lambda path: RunFolder(path.parent).info(),
    "2/run/report.json": Outcome.read,
    "calibration/1.toml": load_calibration,
    "campaign-1/campaign.toml": load_campaign,
    "campaign-1/results.json": read_results,
    "keys-1/rovers/r1.key": lambda path: Keys(path.parents[1]).public(Holder("rover", "r1")),
}


def copied(name, folder):
    top = Path(name).parts[0]
    shutil.copytree(HERE / top, folder / top)
    return folder / name


@pytest.mark.parametrize("name", READERS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_sample_that_windows_has_saved_again_reads_the_same(tmp_path, name, encoding):
    def read():
        return re.sub(rb"\\r", b"", msgspec.json.encode(READERS[name](path), enc_hook=str))

    path = copied(name, tmp_path)
    before = read()
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert read() == before != b"null"


@pytest.mark.parametrize("name", READERS)
def test_a_later_version_is_refused_as_such_whatever_else_has_changed(tmp_path, name):
    path = copied(name, tmp_path)
    later = re.sub(r'(version"? ?[=:] "?)1', r"\g<1>99", path.read_text(), count=1)
    path.write_text(re.sub("mode|duration|mass|cohesion|backlash|case|curve", "novelty", later))
    with pytest.raises(BadInput, match=r"version 99, and this release reads up to \d.*newer Gro"):
        READERS[name](path)


def test_a_later_recording_is_neither_read_nor_mended(tmp_path, monkeypatch):
    with monkeypatch.context() as later, (path := tmp_path / "bus.mcap").open("wb") as file:
        later.setattr(recording, "FORMAT_VERSION", 99)
        writer = recording.RecordingWriter(file)
        writer.write(0.0, b"r1/pose", b"\x80")
        writer.flush()
    before = path.read_bytes()
    for use in (lambda: list(recording.Recording(path)), lambda: recording.seal(path)):
        with pytest.raises(BadInput, match="version 99"):
            use()
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize("path", CHECKPOINTS, ids=lambda path: str(path.relative_to(HERE)))
def test_a_checkpoint_opens_and_a_later_one_is_set_aside_whole(tmp_path, path):
    memory = importlib.import_module(f"grouser.actors{path.suffixes[0]}.actor").Memory
    assert Checkpoint(None, path.read_bytes()).load(memory) is not None
    later = path.read_bytes().replace(b'"version":1', b'"version":99', 1)
    (tmp_path / path.name).write_bytes(later)
    assert Checkpoint(tmp_path / path.name).load(memory) is None
    assert [file.read_bytes() for file in tmp_path.glob("*.damaged1")] == [later]


def test_every_actor_that_keeps_a_checkpoint_has_a_sample():
    sources = (ROOT / "actors").glob("*/*.py")
    keepers = {path.parent.name for path in sources if "checkpoint.save(" in path.read_text()}
    assert keepers == {path.suffixes[0][1:] for path in CHECKPOINTS}


def test_an_allow_list():
    assert list(Keys(HERE / "keys-1").allowed().values()) == [Holder("rover", "r1")]


def test_a_stop_that_an_earlier_release_latched_still_holds(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(HERE / "latch-1"))
    for channel, latched in (("can0", True), ("can1", False)):
        real = f'can.interface = "socketcan"\ncan.channel = "{channel}"'
        [briefing] = load_mission(write_mission(tmp_path, rover=real)).rovers
        assert bool(Latch(latch_file(identity(briefing, "any.toml"))).cause) == latched
