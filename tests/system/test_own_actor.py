"""The guide's own actor, through every command that should treat it like ours."""

import csv
import json
import shlex
import shutil
import sys
from contextlib import ExitStack
from signal import SIGKILL

import msgpack
import pytest
from mcap.reader import make_reader

from grouser.bus.recording.file import Recording
from grouser.supervisor.mission.loading import load_mission
from grouser.tools.campaign import worker
from grouser.tools.campaign.trial import Packer
from grouser.tools.console import browsing
from grouser.tools.console.source import read_recording
from tests.support.commands import forked
from tests.support.docs import blocks
from tests.support.live import LiveRun

[CODE], [MISSION], [COMMANDS] = (blocks("own-actor", kind) for kind in ("python", "toml", "sh"))
LEAN = 'rover.r1.actors=["drive", "mobility", "arbiter"]', "rover.r1.waypoints=[]", "fault=[]"
AS_FLAGS = [word for setting in LEAN for word in ("--set", setting)]


def write_example(folder, code=CODE):
    (folder / "odometer.py").write_text(code)
    (folder / "trip.toml").write_text(MISSION)
    return folder / "trip.toml"


def trips(path):
    return [msgpack.unpackb(e.payload) for e in Recording(path) if e.channel.topic == "r1/trip"]


def schema_in(path):
    with path.open("rb") as file:
        schema = next(make_reader(file).iter_messages(topics=["r1/trip"]))[0]
    return schema.name, json.loads(schema.data)["properties"]["metres"]


@pytest.fixture(scope="module")
def guide(tmp_path_factory):
    """The folder after the guide's commands, and what each printed."""
    folder = tmp_path_factory.mktemp("guide")
    write_example(folder)
    results = [forked(*shlex.split(line)[1:], cwd=folder) for line in COMMANDS.splitlines()]
    assert [result.returncode for result in results] == [0, 0, 0], results
    return folder, [result.stdout for result in results]


def test_the_example_fits_one_screen_and_counts_on_through_its_restart(guide):
    folder, (_, sniffed, replayed) = guide
    assert len(CODE.splitlines()) <= 40
    heard = trips(folder / "trip")
    assert [trip["seq"] for trip in heard].count(0) == 2
    assert heard[-1]["metres"] == pytest.approx(2, abs=0.25)
    assert (heard[0]["service_due"], heard[-1]["service_due"]) == (False, True)
    assert sniffed.count("r1/trip") == len(heard)
    assert "over 2 start(s)\nno difference" in replayed
    assert not (folder / "__pycache__").exists()


def test_only_the_replay_of_that_actor_imports_what_a_recording_names(guide, tmp_path):
    folder, tripwire = guide[0], tmp_path / "imported"
    run = shutil.copytree(folder / "trip", tmp_path / "run")
    (run / "bus.mcap").write_bytes((run / "bus.mcap").read_bytes()[:-20])  # for report to mend
    (folder / "odometer.py").write_text(f"open({str(tripwire)!r}, 'w').close()\n{CODE}")
    for command in (
        ["sniff", "trip", run, "--rates"],
        ["report", run],
        ["export", run, "--topics", "trip", "--csv", "csv", "--foxglove", "f.mcap"],
        ["replay", run, "--start", "10", "--speed", "100"],
        ["replay", run, "--actor", "arbiter"],
    ):
        assert forked(*command, cwd=tmp_path).returncode == 0
    with ExitStack() as stack:
        source = read_recording(run, stack)
        assert "r1/trip" in [row[0] for row in browsing.topics(source, 9.0)]
        assert browsing.newest(source, "r1/trip", 9.0)["fields"]["metres"] > 0.5
    assert not tripwire.exists()
    for path in (run / "bus.mcap", tmp_path / "f.mcap"):
        assert schema_in(path) == ("odometer.Trip", {"type": "number"})
    with (tmp_path / "csv" / "r1.trip.csv").open() as file:
        assert [float(r["metres"]) for r in csv.DictReader(file)] == [
            t["metres"] for t in trips(run)
        ]
    assert forked("replay", run, "--actor", "odometer").returncode == 0
    assert tripwire.exists()


def test_a_replay_finds_moved_code_and_shows_what_a_change_does(guide, tmp_path):
    folder, replay = guide[0], ("replay", guide[0] / "trip", "--actor", "odometer")
    (folder / "odometer.py").rename(folder / "away")
    try:
        assert "Give --code the folder" in forked(*replay).stderr
        write_example(tmp_path, CODE.replace("+= abs", "+= 2 * abs"))
        changed = forked(*replay, "--code", tmp_path)
    finally:
        (folder / "away").rename(folder / "odometer.py")
    assert (changed.returncode, "metres" in changed.stdout) == (1, True)


def test_a_campaigns_worker_needs_none_of_the_files_and_an_edit_is_a_new_run(tmp_path):
    def pack(helper):
        (tmp_path / "helper.py").write_text(helper)
        packer = Packer()
        return packer, packer.pack(load_mission(mission, LEAN, duration=0.5), "r1")

    late_import = "    def tick(self, now):\n        import helper\n"
    mission = write_example(tmp_path, CODE.replace("    def tick(self, now):\n", late_import))
    packed = [pack(""), pack("raise OSError")]
    assert packed[0][1].key != packed[1][1].key
    shutil.rmtree(tmp_path)
    for (packer, trial), found in zip(packed, (set(), {"actor.odometer"}), strict=True):
        reply = worker._answer(trial, [packer.contents[f] for f in trial.files], lambda: None)
        assert {finding.component for finding in reply.observation.findings} == found
    assert str(tmp_path) not in sys.path


UNDECLARED = CODE + "        if self.context.life:\n            self.publish(Odometry(0, 0))\n"
REFUSAL = "grouser: odometer:Odometer: it published Odometry, which is not among its outputs."


def test_publishing_an_undeclared_type_ends_a_lockstep_run_with_exit_2(tmp_path):
    kill = "--set", 'fault=[{at=0.5, component="actor.odometer"}]'
    mission = write_example(tmp_path, UNDECLARED)
    result = forked("run", mission, "--lockstep", "--duration", 5, *AS_FLAGS, *kill, cwd=tmp_path)
    assert (result.returncode, result.stderr.count(REFUSAL)) == (2, 1)
    assert "Traceback" not in result.stderr


def test_live_it_is_supervised_recorded_and_replayed_and_its_mistake_is_exit_2(tmp_path):
    mission = write_example(tmp_path, UNDECLARED)
    with LiveRun(mission, tmp_path / "run", *AS_FLAGS, topics=[b"r1/trip"]) as run:
        run.until(lambda: len(run.heard["r1/trip"]) > 5, "its messages")
        run.signal(SIGKILL, "odometer")
        assert run.finish() == 2
    assert run.terminal.read_text().count(REFUSAL) == 1
    assert "Traceback" not in run.terminal.read_text()
    assert not run.report()["success"]
    assert schema_in(run.folder / "bus.mcap")[0] == "odometer.Trip"
    result = json.loads(forked("replay", run.folder, "--actor", "odometer", "--json").stdout)
    assert (result["difference"], result["compared"] > 2) == (None, True)
    assert "Misuse" in result["crash"]
