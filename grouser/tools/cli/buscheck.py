"""`grouser check --bus`: checks a rover's CAN wiring, with questions at the terminal."""

import signal
import sys
import termios
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from grouser.common.errors import BadInput
from grouser.common.settings import Document
from grouser.hardware.motors.drivetrain import Drivetrain
from grouser.hardware.spec.rover import Rover
from grouser.hardware.spec.transports import CAN
from grouser.supervisor.mission.loading import check_rover
from grouser.supervisor.runs.runtime import ending_signals
from grouser.tools.buscheck.interview import interview, may_power
from grouser.tools.buscheck.survey import Report, Survey
from grouser.tools.cli.output import print_table, printable, say
from grouser.tools.stand import RealStand, SimulatedStand, Stand


def check_bus(path: Path, kind: str, settings: Sequence[str], *, quiet: bool) -> Report:
    """Questions go to standard error, so that with `quiet` it prints nothing on standard output."""
    rover = _load(path, kind, settings)
    report = Report([], [], [])
    with ExitStack() as stack:
        for number in ending_signals():
            stack.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
        try:
            make = SimulatedStand if rover.simulated else RealStand
            stand: Stand = stack.enter_context(closing(make(rover, Drivetrain.rate_hz)))
            report = Survey(rover, stand).run(lambda: may_power(_ask))
            if isinstance(stand, RealStand) and (cause := stand.opener.error):
                report.problems = [f"cannot open {rover.can.channel}: {cause}"]
            if not quiet:
                _show_nodes(rover, report)
            if not report.problems:
                interview(rover, stand, report, _ask)
        except KeyboardInterrupt as error:
            cause = str(error) or "interrupted"
            report.problems.append(f"{cause}; any motor that was turning has been stopped")
    if not quiet:
        _conclude(report)
    return report


def _load(path: Path, kind: str, settings: Sequence[str]) -> Rover:
    if kind != "rover":
        raise BadInput("--bus", f"{path} is a {kind} file", "Give a rover's file.")
    rover = check_rover(Document(path, settings))
    if rover.transport is not CAN:
        raise BadInput("--bus", f"the motors of {path} are not on CAN", "Leave it out.")
    if not rover.can.speaks.controllers:
        cause = f'the protocol "{rover.can.protocol}" fixes the place of every board'
        raise BadInput("--bus", cause, "Use `grouser calibrate`, which tries each of them.")
    return rover


def _ask(question: str) -> str | None:
    """At a terminal, whatever was typed before the question was put is no answer to it."""
    if sys.stdin is None:
        return None
    if sys.stdin.isatty():
        termios.tcflush(sys.stdin, termios.TCIFLUSH)
    print(printable(question), end=" ", file=sys.stderr, flush=True)
    line = sys.stdin.readline()
    if not (line and sys.stdin.isatty()):
        print(printable(line.strip()), file=sys.stderr, flush=True)
    return line.strip().lower() if line else None


def _show_nodes(rover: Rover, report: Report) -> None:
    where = "the simulator, as a rehearsal" if rover.simulated else rover.can.channel
    say(f"On {where} ({rover.can.speaks.title}):")
    rows = [
        (n.node, n.component, n.about or ("yes" if n.answers else "NO"), n.watchdog)
        for n in report.nodes
    ]
    rows += [(node, "not in the file", "yes", "") for node in report.strangers]
    print_table(("node", "motor", "answers", "watchdog"), rows)


def _conclude(report: Report) -> None:
    for problem in report.problems:
        say(f"problem: {problem}")
    if unturned := sum(not node.turned for node in report.nodes):
        say(f"{unturned} of {len(report.nodes)} motors are not checked for place and direction.")
    elif not report.problems:
        say("Every motor is in its place, and turns the right way.")
