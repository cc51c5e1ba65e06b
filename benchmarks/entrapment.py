"""How soon entrapment is declared, on real logs and in simulation."""

import csv
import math

import msgspec
from msgspec.structs import replace

from benchmarks.common import scratch, table
from grouser.actors.entrapment.offline import judge_log, spells
from grouser.bus.topics import lookup
from grouser.hardware.sensor_log import read_sensor_log
from grouser.supervisor.mission.loading import Mission, load_mission
from grouser.supervisor.runners.lockstep import Lockstep
from tests.support.files import SHARED, write_mission
from tests.support.rescue import rock

TRAPS = {"autokrawler": (0.3, 1.2, 0.14), "ardito": (0.3, 3, 1.0)}
"""One is high-centred, and the other blocked."""
SEEDS = 2


class Watched(Lockstep):
    """`radius` scales the wheel that the software believes in, and not the simulator's."""

    def __init__(self, mission, radius=1.0):
        class Mistaken(Mission, frozen=True):
            def placed(self):
                return mission.placed()

        [briefing] = mission.rovers
        tyre = replace(briefing.rover.tyre, radius=briefing.rover.tyre.radius * radius)
        rovers = (replace(briefing, rover=replace(briefing.rover, tyre=tyre)),)
        super().__init__(Mistaken(**msgspec.structs.asdict(mission) | {"rovers": rovers}), None)
        self.heard = {name: [] for name in ("truth", "entrapment")}
        self.listeners.append(self._hear)

    def _hear(self, topic, payload):
        name = topic.decode().removeprefix("r1/")
        if name in self.heard:
            self.heard[name].append(msgspec.msgpack.decode(payload, type=lookup(name).type))

    def entrapped(self):
        return any(each.state == "entrapped" for each in self.heard["entrapment"][-1:])


def snow():
    folder = SHARED / "data" / "logs" / "snow"
    for label in csv.DictReader((folder / "labels.csv").read_text().splitlines()):
        judgements = judge_log(read_sensor_log(folder / label["log"]))
        standstill = float(label["standstill"])
        after = [f"{start - standstill:.1f}" for start, _ in spells(judgements, "entrapped")]
        yield label["log"], f"{judgements[-1].t - standstill:.1f}", ", ".join(after) or "never"


def noisier(path, factor):
    tracker = load_mission(path).rovers[0].rover.sensors.tracker
    return [f"rover.r1.sensors.tracker.noise={tracker.noise * factor}"]


def delay(folder, model, seed, radius, noise):
    """From when it first came within 3 cm of where it stuck."""
    path = write_mission(folder, [(6, 0, 0)], model=model, rest=rock((2.2, 0), TRAPS[model]))
    run = Watched(load_mission(path, noisier(path, noise), seed=seed), radius)
    if not run.run_until(run.entrapped, 25):
        return math.inf
    truths = run.heard["truth"]
    return run.now - next(truth.t for truth in truths if truth.x > truths[-1].x - 0.03)


def delays(folder):
    for model in TRAPS:
        changes = ((1.0, 1), (0.9, 1), (1.1, 1), (1.0, 2))
        found = (
            [delay(folder, model, seed, *change) for seed in range(SEEDS)] for change in changes
        )
        yield model, *(f"{min(each):.1f} to {max(each):.1f}" for each in found)


def main():
    if (SHARED / "data").is_dir():
        table(("Log", "Runs on after the standstill (s)", "Declared after it (s)"), snow())
        print()
    with scratch() as folder:
        header = ("Rover", "As built (s)", "Radius 10% low", "Radius 10% high", "Noise doubled")
        table(header, delays(folder))
