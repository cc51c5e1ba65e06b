"""Two rovers, their world and an operator, each on a host of its own."""

import math
import os
import pty
import shutil
import subprocess
from contextlib import ExitStack

import pytest

from grouser.bus.link.keys import Holder, Keys
from grouser.bus.recording.file import Recording
from tests.support import live
from tests.support.live import GROUSER, LiveRun, wait_until
from tests.support.namespaces import hosts

MISSION = """
[network]
r1 = "{r1}:7400"
r2 = "{r2}:7400"
sim = "{sim}:7500"

[[world.rock]]
at = [2.0, 0]
size = [0.3, 1.2, 0.14]
seen = "never"

[[rover]]
name = "r1"
model = "autokrawler"
waypoints = [[0.8, 0, 0]]
planner.avoid = false
sensors.depth.rate = 0
actors = ["drive", "mobility", "fusion", "planner", "arbiter", "entrapment", "rescue"]

[[rover]]
name = "r2"
model = "autokrawler"
start = [-1.6, 0, 0]
planner.avoid = false
sensors.depth.rate = 0
actors = ["drive", "mobility", "fusion", "planner", "arbiter", "entrapment", "claw", "rescue"]

[[fault]]
at = 1.0
duration = 3.0
rover = "r1"
component = "estop_button"

[[fault]]
at = 1.0
duration = 3.0
rover = "r2"
component = "estop_button"
"""
WATCHED = ("truth", "links", "permit", "rescue")
CABLES = [("r1", "r2"), ("r1", "sim"), ("r2", "sim"), ("r1", "base"), ("r2", "base")]


def hand_out_keys(folder):
    """Each host gets the public keys and its own secret. The stranger's is on nobody's list."""
    made = Keys(folder / "made")
    for holder in (Holder("rover", "r1"), Holder("rover", "r2"), Holder("operator", "base")):
        made.make(holder)
    for name in ("r1", "r2", "base", "stranger"):
        others = [f"{other}.key_secret" for other in ("r1", "r2", "base") if other != name]
        shutil.copytree(made.folder, folder / name, ignore=shutil.ignore_patterns(*others))
    Keys(folder / "stranger").make(Holder("operator", "stranger"))


@pytest.mark.slow
def test_a_fleet_across_hosts_obeys_only_its_operator_and_rescues_its_own(tmp_path, monkeypatch):
    hand_out_keys(tmp_path / "keys")

    def keyed(name):
        return os.environ | {"GROUSER_KEYS": str(tmp_path / "keys" / name)}

    with hosts(*CABLES) as net, ExitStack() as stack:
        mission = tmp_path / "fleet.toml"
        mission.write_text(MISSION.format(**net.address))
        gateway, r2_gateway = (f"tcp://{net.address[name]}:7400" for name in ("r1", "r2"))

        def begin(*words, key="base", host="base", **options):
            command = [*net.prefix(host), *GROUSER, *map(str, words)]
            options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
            process = stack.enter_context(
                subprocess.Popen(command, env=keyed(key), text=True, **options)
            )
            stack.callback(process.kill)
            return process

        def command(*words, **options):
            process = begin(*words, **options)
            out, error = process.communicate(timeout=live.PATIENCE)
            return process.returncode, out + error

        def silence():
            links = r2.last("r2/links")
            seconds = links["peers"][0]["silence"] if links else None
            return math.inf if seconds is None else seconds

        runs = {}
        for name in ("r1", "sim", "r2"):  # in any order
            monkeypatch.setattr(live, "GROUSER", [*net.prefix(name), *GROUSER])
            topics = [f"{name}/{topic}".encode() for topic in WATCHED]
            runs[name] = run = LiveRun(
                mission, tmp_path / name, "--only", name, topics=topics, env=keyed(name)
            )
            stack.callback(run.process.terminate)
        r1, sim, r2 = (stack.enter_context(run) for run in runs.values())

        # Its button and then the operator hold r1 back, so r2, with nothing to do, must wait.
        keyboard, terminal = pty.openpty()
        for descriptor in (keyboard, terminal):
            stack.callback(os.close, descriptor)
        teleop = begin("teleop", gateway, stdin=terminal)
        recorder = begin("record", tmp_path / "far.mcap", gateway, "--topics", "r1/pose")
        r1.until(lambda: r1.last("r1/permit").get("manual"), "the operator to take the controls")
        r1.until(lambda: r1.events("fault ended"), "the button to be released")
        assert command("estop", "--reset", gateway)[0] == 0
        r2.until(lambda: silence() < 1.0, "the rovers to hear each other")
        net.plug("r1", "r2", "down")
        taken_at, pressed = r1.truth["x"], set()

        def backed_up():
            if r1.truth["seq"] not in pressed:
                pressed.add(r1.truth["seq"])
                os.write(keyboard, b"s")
            return r1.truth["x"] < taken_at - 0.1

        wait_until(backed_up, "teleop to move it")
        teleop.kill()
        r1.until(r1.at_rest, "r1 to stop without its operator")

        for words in (("sniff", "*", gateway), ("goto", "5,0,0", gateway)):
            code, said = command(*words, key="stranger")
            assert (code, said.count("\n")) == (2, 1)
            assert "does not allow the key stranger" in said
        r2.until(lambda: silence() > 3.0, "the link to be lost")
        net.plug("r1", "r2", "up")
        assert command("estop", gateway) == (0, "r1: emergency stop latched\n")
        r2.until(lambda: silence() < 1.0, "the link to come back")
        code, said = command("estop", "--reset", gateway, key="r2", host="r2")
        assert code == 1
        assert "only an operator's key" in said
        assert r1.last("r1/permit")["estop"]
        assert [order["action"] for order in r1.events("order")] == ["reset", "estop"]
        assert r2.last("r2/permit")["estop"], "r2's own fault has reached the world"
        assert r2.events("staying ready to help")

        # The operator sends r1 onto the ridge, and calls it back. Only r2 can get it off.
        for address in (gateway, r2_gateway):
            assert command("estop", "--reset", address)[0] == 0
        assert command("goto", "4,0,0", gateway)[0] == 0
        r1.until(lambda: r1.last("r1/rescue")["phase"] == "calling", "r1 to call for help")
        stuck_at = r1.truth["x"]
        called_back = begin("goto", "0.8,0,0", gateway, "--wait")
        r2.until(lambda: r2.last("r2/rescue")["phase"] == "towing", "r2 to dock")
        r2.until(lambda: r1.truth["x"] < stuck_at - 0.5, "the tow")
        assert called_back.wait(live.PATIENCE) == 0
        assert abs(r1.truth["x"] - 0.8) < 0.25
        assert r2.process.poll() is None
        assert command("resume", gateway)[0] == 0

        assert [run.finish() for run in (r1, r2, sim)] == [0, 0, 0]
        assert recorder.wait(live.PATIENCE) == 0

    endings = [run.report()["ending"] for run in (r1, r2, sim)]
    assert endings == ["every rover has finished"] * 2 + ["every rover has left"]
    [waypoint] = r1.report()["rovers"][0]["waypoints"]
    assert (waypoint["reached"], waypoint["judged_by"]) == (True, "truth")
    assert {channel.topic for _, channel, _ in Recording(tmp_path / "far.mcap")} == {"r1/pose"}
    assert {"r1/truth", "r2/truth"} <= {c.topic for _, c, _ in Recording(sim.folder)}
    assert r1.last("r1/links")["refused"] >= 3
