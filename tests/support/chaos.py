"""Seeded kills and freezes of a live run's processes, with the simulator's truth as the judge."""

import itertools
import os
import random
import signal
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from tests.support.files import write_mission
from tests.support.live import LiveRun, wait_until

CRITICAL = ("drive", "mobility", "diagnostics", "fusion", "planner", "arbiter")
VICTIMS = (*CRITICAL, *CRITICAL, "recorder", "supervisor", "warm_parent")

RUNAWAY = 0.6
"""Motors still driven this long after a critical process froze are a runaway. It is twice the
chain's deadline, so that a busy machine cannot fail it; the deadline is checked in lockstep."""

BUDGET = "".join(f"supervision.{name}.max_restarts = 1000\n" for name in CRITICAL)
WORLD = '[world]\nterrain = "generated"\nsize = 40\n[recorder]\nmax_restarts = 1000\n'


@dataclass
class Tally:
    signals: Counter = field(default_factory=Counter)
    missions: int = 0
    completed: int = 0
    runaways: list = field(default_factory=list)
    slowest_cut: float = 0.0
    orphans: int = 0
    leaked_sockets: int = 0


def chaos(folder, signals, seed, per_mission=20):
    """Drives as many missions as it takes. Every signal is sent while the rover is moving."""
    rng, tally = random.Random(seed), Tally()
    for number in itertools.count():
        left = min(per_mission, signals - tally.signals.total())
        if left == 0:
            return tally
        leg = 1.0 + 0.35 * left
        route = [(leg, 0, 90), (leg, 1.5, 90)]
        mission = write_mission(folder, route, rover=BUDGET, rest=WORLD, name=f"chaos{number}")
        out = Path(folder) / f"run{number}"
        with LiveRun(mission, out, "--seed", seed + number, topics=[b"r1/truth"]) as run:
            for _ in range(left):
                if not _await_motion(run):
                    break
                _signal_process(run, rng, tally)
            tally.missions += 1
            tally.completed += run.finish(300) == 0
            tally.orphans += len(run.survivors())
            tally.leaked_sockets += Path(run.info["sockets"]).exists()
    raise AssertionError


def _await_motion(run):
    """False if the mission is nearly over, or over."""

    def ending():
        status = run.last("supervisor/status")["rovers"][0]
        return status["reached"] > 0 or run.process.poll() is not None

    began = time.monotonic()
    wait_until(
        lambda: (
            ending()
            or (run.truth["heard"] > began and run.truth["speed"] > 0.2 and run.all_running())
        ),
        "the rover to move again",
    )
    return not ending()


def _signal_process(run, rng, tally):
    victim = rng.choice(VICTIMS)
    freeze = victim == "supervisor" or rng.random() < 0.5
    length = rng.uniform(0.1, 1.6)
    before = run.actors()
    pid = run.signal(signal.SIGSTOP if freeze else signal.SIGKILL, victim)
    struck = run.struck_at
    tally.signals[victim, "freeze" if freeze else "kill"] += 1

    def replaced():
        name = "drive" if victim == "warm_parent" else victim
        return name in before and run.actors()[name]["restarts"] > before[name]["restarts"]

    if not freeze:
        run.until(lambda: replaced() and run.all_running(), f"{victim} to be replaced")
        return
    wait_until(lambda: replaced() or run.truth["t"] > struck + length, "the freeze to pass")
    # The last truth from before any replacement can have been running.
    truth = [t for t in run.heard["r1/truth"].copy() if t["t"] < struck + min(length, 0.9)][-1]
    if not replaced():
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGCONT)
    if victim in (*CRITICAL, "supervisor") and truth["t"] - struck > RUNAWAY:
        cut = truth["driven_at"] - struck
        tally.slowest_cut = max(tally.slowest_cut, cut)
        if cut > RUNAWAY:
            tally.runaways.append((victim, round(cut, 2)))
    seen = run.last("supervisor/status")["seq"]
    run.until(lambda: run.last("supervisor/status")["seq"] > seen + 1, "a fresh status")
