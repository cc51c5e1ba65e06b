"""The safety chain on real processes: the worst of three tries on each, at 0.5 m/s on level ground.

"Cut" is when the simulated motors were last driven. Then, in lockstep, the slope on which a rover
with its motors cut begins to roll.
"""

import random
import time
from contextlib import suppress
from signal import SIGCONT, SIGKILL, SIGSTOP

import psutil

from benchmarks.common import scratch, table
from grouser.bus.messages import Teleop
from grouser.supervisor.operator import Operator
from grouser.supervisor.runs.folder import RunFolder
from tests.support.chaos import BUDGET, CRITICAL
from tests.support.files import write_mission, write_slope
from tests.support.live import LiveRun, wait_until
from tests.support.rig import Rig

REPEATS = 3
VICTIMS = [*((name,) for name in CRITICAL), ("supervisor",), ("drive", "supervisor")]


def watch_it_stop(run, since):
    """Seconds to the cut, and from there to rest; rest is None if it drove on before then."""
    wait_until(lambda: run.truth["t"] > since + 0.95, "the rover to stop")
    samples = [sample for sample in run.heard["r1/truth"].copy() if sample["t"] > since]
    cut = next((s["driven_at"] for s in samples if s["t"] - s["driven_at"] > 0.015), since + 9)
    rest = next((s["t"] for s in samples if s["speed"] < 0.01), None)
    return max(0.0, cut - since), rest and rest - cut


def strike(run, victims, number):
    run.cruise(0.49)
    time.sleep(random.uniform(0.2, 0.3))
    pids = [run.pid(name) for name in victims]
    run.signal(number, *victims)
    result = watch_it_stop(run, run.struck_at)
    if number == SIGSTOP:
        for process in (*run.survivors(), run.process):
            if process.pid in pids:
                with suppress(psutil.NoSuchProcess):  # the supervisor has already replaced it
                    process.send_signal(SIGCONT)
    return result


def operator_goes_quiet(run):
    with Operator(RunFolder(run.folder)) as operator:
        operator.wait_for(lambda: operator.rover_time)
        until = time.monotonic() + random.uniform(2.0, 2.1)
        while time.monotonic() < until:
            operator.listen(0.03)
            since = run.clock()
            operator.teleop("r1", Teleop(speed=0.5))
        return watch_it_stop(run, since)


def row(name, results):
    rests = [rest for _, rest in results if rest]
    rest = f"{max(rests):.2f}" if rests else "it drives on first"
    return name, f"{max(cut for cut, _ in results):.2f}", rest


def rolls_on(folder, degrees):
    terrain = write_slope(folder / f"slope{degrees}.tif", degrees)
    mission = write_mission(folder, [], rest=f'[world]\nterrain = "{terrain.name}"', name="slope")
    rig = Rig(mission, folder / f"slope{degrees}")
    rig.wait(2)
    rig.signal_process("r1/drive", "freeze")
    rig.signal_process("supervisor", "freeze")
    start = rig.truth.x
    rig.wait(5)
    return abs(rig.truth.x - start) > 0.05


def main():
    rows = []
    with scratch() as folder:
        mission = write_mission(folder, [(500, 0, 0)], rover=BUDGET)
        runs = (LiveRun(mission, folder / f"run{k}", topics=[b"r1/truth"]) for k in range(99))
        with next(runs) as run:
            for victims in VICTIMS:
                for verb, number in (("freeze", SIGSTOP), ("kill", SIGKILL)):
                    if number == SIGSTOP or "supervisor" not in victims:
                        results = [strike(run, victims, number) for _ in range(REPEATS)]
                        rows.append(row(f"{verb} {' and '.join(victims)}", results))
            rows.append(
                row("operator goes quiet", [operator_goes_quiet(run) for _ in range(REPEATS)])
            )
        for victims in VICTIMS[-2:]:
            results = []
            for _ in range(REPEATS):
                with next(runs) as run:
                    results.append(strike(run, victims, SIGKILL))
            rows.append(row(f"kill {' and '.join(victims)}", results))
        table(("Lost", "Motors cut after (s)", "At rest after a further (s)"), rows)
        slope = next(tenths / 10 for tenths in range(50, 300, 5) if rolls_on(folder, tenths / 10))
    print(f"\nWith its motors cut it holds on {slope - 0.5:g} degrees, and rolls on {slope:g}.")
