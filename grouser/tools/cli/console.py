"""`grouser console`, and the console of `grouser run --console`."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from ipaddress import ip_address
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from grouser.common.errors import BadInput
from grouser.tools.cli.output import AsJson, print_result, say, tell

if TYPE_CHECKING:
    from grouser.supervisor.core.supervisor import Supervisor
    from grouser.supervisor.launch import RunHook
    from grouser.supervisor.runs.folder import RunFolder

WithConsole = Annotated[
    bool, typer.Option("--console", help="Also serve the console, and print its address.")
]


def console(
    sources: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[DIR]...",
            help="A recording or a run's folder; or for each part of a fleet, its folder or its "
            "gateway's tcp://HOST:PORT. The default is the run in progress.",
        ),
    ] = None,
    bind: Annotated[
        str, typer.Option(metavar="IP", help="An address of this host, for other devices to call.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(help="The default is any free one.")] = 0,
    terrain: Annotated[
        Path | None, typer.Option(metavar="FILE", help="This host's copy of the mission's map.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Serve the console of a running fleet, or of a recording, until Ctrl-C."""
    from grouser.supervisor.runs.search import find_run
    from grouser.tools.console.guard import listen
    from grouser.tools.console.live import Live
    from grouser.tools.console.server import serve
    from grouser.tools.console.source import read_recording

    with ExitStack() as stack:
        listener, guard = listen(bind, port)
        stack.enter_context(listener)
        runs = [find_run(source) for source in sources or ()] or [find_run(None)]
        over = [run for run in runs if not run.goes_on()]
        if over and len(runs) > 1:
            raise BadInput(over[0].path, "it is not a run in progress", "Give a recording alone.")
        shown = read_recording(over[0].path, stack) if over else Live(runs, stack)
        if terrain is not None:
            shown.use_terrain(terrain)
        if not ip_address(guard.host).is_loopback:
            tell("This is plain HTTP: whoever can read this network's traffic can use the console.")
        address = guard.address
        print_result(as_json, {"address": address, "live": not over}, f"console: {address}")
        serve(shown, listener, guard, None)


def with_console(hook: "RunHook", only: str | None, *, lockstep: bool, as_json: bool) -> "RunHook":
    """Prints the address now. It is served once the run has its folder."""
    from grouser.supervisor.mission.wiring import SIMULATOR
    from grouser.tools.console.guard import listen
    from grouser.tools.console.process import console_process

    if lockstep:
        fix = "Run it live; or afterwards, open its recording with `grouser console DIR`."
        raise BadInput("--console", "a lockstep run has no bus to join", fix)
    if only == SIMULATOR:
        fix = "Use it with a rover's part."
        raise BadInput("--console", "the simulator alone has no rover", fix)
    listener, guard = listen()
    (tell if as_json else say)(f"console: {guard.address}")

    @contextmanager
    def both(folder: "RunFolder", supervisor: "Supervisor") -> Iterator[None]:
        with hook(folder, supervisor), console_process(folder, listener, guard):
            yield

    return both
