"""Runs a campaign: makes the runs that its folder lacks, and judges every case."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager
from itertools import islice
from typing import Final, Protocol

import msgspec

import grouser
from grouser.tools.campaign import classifier
from grouser.tools.campaign.observation import Crash, Observation
from grouser.tools.campaign.page import render_page
from grouser.tools.campaign.plan import RUNS, Campaign, Case
from grouser.tools.campaign.pools import Outcome, Pool
from grouser.tools.campaign.results import CaseResult, Results
from grouser.tools.campaign.store import Store
from grouser.tools.campaign.trial import Packer, Trial, fingerprint

MAX_PENDING: Final = 1000
"""The most runs given to a pool at once."""

POLL, POOL_CHECK = 0.2, 3.0
"""Seconds between looks for an interruption, and at whether the pool has any workers."""

OpenPool = Callable[[Mapping[str, bytes]], AbstractContextManager[Pool]]
"""Takes the contents of the files that trials carry."""


class ProgressListener(Protocol):
    def remark(self, text: str) -> None: ...
    def begin(self, cases_done: int, runs_left: int) -> None: ...
    def run_made(self) -> None: ...
    def case_judged(self, result: CaseResult) -> None: ...


def run_campaign(
    campaign: Campaign,
    store: Store,
    open_pool: OpenPool,
    progress: ProgressListener,
    interrupted: Callable[[], bool] = lambda: False,
    *,
    record: bool = False,
) -> Results:
    """`record` leaves each run's usual folder; it is for a campaign of one case."""
    packer, trials, keys = Packer(), dict[str, Trial](), dict[str, list[str]]()
    for case in campaign.cases:
        keys[case.id] = []
        for name, mission in zip(RUNS, case.runs(), strict=True):
            if record:
                content, folder = msgspec.json.encode(mission), str(store.path / name)
                trial = Trial(content, case.rover, fingerprint(), record_in=folder)
            else:
                trial = packer.pack(mission, case.rover)
            keys[case.id].append(key := trial.key)
            trials[key] = trial
    crashes: dict[str, Crash] = {}

    def outcomes(case: Case) -> list[Outcome | None]:
        return [crashes.get(key) or store.load(key) for key in keys[case.id]]

    with store.held(resume=not record):
        stored = store.keys()
        missing = {k: trial for k, trial in trials.items() if k not in stored or not store.load(k)}
        judged = {case.id: judge(campaign, case, outcomes(case)) for case in campaign.cases}
        waiting: defaultdict[str, list[Case]] = defaultdict(list)
        for case in campaign.cases:
            for key in missing.keys() & keys[case.id]:
                waiting[key].append(case)
        if missing and (stale := len(stored - trials.keys())):
            progress.remark(
                f"{stale} stored runs are not used: since they were made, the campaign, a mission, "
                "a file that it reads, or Grouser has changed"
            )
        progress.begin(sum(r.verdict != "not run" for r in judged.values()), len(missing))
        if missing:
            with open_pool(packer.contents) as pool:
                for key, outcome in _make(missing.copy(), pool, progress, interrupted):
                    if isinstance(outcome, Crash):
                        crashes[key] = outcome
                    else:
                        store.save(key, outcome)
                    del missing[key]
                    progress.run_made()
                    for case in waiting[key]:
                        if missing.keys().isdisjoint(keys[case.id]):
                            judged[case.id] = judge(campaign, case, outcomes(case))
                            progress.case_judged(judged[case.id])
        results = Results(
            grouser=grouser.__version__,
            campaign=campaign.name,
            reference=campaign.reference,
            cases=list(judged.values()),
        )
        store.write(store.results, results.as_json())
        store.write(store.table, results.as_csv())
        store.write(store.page, render_page(results, lambda id: list(map(store.load, keys[id]))))
    return results


def judge(campaign: Campaign, case: Case, outcomes: Sequence[Outcome | None]) -> CaseResult:
    result = CaseResult(
        id=case.id,
        name=case.name,
        mission=case.mission.name,
        seed=case.mission.seed,
        time=case.faults[0].at,
        tolerance_interval=case.tolerance_interval,
        verdict="not run",
        reference=case.reference,
        repeat=campaign.repeat(case),
    )
    for name, outcome in zip(RUNS, outcomes, strict=True):
        if isinstance(outcome, Crash):
            cause = outcome.error.rpartition("\n")[2]
            result.verdict, result.error = "crashed", outcome.error
            result.problems.append(f"the {name} run crashed: {cause}")
    match outcomes:
        case Observation() as fault_free, Observation() as unmitigated, Observation() as mitigated:
            result.sound = fault_free.finished
            result.unmitigated = classifier.assess(case, unmitigated, fault_free)
            result.mitigated = classifier.assess(case, mitigated, fault_free)
            result.problems = [*classifier.problems(case, result.mitigated, mitigated, fault_free)]
            result.verdict = "failed" if result.problems else "passed"
    return result


def _make(
    trials: dict[str, Trial],
    pool: Pool,
    progress: ProgressListener,
    interrupted: Callable[[], bool],
) -> Iterator[tuple[str, Outcome]]:
    queue = iter(trials.items())
    pending: dict[Future[Outcome], str] = {}
    check_at, size = 0.0, None
    while True:
        for key, trial in islice(queue, MAX_PENDING - len(pending)):
            pending[pool.submit(trial)] = key
        if not pending:
            return
        ending = interrupted()
        done = wait(pending, 0 if ending else POLL, FIRST_COMPLETED).done
        failed = {future for future in done if future.cancelled() or future.exception()}
        for future in done - failed:
            yield pending.pop(future), future.result()
        if ending:
            return
        if failed or time.monotonic() > check_at:
            check_at, before, size = time.monotonic() + POOL_CHECK, size, pool.size()
            if size is None:
                progress.remark("the scheduler has gone")
                return
            if size == 0 and before != 0:
                progress.remark("the cluster has no workers; waiting for one")
        for future in failed:
            error = "it was cancelled" if future.cancelled() else repr(future.exception())
            yield pending.pop(future), Crash(error)
