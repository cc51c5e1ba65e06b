"""Child processes, and the control socket between each and the supervisor. Its closing tells either
end that the other has gone, however it went."""

import ctypes
import gc
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

import msgspec

MAX_NOTE_BYTES: Final = 64 * 1024
CLOSED: Final = "closed"
_PR_SET_PDEATHSIG: Final = 1

WARMING_THRESHOLD: Final = 200_000
"""New objects between collections, while a child starts. Imports make many, and free few."""

_USUAL_THRESHOLDS: Final = gc.get_threshold()

Note = list[Any]
"""A verb, then its arguments."""


class ControlChannel:
    """Neither end ever blocks on the other."""

    def __init__(self, end: socket.socket) -> None:
        end.setblocking(False)
        self._socket = end

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, *note: Any) -> None:
        with suppress(OSError):  # a peer that is dead or stuck is found by its silence
            self._socket.send(msgspec.msgpack.encode(note))

    def receive(self) -> list[Note]:
        """What has arrived, ending with `[CLOSED]` if the other end has gone."""
        notes: list[Note] = []
        try:
            while packet := self._socket.recv(MAX_NOTE_BYTES):
                notes.append(msgspec.msgpack.decode(packet))
        except BlockingIOError:
            return notes
        except OSError:
            pass
        return [*notes, [CLOSED]]

    def close(self) -> None:
        self._socket.close()


class Child:
    """A module of this package, run in a session of its own so that Ctrl-C and Ctrl-Z reach only
    the supervisor, which then stops things in the right order."""

    def __init__(self, module: str, plan: Path) -> None:
        ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", str(__package__), module, str(theirs.fileno()), plan],
                # One thread: matrices this small gain nothing from more, and threads do not fork.
                env=os.environ
                | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        self.channel = ControlChannel(ours)

    def end(self, grace: float) -> None:
        """Asks it to stop, and kills it after `grace` seconds."""
        self.channel.send("stop")
        self.process.send_signal(signal.SIGCONT)
        try:
            self.process.wait(grace)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self.channel.close()


def join_supervisor() -> tuple[ControlChannel, bytes]:
    """The child's side: its link, and its plan. From here on, only the link can end it in order."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    on_parent_death(signal.SIGCONT)  # if it has been frozen, it must wake to see the link close
    return ControlChannel(socket.socket(fileno=int(sys.argv[1]))), Path(sys.argv[2]).read_bytes()


def settle() -> None:
    """Ends a child's start. The collector never looks again at what is there by now: that would
    pause the child, and in a forked actor would touch, and so copy, every shared page."""
    gc.freeze()
    gc.set_threshold(*_USUAL_THRESHOLDS)


def on_parent_death(number: signal.Signals) -> None:
    """Has Linux send this process a signal when its parent dies."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(number))


def describe_exit(code: int) -> str:
    if code < 0:
        with suppress(ValueError):
            return f"killed by {signal.Signals(-code).name}"
    return f"exited with status {code}"
