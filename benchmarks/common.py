"""What the benchmarks share."""

import os
import tempfile
from contextlib import contextmanager
from pathlib import Path

from grouser.configs import bundled
from tests.support.files import YARD_ROUTE


def route():
    """The real yard where its data is to be had, and otherwise the demo's generated ground."""
    return YARD_ROUTE if YARD_ROUTE.exists() else bundled("missions")["demo"]


@contextmanager
def scratch():
    """A folder for runs, which also keeps their sockets and latches apart from any other's."""
    with tempfile.TemporaryDirectory(prefix="bench", dir="/tmp") as folder:
        os.environ["GROUSER_RUNTIME_DIR"] = f"{folder}/runtime"
        os.environ["XDG_STATE_HOME"] = f"{folder}/state"
        yield Path(folder)


def table(header, rows):
    """Prints Markdown, ready for the docs."""
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)
