"""Commands for a live run: `status`, `estop`, `goto`, `teleop`, `resume` and `clear`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from grouser.common.errors import BadInput
from grouser.tools.cli import output
from grouser.tools.cli.output import AsJson, NotDone, RoverName, RunDir, say

if TYPE_CHECKING:
    from grouser.bus.messages import Ack, Action, Waypoint
    from grouser.supervisor.operator import Operator
    from grouser.supervisor.runs.folder import RunFolder

STOPPED = "stopped; `grouser resume` or `grouser goto` hands the controls back"


def status(folder: RunDir = None, as_json: AsJson = False) -> None:
    """Show each actor, and what each rover is doing or why it is not moving."""
    from grouser.bus.messages import ActorStatus, Status
    from grouser.bus.wording import of_fault
    from grouser.supervisor.runs.outcome import Outcome
    from grouser.supervisor.runs.search import find_run

    run = find_run(folder)
    info, live = run.info(), run.in_progress()
    if live:
        with _connect(folder) as operator:
            now = operator.fresh_status()
    elif outcome := Outcome.read(run.report):
        now = Status(outcome.actors, [], t=outcome.duration)
    else:
        if info.mode == "lockstep":
            with run.finished():  # or its actors are running, though nothing can ask them
                pass
        places = (address.rpartition("/") for address in info.actors)
        now = Status(
            [ActorStatus(rover, name, None, "stopped", 0) for rover, _, name in places], []
        )
    pid = info.supervisor_pid if live else None
    if as_json:
        output.print_json(
            {"actors": now.actors, "supervisor_pid": pid, "rovers": now.rovers, "folder": run.path}
        )
        return
    say(f"{run.path}: " + (f"supervisor {pid}, at {now.t:.1f} s" if live else "no live supervisor"))
    for rover in now.rovers:
        say(
            f"{rover.name}: {rover.activity}"
            + f" ({rover.reached}/{rover.total})" * bool(rover.total)
        )
        for fault in rover.faults:
            say(f"  {of_fault(fault)}; mitigation: {fault.mitigation}")
    output.print_table(
        ("rover", "actor", "pid", "state", "restarts", "last failure"),
        ((a.rover, a.name, a.pid or "", a.state, a.restarts, a.last_failure) for a in now.actors),
    )


def estop(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DIR]",
            help="A run's folder, or tcp://HOST:PORT. The default is every run in progress here.",
        ),
    ] = None,
    reset: Annotated[bool, typer.Option("--reset", help="Release the latch of one run.")] = False,
    rover: Annotated[str | None, typer.Option(help="Only this rover. The default is all.")] = None,
    as_json: AsJson = False,
) -> None:
    """Stop at once. It stays latched, through any restart, until --reset."""
    from concurrent.futures import ThreadPoolExecutor

    from grouser.supervisor.runs.folder import choose_rover
    from grouser.supervisor.runs.search import find_run, runs_in_progress

    def rovers_of(run: "RunFolder") -> list[str]:
        with suppress(*ended):
            return run.info().rovers
        return []

    def latch(target: tuple["RunFolder", str]) -> str:
        with suppress(*ended):
            return _latch(*target, reset=reset)
        return "its run has just ended"

    everything = folder is None and not reset
    stands = _latch_stands() if everything and rover is None else []
    runs = runs_in_progress() if everything else []
    if not (runs or stands):
        runs = [find_run(folder)]
    ended = [BadInput] if everything and len(runs) > 1 else []  # one must not hide the others
    targets = [(run, name) for run in runs for name in rovers_of(run) if rover in (None, name)]
    if not (targets or stands):
        choose_rover(runs[0].info().rovers, rover)
    with ThreadPoolExecutor(len(targets) + 1) as pool:  # none waits while another fails to answer
        troubles = [*pool.map(latch, targets), *stands]
    names = [name for _, name in targets] + ["the rover under test"] * len(stands)
    done = [name for name, trouble in zip(names, troubles, strict=True) if not trouble]
    if not as_json:
        for name in done:
            say(f"{name}: emergency stop {'reset' if reset else 'latched'}")
    if any(troubles):
        raise NotDone("; ".join(f"{n}: {t}" for n, t in zip(names, troubles, strict=True) if t))
    if as_json:
        output.print_json({"estop": not reset, "rovers": done})


def _latch_stands() -> list[str]:
    """Stops `calibrate` and `check --bus`. Returns what went wrong with each, if anything."""
    from grouser.supervisor.runs.latch import Latch
    from grouser.supervisor.runs.runtime import stands_in_use

    latches = [Latch(path) for path in stands_in_use()]
    for latch in latches:
        latch.cause = "ordered by the operator"
    return [latch.store() and "it cannot be reached; press Ctrl-C there" for latch in latches]


def _latch(run: "RunFolder", rover: str, *, reset: bool) -> str:
    """Returns what went wrong, if anything."""
    from grouser.supervisor.operator import NoAnswer, Operator

    try:
        with Operator(run) as operator:
            ack = operator.order(rover, "reset" if reset else "estop")
    except NoAnswer as error:
        return str(error)
    return ack.refusal or (ack.remark and f"done, but {ack.remark}")


def goto(
    goal: Annotated[str, typer.Argument(metavar="X,Y,DEG", help="In the map's coordinates.")],
    folder: RunDir = None,
    rover: RoverName = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Return when it arrives, or gives up.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Drive to a pose and wait there. `resume` then returns to the mission."""
    x, y, heading = parse_pose(goal)
    with _connect(folder) as operator:
        name = operator.choose(rover)
        order = _order(operator, name, "goto", (x, y, math.radians(heading)))
        if not as_json:
            say(f"{name}: going to {x:.10g}, {y:.10g}, heading {heading:g}")
        try:
            failure = operator.await_arrival(name, order.id) if wait else ""
        except KeyboardInterrupt:
            operator.take_controls(name)
            failure = f"interrupted, and {STOPPED}"
        if failure:
            raise NotDone(f"{name}: {failure}")
    result = {"rover": name, "goal": (x, y, heading), "arrived": wait}
    output.print_result(as_json, result, *[f"{name}: arrived"] * wait)


def teleop(folder: RunDir = None, rover: RoverName = None) -> None:
    """Drive from the keyboard. The rover stops when the keys are let go."""
    from grouser.tools.cli import keyboard

    with _connect(folder) as operator:
        name = operator.choose(rover)
        if keyboard.drive(operator, name):
            _order(operator, name, "release")
            say(f"{name}: controls handed back")
        else:
            operator.take_controls(name)
            say(f"{name}: {STOPPED}")


def resume(folder: RunDir = None, rover: RoverName = None, as_json: AsJson = False) -> None:
    """Restart held actors. Unless they held the rover, also hand it back to its mission."""
    with _connect(folder) as operator:
        name = operator.choose(rover)
        result = _order(operator, name, "resume").remark or "back on its mission"
    output.print_result(as_json, {"rover": name, "result": result}, f"{name}: {result}")


def clear(folder: RunDir = None, rover: RoverName = None, as_json: AsJson = False) -> None:
    """Forget the latched faults, after a repair. A rover that they had stopped goes on."""
    with _connect(folder) as operator:
        name = operator.choose(rover)
        result = _order(operator, name, "clear").remark
    output.print_result(as_json, {"rover": name, "result": result}, f"{name}: {result}")


def parse_pose(text: str) -> tuple[float, float, float]:
    if len(values := output.split_numbers(text)) != 3:
        raise BadInput(text, "not a pose", "Give x, y and a heading in degrees, like -3,2,90.")
    x, y, heading = values
    return x, y, heading


@contextmanager
def _connect(folder: Path | None) -> Iterator["Operator"]:
    from grouser.supervisor.operator import NoAnswer, Operator
    from grouser.supervisor.runs.search import find_run

    try:
        with Operator(find_run(folder)) as operator:
            yield operator
    except NoAnswer as error:
        raise NotDone(str(error)) from None


def _order(
    operator: "Operator", rover: str, action: "Action", goal: "Waypoint | None" = None
) -> "Ack":
    ack = operator.order(rover, action, goal)
    if ack.bad_input:
        from grouser.bus.wording import from_text

        mistake = ack if ack.code else from_text(ack.refusal, bad_input=True)
        raise BadInput(action, mistake.cause, mistake.fix)
    if ack.refusal:
        raise NotDone(f"{rover} refused: {ack.refusal}")
    return ack
