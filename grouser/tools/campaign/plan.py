"""Loads and checks a campaign's file, and expands it into its cases."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from itertools import pairwise, product
from pathlib import Path
from typing import Annotated, Any, Final, Literal

from msgspec import Meta, field
from msgspec.structs import replace

from grouser import configs
from grouser.actors.catalog import RECORDER
from grouser.common.component_name import ComponentName
from grouser.common.errors import BadInput, suggest
from grouser.common.settings import (
    BadAssignment,
    Document,
    Invalid,
    Key,
    NonNegative,
    Number,
    Positive,
    Settings,
    convert,
)
from grouser.hardware.sim.faults import SIZED_MODES
from grouser.supervisor.mission.faults import ACTOR_MODES, Fault, simulated_modes
from grouser.supervisor.mission.loading import Mission, load_mission
from grouser.supervisor.mission.lookup import find
from grouser.supervisor.runners.lockstep import require_simulated
from grouser.tools.campaign.results import Reference

RUNS: Final = ("fault_free", "unmitigated", "mitigated")

MAX_CASES: Final = 100_000
"""About a week of one core. More is surely a pattern that matches too much."""

Seed = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Expectation = Literal["finish", "stop", "either"]


class Target(Settings, frozen=True):
    """One fault. `component` and `mode` may be patterns; `after` is from the case's time."""

    component: str
    mode: str = ""
    after: NonNegative = 0.0
    duration: Positive | None = None
    size: Number | None = None
    detect_within: Positive | None = None
    name_within: Positive | None = None


class _Crossing(Settings, frozen=True, kw_only=True):
    """The keys that stand at the top of the file, and that a case may have its own of."""

    missions: tuple[str, ...] | None = None
    times: tuple[NonNegative, ...] | None = None
    seeds: tuple[Seed, ...] | None = None
    rover: str | None = None
    tolerance_interval: Positive | None = None


class _Entry(_Crossing, frozen=True, kw_only=True):
    name: str = ""
    faults: tuple[Target, ...]
    same_place: bool = False
    expect: Expectation = "either"
    reference: Reference | None = None


class CampaignFile(_Crossing, frozen=True, kw_only=True):
    version: Literal[1] = 1
    settings: tuple[str, ...] = field(name="set", default=())
    reference: str = ""
    cases: tuple[_Entry, ...] = field(name="case")


DEFAULTS: Final = _Crossing(times=(8.0,), tolerance_interval=2.0)


@dataclass(frozen=True)
class Case:
    """`mission` is as its file has it, and `unmitigated` is the same with mitigation off."""

    id: str
    name: str
    mission: Mission
    unmitigated: Mission
    rover: str
    faults: tuple[Fault, ...]
    targets: tuple[Target, ...]
    tolerance_interval: float
    expect: Expectation
    reference: Reference | None

    @property
    def all_faults(self) -> tuple[Fault, ...]:
        return *self.mission.faults, *self.faults

    def runs(self) -> list[Mission]:
        """One for each of `RUNS`."""
        faulty = (replace(m, faults=self.all_faults) for m in (self.unmitigated, self.mission))
        return [self.mission, *faulty]


@dataclass(frozen=True)
class Campaign:
    path: Path
    reference: str
    cases: tuple[Case, ...]

    @property
    def name(self) -> str:
        return self.path.stem

    def repeat(self, case: Case) -> str:
        """The shell command that runs this case alone, from any folder."""
        bundled = configs.bundled("campaigns").get(self.name)
        file = self.name if bundled and bundled.resolve() == self.path else str(self.path)
        return shlex.join(["grouser", "campaign", file, "--case", case.id])

    def only(self, id: str) -> "Campaign":
        chosen = tuple(case for case in self.cases if case.id == id)
        if not chosen:
            fix = suggest(id, (case.id for case in self.cases), "See them with --list.")
            raise BadInput("--case", f'{self.name} has no case "{id}"', fix)
        return Campaign(self.path, self.reference, chosen)


def load_campaign(path: Path) -> Campaign:
    """Raises `BadInput`."""
    document = Document(path)
    cases: dict[str, Case] = {}
    with document.checking():
        file = convert(document.data, CampaignFile)
        if not file.cases:
            raise Invalid(("case",), "there is no case", "Add a [[case]] table.")
        missions = cache(lambda *arguments: _load_missions(document, file.settings, *arguments))
        for index, entry in enumerate(file.cases):
            for case in _cross(file, index, missions):
                if cases.setdefault(case.id, case) is not case:
                    cause, fix = f"{case.id} comes twice", "Remove one, or give each a name."
                    raise Invalid(("case", index), cause, fix)
                if len(cases) > MAX_CASES:
                    cause = f"it makes more than {MAX_CASES:,} cases"
                    raise Invalid(("case", index), cause, "Narrow it, or split the campaign.")
            if entry.reference and len(entry.reference.detection) not in (0, len(entry.faults)):
                key = ("case", index, "reference")
                raise Invalid(key, "its times do not match the faults", "Give one for each.")
    return Campaign(path.resolve(), file.reference, tuple(cases.values()))


def _cross(
    file: CampaignFile, index: int, missions: Callable[..., tuple[Mission, Mission, str]]
) -> Iterator[Case]:
    entry = file.cases[index]

    def chosen(name: str) -> tuple[Any, Key]:
        """The case's own value, or else the file's; and where that stands."""
        for source, key in ((entry, ("case", index, name)), (file, (name,))):
            if (value := getattr(source, name)) == ():
                raise Invalid(key, "the list is empty", "Give at least one.")
            if value is not None:
                return value, key
        return getattr(DEFAULTS, name), ("case", index)

    names, key = chosen("missions")
    if names is None:
        raise Invalid(key, "there is no mission to run", 'Add missions = ["..."] at the top.')
    targets, faults_key = entry.faults, ("case", index, "faults")
    if not targets:
        raise Invalid(faults_key, "the list is empty", "Give at least one.")
    if any(earlier.after > later.after for earlier, later in pairwise(targets)):
        raise Invalid(faults_key, "they are out of order", "List the earliest first.")
    if len({Path(name).stem for name in names}) < len(set(names)):
        raise Invalid(key, "two missions have the same file name", "Rename one: it names the case.")
    for name, seed in product(names, chosen("seeds")[0] or [None]):
        mission, unmitigated, rover = missions(name, key, seed, *chosen("rover"))
        matches = [_matching(t, mission, rover, (*faults_key, k)) for k, t in enumerate(targets)]
        found = False
        for parts in product(*matches):
            components = [ComponentName.parse(component) for component, _ in parts]
            places = {each.place for each in components if each.part}
            if len(set(components)) < len(parts) or (entry.same_place and len(places) > 1):
                continue
            found = True
            label = "+".join(
                f"{component}={mode}" if target.mode else component
                for (component, mode), target in zip(parts, targets, strict=True)
            )
            if entry.name:
                label = f"{entry.name}:{label}" if max(map(len, matches)) > 1 else entry.name
            for time in chosen("times")[0]:
                yield Case(
                    f"{label}:{mission.name}:t{time:.10g}:s{mission.seed}",
                    label,
                    mission,
                    unmitigated,
                    rover,
                    tuple(
                        Fault(round(time + t.after, 6), component, rover, mode, t.duration, t.size)
                        for (component, mode), t in zip(parts, targets, strict=True)
                    ),
                    targets,
                    chosen("tolerance_interval")[0],
                    entry.expect,
                    entry.reference,
                )
        if not found:
            fix = "Name different components" + (", at one place." if entry.same_place else ".")
            raise Invalid(faults_key, "they make no case", fix)


def _load_missions(
    document: Document,
    settings: Sequence[str],
    name: str,
    key: Key,
    seed: int | None,
    rover: str | None,
    rover_key: Key,
) -> tuple[Mission, Mission, str]:
    """The mission, the same with mitigation off, and the name of the rover that is struck."""
    try:
        path = find(name, ["missions"], document.path.parent)
    except BadInput as error:
        raise Invalid(key, f'"{name}": {error.cause}', error.fix) from None
    if not path.is_file():
        fix = "Give a bundled mission's name, or a path from the campaign's folder."
        raise Invalid(key, f"there is no file {path}", fix)
    try:
        mission = load_mission(path, settings, seed=seed)
    except BadAssignment as error:
        entry = ("set", settings.index(error.assignment))
        raise Invalid(entry, f"in {name}, {error.cause}", error.fix) from None
    require_simulated(mission)
    names = [briefing.name for briefing in mission.rovers]
    rover = rover or (names[0] if len(names) == 1 else "")
    if rover not in names:
        cause = f'{name} has no rover "{rover}"' if rover else f"{name} has several rovers"
        raise Invalid(rover_key, cause, f"Set rover to one of: {', '.join(names)}.")
    if not mission.rovers[names.index(rover)].waypoints:
        fix = "Give it a route to be judged on."
        raise Invalid(key, f"in {name}, {rover} has no waypoints", fix)
    off = f"rover.{rover}.diagnostics.mitigate=false"
    return mission, load_mission(path, [*settings, off], seed=seed), rover


def _matching(target: Target, mission: Mission, name: str, key: Key) -> list[tuple[str, str]]:
    """Each component and mode that the target's patterns stand for."""
    rover = next(briefing.rover for briefing in mission.rovers if briefing.name == name)
    actors = {f"actor.{actor}": ACTOR_MODES for actor in (*rover.actors, RECORDER)}
    known: dict[str, Sequence[str]] = {**simulated_modes(rover), **actors}
    components = [each for each in known if fnmatchcase(each, target.component)]
    if not components:
        cause = f'no component of {name} in {mission.name} matches "{target.component}"'
        raise Invalid((*key, "component"), cause, suggest(target.component, known))
    matches = [
        (component, mode)
        for component in components
        for mode in known[component]
        if fnmatchcase(mode, target.mode or known[component][0])
    ]
    if not matches:
        cause = f'{target.component} has no mode "{target.mode}"'
        raise Invalid((*key, "mode"), cause, suggest(target.mode, known[components[0]]))
    if target.size is not None and any(mode not in SIZED_MODES for _, mode in matches):
        fix = f"Remove it, or set mode to {' or '.join(SIZED_MODES)}."
        raise Invalid((*key, "size"), "not every mode here has a size", fix)
    return matches
