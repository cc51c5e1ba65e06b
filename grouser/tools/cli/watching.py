"""The commands that listen to a bus: `sniff`, `record` and `bridge`."""

import signal
from collections import defaultdict
from contextlib import ExitStack, closing, suppress
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer

from grouser.common.errors import BadInput
from grouser.tools.cli.output import (
    AsJson,
    RunDir,
    print_json,
    print_result,
    print_table,
    require_positive,
    say,
    tell,
)

PATTERN_HELP = "Such as r1/pose, pose, r1 or '*/wheel*'."
Topics = Annotated[str, typer.Option("--topics", metavar="PATTERN", help=PATTERN_HELP)]
Duration = Annotated[float | None, typer.Option(help="Stop after this many seconds.")]


def sniff(
    pattern: Annotated[str, typer.Argument(help=PATTERN_HELP)] = "*",
    source: Annotated[
        str | None,
        typer.Argument(
            help="A run's folder, a recording, or an endpoint such as a gateway's tcp://HOST:PORT. "
            "The default is the run in progress."
        ),
    ] = None,
    jsonl: Annotated[
        bool, typer.Option("--jsonl", help="Print each message as a line of JSON.")
    ] = False,
    rates: Annotated[
        bool, typer.Option("--rates", help="Print only rates and gaps for each topic.")
    ] = False,
    count: Annotated[int | None, typer.Option(help="Stop after this many messages.")] = None,
    duration: Duration = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="As --rates, in one JSON object.")
    ] = False,
) -> None:
    """Show the messages on a bus, or their rates and gaps."""
    from grouser.bus.traffic import Tally, matches, summary
    from grouser.tools.recordings.listening import frames_from

    require_positive("--count", count)
    require_positive("--duration", duration)
    is_a_source = "://" in pattern or pattern.endswith(".mcap")
    if source is None and (is_a_source or Path(pattern, "run.json").exists()):
        pattern, source = "*", pattern
    quiet = rates or as_json
    default_duration = 3.0 if quiet and not count else None
    frames = frames_from(source, pattern, duration, default_duration)
    named = ((topic.decode(errors="replace"), payload) for topic, payload in frames)
    tallies: dict[str, Tally] = defaultdict(Tally)
    with suppress(KeyboardInterrupt):
        for topic, payload in islice((f for f in named if matches(f[0], pattern)), count):
            tallies[topic].add(payload)
            if not quiet:
                _show(topic, payload, jsonl=jsonl)
    table = summary(tallies.items())
    if as_json:
        print_json({"topics": table})
    elif rates:
        rows = ((topic, *row.values()) for topic, row in table.items())
        print_table(("topic", "messages", "Hz", "gaps", "malformed"), rows)
    if not table:
        tell(f'No message matched "{pattern}".')
        raise typer.Exit(1)


def record(
    file: Annotated[Path, typer.Argument(help="A new MCAP file.")],
    folder: RunDir = None,
    pattern: Topics = "*",
    max_size: Annotated[
        float | None,
        typer.Option(metavar="MB", help="Go on in FILE.part2.mcap, and so on, at this size."),
    ] = None,
    duration: Duration = None,
    as_json: AsJson = False,
) -> None:
    """Record a run in progress, until it ends or you press Ctrl-C."""
    from grouser.bus.codec import stamp
    from grouser.bus.recording.file import parts_of
    from grouser.bus.recording.rolling import RollingWriter
    from grouser.bus.traffic import matches
    from grouser.supervisor.runs.runtime import ending_signals
    from grouser.supervisor.runs.search import find_run
    from grouser.tools.recordings.listening import listen

    require_positive("--max-size", max_size)
    require_positive("--duration", duration)
    if parts_of(file):
        raise BadInput(file, "it already exists", "Choose another name, or remove it first.")
    if not file.parent.is_dir():
        raise BadInput(file.parent, "no such folder", "Make it first.")
    run = find_run(folder)
    if not run.in_progress():
        raise BadInput(run.path, "no live run is in progress there", "Give one that is.")
    part_bytes = round(max_size * 1e6) if max_size else None
    writer = RollingWriter(file, bytes(run.info().mission).decode(), part_bytes, durable=True)
    now, error = 0.0, ""
    stop: list[int] = []
    for number in ending_signals():
        signal.signal(number, lambda number, _: stop.append(number))
    for batch in listen(run, pattern, duration):
        now = max([now, *(message.t for _, payload in batch if (message := stamp(payload)))])
        writer.record(now, [f for f in batch if matches(f[0].decode(errors="replace"), pattern)])
        if writer.error and not error:
            tell(f"{file}: {writer.error}; trying again every few seconds")
        error = writer.error
        if stop:
            break
    writer.close()
    files = list(parts_of(file).values())
    counts = {"messages": writer.written, "dropped": writer.dropped}
    lost = f"; {writer.dropped} dropped" if writer.dropped else ""
    text = f"{writer.written} messages in {', '.join(map(str, files)) or 'no file'}{lost}"
    print_result(as_json, {"files": files, **counts, "error": writer.error}, text)
    raise typer.Exit(1 if writer.dropped or writer.error or not writer.written else 0)


def bridge(
    source: Annotated[
        str | None,
        typer.Argument(help="A run's folder or a tcp://HOST:PORT. The default is the run going."),
    ] = None,
    pattern: Topics = "*",
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="For PlotJuggler's ZMQ Subscriber; 0 is any.")
    ] = 9872,
    foxglove: Annotated[
        int | None,
        typer.Option(min=0, max=65535, metavar="PORT", help="Also serve Foxglove, as on 8765."),
    ] = None,
) -> None:
    """Offer a live run's topics to PlotJuggler and Foxglove, on loopback, until it ends."""
    from grouser.bus.traffic import matches
    from grouser.tools.recordings.listening import listen, live_source
    from grouser.tools.recordings.playback import bind_loopback
    from grouser.tools.recordings.viewers import FoxgloveServer

    run = live_source(source)
    if not (isinstance(run, str) or run.in_progress()):
        raise BadInput(run.path, "no live run is in progress there", "Use `grouser replay`.")
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        publisher = stack.enter_context(closing(bind_loopback(port)))
        sends = [publisher.send]
        tell(f"PlotJuggler: {publisher.endpoint}")
        if foxglove is not None:
            description = "" if isinstance(run, str) else bytes(run.info().mission).decode()
            server = stack.enter_context(closing(FoxgloveServer(foxglove, description)))
            sends.append(server.send)
            tell(f"Foxglove: {server.endpoint}")
        for batch in listen(run, pattern, None):
            publisher.forget_readers()
            for topic, payload in batch:
                for send in sends if matches(topic.decode(errors="replace"), pattern) else ():
                    send(topic, payload)


def _show(topic: str, payload: bytes, *, jsonl: bool) -> None:
    from grouser.bus.traffic import unpack

    message = unpack(payload)
    if message is None:
        tell(f"{topic}: {len(payload)} bytes that are not a msgpack map")
    elif jsonl:
        print_json({"topic": topic} | message)  # in ASCII, so that no text can work the terminal
    else:
        t, seq = message.pop("t", "?"), message.pop("seq", "?")
        fields = " ".join(f"{key}={_brief(value)}" for key, value in message.items())
        say(f"{_brief(t):>8} {topic} #{seq}  {fields}")


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.3f}"
    if isinstance(value, list):
        return f"[{' '.join(map(_brief, value))}]" if len(value) <= 12 else f"[{len(value)} items]"
    return value.hex() if isinstance(value, bytes) else repr(value)
