"""The pose against the simulator's truth, and `grouser fuse` on real logs."""

import math

import numpy as np

from benchmarks.common import scratch, table
from grouser.actors.fusion.offline import fuse
from grouser.hardware.sensor_log import read_sensor_log
from grouser.tools.analysis.fuse import errors, read_truth
from tests.support.consistency import nees, pose_errors
from tests.support.files import SHARED, write_mission
from tests.support.rig import Rig

SEEDS = range(11, 14)
SECONDS = 45
ROUTES = {"ardito": [(6, 2, 90), (3, 8, 180)], "kapvik": [(0.5, 0.2, 90), (0.5, 2, 90)]}
SOILS = {"ardito": ("firm", "dry_sand"), "kapvik": ("firm", "ding")}
DRIFT_SECONDS = 215
DRIFT_ROUTE = [(50, 0, 0)]


def run(folder, model, soil, seed, route, rover="", world='terrain = "generated"'):
    name, rest = f"{model}-{soil}-{seed}-{len(rover)}", f'[world]\nsoil = "{soil}"\n{world}'
    rover += "\nplanner.avoid = false\nsensors.depth.rate = 0"
    mission = write_mission(folder, route, rover=rover, rest=rest, name=name, model=model)
    return Rig(mission, folder / name, seed=seed)


def consistency(folder):
    rows = []
    for model, soils in SOILS.items():
        for soil in soils:
            runs = []
            for seed in SEEDS:
                rig = run(folder, model, soil, seed, ROUTES[model])
                rig.wait(SECONDS)
                runs.append(pose_errors(rig))
            off, covariances = map(np.concatenate, zip(*runs, strict=True))
            rms = np.sqrt(np.mean(off**2, axis=0))
            sizes = (100 * math.hypot(*rms[:2]), math.degrees(rms[5]))
            ratios = (nees(off, covariances, axes) for axes in ([0, 1, 2], [3, 4], [5], slice(6)))
            rows.append((model, soil, *(f"{value:.2f}" for value in (*sizes, *ratios))))
    header = ("Level error (cm)", "Yaw error (deg)", "NEES, position", "tilt", "yaw", "all six")
    table(("Rover", "Ground", *header), rows)


def drift(folder):
    rows = []
    for soil in SOILS["ardito"]:
        ends = []
        for seed in SEEDS:
            world = 'terrain = "generated"\nsize = 130'
            rover = "start = [-50, 0, 0]\nsensors.tracker.rate = 0"
            rig = run(folder, "ardito", soil, seed, DRIFT_ROUTE, rover, world)
            rig.wait(DRIFT_SECONDS)
            off, covariances = pose_errors(rig)
            rolled = sum(abs(odometry.speed) for odometry in rig.all("odometry")) / 50
            expected = math.sqrt(np.trace(covariances[-1, :2, :2]))
            ends.append((f"{rolled:.0f}", f"{math.hypot(*off[-1, :2]):.1f}", f"{expected:.1f}"))
        rows.append((soil, *map(", ".join, zip(*ends, strict=True))))
    table(("Ground", "Rolled (m)", "Drift (m)", "Expected by the filter (m)"), rows)


def logs():
    folder, rows = SHARED / "data" / "logs", []
    log = read_sensor_log(folder / "plaza1.csv")
    truth = read_truth(folder / "plaza1_truth.csv", log)
    for name, degrees in (("given", 241.93), ("unknown", math.nan), ("backwards", 61.93)):
        off = errors(fuse(log, (0, 0, math.radians(degrees))), truth)
        rows.append(("plaza1", name, "truth", off))
    log = read_sensor_log(folder / "pathfinder.csv")
    fixes = np.column_stack((log.t, log.fix_x, log.fix_y))
    rows.append(("pathfinder", "unknown", "its fixes", errors(fuse(log, (0, 0, math.nan)), fixes)))
    cells = [(*row, f"{math.sqrt(np.mean(off**2)):.3f}", f"{off.max():.2f}") for *row, off in rows]
    table(("Log", "Start heading", "Against", "RMS (m)", "Worst (m)"), cells)


def main():
    if (SHARED / "data").is_dir():
        logs()
        print()
    with scratch() as folder:
        consistency(folder)
        print()
        drift(folder)
