"""The run's log: every process appends JSON lines to one file, which the display follows.

So a terminal that has stopped taking output can hold up no process that the rover depends on.
"""

import os
import sys
from codecs import BOM_UTF8
from collections.abc import Callable, Iterator, MutableMapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

import msgspec
import structlog

from grouser.common.errors import BadInput
from grouser.common.files import open_file

MAX_LINE_BYTES: Final = 2**20


class _Entry(msgspec.Struct):
    """The keys whose types readers rely on."""

    t: float = 0.0
    level: str = ""
    exception: str = ""


class _Appender:
    def __init__(self, path: Path) -> None:
        self._path = path

    def write(self, line: str) -> None:
        try:
            with self._path.open("ab", buffering=0) as file:
                file.write(f"{line}\n".encode())
        except OSError:  # a full disk must not hide what happened
            with suppress(OSError):
                os.write(sys.stderr.fileno(), f"{line}\n".encode())

    info = warning = error = exception = write


def log_to(path: Path, clock: Callable[[], float]) -> None:
    """Sends this process's log to `path`, with `t` on the run's clock."""

    def add_run_time(_: Any, __: str, event: MutableMapping[str, Any]) -> dict[str, Any]:
        return {"t": round(clock(), 3), **event}

    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", utc=True),
            structlog.processors.format_exc_info,
            add_run_time,
            structlog.processors.JSONRenderer(),
        ],
        wrapper_class=structlog.make_filtering_bound_logger("info"),
        logger_factory=lambda *_: _Appender(path),
    )


class LogReader:
    """Gives each whole entry once, as the file grows. Damaged lines are passed over."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._offset = 0

    def entries(self) -> Iterator[dict[str, Any]]:
        with suppress(OSError, BadInput), open_file(self._path) as file:
            file.seek(self._offset)
            while (line := file.readline(MAX_LINE_BYTES)).endswith(b"\n") or (
                len(line) == MAX_LINE_BYTES
            ):
                self._offset += len(line)
                with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                    entry = msgspec.json.decode(line.removeprefix(BOM_UTF8), type=dict[str, Any])
                    msgspec.convert(entry, _Entry)
                    yield entry


def summarise(entry: dict[str, Any]) -> tuple[str, str]:
    """Who an entry is about, and what it says."""
    who = entry.get("actor") or entry.get("rover") or ""
    routine = ("t", "timestamp", "level", "event", "actor", "rover", "exception")
    shown = {key: value for key, value in entry.items() if key not in routine and value != ""}
    details = ", ".join(f"{key.replace('_', ' ')}: {value}" for key, value in shown.items())
    return str(who), f"{entry.get('event', '')} ({details})" if details else str(entry.get("event"))
