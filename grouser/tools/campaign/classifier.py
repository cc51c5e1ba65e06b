"""Judges a case from its three runs: without the faults, with them unmitigated, and mitigated."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Final

import numpy as np

from grouser.bus.clock import EPSILON
from grouser.common.component_name import ComponentName
from grouser.supervisor.mission.faults import Fault
from grouser.tools.campaign.observation import Exposure, Finding, Observation
from grouser.tools.campaign.plan import Case
from grouser.tools.campaign.results import FaultResult, RunResult

MUST_STOP: Final = ("wheel.*.gearbox", "steering.*.motor", "steering.*.gearbox", "estop_button")
"""Nothing frees a wheel from these, so the only safe state is rest."""

STEADY: Final = 0.5
"""Seconds for which a wheel must roll true, before driving on with it counts as safe."""

LOST: Final = 1.0
"""Metres from the fault-free track, beyond which the rover is on ground that nobody chose."""
OFF_COURSE: Final = 0.25
"""Metres: the default tolerance of a waypoint."""
SPEEDING: Final = 1.25
"""Times the fault-free top speed. The competitions' rules limit speed."""
SUSTAINED: Final = 1.0
"""Seconds over which speed is taken. Coming off a rock, the body jolts well past any limit."""
SLOWED: Final = 0.25
"""The share of the fault-free time that may be added, before driving counts as degraded."""
DRAGGED, SCUFFED = 1.0, 0.25
"""Metres more that a wheel slid: about one turn of it, and a mark on the ground."""
NOTICEABLE: Final = 0.05
"""The share of the fault-free time. Less is within the spread between seeds."""


def assess(case: Case, run: Observation, fault_free: Observation) -> RunResult:
    """Times every fault of the case in one run, and rates what they did to the mission."""
    exposures = run.exposures[-len(case.faults) :]
    shown = [
        k
        for k, (fault, exposure) in enumerate(zip(case.faults, exposures, strict=True))
        if exposure.observable is not None
        or any(each.isolated and _explains(fault, each) for each in run.findings)
    ]
    # A rover that ends short of its goal has only rest for a safe state, after its last fault.
    stopped_by = shown[-1] if shown and (case.expect == "stop" or not run.finished) else None
    result = RunResult(
        faults=[
            _time(fault, exposure, run, stops=k == stopped_by)
            for k, (fault, exposure) in enumerate(zip(case.faults, exposures, strict=True))
        ],
        false_alarms=[_describe(alarm) for alarm in _false_alarms(run, case.all_faults)],
        finished=run.finished,
        delay=round(run.duration - fault_free.duration, 2) if run.finished else None,
        strayed=round(_strayed(run, fault_free), 2),
        slid=round(max(run.slid - fault_free.slid, 0.0), 2),
        top_speed=round(_top_speed(run), 2),
        collisions=max(run.collisions - fault_free.collisions, 0),
        overturned=run.overturned,
        severity=1,
        effect="",
    )
    result.severity, result.effect = next(_effects(result, fault_free))
    return result


def _false_alarms(run: Observation, faults: Sequence[Fault]) -> list[Finding]:
    """The first finding of each component that the rover named while nothing was wrong with it."""
    named: dict[str, Finding] = {}
    for finding in run.findings:
        if finding.isolated and not any(_explains(fault, finding) for fault in faults):
            named.setdefault(finding.component, finding)
    return list(named.values())


def _of_an_actor(alarm: Finding) -> bool:
    return ComponentName.parse(alarm.component).kind == "actor"


def _describe(alarm: Finding) -> str:
    return f"{alarm.component} at {alarm.t:g} s" + f" ({alarm.mode})" * _of_an_actor(alarm)


def problems(
    case: Case, mitigated: RunResult, run: Observation, fault_free: Observation
) -> Iterator[str]:
    """Each reason why the case fails. `mitigated` is the assessment of `run`."""
    if not fault_free.finished:
        yield f"even without the fault, the route is not finished ({fault_free.activity})"
    runs = (fault_free, case.mission.faults, " without the fault"), (run, case.all_faults, "")
    for each, faults, when in runs:
        for alarm in _false_alarms(each, faults):
            what = "an actor failed by itself" if _of_an_actor(alarm) else "false alarm"
            yield f"{what}{when}: {_describe(alarm)}"
    for fault, target in zip(mitigated.faults, case.targets, strict=True):
        name, interval = fault.component, case.tolerance_interval
        if fault.status == "not injected":
            yield f"the run was over before {name} was due to fail, at {fault.at:g} s"
        elif fault.status == "missed":
            yield f"{name} was never detected"
        elif fault.status == "detected":
            yield f"{name} was detected, but never named"
        elif fault.status == "named":
            for what, seconds, limit in (
                ("detected", fault.detection, target.detect_within),
                ("named", fault.isolation, target.name_within or interval),
                (f"safe ({fault.safe_state})", fault.safe, interval),
            ):
                if seconds is None:
                    yield f"{name}: never {what}"
                elif limit is not None and seconds > limit + EPSILON:
                    yield f"{name}: {what} after {seconds:g} s, where {limit:g} s is allowed"
    if mitigated.severity >= 9 or (case.expect == "finish" and not mitigated.finished):
        yield f"with mitigation, it {mitigated.effect}"
    if case.expect == "stop" and mitigated.finished:
        yield "it was expected to stop, but finished the route"


def _explains(fault: Fault, finding: Finding) -> bool:
    return finding.t >= fault.at - EPSILON and finding.covers(fault.component)


def _time(fault: Fault, exposure: Exposure, run: Observation, *, stops: bool) -> FaultResult:
    result = FaultResult(
        component=fault.component,
        mode=fault.mode,
        at=fault.at,
        observable=exposure.observable,
        status="unobservable" if exposure.observable is None else "missed",
    )
    if fault.at >= run.duration:
        result.status = "not injected"
        return result
    findings = [finding for finding in run.findings if _explains(fault, finding)]
    named = [finding for finding in findings if finding.isolated]
    # What the rover has named was observable by then, even if our rule says later or never.
    if not (shown := [t for t in (exposure.observable, *(f.t for f in named)) if t is not None]):
        return result
    result.counted_from = start = min(shown)
    if findings:
        result.status, result.detection = "detected", round(max(findings[0].t - start, 0.0), 2)
    if named:
        last = named[-1]
        result.status, result.isolation = "named", round(named[0].t - start, 2)
        result.reported_as, result.mitigation = f"{last.component} {last.mode}", last.mitigation
        others = (last.component, *last.alternatives)
        result.alternatives = [other for other in others if other != fault.component]
    if stops or any(fnmatchcase(fault.component, pattern) for pattern in MUST_STOP):
        result.safe_state, safe = "at rest", run.at_rest
    else:
        result.safe_state, safe = "driving", _rolling_true(named[0].t, exposure) if named else None
    result.safe = None if safe is None else round(max(safe - start, 0.0), 2)
    return result


def _rolling_true(since: float, exposure: Exposure) -> float:
    for begin, end in exposure.astray:
        if begin < since + STEADY:
            since = max(since, end)
    return since


def _strayed(run: Observation, fault_free: Observation) -> float:
    """The furthest that the rover went from the line of the fault-free track."""
    line = np.array([complex(x, y) for _, x, y, _ in fault_free.track])
    starts, legs = line, np.diff(line, append=line[-1])
    lengths = np.maximum(np.abs(legs) ** 2, EPSILON)
    furthest = 0.0
    for _, x, y, _ in run.track:
        offsets = complex(x, y) - starts
        along = np.clip((offsets * legs.conj()).real / lengths, 0, 1)
        furthest = max(furthest, float(np.abs(offsets - along * legs).min()))
    return furthest


def _top_speed(run: Observation) -> float:
    times, fastest = [point[0] for point in run.track], 0.0
    for t, x, y, _ in run.track:
        if (later := bisect_left(times, t + SUSTAINED - EPSILON)) < len(times):
            fastest = max(fastest, math.dist((x, y), run.track[later][1:3]) / (times[later] - t))
    return fastest


def _effects(run: RunResult, fault_free: Observation) -> Iterator[tuple[int, str]]:
    """Worst first, with the severity that AIAG and VDA's scale gives each."""
    delay, strayed = run.delay or 0.0, f"strayed {run.strayed:.2f} m"
    slower, slid = f"finished {delay:.1f} s later", f"slid a wheel {run.slid:.2f} m more"
    for applies, severity, effect in (
        (run.overturned, 10, "overturned"),
        (run.collisions, 10, "hit something"),
        (run.strayed > LOST, 10, strayed),
        (run.top_speed > SPEEDING * _top_speed(fault_free), 9, f"sped to {run.top_speed:.2f} m/s"),
        (not run.finished, 8, "did not finish the route"),
        (run.slid > DRAGGED, 7, slid),
        (run.strayed > OFF_COURSE, 7, strayed),
        (delay > SLOWED * fault_free.duration, 7, slower),
        (run.slid > SCUFFED, 4, slid),
        (delay > NOTICEABLE * fault_free.duration, 3, slower),
        (True, 1, "finished as usual"),
    ):
        if applies:
            yield severity, effect
