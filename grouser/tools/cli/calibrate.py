"""`grouser calibrate`: measures Marsokhod's motors and sensors, and writes the fits."""

import math
import os
import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from grouser.common.errors import BadInput
from grouser.common.files import check_target, unwritable, write_atomically
from grouser.tools.cli import output
from grouser.tools.cli.output import AsJson, NotDone, say

if TYPE_CHECKING:
    from grouser.hardware.spec.calibration import Calibration
    from grouser.hardware.spec.rover import Rover
    from grouser.tools.calibration.session import Session

MAX_JOG = 30.0
"""Degrees. Nothing knows where the joint is, so it moves only a little at a time."""

POWER_CYCLE = "Before a run, set both arms upright, and switch the boards off and on."


def calibrate(
    name: Annotated[str, typer.Argument(metavar="ROVER", help="marsokhod, or a rover's file.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The default is ROVER.calibration.toml.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in specimen=7."),
    ] = None,
    jog: Annotated[
        str | None,
        typer.Option(metavar="JOINT,DEG", help="Only turn one joint's motor, as in rear,-5."),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask. For a simulated rover.")] = False,
    as_json: AsJson = False,
) -> None:
    """Measure a rover's motors and sensors over CAN. It asks before anything moves."""
    from grouser.tools.calibration import procedures
    from grouser.tools.calibration.session import CalibrationError

    path, rover = _load(name, settings or [])
    if yes and not rover.simulated:
        raise BadInput("--yes", "a real rover needs someone beside it", "Leave it out.")
    if jog is not None and out:
        raise BadInput("--out", "a jog writes no file", "Leave it out.")
    move = None if jog is None else _parse_jog(jog)
    out = out or Path(f"{path.stem}.calibration.toml")
    if move is None:
        _check_targets(out)
    place = "in the simulator" if rover.simulated else f"on {rover.can.channel}"
    if not yes:
        _ask(f"This drives the motors of {path.stem}, {place}. Ctrl-C stops them.")
    try:
        with closing(_session(rover)) as session:
            session.open()
            if move is not None:
                procedures.jog(session, *move)
                output.print_result(as_json, {"jog": jog}, f"Done. {POWER_CYCLE}")
                return
            evidence = procedures.calibrate(session, output.tell)
    except (CalibrationError, KeyboardInterrupt) as error:
        raise NotDone(f"stopped, with nothing written: {str(error) or 'interrupted'}") from None

    from grouser.tools.calibration.plots import draw_fits

    plot = out.with_suffix(".png")
    try:
        write_atomically(out, evidence.calibration.as_toml().encode(), durable=True)
        write_atomically(plot, draw_fits(evidence))
    except OSError as error:
        for line in evidence.calibration.as_toml().splitlines():  # so that the work is not lost
            output.tell(line)
        raise unwritable(out, error, "Save the lines above.") from None
    if as_json:
        output.print_json({"file": out, "plot": plot, "calibration": evidence.calibration})
        return
    _summarise(evidence.calibration)
    say(f"Wrote {out} and {plot}.")
    say(f'To use it, put calibration = "{out}" in the rover\'s file or its entry in a mission.')
    if not rover.simulated:
        say(POWER_CYCLE)


def _load(name: str, settings: list[str]) -> tuple[Path, "Rover"]:
    from grouser.common.settings import Document
    from grouser.supervisor.mission.loading import check_rover
    from grouser.supervisor.mission.lookup import find

    rover = check_rover(Document(path := find(name, ["rovers"]), settings))
    if rover.can.protocol != "marsokhod":
        cause = f'the protocol "{rover.can.protocol}" has nothing to calibrate here'
        raise BadInput(path, cause, 'Give a rover whose can.protocol is "marsokhod".')
    return path, rover


def _parse_jog(text: str) -> tuple[int, float]:
    end, _, degrees = text.partition(",")
    match end.strip().lower(), output.split_numbers(degrees):
        case "front" | "rear" as joint, [angle] if 0 < abs(angle) <= MAX_JOG:
            return ("front", "rear").index(joint), math.radians(angle)
    fix = f"Give front or rear, and up to {MAX_JOG:g} degrees to open it by, like rear,-5."
    raise BadInput(f"--jog {text}", "not a joint and an angle", fix)


def _check_targets(out: Path) -> None:
    """Before the work, and not after it."""
    check_target(out, ".toml")
    check_target(out.with_suffix(".png"), ".png")
    if not (out.parent.is_dir() and os.access(out.parent, os.W_OK)):
        raise BadInput(out, "its folder is missing, or cannot be written", "Choose another place.")


def _session(rover: "Rover") -> "Session":
    from grouser.tools.calibration.bench import RealBench, SimulatedBench
    from grouser.tools.calibration.session import Session

    if rover.simulated:
        return Session(SimulatedBench(rover), rover.can.control_bits)
    if (bench := RealBench(rover, _ask)).latched:
        bench.close()
        raise NotDone("this rover's emergency stop is latched; reset it in a run first")
    return Session(bench, rover.can.control_bits)


def _ask(request: str) -> None:
    print(f"{output.printable(request)} Go on? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise NotDone("not confirmed, so nothing more will move and nothing is written")


def _summarise(fit: "Calibration") -> None:
    def listed(values: tuple[float, ...], places: int = 3) -> str:
        return ", ".join(f"{value:.{places}f}" for value in values)

    fits = {
        "backlash, front and rear (rad)": listed(fit.backlash),
        "duty at which a motor starts": listed(fit.duty[:1]),
        "wheels' scale factors": listed(fit.scale[:6]),
        "response": listed(fit.response),
        "accelerometer at -g, +g": "; ".join(listed(span, 0) for span in fit.accelerometer),
        "volts per duty, per load squared": listed((fit.sag_per_duty, fit.sag_per_load), 2),
    }
    output.print_table(("quantity", "fit"), fits.items())
