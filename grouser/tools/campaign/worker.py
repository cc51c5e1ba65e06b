"""A campaign's worker process: it takes trials on standard input, and prints a line for each."""

import os
import select
import signal
import sys
import tempfile
import traceback
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Final

import msgspec

from grouser.tools.campaign.observation import Crash, Observation
from grouser.tools.campaign.trial import Trial, fingerprint

REPLY: Final = b"\x1ereply "
"""Tells a reply from whatever a library prints."""

IDLE: Final = 30.0
"""Seconds without work before it ends, so that a cluster gets its memory back."""

HUNG: Final = 180.0
"""CPU seconds spent on one simulated second, before SIGPROF ends it. Compiling needs far fewer."""


class Reply(msgspec.Struct):
    observation: Observation | None = None
    crash: Crash | None = None


def request(trial: Trial, contents: tuple[bytes, ...]) -> bytes:
    body = msgspec.msgpack.encode((trial, contents))
    return len(body).to_bytes(8) + body


def serve() -> None:
    parent, source = os.getppid(), sys.stdin.buffer
    fingerprint()  # before the code is imported, and can be edited

    def each_second() -> None:
        signal.setitimer(signal.ITIMER_PROF, HUNG)
        if os.getppid() != parent:
            sys.exit()

    while select.select([source], [], [], IDLE)[0] and (size := int.from_bytes(source.read(8))):
        try:
            body = source.read(size)
            trial, contents = msgspec.msgpack.decode(body, type=tuple[Trial, list[bytes]])
            each_second()
            reply = _answer(trial, contents, each_second)
        except Exception:
            reply = Reply(crash=Crash(traceback.format_exc().strip()))
        sys.stdout.buffer.write(b"\n" + REPLY + msgspec.json.encode(reply) + b"\n")
        sys.stdout.buffer.flush()


def _answer(trial: Trial, contents: list[bytes], each_second: Callable[[], None]) -> Reply:
    if trial.code != fingerprint():
        cause = "this worker's Grouser or MuJoCo differs from the one that began the campaign"
        return Reply(crash=Crash(cause))
    from grouser.tools.campaign.observer import observe

    with tempfile.TemporaryDirectory(prefix="grouser") if contents else nullcontext("") as folder:
        mission = trial.unpack(contents, Path(folder))
        record_in = Path(trial.record_in) if trial.record_in else None
        return Reply(observe(mission, trial.rover, record_in, each_second))


if __name__ == "__main__":
    serve()
