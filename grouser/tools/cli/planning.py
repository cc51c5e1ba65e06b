"""`grouser plan`: finds a route over a map."""

import math
from pathlib import Path
from typing import Annotated

import typer

from grouser.common.errors import BadInput
from grouser.common.files import from_home, save
from grouser.tools.cli import output
from grouser.tools.cli.running import Settings


def plan(
    map_: Annotated[
        str, typer.Argument(metavar="MAP", help='A map\'s file, "flat" or "generated".')
    ],
    start: Annotated[str, typer.Option(metavar="X,Y,DEG", help="In the map's coordinates.")],
    goal: Annotated[str, typer.Option(metavar="X,Y,DEG")],
    rover: Annotated[str, typer.Option(help="A rover's file, or a bundled one.")] = "ardito",
    cell: Annotated[float | None, typer.Option(help="Metres, if the file does not say.")] = None,
    heights: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="What an image's black and white are.")
    ] = None,
    band: Annotated[int, typer.Option(min=1, help="Of a GeoTIFF.")] = 1,
    soil: Annotated[str, typer.Option(help="Keep to slopes that this soil holds.")] = "firm",
    gravity: Annotated[float, typer.Option(help="For the soil.")] = 9.81,
    shortest: Annotated[bool, typer.Option("--shortest", help="Count only the length.")] = False,
    through_unknown: Annotated[
        bool, typer.Option("--through-unknown", help="Allow ground that the map does not know.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Draw the route over the cost map.")
    ] = None,
    settings: Settings = None,
    as_json: output.AsJson = False,
) -> None:
    """Find a route over a map. Exit 1, with the reason, if there is none."""
    from grouser.actors.planner.route import Move
    from grouser.common.settings import Document
    from grouser.hardware.world import BUILT_IN_TERRAINS, Ground, World
    from grouser.supervisor.mission.loading import check_rover
    from grouser.supervisor.mission.lookup import find
    from grouser.tools.analysis.planning import plan_route

    output.require_positive("--gravity", gravity)
    machine = check_rover(Document(find(rover, ["rovers"]), settings or ()))
    low, high = output.numbers("--heights", heights, "LOW,HIGH") if heights else (0.0, 0.0)
    terrain = map_ if map_ in BUILT_IN_TERRAINS else str(from_home(map_))
    span = (low, high) if heights else None
    world = World(terrain, cell, span, band, soil, gravity=gravity, seed=0)
    ground, ends = Ground(world, 0), []
    for flag, text in (("--start", start), ("--goal", goal)):
        x, y, degrees = output.numbers(flag, text, "X,Y,DEG")
        if ground.terrain and not ground.terrain.covers(x, y):
            raise BadInput(flag, *ground.objection(x, y, machine.reach) or ("", ""))
        ends.append((x, y, math.radians(degrees)))

    planned = plan_route(world, machine, *ends, shortest=shortest, through_unknown=through_unknown)
    route = planned.route
    if plot:
        from grouser.tools.analysis.route_plot import draw_route

        save(plot, draw_route(planned.costmap, route, *ends))
    times = {"seconds": planned.seconds, "map_seconds": planned.map_seconds}
    if route is None:
        output.complain(error := f"no route: {planned.reason}")
        if as_json:
            failure = {"reason": planned.reason, "error": error}
            output.print_json({"path": [], "length": None} | failure | times)
        raise typer.Exit(1)
    if as_json:
        path = [[round(x, 4), round(y, 4), _heading(yaw)] for x, y, yaw in route.poses.tolist()]
        output.print_json({"path": path, "length": route.length} | times)
        return
    rows = []
    for move, amount, (x, y, yaw) in route.steps():
        verb, drives = move.name.lower().replace("_", " "), move in (Move.FORWARDS, Move.REVERSE)
        shown = f"{amount:.2f} m" if drives else f"{math.degrees(amount):.0f} deg"
        rows.append((verb, shown, f"{x:.2f}", f"{y:.2f}", f"{_heading(yaw):.0f}"))
    output.print_table(("Move", "By", "To x", "y", "Heading"), rows)
    output.say(f"{route.length:.2f} m, planned in {planned.seconds * 1000:.0f} ms")


def _heading(yaw: float) -> float:
    return round(math.degrees(math.remainder(yaw, math.tau)), 3) + 0.0
