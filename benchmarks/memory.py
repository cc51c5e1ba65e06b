"""Memory and processor time of each live process while driving, beside an actor started alone."""

import subprocess
import sys
import time

import psutil

from benchmarks.common import route, scratch, table
from tests.support.live import LiveRun

SPAN = 10.0

ALONE = """
import sys, zmq, grouser.actors.host, grouser.actors.fusion.actor, grouser.common.jit as jit
jit.warm_up(); print(flush=True); sys.stdin.read()
"""


def megabytes(pid):
    memory = psutil.Process(pid).memory_full_info()
    return memory.pss / 2**20, memory.uss / 2**20


def cpu_seconds(pid):
    return sum(psutil.Process(pid).cpu_times()[:2])


def main():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-P", "-c", ALONE], **pipes) as alone:
        alone.stdout.readline()
        _, unshared = megabytes(alone.pid)
    with scratch() as folder, LiveRun(route(), folder / "run", topics=[b"r1/truth"]) as run:
        run.cruise()
        names = [*run.actors(), "warm_parent", "supervisor", "sim_process"]
        pids = [run.pid(name) for name in names]
        before = [cpu_seconds(pid) for pid in pids]
        time.sleep(SPAN)
        rows = [
            (name, *megabytes(pid), 100 * (cpu_seconds(pid) - used) / SPAN)
            for name, pid, used in zip(names, pids, before, strict=True)
        ]
    total = [sum(column) for column in list(zip(*rows[:-1], strict=True))[1:]]
    rows.insert(-1, ("all but the simulator", *total))
    table(
        ("Process", "Proportional (MB)", "Private (MB)", "% of a core"),
        [(name, f"{pss:.0f}", f"{uss:.0f}", f"{cpu:.1f}") for name, pss, uss, cpu in rows],
    )
    forked = next(uss for name, _, uss, _ in rows if name == "fusion")
    print(
        f"\nfusion started alone keeps {unshared:.0f} MB private: {unshared / forked:.1f} x as much"
    )
