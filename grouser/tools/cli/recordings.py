"""The commands that take a recording: `replay` and `export`."""

import math
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from grouser.common.errors import BadInput
from grouser.common.files import check_target, unwritable
from grouser.tools.cli.output import AsJson, print_json, print_table, require_positive, say, tell
from grouser.tools.cli.watching import Topics

if TYPE_CHECKING:
    from grouser.bus.recording.file import Recording

RecordingPath = Annotated[
    Path, typer.Argument(metavar="RECORDING", help="An MCAP file, or a run's folder.")
]


def replay(
    path: RecordingPath,
    actor: Annotated[
        str | None, typer.Option(help="Rerun this actor instead, and show the first difference.")
    ] = None,
    code: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where your own actor's module is, if it has moved."),
    ] = None,
    speed: Annotated[float, typer.Option(help="2 is twice as fast.")] = 1.0,
    start: Annotated[float, typer.Option(help="From this time on the run's clock.")] = 0.0,
    end: Annotated[float | None, typer.Option(help="Up to this time.")] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="On loopback. The default is any.")
    ] = 0,
    wait: Annotated[
        bool, typer.Option("--wait", help="Begin when a subscriber has connected.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Play a recording onto a bus of its own, which no motor listens to."""
    from grouser.bus.recording.file import Recording
    from grouser.tools.recordings import playback

    recording = Recording(path)
    require_positive("--speed", speed)
    if actor is not None:
        _rerun(recording, actor, code, as_json=as_json)
    if code is not None:
        raise BadInput("--code", "it is for rerunning your own actor", "Give --actor too.")
    if not start < (until := math.inf if end is None else end):
        raise BadInput("--end", f"it is not after --start, {start:g} s", "Give a later time.")
    with closing(playback.bind_loopback(port)) as publisher:
        endpoint = publisher.endpoint
        tell(f"playing on {endpoint}")
        while wait and not publisher.await_any_reader(1.0):
            pass
        played, skipped = playback.play(recording, publisher, speed, start, until)
    if as_json:
        print_json({"endpoint": endpoint, "messages": played, "skipped": skipped})
    else:
        say(f"{played} messages played")
        for topic, number in skipped.items():
            say(f"not played, as they are not msgpack: {number} on {topic}")
    _mention_damage(recording)
    raise typer.Exit(0 if played else 1)


def export(
    path: RecordingPath,
    csv: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A CSV file for each topic.")
    ] = None,
    foxglove: Annotated[
        Path | None, typer.Option(metavar="FILE", help="JSON-encoded MCAP.")
    ] = None,
    can: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The CAN traffic, as .asc, .blf, .csv or .log."),
    ] = None,
    pattern: Topics = "*",
    as_json: AsJson = False,
) -> None:
    """List a recording's topics, and convert it for other tools."""
    from grouser.bus.recording.file import Recording
    from grouser.tools.recordings import export as to

    recording = Recording(path)
    formats = [
        (can, to.to_can_log, to.CAN_FORMATS),
        (csv, to.to_csv, ()),
        (foxglove, to.to_foxglove, (".mcap",)),
    ]
    asked = [(target, write, suffixes) for target, write, suffixes in formats if target is not None]
    for target, _, suffixes in asked:
        check_target(target, *suffixes)
    listing = to.list_topics(recording, pattern)
    readable = any(row.undecoded < row.messages for row in listing.values())
    files = []
    for target, write, _ in asked if readable else []:
        try:
            files += write(recording, pattern, target)
        except OSError as error:
            raise unwritable(target, error) from None
    if as_json:
        print_json({"topics": listing, "files": files, "cut_short": recording.cut_short})
    else:
        rows = (
            (topic, r.messages, f"{r.first:.2f}", f"{r.last:.2f}", r.encoding, r.schema)
            for topic, r in listing.items()
        )
        print_table(("topic", "messages", "from (s)", "to (s)", "encoding", "schema"), rows)
        for target, _, _ in asked if readable else []:
            say(f"wrote {target}")
    for topic, row in listing.items():
        if row.undecoded:
            tell(f"cannot decode {row.undecoded} messages on {topic}: {row.encoding}, {row.schema}")
    _mention_damage(recording)
    raise typer.Exit(1 if asked and not readable else 0)


def _rerun(recording: "Recording", actor: str, code: Path | None, *, as_json: bool) -> None:
    from grouser.supervisor.runners.replay import rerun

    result = rerun(recording, actor, code)
    if as_json:
        print_json(result)
    else:
        say(f"{result.actor}: {result.compared} messages compared, over {result.starts} start(s)")
        for note in result.notes:
            say(note)
        if difference := result.difference:
            where = f"{difference.topic} #{difference.seq} {difference.key}".rstrip()
            say(f"first difference at {difference.t:.3f} s, in {where}")
            values = {"recorded": difference.recorded, "replayed": difference.replayed}
            for label, value in values.items():
                say(f"  {label}: {'nothing' if value is None else value}")
        else:
            say(f"it crashed {result.crash}" if result.crash else "no difference")
    raise typer.Exit(1 if result.difference or result.crash else 0)


def _mention_damage(recording: "Recording") -> None:
    for file in recording.cut_short:
        tell(f"{file} is cut short or damaged; it was read as far as it is whole")
