"""The commands about soft ground: `soil` and `traction`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from grouser.common.errors import BadInput
from grouser.common.files import check_target, save
from grouser.tools.cli import output
from grouser.tools.cli.output import AsJson, NotDone, RoverName, say
from grouser.tools.cli.recordings import RecordingPath

CURVE = (-1.0, -0.5, -0.2, 0.0, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0)


def soil(
    name: Annotated[str, typer.Argument(metavar="SOIL", help="ding, lunar, dry_sand, or a file.")],
    radius: Annotated[float, typer.Option(help="The wheel's, in metres.")],
    width: Annotated[float, typer.Option(help="In metres.")],
    load: Annotated[float, typer.Option(help="On this one wheel, in newtons.")],
    slip: Annotated[
        float | None, typer.Option(help="From -1 to 1. Without it, the whole curve.")
    ] = None,
    grousers: Annotated[float, typer.Option(help="Their height, in metres.")] = 0.0,
    bekker: Annotated[
        bool, typer.Option("--bekker", help="Bekker's model, which has no slip.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the curves, as PNG.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Give a wheel's pull, torque and sinkage on soft soil, and the steepest slope it climbs."""
    from grouser.hardware import terramechanics as model
    from grouser.supervisor.mission.lookup import find

    for flag, value in (("--radius", radius), ("--width", width), ("--load", load)):
        output.require_positive(flag, value)
    if not 0 <= grousers < radius:
        fix = "Give a height below the radius."
        raise BadInput("--grousers", f"{grousers:g} is out of range", fix)
    if slip is not None and not -1 <= slip <= 1:
        raise BadInput("--slip", f"{slip:g} is out of range", "Give a fraction from -1 to 1.")
    if bekker and (slip is not None or plot):
        raise BadInput("--bekker", "that model has no slip", "Leave out --slip and --plot.")
    check_target(plot, ".png")
    path = find(name, ["soils"])
    ground, wheel = model.load_soil(path), model.Wheel(radius, width, grousers)
    if ground.stiffness(width) <= 0:
        cause = "with this soil's negative cohesive modulus, so narrow a wheel has no support"
        raise BadInput("--width", cause, "Give a wider one.")

    slips = CURVE if slip is None else slip
    if bekker:
        found = model.bekker(ground, wheel, load)
    else:
        found = model.wong_reece(ground, wheel, load, slips)
    if found.buried.any():
        cause = f"{load:g} N sinks this wheel to its axle"
        raise NotDone(f"{cause}; it needs a larger wheel, or less load")
    result = {key: value.tolist() for key, value in found._asdict().items() if key != "buried"}
    slope, best_slip = model.steepest_slope(ground, wheel, load)
    if plot:
        from grouser.tools.analysis.soil_plots import draw_curves

        save(plot, draw_curves(path.stem, ground, wheel, load))
    if as_json:
        wong = {"slip": slips, "steepest_slope_deg": math.degrees(slope)}
        output.print_json(result if bekker else result | wong)
        return
    columns = (found.drawbar_pull, found.torque, 1000 * found.sinkage)
    labels = ["none"] if bekker else [f"{each:g}" for each in (CURVE if slip is None else [slip])]
    rows = zip(labels, *([f"{v:.4g}" for v in column.flat] for column in columns), strict=True)
    output.print_table(("slip", "drawbar pull (N)", "torque (Nm)", "sinkage (mm)"), rows)
    if not bekker:
        climbs = f"climbs at most {math.degrees(slope):.1f} degrees, at slip {best_slip:.2f}"
        say(f"Carrying {load:g} N, it {climbs if slope > 0 else 'cannot move even on the level'}.")


def traction(
    path: RecordingPath,
    rover: RoverName = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it all, as PNG.")] = None,
    as_json: AsJson = False,
) -> None:
    """Estimate a recorded rover's traction, and learn its model and soil, as is done on board."""
    from grouser.bus.recording.file import Recording
    from grouser.supervisor.mission.loading import mission_of
    from grouser.supervisor.runs.folder import choose_rover
    from grouser.tools.analysis.traction import study

    check_target(plot, ".png")
    recording = Recording(path)
    rovers = {briefing.name: briefing for briefing in mission_of(recording).rovers}
    briefing = rovers[choose_rover(list(rovers), rover)]
    found = study(recording, briefing)
    model, last = found.series.model, found.last
    if model is None or last is None:
        raise NotDone(f"{recording.path} has no wheel and IMU readings of {briefing.name}")
    if plot:
        from grouser.supervisor.report.traction_plots import draw_traction

        save(plot, draw_traction(briefing.rover, found.series) or b"")
    if as_json:
        basis = {"load_cell_axes": last.load_cell_axes, "speed_from": last.speed_from}
        output.print_json({"rover": briefing.name, **basis, "model": model})
        return
    say(f"{briefing.name}: load cell axes: {last.load_cell_axes}; speed from the {last.speed_from}")
    if not model.drawbar_pull:
        say("No model: that takes load cells, a velocimeter and some steady driving.")
        return
    ranges = (*model.slip_range, *model.load_range)
    covered = "slip {:.2f} to {:.2f} and load {:.0f} to {:.0f} N".format(*ranges)
    say(f"A model of order {model.order}, for {covered}; changes of soil: {model.soil_changes}")
    rows = []
    for name, p in model.soil.items():
        note = "" if p.identified else "not identified"
        rows.append((name, f"{p.value:.5g}", f"{p.low:.5g} to {p.high:.5g}", note))
    output.print_table(("soil parameter", "estimate", "95% interval", ""), rows)
