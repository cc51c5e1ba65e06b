"""Fills in an FMEA's measured ratings, and the software's reactions, from a campaign's results."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from typing import Final, NamedTuple

from msgspec.structs import replace

from grouser.bus.clock import EPSILON
from grouser.common.component_name import ComponentName
from grouser.tools.campaign.classifier import SCUFFED
from grouser.tools.campaign.results import FaultResult, Results, RunResult
from grouser.tools.fmea.worksheet import Measured, Row

EXACTLY, AMONG_OTHERS, LATE, UNNAMED, SOMETIMES, NEVER = 2, 3, 4, 5, 7, 10
"""Detection ratings, by how a fault was found. 1 claims certainty, which no sample can give."""

ROUTE_LOST: Final = "the route is given up, though it was finished without mitigation"


class Sample(NamedTuple):
    """A case with one fault."""

    unmitigated: RunResult
    mitigated: RunResult
    tolerance_interval: float

    @property
    def fault(self) -> FaultResult:
        return self.mitigated.faults[0]


def measure(rows: Iterable[Row], results: Results) -> list[Row]:
    """Each row has its worst case. A row that this campaign does not reach keeps what it had."""
    samples = [
        Sample(case.unmitigated, case.mitigated, case.tolerance_interval)
        for case in results.cases
        if case.unmitigated and case.mitigated and len(case.mitigated.faults) == 1
        if case.mitigated.faults[0].counted_from is not None and case.sound
    ]
    measured = []
    for row in rows:
        own = [sample for sample in samples if _stands_for(sample.fault, row.injected_as)]
        measured.append(replace(row, measured=_sum_up(own, results.campaign)) if own else row)
    return measured


def _stands_for(fault: FaultResult, injected_as: str) -> bool:
    """`injected_as` is such as `wheel.*.hall:dead,frozen`. With no modes, any will do."""
    component, _, modes = injected_as.replace(" ", "").partition(":")
    in_mode = any(fnmatchcase(fault.mode, mode) for mode in (modes or "*").split(","))
    return in_mode and fnmatchcase(fault.component, component)


def _sum_up(samples: Sequence[Sample], campaign: str) -> Measured:
    before = max((sample.unmitigated for sample in samples), key=lambda run: run.severity)
    after = max((sample.mitigated for sample in samples), key=lambda run: run.severity)
    faults = [sample.fault for sample in samples]
    return Measured(
        campaign=campaign,
        cases=len(samples),
        severity_before=before.severity,
        detection_before=_detection([(s.unmitigated, s.tolerance_interval) for s in samples]),
        severity_after=after.severity,
        detection_after=_detection([(s.mitigated, s.tolerance_interval) for s in samples]),
        effect_before=before.effect,
        effect_after=after.effect,
        named_in=_slowest([fault.isolation for fault in faults]),
        safe_in=_slowest([fault.safe for fault in faults]),
        software_trigger=_listed(map(_trigger, faults)),
        software_action=_listed(fault.mitigation.replace("_", " ") or "none" for fault in faults),
        adverse_effect=_listed(effect for sample in samples for effect in _adverse(sample)),
    )


def _detection(runs: Sequence[tuple[RunResult, float]]) -> int:
    ratings = set()
    for run, interval in runs:
        fault = run.faults[0]
        if fault.isolation is not None:
            timely = AMONG_OTHERS if fault.alternatives else EXACTLY
            ratings.add(timely if fault.isolation <= interval + EPSILON else LATE)
        elif fault.counted_from is not None:
            ratings.add(NEVER if fault.detection is None else UNNAMED)
    return SOMETIMES if NEVER in ratings and len(ratings) > 1 else max(ratings, default=NEVER)


def _trigger(fault: FaultResult) -> str:
    """What the rover reported, without the wheel's place."""
    if not fault.reported_as:
        return "none" if fault.detection is None else "a suspicion, never confirmed"
    component, _, mode = fault.reported_as.partition(" ")
    suspects = dict.fromkeys([component, fault.component, *fault.alternatives])
    parts = map(ComponentName.parse, suspects)
    names = " or ".join((p.part or p.place or p.kind).replace("_", " ") for p in parts)
    return f"{names}: {mode.replace('_', ' ') or 'failed'}"


def _adverse(sample: Sample) -> Iterable[str]:
    """What is worse for the software having acted."""
    before, after = sample.unmitigated, sample.mitigated
    if before.finished and not after.finished:
        yield ROUTE_LOST
    elif after.severity > before.severity:
        yield f"severity rises to {after.severity}"
    if after.slid > before.slid + SCUFFED:
        yield "a wheel slides further"
    if after.false_alarms:
        yield "a sound part is blamed too"


def _slowest(times: Sequence[float | None]) -> float | None:
    known = [time for time in times if time is not None]
    return max(known) if len(known) == len(times) else None


def _listed(texts: Iterable[str]) -> str:
    return "; ".join(sorted(set(texts)))
