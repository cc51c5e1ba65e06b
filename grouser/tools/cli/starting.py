"""The command that starts a rover of your own: `new`."""

import shlex
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Final

import typer

from grouser.common.errors import BadInput, suggest
from grouser.tools.cli.output import AsJson, print_json, say

CHASSIS: Final = ("rocker-bogie", "skid", "ackermann")
CONTROLLERS: Final = ("odrive", "odrive_0.6", "vesc")

RANGES: Final = {
    "mass": (1.0, 500.0, "kilograms"),
    "track": (0.1, 3.0, "metres"),
    "wheelbase": (0.1, 4.0, "metres"),
    "wheel_radius": (0.02, 0.6, "metres"),
    "speed": (0.05, 2.0, "metres a second"),
}
"""Within these, the rest of a rover can be guessed. Its file may go beyond them."""


def new(
    folder: Annotated[Path, typer.Argument(help="Where to write. It is made if need be.")],
    chassis: Annotated[str, typer.Option(metavar="|".join(CHASSIS))] = "rocker-bogie",
    wheels: Annotated[
        int | None, typer.Option(metavar="4|6", help="By default 6 for a rocker-bogie, or else 4.")
    ] = None,
    controller: Annotated[
        str, typer.Option(metavar="|".join(CONTROLLERS), help="odrive is firmware 0.5.")
    ] = "odrive",
    mass: Annotated[float | None, typer.Option(metavar="KG", help="Of the whole rover.")] = None,
    track: Annotated[
        float | None, typer.Option(metavar="M", help="Between the left and right wheels.")
    ] = None,
    wheelbase: Annotated[
        float | None, typer.Option(metavar="M", help="From the front axle to the rear one.")
    ] = None,
    wheel_radius: Annotated[float | None, typer.Option(metavar="M")] = None,
    speed: Annotated[float, typer.Option(metavar="M/S", help="The speed limit.")] = 0.5,
    boards: Annotated[
        str,
        typer.Option(
            metavar="LIST", help="Grouser's sensor boards that it has, such as imu,panel; or all."
        ),
    ] = "",
    as_json: AsJson = False,
) -> None:
    """Write a rover's file, a mission and a fault campaign. Sizes left out are in proportion."""
    from grouser.hardware.spec.protocols import BOARDS
    from grouser.tools.check.files import about_rover
    from grouser.tools.new_rover import files
    from grouser.tools.new_rover.design import LAYOUTS, Design, complete

    chassis = _one_of("--chassis", chassis, CHASSIS)
    controller = _one_of("--controller", controller, CONTROLLERS)
    named = BOARDS if boards == "all" else boards.replace(",", " ").split()
    fitted = list(dict.fromkeys(_one_of("--boards", name, BOARDS) for name in named))
    if wheels is None:
        wheels = 6 if chassis == "rocker-bogie" else 4
    if (layout := LAYOUTS.get((chassis, wheels))) is None:
        raise BadInput("--wheels", f"there is no chassis with {wheels}", "Give 4 or 6.")
    sizes = {"mass": mass, "track": track, "wheelbase": wheelbase, "wheel_radius": wheel_radius}
    given = {name: _in_range(name, value) for name, value in sizes.items() if value is not None}
    design = Design(layout, complete(layout.typical, given), _in_range("speed", speed))

    texts = files.render(design, controller, fitted)
    facts, lines, warnings = about_rover(files.described(texts))
    paths = files.write(folder, texts)
    rover, mission, campaign, out = map(_as_argument, (*paths.values(), folder / "faults"))
    steps = [
        f"grouser check {rover}",
        f"grouser run {mission} --lockstep",
        f"grouser campaign {campaign} --out {out}",
    ]
    if as_json:
        print_json({"files": paths, "next": steps, "warnings": warnings} | facts)
        return
    say(f"Wrote {', '.join(path.name for path in paths.values())} in {folder}")
    for line in lines:
        say(f"  {line}")
    for warning in warnings:
        say(f"warning: {warning}")
    say(f"Put your own figures in {paths['rover'].name}. Then:")
    for step in steps:
        say(f"  {step}")


def _one_of(flag: str, typed: str, choices: Collection[str]) -> str:
    """Letter case does not matter, and nor do - and _."""
    for choice in choices:
        if choice.replace("_", "-") == typed.lower().replace("_", "-"):
            return choice
    raise BadInput(flag, f'"{typed}" is not known', suggest(typed, choices))


def _in_range(name: str, value: float) -> float:
    least, most, unit = RANGES[name]
    if not least <= value <= most:
        fix = f"Give {unit}, from {least:g} to {most:g}."
        raise BadInput(f"--{name.replace('_', '-')}", f"{value:g} is out of range", fix)
    return value


def _as_argument(path: Path) -> str:
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))
