"""The commands that take a mission: `run`, `check` and `report`."""

from pathlib import Path
from typing import Annotated

import typer

from grouser.common.errors import BadInput
from grouser.common.files import unwritable
from grouser.tools.cli.console import WithConsole, with_console
from grouser.tools.cli.output import AsJson, print_json, print_result, require_positive, say, tell

Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the file; may be repeated."),
]


def run(
    mission: Annotated[str, typer.Argument(help="A mission's file, or a bundled one: demo.")],
    lockstep: Annotated[
        bool,
        typer.Option("--lockstep", help="One process on a simulated clock; it repeats exactly."),
    ] = False,
    seed: Annotated[
        int | None, typer.Option(help="For sensor noise and generated terrain.")
    ] = None,
    duration: Annotated[float | None, typer.Option(help="End after this many seconds.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder for the run.")
    ] = None,
    only: Annotated[
        str | None, typer.Option(metavar="NAME", help="Launch just this rover, or sim.")
    ] = None,
    bind: Annotated[
        str | None,
        typer.Option(metavar="HOST", help="Listen here, not on the host in the mission's address."),
    ] = None,
    settings: Settings = None,
    console: WithConsole = False,
    as_json: AsJson = False,
) -> None:
    """Run a mission. Exit 1 if a waypoint is not reached."""
    from grouser.supervisor.launch import launch
    from grouser.supervisor.mission.loading import load_mission
    from grouser.supervisor.mission.lookup import find
    from grouser.tools.cli.display import display

    require_positive("--duration", duration)
    if seed is not None and not 0 <= seed < 2**63:
        raise BadInput("--seed", f"{seed} is out of range", "Give a whole number from 0 to 2^63.")
    loaded = load_mission(find(mission, ["missions"]), settings or (), seed=seed, duration=duration)
    for briefing in loaded.rovers:
        if not (briefing.rover.simulated or lockstep) and only in (None, briefing.name):
            from grouser.tools.check.files import warnings_for

            for warning in warnings_for(briefing, loaded):
                tell(f"warning: {warning}")
    shown = with_console(display, only, lockstep=lockstep, as_json=as_json) if console else display
    folder, outcome = launch(loaded, out, lockstep=lockstep, onlooker=shown, only=only, bind=bind)
    if as_json:
        import msgspec

        print_json({**msgspec.to_builtins(outcome), "folder": folder.path})
    else:
        for rover in outcome.rovers:
            reached, total = sum(w.reached for w in rover.waypoints), len(rover.waypoints)
            tally = f"{reached} of {total} waypoints reached, " if total else ""
            why = "" if outcome.success else f"; at the end: {rover.last_activity}"
            say(f"{rover.name}: {tally}{rover.distance:.1f} m in {outcome.duration:.0f} s{why}")
        say(f"The run ended because {outcome.ending}. Report: {folder.page}")
    raise typer.Exit(0 if outcome.success else 1)


def check(
    file: Annotated[str, typer.Argument(help="A file, or a bundled one's name.")],
    settings: Settings = None,
    bus: Annotated[
        bool,
        typer.Option("--bus", help="Check a rover's wiring too. It asks before anything moves."),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Validate a mission, rover, soil or campaign file. Without --bus, nothing is run."""
    from grouser.supervisor.mission.lookup import find
    from grouser.tools.check.files import check_file

    path = find(file, ["missions", "rovers", "soils", "campaigns"])
    kind, (facts, lines, warnings) = check_file(path, settings or ())
    if not as_json:
        for line in (f"{path} is a valid {kind} file", *(f"  {line}" for line in lines)):
            say(line)
        for warning in warnings:
            say(f"warning: {warning}")
    if bus:
        from grouser.tools.cli.buscheck import check_bus

        facts["bus"] = check_bus(path, kind, settings or (), quiet=as_json)
    if as_json:
        print_json({"file": path, "valid": True, "kind": kind, "warnings": warnings} | facts)
    if bus and facts["bus"].problems:
        raise typer.Exit(1)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    as_json: AsJson = False,
) -> None:
    """Write report.html again, as after a power cut; and mend bus.mcap if it was cut short."""
    import msgspec

    from grouser.bus.recording.file import seal
    from grouser.supervisor.mission.loading import Mission
    from grouser.supervisor.report.page import write_page
    from grouser.supervisor.runs.folder import RunFolder
    from grouser.supervisor.runs.outcome import Outcome

    run = RunFolder(folder)
    try:
        with run.finished():
            mission = msgspec.json.decode(run.info().mission, type=Mission)
            seal(run.recording)
            write_page(run, mission, Outcome.read(run.report))
    except msgspec.DecodeError as error:
        raise BadInput(run.description, f"cannot be read ({error})", "It may be damaged.") from None
    except OSError as error:
        raise unwritable(folder, error, "Copy the folder to where there is room.") from None
    print_result(as_json, {"report": run.page}, str(run.page))
