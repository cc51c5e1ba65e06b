"""A campaign's `report.html`: one file, which needs no network and runs no script."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Final, NamedTuple

from grouser.supervisor.report.templates import render
from grouser.tools.campaign.observation import Observation
from grouser.tools.campaign.results import Results

MAX_PLOTTED: Final = 200
"""Cases with plots, those that did not pass first. Each adds about 5 kB."""

ORDER: Final = ("crashed", "failed", "not run", "passed")

WIDTH, HEIGHT = 400, 130


class Plots(NamedTuple):
    """SVG points for each of a case's runs. A metre on the map, and a second, in pixels."""

    tracks: list[str]
    speeds: list[str]
    metre: float
    second: float
    duration: float
    top_speed: float


def render_page(results: Results, runs_of: Callable[[str], Sequence[Observation | None]]) -> bytes:
    cases = sorted(results.cases, key=lambda case: ORDER.index(case.verdict))
    plots = {}
    for case in [case for case in cases if case.mitigated][:MAX_PLOTTED]:
        if all(runs := runs_of(case.id)):
            plots[case.id] = _plot([run for run in runs if run])
    mitigated = [case.mitigated for case in cases if case.mitigated]
    return render(
        Path(__file__).with_suffix(".html"),
        results=results,
        cases=cases,
        plots=plots,
        faults=[fault for run in mitigated for fault in run.faults],
        false_alarms=sum(len(run.false_alarms) for run in mitigated),
        width=WIDTH,
        height=HEIGHT,
    )


def _plot(runs: Sequence[Observation]) -> Plots:
    times, xs, ys, speeds = zip(*(point for run in runs for point in run.track), strict=True)
    metre = 0.9 * min(WIDTH / max(max(xs) - min(xs), 1), HEIGHT / max(max(ys) - min(ys), 1))
    left = (max(xs) + min(xs) - WIDTH / metre) / 2
    top = (max(ys) + min(ys) + HEIGHT / metre) / 2
    duration, fastest = max(*times, 1.0), max(*speeds, 0.1)
    second, rise = WIDTH / duration, 0.9 * HEIGHT / fastest
    thinned = [[*run.track[:: len(run.track) // WIDTH + 1], run.track[-1]] for run in runs]
    tracks = [[((x - left) * metre, (top - y) * metre) for _, x, y, _ in run] for run in thinned]
    graphs = [[(t * second, HEIGHT - 2 - v * rise) for t, _, _, v in run] for run in thinned]
    lines = [" ".join(f"{x:.0f},{y:.1f}" for x, y in line) for line in (*tracks, *graphs)]
    return Plots(lines[: len(runs)], lines[len(runs) :], metre, second, duration, fastest)
