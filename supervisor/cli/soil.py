"""`grouser soil`: what one wheel gets from a soil."""

import math
from pathlib import Path
from typing import Annotated

import typer

from grouser.bus.errors import BadInput
from grouser.supervisor.cli.output import (
    AsJson,
    NotDone,
    print_json,
    print_table,
    require_positive,
    say,
)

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
    from grouser.supervisor.export import check_target
    from grouser.supervisor.mission import find

    for flag, value in (("--radius", radius), ("--width", width), ("--load", load)):
        require_positive(flag, value)
    if not 0 <= grousers < radius:
        raise BadInput(
            "--grousers", f"{grousers:g} is out of range", "Give a height below the radius."
        )
    if slip is not None and not -1 <= slip <= 1:
        raise BadInput("--slip", f"{slip:g} is out of range", "Give a fraction from -1 to 1.")
    if bekker and (slip is not None or plot):
        raise BadInput("--bekker", "that model has no slip", "Leave out --slip and --plot.")
    if plot:
        check_target(plot, (".png",))
    path = find(name, ["soils"])
    ground, wheel = model.load_soil(path), model.Wheel(radius, width, grousers)
    if ground.stiffness(width) <= 0:
        cause = "with this soil's negative cohesive modulus, so narrow a wheel has no support"
        raise BadInput("--width", cause, "Give a wider one.")

    slips = CURVE if slip is None else slip
    found = (
        model.bekker(ground, wheel, load)
        if bekker
        else model.wong_reece(ground, wheel, load, slips)
    )
    if found.buried.any():
        raise NotDone(
            f"{load:g} N sinks this wheel to its axle; it needs a larger wheel, or less load"
        )
    result = {key: value.tolist() for key, value in found._asdict().items() if key != "buried"}
    slope, best_slip = model.steepest_slope(ground, wheel, load)
    if plot:
        from grouser.supervisor.report.soil_plots import draw_curves

        try:
            plot.write_bytes(draw_curves(path.stem, ground, wheel, load))
        except OSError as error:
            raise BadInput(
                plot, f"cannot be written ({error.strerror})", "Choose another place."
            ) from None
    if as_json:
        wong = {"slip": slips, "steepest_slope_deg": math.degrees(slope)}
        print_json(result if bekker else result | wong)
        return
    columns = (found.drawbar_pull, found.torque, 1000 * found.sinkage)
    labels = ["none"] if bekker else [f"{each:g}" for each in (CURVE if slip is None else [slip])]
    rows = zip(labels, *([f"{v:.4g}" for v in column.flat] for column in columns), strict=True)
    print_table(("slip", "drawbar pull (N)", "torque (Nm)", "sinkage (mm)"), rows)
    if not bekker:
        climbs = f"climbs at most {math.degrees(slope):.1f} degrees, at slip {best_slip:.2f}"
        say(f"Carrying {load:g} N, it {climbs if slope > 0 else 'cannot move even on the level'}.")
