"""From `kill -9` on `fusion` to the first pose of its successor, beside supervisord.

supervisord runs the same actor with the same plan, as its own program, restarting it at once.
"""

import os
import random
import signal
import statistics
import subprocess
import sys
import time
from pathlib import Path

import msgspec
import zmq

from benchmarks.common import scratch, table
from tests.support.files import write_mission
from tests.support.live import LiveRun, wait_until

KILLS = 15

PROGRAM = """
import os, sys, msgspec
from grouser.bus.clock import RunClock
from grouser.common.jit import warm_up
from grouser.supervisor.runners.live.actor_process import RunPlan, Start, run_actor
run = msgspec.msgpack.decode(open(sys.argv[1], "rb").read(), type=RunPlan)
open(sys.argv[1] + ".pid", "w").write(str(os.getpid()))
[kind] = run.kinds().values()
warm_up()
run_actor(run, run.actors[0], kind, Start(0, 0, []), RunClock(float(sys.argv[2])), None)
"""

CONFIG = """
[supervisord]
nodaemon = true
logfile = {folder}/supervisord.log
pidfile = {folder}/supervisord.pid
childlogdir = {folder}
[program:fusion]
command = {python} {folder}/program.py {folder}/plan {epoch}
autorestart = true
startsecs = 0
stopsignal = KILL
"""


class Poses:
    def __init__(self, endpoint):
        self.socket = zmq.Context.instance().socket(zmq.SUB)
        self.socket.set(zmq.RECONNECT_IVL, 10)
        self.socket.set(zmq.RCVTIMEO, 60_000)
        self.socket.subscribe(b"r1/pose")
        self.socket.connect(endpoint)

    def next_seq(self):
        return msgspec.msgpack.decode(self.socket.recv_multipart()[1])["seq"]

    def time_a_restart(self, find_pid):
        while self.next_seq() < 30:
            pass
        time.sleep(random.random())  # supervisord looks once a second
        while self.socket.poll(0):
            self.next_seq()
        pid = find_pid()
        began = time.perf_counter()
        os.kill(pid, signal.SIGKILL)
        while self.next_seq() >= 30:
            pass
        return time.perf_counter() - began


def main():
    # Each kill is a first failure, as an isolated crash is: back-off is not what is measured.
    policy = "supervision.fusion.restart_window = 0.5"
    with (
        scratch() as folder,
        LiveRun(write_mission(folder, [], rover=policy), folder / "run", topics=[]) as run,
    ):
        plan = msgspec.msgpack.decode(Path(run.info["sockets"], "actors.plan.msgpack").read_bytes())
        fusion = next(actor for actor in plan["actors"] if actor["name"] == "fusion")
        fusion |= {"endpoint": f"ipc://{folder}/rival", "checkpoint": f"{folder}/rival.json"}
        plan |= {"actors": [fusion], "log": f"{folder}/rival.log"}
        status = run.last("supervisor/status")
        epoch = status["heard"] - status["t"]
        (folder / "plan").write_bytes(msgspec.msgpack.encode(plan))
        (folder / "program.py").write_text(PROGRAM)
        (folder / "conf").write_text(
            CONFIG.format(folder=folder, python=sys.executable, epoch=epoch)
        )
        supervisord = Path(sys.executable).with_name("supervisord")
        rival = subprocess.Popen(
            [supervisord, "-c", folder / "conf"],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        try:
            wait_until((folder / "plan.pid").exists, "supervisord's actor")
            ours, theirs = Poses(run.info["publishers"]["r1/fusion"]), Poses(fusion["endpoint"])
            pairs = [
                (
                    ours.time_a_restart(lambda: run.pid("fusion")),
                    theirs.time_a_restart(lambda: int((folder / "plan.pid").read_text())),
                )
                for _ in range(KILLS)
            ]
        finally:
            rival.terminate()
            rival.wait()
    columns = list(zip(*pairs, strict=True))
    medians = [statistics.median(column) for column in columns]
    rows = [
        (name, f"{1e3 * median:.0f}", f"{1e3 * max(column):.0f}", f"{median / medians[0]:.0f}")
        for name, median, column in zip(("Grouser", "supervisord"), medians, columns, strict=True)
    ]
    table(("Supervisor", "Median (ms)", "Worst (ms)", "Ratio"), rows)
