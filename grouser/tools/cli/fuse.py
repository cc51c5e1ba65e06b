"""The command that runs the pose filter over a sensor log."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from grouser.common.errors import BadInput
from grouser.common.files import check_target, save
from grouser.tools.cli.output import AsJson, print_json, say, split_numbers, tell


def fuse(
    path: Annotated[Path, typer.Argument(metavar="LOG", help="A sensor log, as CSV.")],
    start: Annotated[
        str | None,
        typer.Option(metavar="X,Y[,DEG]", help="What is left out is found from fixes or ranges."),
    ] = None,
    track: Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Write the track.")] = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CSV of t, x and y, to judge it by.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it, as PNG.")] = None,
    as_json: AsJson = False,
) -> None:
    """Estimate a logged rover's track, with the filter that runs on board."""
    from grouser.hardware.sensor_log import read_sensor_log
    from grouser.tools.analysis import fuse as fusing

    pose = _parse_start(start)
    if track:
        fusing.check_track_target(track)
    check_target(plot, ".png")
    log = read_sensor_log(path)
    known = fusing.read_truth(truth, log) if truth else None
    fused, remarks = fusing.fuse_log(log, pose)
    for remark in remarks:
        tell(remark)
    if track:
        save(track, fusing.as_csv(fused))
    if plot:
        from grouser.tools.analysis.fusion_plots import draw_track

        save(plot, draw_track(log, fused, known))
    summary = fusing.summarise(fused, known)
    if as_json:
        print_json(summary)
    else:
        _describe(summary)


def _parse_start(text: str | None) -> tuple[float, float, float]:
    if text is None:
        return math.nan, math.nan, math.nan
    match split_numbers(text):
        case [x, y]:
            return x, y, math.nan
        case [x, y, heading]:
            return x, y, math.radians(heading)
    fix = "Give x, y and a heading in degrees, like -3,2,90; or just x and y."
    raise BadInput("--start", f'"{text}" is not a pose', fix)


def _describe(summary: dict[str, Any]) -> None:
    end = summary["end"]
    say(
        f"After {summary['seconds']:.1f} s and {summary['distance']:.1f} m it is at "
        f"{end['x']:.2f}, {end['y']:.2f} give or take {end['position_sigma']:.2f} m, "
        f"heading {math.degrees(end['yaw']):.1f} degrees."
    )
    for name in ("fixes", "ranges"):
        if tally := summary[name]:
            say("{}: {used} used, {refused} refused; noise {noise:.3f} m".format(name, **tally))
    for name, learned in summary["learned"].items():
        say(f"{name.replace('_', ' ')}: {learned:.4f}")
    if error := summary.get("error"):
        say("error by the truth: {rms:.3f} m RMS, {max:.3f} m at worst".format(**error))
