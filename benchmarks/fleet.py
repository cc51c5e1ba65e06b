"""Fleets of 2 to 24 AutoKrawlers in lockstep. One in four, or one at least, high-centres at the
same moment, and the run lasts until all of those have reached their goals.
`python -m benchmarks.fleet SIZE ...` runs other sizes."""

import sys
import time

from benchmarks.common import scratch, table
from tests.support.rescue import Fleet, rock, rover, write_fleet

SIZES = (2, 4, 8, 16, 24)
APART = 9


def parts(size):
    for group in range(max(size // 4, 1)):
        y = APART * group
        yield rock((1.5, y))
        yield rover(f"r{4 * group + 1}", (0, y, 0), [(4, y, 0)])
        for k, start in enumerate([(-2.5, y + 1, 0), (-5, y + 3, 0), (-5, y - 3, 0)][: size - 1]):
            yield rover(f"r{4 * group + k + 2}", start)


def measure(folder, size):
    fleet = Fleet(write_fleet(folder, *parts(size)))
    fleet.wait(1)
    began = time.process_time()
    fleet.run_until(lambda: fleet.supervisor.ending, 200)
    spent = time.process_time() - began
    gateways = [fleet._processes[f"r{k + 1}/gateway"].host.actor for k in range(size)]
    sent = [gateway.sent.bytes / fleet.now / 1000 for gateway in gateways]
    rovers = fleet.supervisor.rovers
    helped = [name for name in rovers if "coupled" in fleet.phases(name)]
    arrived = sum(rovers[name].waypoints.verdicts[0].reached for name in helped)
    return (
        size,
        f"{arrived} of {max(size // 4, 1)}",
        len(fleet.doubled),
        f"{fleet.now:.0f}",
        f"{spent:.0f}",
        f"{sum(sent) / size:.1f}, {max(sent):.1f}",
    )


def main(*sizes):
    header = ("Rovers", "Towed, and arrived", "Times doubly helped", "Simulated (s)", "CPU (s)")
    with scratch() as folder:
        rows = (measure(folder, size) for size in sizes or SIZES)
        table((*header, "Sent by a rover (kB/s): mean, most"), rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
