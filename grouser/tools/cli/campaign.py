"""`grouser campaign`, and its progress: a line for each case, and on a terminal a bar below."""

from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from grouser.common.errors import BadInput
from grouser.tools.cli.output import AsJson, print_json, print_result, printable, say

if TYPE_CHECKING:
    from grouser.tools.campaign.results import CaseResult, FaultResult, Results
    from grouser.tools.campaign.store import Store

MAX_WORKERS = 1024


def campaign(
    file: Annotated[str, typer.Argument(help="A campaign's file, or a bundled one: sini2022.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Its folder: a new one, or one to resume."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="How many runs at once. The default is one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    case: Annotated[
        str | None, typer.Option(metavar="ID", help="Run one case, and record its three runs.")
    ] = None,
    list_only: Annotated[
        bool, typer.Option("--list", help="Check the file and list its cases. Nothing is run.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Inject faults, and judge how the rover copes. Exit 1 unless every case passes."""
    import msgspec

    from grouser.supervisor import launch
    from grouser.supervisor.mission.lookup import find
    from grouser.tools.campaign import pools
    from grouser.tools.campaign.plan import load_campaign
    from grouser.tools.campaign.running import OpenPool, run_campaign
    from grouser.tools.campaign.store import Store

    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise BadInput("--workers", f"{workers} is out of range", f"Give 1 to {MAX_WORKERS}.")
    if scheduler is not None and (workers is not None or case is not None):
        flag = "--workers" if case is None else "--case"
        raise BadInput(flag, "it is for runs on this computer", "Leave it out, or --scheduler.")
    plan = load_campaign(find(file, ["campaigns"]))
    if case is not None:
        plan = plan.only(case)
    if list_only:
        ids = [each.id for each in plan.cases]
        print_result(as_json, {"campaign": plan.name, "cases": ids}, *ids)
        return
    if out is None and case is not None:
        names = (Path("runs", f"case-{plan.name}-{number}") for number in count(1))
        out = next(name for name in names if not name.exists())
    store = Store(out or Path("runs", f"campaign-{plan.name}"))
    open_pool: OpenPool = partial(pools.local, workers or pools.cores())
    if scheduler is not None:
        open_pool = partial(pools.cluster, scheduler)
    with launch.interruption() as interrupted, _Progress(len(plan.cases)) as progress:
        results = run_campaign(
            plan, store, open_pool, progress, interrupted.is_set, record=case is not None
        )
    if as_json:
        print_json({**msgspec.to_builtins(results), "folder": store.path})
    else:
        _summarise(results, store, recorded=case is not None)
    raise typer.Exit(0 if set(results.verdicts) == {"passed"} else 1)


def _summarise(results: "Results", store: "Store", *, recorded: bool) -> None:
    for case in results.cases:
        if case.problems:
            say(f"{case.verdict}: {case.id}")
            for line in (*case.problems, f"repeat it with: {case.repeat}"):
                say(f"  {line}")
        for fault in case.mitigated.faults if case.mitigated else ():
            if fault.status == "unobservable":
                say(f"unobservable, and so not tested: {fault.component} in {case.id}")
    verdicts = results.verdicts
    rest = "".join(f", {n} {verdict}" for verdict, n in verdicts.items() if verdict != "passed")
    say(f"{verdicts['passed']} of {len(results.cases)} cases passed{rest}. Report: {store.page}")
    if recorded:
        say("Beside it are the runs' own folders: fault_free, unmitigated and mitigated.")
    elif verdicts["not run"]:
        say("Give the same command again to resume.")


def _timing(fault: "FaultResult") -> str:
    if fault.isolation is None:
        return fault.status
    safe = f", {fault.safe_state} in {fault.safe:g} s" if fault.safe is not None else ""
    return f"named in {fault.isolation:g} s" + safe * (fault.safe != fault.isolation)


class _Progress:
    """On standard error."""

    def __init__(self, cases: int) -> None:
        from rich import progress

        from grouser.tools.cli.display import SteadyConsole

        self._console = SteadyConsole(stderr=True, highlight=False, soft_wrap=True)
        self._bar = progress.Progress(
            progress.BarColumn(),
            progress.TextColumn("{task.completed} of {task.total} runs"),
            progress.TimeRemainingColumn(),
            console=self._console,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
            speed_estimate_period=600,
        )
        self._cases, self._done = cases, 0

    def __enter__(self) -> "_Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._console.is_terminal:
            with suppress(OSError):
                self._bar.stop()

    def remark(self, text: str, style: str = "") -> None:
        with suppress(OSError):  # a terminal that has hung up
            self._console.print(printable(text), style=style or None, markup=False, emoji=False)

    def begin(self, cases_done: int, runs_left: int) -> None:
        self._done = cases_done
        self.remark(f"cases: {self._cases}; done before: {cases_done}; runs to make: {runs_left}")
        self._task = self._bar.add_task("", total=runs_left)
        if self._console.is_terminal:
            self._bar.start()

    def run_made(self) -> None:
        self._bar.advance(self._task)

    def case_judged(self, result: "CaseResult") -> None:
        self._done += 1
        timings = "; ".join(map(_timing, result.mitigated.faults)) if result.mitigated else ""
        tally = f"{self._done:>{len(str(self._cases))}}/{self._cases}"
        line = f"{tally}  {result.verdict:<7}  {result.id}  {timings}"
        self.remark(line.rstrip(), "" if result.verdict == "passed" else "red")
