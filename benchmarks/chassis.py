"""Every chassis that `grouser new` writes, on its first mission, judged by the simulator's truth.

Each run has its own terrain, mass from 5 to 80 kg, proportions, speed limit and controller. Half of
the rovers have no sensor but their motors' and a tracker.
"""

import math

import numpy as np

from benchmarks.common import scratch, table
from grouser.hardware.spec.protocols import BOARDS
from grouser.tools.cli.starting import CONTROLLERS
from grouser.tools.new_rover import files
from grouser.tools.new_rover.design import LAYOUTS, complete
from tests.support.rig import Rig
from tests.support.starters import false_alarms, starter

SEEDS = range(1000, 1012)
HEADER = ("Chassis", "Completed", "False alarms", "Collisions", "Median error", "Worst error")


def drive(layout, seed):
    rng = np.random.default_rng(seed)
    mass = math.exp(rng.uniform(math.log(5), math.log(80)))
    usual = complete(LAYOUTS[layout].typical, {"mass": mass})._asdict()
    sizes = {name: round(size * rng.uniform(0.87, 1.13), 3) for name, size in usual.items()}
    controller, boards = CONTROLLERS[seed % len(CONTROLLERS)], BOARDS * (seed % 2)
    texts = starter(*layout, controller, boards, round(rng.uniform(0.3, 1.0), 2), **sizes)
    with scratch() as folder:
        rig = Rig(files.write(folder, texts)["mission"], folder / "run", seed=seed)
        verdicts = rig.finish()
    completed, alarms = all(verdict.reached for verdict in verdicts), false_alarms(rig)
    if alarms or rig.truth.collisions or not completed:
        print(layout, seed, alarms, rig.truth.collisions, rig.last("progress").reason, flush=True)
    errors = [(verdict.error, verdict.heading_error_deg) for verdict in verdicts if verdict.t]
    return completed, len(alarms), rig.truth.collisions, errors


def main():
    rows = []
    for layout in LAYOUTS:
        *counts, errors = zip(*(drive(layout, seed) for seed in SEEDS), strict=True)
        completed, alarms, collisions = map(sum, counts)
        every = np.array([error for run in errors for error in run])
        summaries = ("{:.2f} m, {:.1f} deg".format(*f(every, axis=0)) for f in (np.median, np.max))
        name = "{}, {} wheels".format(*layout)
        rows.append((name, f"{completed} of {len(SEEDS)}", alarms, collisions, *summaries))
    table(HEADER, rows)
