"""The commands that take a mission: `run`, `check` and `report`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from grouser.bus.errors import BadInput
from grouser.supervisor.cli.output import AsJson, print_json, require_positive, say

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
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Run a mission. Exit 1 if a waypoint is not reached."""
    from grouser.supervisor.cli.display import display
    from grouser.supervisor.launch import launch
    from grouser.supervisor.mission import find, load_mission

    require_positive("--duration", duration)
    if seed is not None and not 0 <= seed < 2**63:
        raise BadInput("--seed", f"{seed} is out of range", "Give a whole number from 0 to 2^63.")
    loaded = load_mission(find(mission, ["missions"]), settings or (), seed=seed, duration=duration)
    folder, outcome = launch(loaded, out, lockstep=lockstep, onlooker=display)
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
    file: Annotated[str, typer.Argument(help="A mission's or a rover's file, or a bundled name.")],
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Validate a mission or a rover file. Nothing is run."""
    from grouser.hardware.rover import Rover
    from grouser.hardware.settings import Document
    from grouser.supervisor.mission import Mission, check_rover, find, load_mission, route_length

    path = find(file, ["missions", "rovers"])
    document = Document(path)
    mission_keys = {"rover", "fault", *Mission.__struct_fields__}
    keys = document.data.keys()
    facts: dict[str, Any] = {"file": path, "valid": True}
    if len(keys & set(Rover.__struct_fields__) - {"version"}) > len(keys & mission_keys):
        for setting in settings or ():
            document.set(setting)
        rover = check_rover(document)
        facts |= {
            "kind": "rover",
            "mass": rover.mass,
            "wheels": len(rover.wheels),
            "actors": rover.actors,
        }
        lines = [
            f"{rover.mass:g} kg {rover.chassis.kind} on {len(rover.wheels)} wheels",
            f"up to {rover.limits.speed:g} m/s, turning radius {rover.limits.turning_radius:g} m",
            f"actors: {', '.join(rover.actors)}",
        ]
    else:
        mission = load_mission(path, settings or ())
        routes = {
            b.name: {"waypoints": len(b.waypoints), "length": route_length(b)}
            for b in mission.rovers
        }
        facts |= {"kind": "mission", "rovers": routes, "duration": mission.duration}
        limit = f"at most {mission.duration:g} s" if mission.duration else "until stopped"
        lines = [
            f"terrain: {mission.world.terrain}; rocks: {len(mission.world.rocks)}",
            *(f"{n}: {r['waypoints']} waypoints, {r['length']:.1f} m" for n, r in routes.items()),
            f"faults: {len(mission.faults)}; runs {limit}",
        ]
    if as_json:
        print_json(facts)
    else:
        for line in (f"{path} is a valid {facts['kind']} file", *(f"  {line}" for line in lines)):
            say(line)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    as_json: AsJson = False,
) -> None:
    """Write report.html again, as after a power cut; and mend bus.mcap if it was cut short."""
    import msgspec

    from grouser.bus.recording import seal
    from grouser.supervisor.mission import Mission
    from grouser.supervisor.report.outcome import Outcome
    from grouser.supervisor.report.page import write_page
    from grouser.supervisor.runs import RunFolder

    run = RunFolder(folder)
    if run.in_progress():
        raise BadInput(folder, "that run is still in progress", "It writes its report as it ends.")
    try:
        mission = msgspec.json.decode(run.info().mission, type=Mission)
        seal(run.recording)
        write_page(run, mission, Outcome.read(run.report))
    except msgspec.DecodeError as error:
        raise BadInput(run.description, f"cannot be read ({error})", "It may be damaged.") from None
    except OSError as error:
        cause = f"cannot be written ({error.strerror})"
        raise BadInput(folder, cause, "Copy the folder to where there is room.") from None
    print_json({"report": run.page}) if as_json else say(str(run.page))
