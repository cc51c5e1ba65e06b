"""The terminal display of a run: the log, and under it each rover's progress.

It runs in a thread of its own, so a terminal that stalls cannot delay the supervisor.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Final

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from grouser.supervisor.core.supervisor import Supervisor
from grouser.supervisor.runs.folder import RunFolder
from grouser.supervisor.runs.logs import LogReader, summarise
from grouser.tools.cli.output import printable

REFRESH_PERIOD: Final = 0.2
STYLES: Final = {"warning": "yellow", "error": "red"}


class SteadyConsole(Console):
    def on_broken_pipe(self) -> None:
        """Rich would end the program and discard its standard output, where the result goes."""
        self.quiet = True


@contextmanager
def display(folder: RunFolder, supervisor: Supervisor) -> Iterator[None]:
    over = threading.Event()
    thread = threading.Thread(target=_show, args=(folder, supervisor, over), daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join(5.0)


def _show(folder: RunFolder, supervisor: Supervisor, over: threading.Event) -> None:
    console = SteadyConsole(stderr=True, highlight=False, soft_wrap=True)
    log = LogReader(folder.log)
    live = Live(
        console=console,
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    with suppress(OSError), live if console.is_terminal else nullcontext():
        console.print(Text(printable(f"run folder: {folder.path}"), "dim"))
        while True:
            last_time = over.wait(REFRESH_PERIOD)
            for entry in log.entries():
                who, what = summarise(entry)
                line = printable(f"{entry.get('t', 0):8.2f}  {who:<12} {what}")
                console.print(Text(line, STYLES.get(entry.get("level", ""), "")))
                for line in entry.get("exception", "").splitlines():
                    console.print(Text(f"{'':10}{printable(line)}", "dim"))
            if last_time:
                return
            if console.is_terminal:
                live.update(_progress(supervisor), refresh=True)


def _progress(supervisor: Supervisor) -> Table:
    status = supervisor.status
    table = Table.grid(padding=(0, 2))
    for rover in status.rovers:
        progress = supervisor.rovers[rover.name].progress
        to_go = f", {progress.distance:.1f} m to go" if progress and progress.distance else ""
        restarts = sum(actor.restarts for actor in status.actors if actor.rover == rover.name)
        table.add_row(
            Text(f"{max(status.t, 0):8.1f}  {rover.name}", "bold"),
            ProgressBar(rover.total or None, rover.reached, width=16),
            Text(f"{rover.reached}/{rover.total}" if rover.total else ""),
            Text(printable(rover.activity + to_go), "red" if rover.estop else ""),
            Text(f"restarts: {restarts}" if restarts else "", "yellow"),
        )
    return table
