"""The six single traction faults of sini2022, with one worker and two: locally, and on Dask."""

import dataclasses
import time
from functools import partial

from benchmarks.common import scratch, table
from grouser.common.jit import warm_up
from grouser.configs import bundled
from grouser.tools.campaign import pools
from grouser.tools.campaign.plan import load_campaign
from grouser.tools.campaign.running import run_campaign
from grouser.tools.campaign.store import Store
from tests.support.campaigns import Notes
from tests.support.cluster import dask_cluster

CASES = 6


def timed(campaign, folder, pool):
    """Cases a minute, with the workers' start and the reports; and the results."""
    began = time.perf_counter()
    results = run_campaign(campaign, Store(folder), pool, Notes())
    assert set(results.verdicts) <= {"passed", "failed"}, results.verdicts
    return 60 * len(campaign.cases) / (time.perf_counter() - began), results


def main():
    whole = load_campaign(bundled("campaigns")["sini2022"])
    campaign = dataclasses.replace(whole, cases=whole.cases[:CASES])
    warm_up()
    rates = {}
    with scratch() as folder:
        for count in (1, 2):
            local = partial(pools.local, count)
            rates["local", count] = timed(campaign, folder / f"local{count}", local)
            with dask_cluster(folder / f"cluster{count}", count) as (cluster, _):
                remote = partial(pools.cluster, cluster.scheduler_address)
                rates["Dask", count] = timed(campaign, folder / f"dask{count}", remote)
    rows = []
    for where in ("local", "Dask"):
        (one, first), (two, second) = rates[where, 1], rates[where, 2]
        same = first == second == rates["local", 1][1]
        rows.append(
            (where, f"{one:.1f}", f"{two:.1f}", f"{two / one:.2f}", "yes" if same else "no")
        )
    table(("Workers", "One, cases a minute", "Two", "Ratio", "Same results"), rows)
