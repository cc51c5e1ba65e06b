"""Real processes, real sockets, and the commands that an operator would type."""

import json
import math
import os
import pty
import resource
import subprocess
import sys
from pathlib import Path
from signal import SIGCONT, SIGINT, SIGKILL, SIGSTOP, SIGTERM

import msgpack
import pytest
import zmq
from mcap.reader import make_reader

from grouser.bus.recording.file import Recording, parts_of
from grouser.supervisor.runners.replay import rerun
from tests.support.chaos import CRITICAL, chaos
from tests.support.commands import forked
from tests.support.files import fault, write_mission
from tests.support.live import GROUSER, LiveRun, grouser, wait_until

LEAN = """actors = ["drive", "mobility", "fusion", "planner", "arbiter"]
planner.avoid = false
sensors.depth.rate = 0
"""
"""For a test of the supervisor or of a command, which the other actors only make slower."""


def watched(*arguments, **options):
    return LiveRun(*arguments, topics=[b"r1/truth", b"r1/p"], **options)  # pose, permit, progress


def recorded(folder, topic):
    """With the stock reader, which needs a complete file."""
    with (folder / "bus.mcap").open("rb") as file:
        return [
            msgpack.unpackb(m.data) for _, _, m in make_reader(file).iter_messages(topics=[topic])
        ]


def left_nothing(run):
    wait_until(lambda: not run.survivors(), "its processes to exit")
    return not Path(run.info["sockets"]).exists()


def replaced(run, name, restarts=1):
    run.until(
        lambda: run.actors()[name]["restarts"] >= restarts and run.all_running(), f"a new {name}"
    )


@pytest.mark.slow
def test_kill_9_on_each_actor_in_mid_drive_and_the_mission_completes(tmp_path):
    out = tmp_path / ("a long folder, naïvely named " * 6) / "run"
    out.parent.mkdir()
    with watched(write_mission(tmp_path, [(1, 0, 0), (9, 0, 45)]), out) as run:
        run.until(lambda: run.last("r1/progress").get("reached"), "the first waypoint")
        status = json.loads(forked("status", "--json").stdout)
        assert status["supervisor_pid"] == run.process.pid
        pids = {actor["name"]: actor["pid"] for actor in status["actors"]}
        assert len(set(pids.values())) == 9
        for name in pids:
            run.cruise(0.2)
            run.signal(SIGKILL, name)
            replaced(run, name)
            assert run.pid(name) != pids[name]
        assert run.finish() == 0
        assert math.dist((run.truth["x"], run.truth["y"]), (9, 0)) < 0.25
        assert {"t", "seq", "x", "y", "z", "yaw"} <= run.last("r1/pose").keys()
        assert left_nothing(run)
    assert all(actor["restarts"] >= 1 for actor in run.report()["actors"])
    assert list(parts_of(out / "bus.mcap")) == [1]
    times = [truth["t"] for truth in recorded(out, "r1/truth")]
    assert times[-1] > run.report()["duration"] - 1
    assert json.loads(forked("status", out, "--json").stdout)["supervisor_pid"] is None
    for name in CRITICAL:
        result = rerun(Recording(out), name)
        assert (result.difference, result.crash) == (None, "")
        assert result.compared > 100


@pytest.mark.parametrize(
    ("number", "rover"), [(SIGINT, ""), (SIGTERM, LEAN)], ids=["Ctrl-C", "SIGTERM"]
)
def test_an_interrupted_run_stops_the_motors_first_and_leaves_no_process(tmp_path, number, rover):
    mission = write_mission(tmp_path, rover=rover)
    with watched(mission, tmp_path / "run", start_new_session=True) as run:
        run.cruise()
        os.killpg(run.process.pid, number)
        assert run.finish() == 1
        assert not run.survivors()
        assert left_nothing(run)
    assert recorded(run.folder, "r1/truth")[-1]["speed"] < 0.02
    assert recorded(run.folder, "r1/drive_state")[-1]["at_rest"]
    assert run.report()["ending"] == "it was interrupted"
    assert "Traceback" not in run.terminal.read_text()


def test_the_children_of_a_killed_supervisor_stop_and_exit_and_the_next_launch_is_clean(tmp_path):
    mission = write_mission(tmp_path, rover=LEAN)
    with watched(mission, tmp_path / "first") as run:
        run.cruise()
        run.signal(SIGSTOP, "drive", "warm_parent")
        run.signal(SIGKILL, "supervisor")
        assert left_nothing(run)
        assert run.at_rest()
    assert recorded(run.folder, "r1/truth")[-1]["t"] > run.struck_at
    assert forked("report", run.folder).returncode == 0
    assert "did not end in order" in (run.folder / "report.html").read_text()
    with watched(mission, tmp_path / "second") as run:
        run.until(lambda: run.activity.startswith("beacon"), "the motors to be armed")
        run.signal(SIGKILL, "sim_process")
        assert run.finish() == 1
        assert run.report()["ending"] == "the simulator died (killed by SIGKILL)"
        assert left_nothing(run)


def test_the_operators_commands(tmp_path):
    mission = write_mission(
        tmp_path, [], rover=LEAN, rest='[world]\nterrain = "generated"\nsize = 20'
    )
    with watched(mission, tmp_path / "first") as run:
        off_the_map = forked("goto", "50,0,0")
        assert (off_the_map.returncode, "off the map" in off_the_map.stderr) == (2, True)
        assert forked("goto", "-0.8,0,0", "--wait").returncode == 0
        assert math.dist((run.truth["x"], run.truth["y"]), (-0.8, 0)) < 0.25

        ours, theirs = pty.openpty()
        with subprocess.Popen(
            [*GROUSER, "teleop"], stdin=theirs, stdout=theirs, stderr=theirs
        ) as teleop:
            try:
                run.until(
                    lambda: os.write(ours, b"\x1b[A") and run.truth["speed"] > 0.25,
                    "teleop to drive",
                )
                run.until(run.at_rest, "it to stop when the key is let go")
                assert teleop.poll() is None
                assert run.last("r1/permit")["manual"]
                os.write(ours, b"r")
                assert teleop.wait(60) == 0
            finally:
                teleop.kill()
        os.close(ours)
        os.close(theirs)
        run.until(lambda: not run.last("r1/permit")["manual"], "the controls to be handed back")

        run.signal(SIGSTOP, "supervisor")
        assert forked("estop").returncode == 1
        run.signal(SIGCONT, "supervisor")
        run.until(lambda: run.last("r1/permit")["estop"], "the woken supervisor to latch the stop")
        assert not run.events("actor failed")
        assert forked("estop", "--reset").returncode == 0
        assert grouser("estop").returncode == 0
        assert forked("goto", "1,0,0").returncode == 1
        run.abandon()
    with watched(mission, tmp_path / "second") as run:
        assert "latched in an earlier run" in forked("status").stdout
        assert forked("estop", run.folder, "--reset").returncode == 0
        run.until(lambda: run.activity == "nowhere to go", "the reset")
    assert run.process.returncode == 0
    assert not list(Path(os.environ["XDG_STATE_HOME"]).rglob("estop*"))


def test_an_emergency_stop_finds_a_moved_run_and_outlasts_a_supervisor_that_never_heard_it(
    tmp_path,
):
    mission = write_mission(tmp_path, rover=LEAN)
    with watched(mission, tmp_path / "first") as run:
        run.folder.rename(tmp_path / "moved")
        assert forked("estop").returncode == 0
        assert forked("estop", "--reset").returncode == 0
        run.signal(SIGSTOP, "supervisor")
        assert forked("estop").returncode == 1
        run.signal(SIGKILL, "supervisor")
        assert left_nothing(run)
    with watched(mission, tmp_path / "second") as run:
        assert "latched in an earlier run" in run.activity
        run.abandon()


def test_leaving_teleop_untouched_keeps_the_rover_stopped_and_an_unsaved_latch_is_told(tmp_path):
    Path(os.environ["XDG_STATE_HOME"]).touch()
    with watched(write_mission(tmp_path, rover=LEAN), tmp_path / "run") as run:
        run.cruise()
        ours, theirs = pty.openpty()
        with subprocess.Popen([*GROUSER, "teleop"], stdin=theirs, stderr=theirs) as teleop:
            try:
                run.until(lambda: run.last("r1/permit")["manual"] and run.at_rest(), "the stop")
            finally:
                teleop.send_signal(SIGINT)
        os.close(ours)
        os.close(theirs)
        assert (teleop.returncode, run.last("r1/permit")["manual"]) == (0, True)
        stop = forked("estop")
        assert (stop.returncode, "the next run will not know" in stop.stderr) == (1, True)
        assert forked("report", run.folder).returncode == 2
        run.abandon()


def test_watching_recording_and_replaying_do_not_disturb_a_run(tmp_path):
    with (
        watched(write_mission(tmp_path, [], rover=LEAN), tmp_path / "run") as run,
        zmq.Context() as context,
    ):
        lines = forked("sniff", "r1/pose", "--jsonl", "--count", 3).stdout.splitlines()
        assert [json.loads(line)["topic"] for line in lines] == ["r1/pose"] * 3
        rates = json.loads(forked("sniff", "r1", run.folder, "--json", "--count", 500).stdout)[
            "topics"
        ]
        assert rates["r1/truth"]["rate_hz"] > 0
        assert rates["r1/truth"]["gaps"] == 0

        copy = tmp_path / "copy.mcap"
        with subprocess.Popen([*GROUSER, "record", copy, "--max-size", "0.03"]) as record:
            run.until(lambda: len(parts_of(copy)) > 2, "the recording to rotate")
            record.send_signal(SIGINT)
        assert record.returncode == 0
        poses = [
            msgpack.unpackb(e.payload)["seq"]
            for e in Recording(copy)
            if e.channel.topic == "r1/pose"
        ]
        assert poses == list(range(poses[0], poses[-1] + 1))

        with context.socket(zmq.PUB) as stranger:
            stranger.set(zmq.LINGER, 0)
            stranger.connect(run.info["door"])

            def counted():
                for frames in ([b"r1/order"], [b"r1/teleop", b"\xc1"], [b"r1/order", b"a", b"b"]):
                    stranger.send_multipart(frames)
                return run.last("supervisor/status")["malformed"] >= 3

            run.until(counted, "malformed messages to be counted")

        drive = forked(
            "run",
            write_mission(tmp_path, rover=LEAN, name="drive"),
            "--lockstep",
            "--duration",
            8,
            "--out",
            tmp_path / "drive",
        )
        assert drive.returncode == 1
        assert forked("replay", tmp_path / "drive", "--start", 6, "--speed", 2).returncode == 0
        assert run.truth["driven_at"] == 0
        assert not run.events("actor failed")
        run.abandon()


@pytest.mark.slow
def test_a_missions_faults_strike_real_processes_and_the_real_can_link(tmp_path):
    faults = [
        fault(1.5 + 1.5 * k, "can", mode, 0.7)
        for k, mode in enumerate(("silence", "full_queue", "bus_off", "error_frames"))
    ]
    faults += [
        fault(8, "actor.fusion", "slow"),
        fault(8, "actor.planner", "hang"),
        fault(8, "actor.mobility"),
    ]
    with watched(
        write_mission(tmp_path, [(3, 0, 0)], rest="".join(faults)), tmp_path / "run"
    ) as run:
        assert run.finish() == 0
    found = {entry["mode"] for entry in run.events("fault found")}
    assert found >= {"silence", "full_queue", "bus_off", "error_frames"}
    causes = {entry["actor"]: entry["cause"][:8] for entry in run.events("actor failed")}
    assert causes == {"r1/fusion": "too slow", "r1/planner": "silent f", "r1/mobility": "killed b"}


def test_over_its_memory_limit_an_actor_is_replaced_until_the_rover_is_held(tmp_path):
    policy = "supervision.planner = { memory_limit_mb = 1, max_restarts = 2 }"
    with watched(write_mission(tmp_path, rover=LEAN + policy), tmp_path / "run") as run:
        run.until(lambda: run.actors()["planner"]["state"] == "held", "the hold")
        assert "over its limit of 1 MB" in forked("status").stdout
        run.until(lambda: run.truth["motors_armed"] == 6, "the brakes to hold")
        assert run.actors()["planner"]["restarts"] == 2
        assert forked("resume").returncode == 0
        run.until(lambda: run.actors()["planner"]["restarts"] > 2, "another try")
        run.abandon()


@pytest.mark.slow
def test_neither_a_full_disk_nor_steps_in_the_time_of_day_disturb_driving(tmp_path):
    """Every process's wall clock leaps an hour, one way or the other, each time that it is read."""
    (tmp_path / "sitecustomize.py").write_text(
        "import itertools, time\n"
        "leaps, real = itertools.cycle((0, 3600, 7200, -3600)), time.time\n"
        "time.time = lambda: real() + next(leaps)\n"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join((str(tmp_path), *sys.path))}
    with watched(write_mission(tmp_path, [(1, 0, 0)]), tmp_path / "run", env=environment) as run:
        full_at = run.last("supervisor/status")["t"]
        for name in (*run.actors(), "supervisor"):  # from here, no file of theirs can grow
            resource.prlimit(run.pid(name), resource.RLIMIT_FSIZE, (0, 0))
        run.until(lambda: run.last("r1/progress").get("reached"), "the waypoint")
        run.finish()
        assert not any(actor["restarts"] for actor in run.actors().values())
        assert math.dist((run.truth["x"], run.truth["y"]), (1, 0)) < 0.25
    assert max((entry.t for entry in Recording(run.folder)), default=0) < full_at + 3


def test_a_short_chaos_run(tmp_path):
    tally = chaos(tmp_path, signals=10, seed=1)
    assert tally.signals.total() == 10
    assert (tally.runaways, tally.orphans, tally.leaked_sockets) == ([], 0, 0)
    assert tally.completed == tally.missions


def test_kernels_are_compiled_before_any_actor_is_forked():
    program = """
import msgspec, socket
from grouser.common import jit
from grouser.supervisor.runners.live.actor_process import ActorPlan, RunPlan
from grouser.supervisor.runners.live.control_channel import ControlChannel
from grouser.supervisor.runners.live.warm_parent import WarmParent
plans = [ActorPlan(name, None, "", [], "") for name in ("mobility", "fusion")]
WarmParent(ControlChannel(socket.socketpair()[0]), RunPlan(plans, 0, "", "", "", "")).warm()
print(bool(jit._kernels), all(each.compiled for each in jit._kernels))
"""
    result = subprocess.run([sys.executable, "-P", "-c", program], capture_output=True, text=True)
    assert result.stdout.split() == ["True", "True"], result.stderr
