"""A rover with no simulator of its own, as a service, with viewers attached."""

import asyncio
import json
import os
import shlex
import shutil
import socket
import struct
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from signal import SIGCONT, SIGSTOP
from types import SimpleNamespace

import aiohttp
import msgpack
import psutil
import pytest
import zmq

from grouser import configs
from grouser.bus.codec import encode
from grouser.bus.messages import Odometry
from grouser.supervisor.runners.live.systemd import ServiceManager
from grouser.tools.recordings.viewers import FoxgloveServer
from tests.support.commands import forked
from tests.support.docs import blocks
from tests.support.files import ROOT, write_mission
from tests.support.live import GROUSER, LiveRun, wait_until
from tests.support.outside_bus import flags_for

UNIT = configs.FOLDER / "systemd" / "grouser.service"


@contextmanager
def service_manager(address):
    """Gives the lines that it is sent, as they come."""

    def listen():
        while datagram := line.recv(4096):
            heard.extend(datagram.decode().splitlines())

    heard = []
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
        line.bind(address)
        (listener := threading.Thread(target=listen)).start()
        try:
            yield heard
        finally:
            line.sendto(b"", address)
            listener.join()


@contextmanager
def bridged(run):
    """Gives a viewer's first message. The bridge must then end in order when the run does."""
    with (
        subprocess.Popen(
            [*GROUSER, "bridge", "--port", "0", "--topics", "pose"], stderr=-1
        ) as bridge,
        zmq.Context() as context,
        context.socket(zmq.SUB) as viewer,
    ):
        try:
            viewer.connect(endpoint := bridge.stderr.readline().split()[-1].decode())
            assert endpoint.startswith("tcp://127.0.0.1:")
            viewer.subscribe(b"")
            run.until(lambda: viewer.poll(0), "the bridge's first message")
            yield viewer.recv_multipart()
            assert bridge.wait(60) == 0
        finally:
            bridge.terminate()


@pytest.mark.slow
def test_the_units_command_drives_a_rover_without_mujoco_and_keeps_systemd_told(tmp_path):
    (tmp_path / "blocked").mkdir()
    tripwire, notify = tmp_path / "imported", f"{Path(os.environ['XDG_STATE_HOME']).parent}/notify"
    (tmp_path / "blocked" / "mujoco.py").write_text(f"open({str(tripwire)!r}, 'w')\n1 / 0\n")
    (mission := tmp_path / "m.toml").write_text(blocks("on-the-rover", "toml")[0])
    environment = os.environ | {"NOTIFY_SOCKET": notify, "WATCHDOG_USEC": "400000"}
    environment["PYTHONPATH"] = os.pathsep.join((str(tmp_path / "blocked"), *sys.path))
    start = next(line for line in UNIT.read_text().splitlines() if line.startswith("ExecStart="))
    serve = [sys.executable, "-m", "tests.support.outside_bus", write_mission(tmp_path)]
    with ExitStack() as stack:
        told = stack.enter_context(service_manager(notify))
        bus = stack.enter_context(subprocess.Popen(serve, cwd=ROOT, stdin=-1, stdout=-1, text=True))
        flags = [*shlex.split(start)[3:], *flags_for(int(bus.stdout.readline()))]
        flags += ["--set", "rover.r1.waypoints=[[1,0,0]]"]
        run = LiveRun(mission, tmp_path / "run", *flags, topics=[], env=environment)
        with run:
            run.until(lambda: "READY=1" in told and "WATCHDOG=1" in told, "word to systemd")
            assert "the mission starts stopped" in run.activity
            assert "sim" not in run.info["publishers"]
            family = [psutil.Process(run.process.pid), *run.family()]
            ports = [c for p in family if p.is_running() for c in p.net_connections("inet")]
            assert {port.status for port in ports} == {"ESTABLISHED"}
            assert "another run is using it" in forked("run", mission, *flags, cwd=tmp_path).stderr

            run.signal(SIGSTOP, "supervisor")
            wait_until(lambda: family[0].status() == psutil.STATUS_STOPPED, "it to freeze")
            assert forked("sniff", "pose", "--count", 5).returncode == 0
            pings = told.count("WATCHDOG=1")
            assert forked("sniff", "pose", "--count", 15).returncode == 0  # six pings' time
            assert told.count("WATCHDOG=1") == pings
            run.signal(SIGCONT, "supervisor")
            run.until(lambda: told.count("WATCHDOG=1") > pings, "the pings to go on")

            with bridged(run) as (topic, payload):
                assert (topic, "yaw" in msgpack.unpackb(payload)) == (b"r1/pose", True)
                assert "STOPPING=1" not in told
                assert forked("estop", "--reset").returncode == 0
                assert run.finish() == 0
        assert float(bus.communicate()[0]) == pytest.approx(1, abs=0.15)
    assert [line for line in told if line in ("READY=1", "STOPPING=1")] == ["READY=1", "STOPPING=1"]
    assert "STATUS=r1: driving to waypoint 1" in told
    assert run.report()["rovers"][0]["waypoints"][0]["judged_by"] == "estimate"
    assert run.events("it is sent no scans, so it avoids only what is mapped")
    assert (run.folder / "report.html").exists()
    assert not tripwire.exists()


def test_an_abstract_socket_is_reached_late_and_another_processs_watchdog_is_left(monkeypatch):
    name = f"grouser-test-{os.getpid()}"
    for variable, value in (("NOTIFY_SOCKET", f"@{name}"), ("WATCHDOG_USEC", "1")):
        monkeypatch.setenv(variable, value)
    monkeypatch.setenv("WATCHDOG_PID", str(os.getppid()))
    status = SimpleNamespace(rovers=[SimpleNamespace(name="r1", activity="a\nMAINPID=1")])
    supervisor, manager = SimpleNamespace(status=status, ending="", monitors={}), ServiceManager()
    manager.report(0.0, supervisor)
    with service_manager(f"\0{name}") as told:
        manager.report(1.0, supervisor)
        manager.report(2.0, supervisor)
    assert told == ["READY=1", "STATUS=r1: a MAINPID=1"]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_finds_no_fault_with_the_unit(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/grouser/bin/grouser", shutil.which("true")))
    result = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (result.returncode, UNIT.name in result.stdout + result.stderr) == (0, False), result


def test_a_foxglove_client_gets_the_schema_and_then_json_on_the_runs_clock():
    pytest.importorskip("foxglove")

    async def monitor(server):
        channel = None
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(server.endpoint, protocols=["foxglove.sdk.v1"]) as line,
        ):
            while True:
                server.send(b"r1/odometry", encode(Odometry(0.5, 0, t=2.5, seq=0)))
                with suppress(TimeoutError):
                    if isinstance(data := (await line.receive(0.05)).data, bytes):
                        return channel, data
                    if (note := json.loads(data))["op"] == "advertise" and note["channels"]:
                        [channel] = note["channels"]
                        wanted = [{"id": 7, "channelId": channel["id"]}]
                        await line.send_json({"op": "subscribe", "subscriptions": wanted})

    with closing(FoxgloveServer(0, "")) as server:
        channel, data = asyncio.run(asyncio.wait_for(monitor(server), 60))
    assert (channel["topic"], channel["encoding"]) == ("r1/odometry", "json")
    assert "speed" in json.loads(channel["schema"])["properties"]
    assert struct.unpack("<BIQ", data[:13]) == (1, 7, 2_500_000_000)
    assert json.loads(data[13:])["speed"] == 0.5
