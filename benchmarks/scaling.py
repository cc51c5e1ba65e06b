"""Each command that reads a file, on one of some size and on one ten times as large. Times are CPU
seconds, after imports and compiling. A command scales if it takes at most about ten times as long,
and if its peak memory grows by a small multiple of the file, or not at all."""

import gc
import os
import sys
from contextlib import suppress

import numpy as np
from scipy import ndimage

from benchmarks.common import scratch, table
from grouser.common import jit
from grouser.tools.cli.main import main as command_line
from tests.support.files import write_geotiff, write_mission

ROWS, SECONDS, CELLS, CASES = 8000, 8, 160_000, 500
"""The smaller log, recording, map and campaign."""
CELL = 0.1

COMMANDS = (
    ("log.csv", "fuse log.csv --track track.csv"),
    ("log.csv", "entrapment log.csv"),
    ("run/bus.mcap", "export run --csv tables"),
    ("run/bus.mcap", "report run"),
    ("run/bus.mcap", "replay run --speed 1e6"),
    ("run/bus.mcap", "replay run --actor fusion"),
    ("map.tif", "plan map.tif --start -{end},-{end},45 --goal {end},{end},45"),
    ("map.csv", f"plan map.csv --cell {CELL} --start -3,-3,45 --goal 3,3,45"),
    ("cloud.xyz", "plan cloud.xyz --start -3,-3,45 --goal 3,3,45"),
    (None, "campaign campaign.toml --list"),
)


def write_inputs(folder, times):
    """Returns how far from the map's middle a route across it ends."""
    folder.mkdir()
    rng, t = np.random.default_rng(0), np.arange(round(ROWS * times)) / 50
    circle = [t, 0.5 + 0 * t, 0.05 + 0 * t, 10 * np.sin(t / 20), 10 - 10 * np.cos(t / 20)]
    log = np.column_stack(circle) + rng.normal(size=(len(t), 5)) * (0, 0.01, 0.002, 0.05, 0.05)
    log[np.arange(len(t)) % 10 > 0, 3:] = np.nan
    header = "t,wheel_speed,gyro_z,fix_x,fix_y"
    np.savetxt(folder / "log.csv", log, "%.4f", ",", header=header, comments="")
    (folder / "log.csv").write_text((folder / "log.csv").read_text().replace("nan", ""))

    side = round((CELLS * times) ** 0.5)
    heights = 8 * ndimage.gaussian_filter(rng.normal(size=(side, side)), 30, mode="wrap")
    write_geotiff(folder / "map.tif", np.float32(heights), CELL)
    np.savetxt(folder / "map.csv", heights, "%.3f", ",")
    places = rng.uniform(0, side - 1, (2, side**2 // 4))
    cloud = [*(places - side / 2) * CELL, ndimage.map_coordinates(heights, places, order=1)]
    np.savetxt(folder / "cloud.xyz", np.transpose(cloud), "%.3f")

    moments = [1 + k / 1000 for k in range(round(CASES * times))]
    case = '[[case]]\nfaults = [{ component = "imu" }]\n'
    (folder / "campaign.toml").write_text(f'missions = ["rough_leg"]\ntimes = {moments}\n{case}')

    write_mission(folder, [(12, 0, 0), (12, 12, 90), (0, 12, 180), (0, 0, 270)])
    measure(folder, f"run mission.toml --lockstep --duration {SECONDS * times} --out run", ends=1)
    return 0.4 * side * CELL


def run(folder, words):
    """The exit code. What the command prints is thrown away."""
    arguments, saved, here = sys.argv, [os.dup(1), os.dup(2)], os.open(".", os.O_RDONLY)
    sys.argv = ["grouser", *words.split()]
    os.chdir(folder)
    with open(os.devnull, "w") as nowhere:  # noqa: PTH123
        for stream in (1, 2):
            os.dup2(nowhere.fileno(), stream)
    try:
        command_line()
    except SystemExit as ending:
        return ending.code or 0
    finally:
        sys.argv = arguments
        os.chdir(here)
        for stream, descriptor in enumerate(saved, 1):
            os.dup2(descriptor, stream)


def measure(folder, words, ends=0):
    """CPU seconds and peak megabytes, in a process of its own."""
    if not (pid := os.fork()):
        code = 70
        with suppress(BaseException):
            code = run(folder, words)
        os._exit(code)
    _, status, usage = os.wait4(pid, 0)
    assert os.waitstatus_to_exitcode(status) == ends, f"grouser {words} failed"
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    jit.warm_up()
    with scratch() as folder:
        sizes = {times: folder / str(times) for times in (0.1, 1, 10)}
        ends = {times: write_inputs(each, times) for times, each in sizes.items()}
        for _, words in COMMANDS:  # so that everything is imported and compiled
            run(sizes[0.1], words.format(end=ends[0.1]))
        gc.freeze()
        rows = []
        for file, words in COMMANDS:
            (t1, m1), (t10, m10) = (measure(sizes[n], words.format(end=ends[n])) for n in (1, 10))
            size = f"{(sizes[10] / file).stat().st_size / 2**20:.1f}" if file else ""
            name = " ".join(words.split()[: 2 if words.startswith("plan") else 4])
            rows.append(
                (
                    f"`{name}`",
                    size,
                    f"{t1:.2f}",
                    f"{t10:.2f}",
                    f"{t10 / t1:.1f}",
                    f"{m10 - m1:+.0f}",
                )
            )
    table(("Command", "Larger file (MB)", "s", "s, at 10 times", "Ratio", "Peak MB added"), rows)
