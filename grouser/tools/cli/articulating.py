"""The operator's commands for an articulated rover: `gait`, `bend` and `trench`."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast, get_args

import typer

from grouser.common.errors import BadInput, suggest
from grouser.tools.cli.operating import STOPPED
from grouser.tools.cli.output import AsJson, NotDone, RoverName, RunDir, print_result

if TYPE_CHECKING:
    from grouser.tools.manoeuvres import Manoeuvring

JOINTS = ("front", "rear")
TRENCHING_SPEED = 0.06
"""At the rim, in m/s. The thesis digs slowly."""
LONGEST_TRENCHING = 600.0


def gait(
    name: Annotated[
        str,
        typer.Argument(metavar="GAIT", help="auto, roll, rolking, extended, worm, front or rear."),
    ],
    folder: RunDir = None,
    rover: RoverName = None,
    as_json: AsJson = False,
) -> None:
    """Choose how an articulated rover moves. It stops for the change, and then goes on."""
    from grouser.bus.messages import GaitChoice, Manoeuvre

    if name not in get_args(GaitChoice):
        raise BadInput(name, "there is no such gait", suggest(name, get_args(GaitChoice)))
    with _controls(folder, rover) as controls:
        controls.choose(Manoeuvre(gait=cast(GaitChoice, name)))
    text = f"{controls.name}: its gait is {name}"
    print_result(as_json, {"rover": controls.name, "gait": name}, text)


def bend(
    joint: Annotated[str, typer.Argument(metavar="JOINT", help="front or rear.")],
    degrees: Annotated[
        float, typer.Argument(metavar="DEG", help="Between its lever and arm: 69.4 is upright.")
    ],
    folder: RunDir = None,
    rover: RoverName = None,
    as_json: AsJson = False,
) -> None:
    """Bend a joint, with the wheels rolling to match. It stops if this command does."""
    if joint not in JOINTS:
        raise BadInput(joint, "there is no such joint", suggest(joint, JOINTS))
    with _controls(folder, rover) as controls:
        least, most = (round(math.degrees(limit), 1) for limit in controls.travel)
        if not least <= degrees <= most:
            fix = f"Give {least:g} to {most:g} degrees."
            raise BadInput(f"{degrees:g}", "that is outside the joint's travel", fix)
        reached = math.degrees(controls.bend(JOINTS.index(joint), math.radians(degrees)))
    text = f"{controls.name}: the {joint} joint is at {reached:.1f} degrees; {STOPPED}"
    print_result(as_json, {"rover": controls.name, "joint": joint, "degrees": reached}, text)


def trench(
    folder: RunDir = None,
    seconds: Annotated[float, typer.Option(help="How long to dig for.")] = 10.0,
    drift: Annotated[
        bool, typer.Option("--drift", help="Turn all four outer wheels against each other.")
    ] = False,
    rover: RoverName = None,
    as_json: AsJson = False,
) -> None:
    """Dig with the front right wheel, while the others hold. It stops if this command does."""
    from grouser.bus.messages import Manoeuvre

    if not 0 < seconds <= LONGEST_TRENCHING:
        fix = f"Give up to {LONGEST_TRENCHING:g}."
        raise BadInput("--seconds", f"{seconds:g} is out of range", fix)
    digging = Manoeuvre(drift=TRENCHING_SPEED) if drift else Manoeuvre(trench=TRENCHING_SPEED)
    with _controls(folder, rover) as controls:
        controls.keep_up(digging, seconds)
    text = f"{controls.name}: dug for {seconds:g} s; {STOPPED}"
    print_result(as_json, {"rover": controls.name, "seconds": seconds}, text)


@contextmanager
def _controls(folder: Path | None, rover: str | None) -> Iterator["Manoeuvring"]:
    from grouser.supervisor.operator import NoAnswer, Operator
    from grouser.supervisor.runs.search import find_run
    from grouser.tools.manoeuvres import ManoeuvreError, Manoeuvring

    try:
        with Operator(run := find_run(folder)) as operator:
            name = operator.choose(rover)
            with closing(Manoeuvring(run, operator, name)) as controls:
                try:
                    yield controls
                except ManoeuvreError as error:
                    raise NotDone(f"{name}: {error}") from None
                except KeyboardInterrupt:
                    operator.take_controls(name)
                    raise NotDone(f"{name}: interrupted, and {STOPPED}") from None
    except NoAnswer as error:
        raise NotDone(str(error)) from None
