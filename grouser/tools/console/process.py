"""The console of `grouser run --console`: a process beside the supervisor, which ends with it."""

import json
import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Final

from grouser.supervisor.runs.folder import RunFolder
from grouser.tools.console.guard import Guard

GRACE: Final = 1.0


@contextmanager
def console_process(run: RunFolder, listener: socket.socket, guard: Guard) -> Iterator[None]:
    """The token goes through a pipe, since other users can read a command line."""
    with listener:
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(listener.fileno()), run.path],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            start_new_session=True,
            bufsize=0,
        )
    assert child.stdin is not None
    try:
        with child.stdin:
            with suppress(BrokenPipeError):
                child.stdin.write(f"{json.dumps(guard)}\n".encode())
            yield
    finally:
        with suppress(subprocess.TimeoutExpired):
            child.wait(GRACE)
        child.kill()
        child.wait()


def main() -> None:
    from grouser.tools.console.live import Live
    from grouser.tools.console.server import serve

    guard = Guard(*json.loads(sys.stdin.readline()))
    with ExitStack() as stack:
        live = Live([RunFolder(Path(sys.argv[2]))], stack)
        serve(live, socket.socket(fileno=int(sys.argv[1])), guard, sys.stdin.fileno())


if __name__ == "__main__":
    main()
    os._exit(0)  # unloading numba takes a noticeable time, and nothing needs it done
