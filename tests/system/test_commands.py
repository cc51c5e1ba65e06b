"""The command line on finished runs, and on bad input."""

import csv
import json
import re
import subprocess
import sys

import can
import msgpack
import pytest
import zmq
from mcap.reader import make_reader

from grouser.__main__ import main
from grouser.bus.recording.file import Recording
from grouser.bus.recording.rolling import RollingWriter
from grouser.tools.cli.keyboard import Keys
from tests.support.commands import forked
from tests.support.files import ROOT, fault, write_mission
from tests.support.live import GROUSER

HOSTILE = "<img src=x onerror=alert(1)>\x1b[31m"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    rest = '[world]\nterrain = "generated"\n' + fault(7, "actor.recorder")
    mission = write_mission(folder, [(2, 0, 0)], rest=rest, name=HOSTILE)
    result = forked("run", mission, "--lockstep", "--seed", 3, "--json", cwd=folder)
    assert result.returncode == 0, result.stderr
    assert "\x1b" not in result.stderr
    [out] = (folder / "runs").iterdir()
    assert json.loads(result.stdout) == json.loads((out / "report.json").read_text()) | {
        "folder": str(out)
    }
    return out


def test_a_crash_has_an_exit_status_of_its_own(monkeypatch, capsys):
    monkeypatch.setattr("grouser.tools.cli.main.main", lambda: 1 / 0)
    with pytest.raises(SystemExit) as ending:
        main()
    assert "ZeroDivisionError" in capsys.readouterr().err
    unit = (ROOT / "configs/systemd/grouser.service").read_text()
    assert f"RestartForceExitStatus={ending.value.code}\n" in unit


def test_a_run_leaves_its_five_files(run):
    names = {path.name for path in run.iterdir()}
    assert names == {
        "run.json",
        "bus.mcap",
        "log.jsonl",
        "report.json",
        "report.html",
        "checkpoints",
    }
    events = [json.loads(line)["event"] for line in (run / "log.jsonl").read_text().splitlines()]
    assert {"actor failed", "actor restarted", "waypoint reached"} <= set(events)


def test_the_stock_reader_finds_every_topic_with_a_schema(run):
    with (run / "bus.mcap").open("rb") as file:
        last = {
            c.topic: (s, c, msgpack.unpackb(m.data))
            for s, c, m in make_reader(file).iter_messages()
        }
    assert {"r1/truth", "r1/pose", "r1/faults", "r1/can", "r1/permit", "r1/fix"} <= last.keys()
    for schema, channel, message in last.values():
        assert channel.message_encoding == "msgpack"
        assert {"t", "seq"} <= json.loads(schema.data)["properties"].keys() <= message.keys()


def test_the_page_is_self_contained_and_keeps_text_as_text(run):
    page = (run / "report.html").read_text()
    assert [source[:22] for source in re.findall(r'src="([^"]*)"', page)] == [
        "data:image/png;base64,"
    ] * 3
    assert "<img src=x" not in page
    assert "&lt;img src=x" in page
    assert "actor failed (cause: killed by SIGKILL)" in page


def test_the_pages_sentences_have_spaces_between_them(run):
    assert re.search(r"seed \d+\.\s+A lockstep run", (run / "report.html").read_text())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "absent.toml"], "absent.toml: no such file or directory. Check the path."),
        (["run", "dmeo"], 'Did you mean "demo"?'),
        (["run", "demo", "--set", "world.terain=flat"], 'unknown key. Did you mean "terrain"?'),
        (
            ["run", "demo", "--set", "rover.r1.start=[-99,2,90]"],
            "-99, 2 is off the map. Keep x within",
        ),
        (["run", "demo", "--duration", "-1"], "--duration: -1 is not a positive number"),
        (
            ["run", "demo", "--lockstep", "--set", "rover.r1.can.interface=virtual"],
            "Lockstep needs the simulator",
        ),
        (["check", "~nobody.toml"], "no such file"),
        (["check", "ardito", "--set", "can.interface=socketcann"], 'Did you mean "socketcan"?'),
        (["run", "demo", "--set", "world.rock=[{at=[0.5,0],size=[1,1,1e5]}]"], "start on the rock"),
        (["run", "demo", "--set", "fault.0.component=wheel.front_left.cluch"], "Did you mean"),
        (["run", "demo", "--set", "world.soil=sand"], 'Did you mean "dry_sand"?'),
        (
            ["soil", "ding", "--radius", "0.1", "--width", "0.1", "--load", "9", "--slip", "2"],
            "-1 to 1",
        ),
        (["check", "."], "is a directory"),
        (["status"], "no live run is in progress"),
        (["estop", "."], "not a run's folder"),
        (["goto", "-3,2"], "-3,2: not a pose"),
        (["export", "absent.mcap"], "no such recording"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_bad_input_is_exit_2_and_one_message_and_nothing_is_made(tmp_path, arguments, words):
    result = forked(*arguments, cwd=tmp_path)
    assert result.returncode == 2
    [message] = result.stderr.splitlines()
    assert words in message
    assert not list(tmp_path.iterdir())


def test_a_lockstep_run_is_safe_from_report_and_from_a_closed_terminal(tmp_path):
    command = [
        *GROUSER,
        "run",
        write_mission(tmp_path, []),
        "--lockstep",
        "--json",
        "--out",
        tmp_path / "run",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stderr.readline()
            process.stderr.close()
            for name in ("report", "status"):
                assert "still going" in forked(name, tmp_path / "run").stderr
        finally:
            process.terminate()
        assert json.loads(process.stdout.read())["ending"] == "it was interrupted"


def test_an_existing_run_is_never_overwritten(run):
    before = {path: path.read_bytes() for path in run.rglob("*.*")}
    assert forked("run", "demo", "--lockstep", "--out", run).returncode == 2
    assert forked("export", run, "--foxglove", run / "bus.mcap").returncode == 2
    assert forked("export", run, "--csv", run).returncode == 2
    assert before == {path: path.read_bytes() for path in run.rglob("*.*")}


@pytest.mark.parametrize(
    ("name", "kind"), [("ardito", "rover"), ("demo", "mission"), ("ding", "soil")]
)
def test_check_knows_the_bundled_files(name, kind):
    assert json.loads(forked("check", name, "--json").stdout)["kind"] == kind


def test_help_and_the_emergency_stop_import_nothing_heavy():
    program = "import sys, grouser.tools.cli.main, grouser.supervisor.operator; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-P", "-c", program], text=True).split()
    assert not {"numpy", "numba", "mujoco", "matplotlib", "can", "structlog"} & set(modules)


def test_export_to_csv_and_foxglove_keeps_every_value(run, tmp_path):
    result = forked("export", run, "--csv", tmp_path / "csv", "--foxglove", tmp_path / "f.mcap")
    assert result.returncode == 0
    wheels = [msgpack.unpackb(e.payload) for e in Recording(run) if e.channel.topic == "r1/wheels"]
    with (tmp_path / "csv" / "r1.wheels.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(float(r["t"]), float(r["current.5"])) for r in rows] == [
        (w["t"], w["current"][5]) for w in wheels
    ]
    with (tmp_path / "f.mcap").open("rb") as file:
        found = list(make_reader(file).iter_messages(topics=["r1/wheels"]))
    assert [json.loads(message.data) for _, _, message in found] == wheels
    assert (found[0][0].encoding, found[0][1].message_encoding) == ("jsonschema", "json")


@pytest.mark.parametrize("suffix", [".asc", ".blf", ".csv", ".log"])
def test_python_can_reads_the_exported_traffic(run, tmp_path, suffix):
    path = tmp_path / f"traffic{suffix}"
    assert forked("export", run, "--can", path).returncode == 0
    ticks = [msgpack.unpackb(e.payload) for e in Recording(run) if e.channel.topic == "r1/can"]
    frames = [frame for tick in ticks for frame in tick["received"] + tick["sent"]]
    with can.LogReader(path) as reader:
        messages = list(reader)
    assert sorted((m.arbitration_id, bytes(m.data)) for m in messages) == sorted(
        (i, d) for _, i, d in frames
    )
    assert messages[-1].timestamp - messages[0].timestamp == pytest.approx(
        frames[-1][0] - frames[0][0], abs=0.03
    )


def test_text_in_a_recording_stays_text_in_files_and_spreadsheets(tmp_path):
    recording = RollingWriter(tmp_path / "a.mcap", "")
    message = msgpack.packb({"t": 1, "seq": 0, "=key": "=SUM(A1)", "n": -1.5, "e": HOSTILE})
    recording.record(1, [(b"../../up", message), (b"up", message), (b"junk", b"\xc1")])
    recording.close()
    result = forked("export", tmp_path / "a.mcap", "--csv", tmp_path / "out")
    assert "cannot decode 1 messages on junk" in result.stderr
    files = list((tmp_path / "out").iterdir())
    assert len(files) == 2
    assert files[0].read_text().splitlines() == ["t,seq,'=key,n,e", f"1,0,'=SUM(A1),-1.5,{HOSTILE}"]
    assert "\x1b" not in forked("sniff", tmp_path / "a.mcap").stdout


def test_another_tools_recording_is_listed_and_what_we_cannot_decode_is_named(shared, tmp_path):
    talker = shared / "data" / "recordings" / "talker.mcap"
    listed = forked("export", talker)
    assert (listed.returncode, "/topic" in listed.stdout) == (0, True)
    assert "on /topic: cdr, std_msgs/msg/String" in listed.stderr
    assert forked("export", talker, "--csv", tmp_path / "out").returncode == 1
    assert "not msgpack" in forked("replay", talker).stdout
    assert forked("replay", talker, "--actor", "fusion").returncode == 2


def test_replay_plays_a_time_range_to_a_subscriber_on_loopback(run):
    command = [*GROUSER, "replay", run, "--start", "2", "--end", "4", "--speed", "5", "--wait"]
    expected = [e.payload for e in Recording(run) if e.channel.topic == "r1/pose" and 2 <= e.t <= 4]
    with (
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as replay,
        zmq.Context() as context,
        context.socket(zmq.SUB) as socket,
    ):
        endpoint = replay.stderr.readline().split()[-1]
        assert endpoint.startswith("tcp://127.0.0.1:")
        socket.set(zmq.RCVTIMEO, 60_000)
        socket.subscribe(b"r1/pose")
        socket.connect(endpoint)
        assert [socket.recv_multipart()[1] for _ in expected] == expected
        replay.wait()
        assert not socket.poll(0)


def test_replay_of_one_actor_reports_no_difference(run):
    result = forked("replay", run, "--actor", "mobility")
    assert (result.returncode, result.stdout.splitlines()[-1]) == (0, "no difference")
    assert 'Did you mean "r1/mobility"?' in forked("replay", run, "--actor", "mobilty").stderr


def test_an_output_that_the_recorder_lost_is_a_note_and_not_a_difference(run, tmp_path):
    recording = RollingWriter(tmp_path / "lossy.mcap", Recording(run).run_description())
    for t, channel, payload in Recording(run):
        if t < 3 and not (channel.topic == "r1/command" and msgpack.unpackb(payload)["seq"] == 20):
            recording.record(t, [(channel.topic.encode(), payload)])
    recording.close()
    result = forked("replay", tmp_path / "lossy.mcap", "--actor", "arbiter")
    assert (result.returncode, "20 messages compared" in result.stdout) == (0, True)
    assert "the recording lacks one of its messages" in result.stdout


def test_keys_become_inputs_stamped_with_their_own_time():
    keys = Keys()
    assert keys.split(b"W\x1b[A\x1bOD\x1b[15~ ") == ["w", "w", "a", "", " "]
    assert keys.press("9", 1.0) is None
    teleop = keys.press("c", 2.5)
    assert (teleop.speed, teleop.t, teleop.curvature < 0) == (-0.5, 2.5, True)
