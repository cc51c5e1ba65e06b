"""`report.html`: one file, which needs no network and runs no script."""

from collections import deque
from pathlib import Path
from typing import Final

from grouser.bus.recording.file import Recording, parts_of
from grouser.common.errors import BadInput
from grouser.common.files import write_atomically
from grouser.supervisor.mission.loading import Mission
from grouser.supervisor.report import plots
from grouser.supervisor.report.series import read_series
from grouser.supervisor.report.templates import render
from grouser.supervisor.report.traction_plots import draw_traction
from grouser.supervisor.runs.folder import RunFolder
from grouser.supervisor.runs.logs import LogReader, summarise
from grouser.supervisor.runs.outcome import Outcome

MAX_EVENTS: Final = 2000


def write_page(folder: RunFolder, mission: Mission, outcome: Outcome | None) -> None:
    """With no outcome, as after a power cut, the page still shows what was recorded."""
    entries = iter(Recording(folder.recording) if parts_of(folder.recording) else ())
    series = read_series(entries, {b.name: len(b.rover.wheels) for b in mission.rovers})
    try:
        terrain = mission.ground().terrain
    except BadInput:  # the run's folder has been taken to a computer that lacks the map
        terrain = None
    events: deque[tuple[object, ...]] = deque(maxlen=MAX_EVENTS)
    troubles: set[tuple[float, str]] = set()
    logged = 0
    for entry in LogReader(folder.log).entries():
        t, (who, what) = float(entry.get("t", 0)), summarise(entry)
        events.append((t, entry.get("level"), who, what, entry.get("exception")))
        logged += 1
        if entry.get("level") != "info":
            troubles.add((t, who.split("/")[0]))
    timelines = {}
    for briefing in mission.rovers:
        trouble = sorted(t for t, rover in troubles if rover in ("", briefing.name))
        timelines[briefing.name] = plots.draw_timeline(briefing, series[briefing.name], trouble)

    page = render(
        Path(__file__).with_suffix(".html"),
        mission=mission,
        outcome=outcome,
        simulated=bool(mission.placed()),
        map=plots.draw_map(mission, terrain, series),
        timelines=timelines,
        traction={b.name: draw_traction(b.rover, series[b.name].traction) for b in mission.rovers},
        models={name: each.traction.model for name, each in series.items()},
        events=events,
        omitted=logged - len(events),
    )
    write_atomically(folder.page, page)
