"""Thirty minutes of healthy live driving: restarts, and each process's memory early and late."""

import statistics
import sys
import time

import psutil

from benchmarks.common import scratch, table
from tests.support.files import write_mission
from tests.support.live import LiveRun

MINUTES = 30
SQUARE = [(8, 0, 90), (8, 8, 180), (0, 8, -90), (0, 0, 0)]


def main():
    with scratch() as folder:
        mission = write_mission(folder, SQUARE * MINUTES, rest='[world]\nterrain = "generated"')
        with LiveRun(mission, folder / "run", topics=[]) as run:
            names = [*run.actors(), "warm_parent", "supervisor", "sim_process"]
            samples = []
            while run.last("supervisor/status")["t"] < 60 * MINUTES:
                time.sleep(10)
                samples.append(
                    [psutil.Process(run.pid(n)).memory_info().rss / 2**20 for n in names]
                )
            restarts = sum(actor["restarts"] for actor in run.actors().values())
        rover = run.report()["rovers"][0]
    sixth = len(samples) // 6
    rows = []
    for name, series in zip(names, zip(*samples, strict=True), strict=True):
        early, late = statistics.mean(series[sixth : 2 * sixth]), statistics.mean(series[-sixth:])
        rows.append((name, f"{early:.1f}", f"{late:.1f}", f"{late / early:.3f}"))
    table(("Process", "Resident, minutes 5-10 (MB)", "Minutes 25-30 (MB)", "Ratio"), rows)
    reached = sum(waypoint["reached"] for waypoint in rover["waypoints"])
    print(f"\n{restarts} restarts; {rover['distance']:.0f} m driven; {reached} waypoints reached")
    if restarts:
        sys.exit("an actor was restarted")
