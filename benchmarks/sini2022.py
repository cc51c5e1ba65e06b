"""The 28 cases of Sini et al. 2022, beside their results. Times are seconds, for each fault."""

from functools import partial

from benchmarks.common import scratch, table
from grouser.configs import bundled
from grouser.tools.campaign import pools
from tests.support.campaigns import run_campaign


def listed(values):
    return ", ".join(f"{value:.2f}" if isinstance(value, float) else value for value in values)


def row(case):
    if case.mitigated is None:
        return case.name, "", "", "", "", "", "", case.verdict
    faults, last = case.mitigated.faults, case.mitigated.faults[-1]
    detected = [f.status if f.detection is None else f.detection for f in faults]
    named = ["-" if f.isolation is None else f.isolation for f in faults]
    last = next((f for f in reversed(faults) if f.safe is not None), last)
    safe = "never" if last.safe is None else f"{last.safe:.2f}, {last.safe_state}"
    theirs = ", ".join(
        time if time == "never" else f"{time:g}" for time in case.reference.detection
    )
    severity = f"{case.unmitigated.severity}, {case.mitigated.severity}"
    ours = listed(detected), listed(named), safe, severity, case.verdict
    return case.name, theirs, case.reference.verdict, *ours


def show(results):
    header = ("Case", "Paper: detected", "Paper", "Detected", "Named", "Safe", "Severity", "Ours")
    table(header, [row(case) for case in results.cases])


def main():
    with scratch() as folder:
        pool = partial(pools.local, pools.cores())
        show(run_campaign(bundled("campaigns")["sini2022"], folder / "out", pool)[0])
