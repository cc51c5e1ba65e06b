"""The console's data source: a mission, its bus and its log, as a recording gives them."""

import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Final, NamedTuple

from msgspec.structs import replace

from grouser.bus.messages import Status
from grouser.bus.recording.file import RUN_RECORDING, Recording
from grouser.common.errors import BadInput
from grouser.common.files import unwritable
from grouser.hardware.world import BUILT_IN_TERRAINS, World
from grouser.supervisor.mission.loading import Mission, mission_of
from grouser.supervisor.runs.folder import RunFolder
from grouser.supervisor.runs.logs import LogReader, summarise
from grouser.tools.console.history import History, Roll, decode

LOG_LINES: Final = 5000
LINE_LENGTH: Final = 1000

SAME_HEIGHT = 0.01
"""Metres, between two copies of a map."""


class Line(NamedTuple):
    t: float
    level: str
    who: str
    what: str


class Source:
    """`span` is a recording's first and last time. `notice` is shown across the page.
    The topics `on_demand` come only while a page is browsing them."""

    def __init__(self, mission: Mission, history: History) -> None:
        self.mission = mission
        self.history = history
        self.span: tuple[float, float] | None = None
        self.notice = ""
        self.log = Roll[Line](LOG_LINES)
        self.on_demand: list[str] = []
        self._readers: list[LogReader] = []
        self._logged: set[str] = set()
        self._activities: dict[str, str] = {}

    def time(self, asked: float | None) -> float:
        """The moment to show, in the history's time."""
        first, last = self.span or (0.0, 0.0)
        return min(max(asked or first, first), last)

    def lag(self, rover: str) -> float:
        """How much later than usual its news is arriving."""
        return 0.0

    def status_topic(self, rover: str) -> str:
        return "supervisor/status"

    def browse(self, topics: Iterable[str]) -> None:
        """A page is looking at these."""

    def use_log(self, path: Path, rovers: Iterable[str]) -> None:
        self._readers.append(LogReader(path))
        self._logged.update(rovers)

    def use_terrain(self, path: Path) -> None:
        """For a map that is elsewhere on this host than the mission says."""

        def moved(world: World) -> World:
            return replace(world, terrain=str(path)) if world.terrain == named else world

        mission, named = self.mission, self.mission.world.terrain
        if named in BUILT_IN_TERRAINS:
            raise BadInput("--terrain", f'this mission\'s ground is "{named}"', "Leave it out.")
        if not path.is_file():
            raise BadInput(path, "no such file", f"Give a copy of {named}.")
        rovers = tuple(replace(b, chart=b.chart and moved(b.chart)) for b in mission.rovers)
        self.mission = replace(mission, world=moved(mission.world), rovers=rovers)
        ground = self.mission.ground()
        for x, y, z, _ in (briefing.start for briefing in rovers):
            if not abs(ground.height(x, y) - z) < SAME_HEIGHT:
                cause = f"it is not the mission's map, whose height at {x:g}, {y:g} is {z:.2f} m"
                raise BadInput(path, cause, f"Give a copy of {named}.")

    def take(self, at: float, topic: str, payload: bytes) -> None:
        """With no log to read, each change in what a rover is doing stands in for it."""
        self.history.add(at, topic, payload)
        if topic.endswith("supervisor/status") and (status := decode(payload, Status)):
            for rover in (rover for rover in status.rovers if rover.name not in self._logged):
                if self._activities.get(rover.name) != rover.activity:
                    self._activities[rover.name] = rover.activity
                    level = "warning" if rover.estop else "info"
                    self.log.add(Line(status.t, level, rover.name, rover.activity))

    def read_log(self) -> None:
        for reader in self._readers:
            for entry in reader.entries():
                self.log.add(_line(entry))


def _line(entry: dict[str, Any]) -> Line:
    who, what = summarise(entry)
    t = entry["t"] if isinstance(entry.get("t"), int | float) else 0.0
    return Line(t, str(entry.get("level")), who[:LINE_LENGTH], what[:LINE_LENGTH])


def read_recording(path: Path, stack: ExitStack) -> Source:
    """Raises `BadInput`."""
    recording = Recording(path)
    mission = mission_of(recording)
    log = RunFolder(recording.path.parent).log
    try:
        spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        source = Source(mission, History(spool))
        if recording.path.name == RUN_RECORDING and log.is_file():
            source.use_log(log, (briefing.name for briefing in mission.rovers))
        for t, channel, payload in recording:
            if channel.encoding == "msgpack":
                source.take(t, channel.topic, payload)
        spool.flush()
    except OSError as error:
        fix = "Set TMPDIR to a folder with room for the unpacked recording."
        raise unwritable(Path(tempfile.gettempdir()), error, fix) from None
    times = [stream.times for stream in source.history.streams.values()]
    if not times:
        raise BadInput(recording.path, "it holds no msgpack messages", "Give a run's bus.mcap.")
    source.span = min(each[0] for each in times), max(each[-1] for each in times)
    source.read_log()
    if recording.cut_short:
        source.notice = "This recording is cut short or damaged. What is intact is shown."
    return source
