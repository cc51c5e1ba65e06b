"""200 seeded kills and freezes of a driving rover's real processes."""

import sys

from benchmarks.common import scratch, table
from tests.support.chaos import chaos


def main():
    with scratch() as folder:
        tally = chaos(folder, signals=200, seed=2020)
    kills = sum(count for (_, kind), count in tally.signals.items() if kind == "kill")
    results = {
        "Kills": kills,
        "Freezes": tally.signals.total() - kills,
        "Missions completed": f"{tally.completed} of {tally.missions}",
        "Runaways": len(tally.runaways),
        "Slowest cut (s)": f"{tally.slowest_cut:.2f}",
        "Orphans": tally.orphans,
        "Leaked sockets": tally.leaked_sockets,
    }
    table(list(results), [results.values()])
    if tally.runaways or tally.orphans or tally.leaked_sockets or tally.completed < tally.missions:
        sys.exit(f"the chaos run failed: {tally}")
