"""`results.json` and `results.csv`. They hold no wall time or host, so a repeat is the same."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Final, Literal

import msgspec
from msgspec import Meta, Struct

from grouser.common.errors import BadInput
from grouser.common.safe_csv import Cell, as_csv
from grouser.common.settings import NonNegative, Settings
from grouser.common.stored import read_json

MAX_RESULTS_BYTES: Final = 512_000_000
"""About twice what the largest campaign writes."""

Status = Literal["named", "detected", "missed", "unobservable", "not injected"]
Verdict = Literal["passed", "failed", "crashed", "not run"]


class Reference(Settings, frozen=True):
    """Someone else's result for a case: seconds to detect each fault."""

    detection: tuple[NonNegative | Literal["never"], ...] = ()
    verdict: str = ""


class FaultResult(Struct, kw_only=True):
    """`at`, `observable` and `counted_from` are on the run's clock. `detection`, `isolation` and
    `safe` are seconds after `counted_from`, or None for never."""

    component: str
    mode: str
    at: float
    status: Status
    observable: float | None = None
    counted_from: float | None = None
    detection: float | None = None
    isolation: float | None = None
    safe: float | None = None
    safe_state: Literal["driving", "at rest", ""] = ""
    reported_as: str = ""
    alternatives: list[str] = []
    mitigation: str = ""


class RunResult(Struct, kw_only=True):
    """`delay`, `strayed` and `slid` are what the faults added to the run without them, in seconds
    and metres. `severity` is on the FMEA's scale, and `effect` says why."""

    faults: Annotated[list[FaultResult], Meta(min_length=1)]
    false_alarms: list[str]
    finished: bool
    delay: float | None
    strayed: float
    slid: float
    top_speed: float
    collisions: int
    overturned: bool
    severity: int
    effect: str


class CaseResult(Struct, kw_only=True):
    """It is not `sound` if even the run without its faults left the route unfinished."""

    id: str
    name: str
    mission: str
    seed: int
    time: float
    tolerance_interval: float
    verdict: Verdict
    problems: list[str] = []
    error: str = ""
    sound: bool = True
    unmitigated: RunResult | None = None
    mitigated: RunResult | None = None
    reference: Reference | None = None
    repeat: str


class Results(Struct, kw_only=True):
    """`reference` says whose results the cases' own `reference` are."""

    version: Literal[1] = 1
    grouser: str
    campaign: str
    reference: str = ""
    cases: list[CaseResult]

    @property
    def verdicts(self) -> Counter[str]:
        return Counter(case.verdict for case in self.cases)

    def as_json(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self)) + b"\n"

    def as_csv(self) -> bytes:
        """A row for each fault of each case."""
        header = [*_CASE, *_FAULT, "false_alarms"]
        header += [f"{run}_{key}" for run in ("unmitigated", "mitigated") for key in _RUN]
        header += ["reference_detection", "reference_verdict", "repeat", "version"]
        return as_csv([header, *(row for case in self.cases for row in _rows(case))])


_CASE: Final = ("id", "name", "mission", "seed", "verdict", "problems", "tolerance_interval")
_FAULT: Final = FaultResult.__struct_fields__
_RUN: Final = ("finished", "delay", "strayed", "slid", "severity", "effect")


def _rows(case: CaseResult) -> list[list[Cell]]:
    def cells(source: object, keys: tuple[str, ...]) -> list[Cell]:
        values = [getattr(source, key, None) for key in keys]
        return ["; ".join(value) if isinstance(value, list) else value for value in values]

    reference = case.reference or Reference()
    return [
        [
            *cells(case, _CASE),
            *cells(fault, _FAULT),
            *cells(case.mitigated, ("false_alarms",)),
            *cells(case.unmitigated, _RUN),
            *cells(case.mitigated, _RUN),
            *(reference.detection[k : k + 1] or [None]),
            reference.verdict,
            case.repeat,
            1,
        ]
        for k, fault in enumerate(case.mitigated.faults if case.mitigated else [None])
    ]


def read_results(path: Path) -> Results:
    """From a campaign's folder, or its `results.json`."""
    file = path / "results.json" if path.is_dir() else path
    if not file.exists():
        raise BadInput(file, "no such file", "Give the folder that `grouser campaign` wrote.")
    return read_json(file, Results, "a campaign's results", MAX_RESULTS_BYTES)
