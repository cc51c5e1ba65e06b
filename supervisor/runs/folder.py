"""A run's folder: its files, its description in `run.json`, and its locks."""

import fcntl
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import msgspec

from grouser.common.errors import BadInput, suggest
from grouser.common.files import clip_name, holds_something, unwritable, write_atomically
from grouser.common.stored import read_json
from grouser.supervisor.runs.runtime import is_locked

if TYPE_CHECKING:
    from grouser.bus.link.client import LinkClient
    from grouser.bus.sockets import Publisher, Subscriber


class RunInfo(msgspec.Struct, kw_only=True):
    """`run.json`. `door` is where operators' messages go, and `sockets` is a private folder.
    `only` is the part of the mission that was launched, if it was not all."""

    version: Literal[1] = 1
    grouser: str
    mode: Literal["live", "lockstep"]
    started: str
    supervisor_pid: int
    rovers: list[str]
    actors: list[str]
    publishers: dict[str, str] = {}
    door: str | None = None
    sockets: str | None = None
    latches: dict[str, str] = {}
    gateways: dict[str, str] = {}
    only: str | None = None
    mission: msgspec.Raw


def choose_rover(rovers: list[str], name: str | None) -> str:
    """The named rover, or the only one."""
    if not rovers:
        raise BadInput("DIR", "that run is only the simulator", "Give a rover's run.")
    if name is None and len(rovers) > 1:
        raise BadInput("--rover", "this run has several rovers", suggest("", rovers))
    if name is not None and name not in rovers:
        raise BadInput("--rover", f'there is no rover "{name}"', suggest(name, rovers))
    return name or rovers[0]


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.description = self.path / "run.json"
        self.recording = self.path / "bus.mcap"
        self.log = self.path / "log.jsonl"
        self.report = self.path / "report.json"
        self.page = self.path / "report.html"

    @classmethod
    def create(cls, path: Path | None, mission_name: str) -> "RunFolder":
        """A new folder, or an empty one. The default is under `runs`, and named after the time."""
        if path is None:
            stem = f"{clip_name(mission_name, spare=32)}-{time.strftime('%Y%m%d-%H%M%S')}"
            names = (Path("runs", stem if n == 1 else f"{stem}-{n}") for n in count(1))
            path = next(name for name in names if not name.exists())
        taken = BadInput(path, "it already holds something", "Give --out a new or empty folder.")
        try:
            if holds_something(path):
                raise taken
            path.mkdir(parents=True, exist_ok=True)
            (path / "checkpoints").mkdir()  # of two launches at once, only one gets past this
        except FileExistsError:
            raise taken from None
        except OSError as error:
            cause = f"cannot make the run's folder ({error.strerror})"
            raise BadInput(path, cause, "Choose another with --out.") from None
        return cls(path)

    def checkpoint(self, address: str) -> Path:
        return self.path / "checkpoints" / f"{address.replace('/', '.')}.json"

    def write_info(self, info: RunInfo) -> None:
        """A live run keeps a copy beside its sockets, so it can be stopped if this one is lost."""
        content = msgspec.json.format(msgspec.json.encode(info))
        try:
            if info.sockets:
                write_atomically(Path(info.sockets) / self.description.name, content)
            write_atomically(self.description, content)
        except OSError as error:
            raise unwritable(self.description, error, "Choose another folder with --out.") from None

    def info(self) -> RunInfo:
        try:
            return read_json(self.description, RunInfo, "a run's description")
        except BadInput:
            if os.path.lexists(self.description):
                raise
        raise BadInput(self.path, "not a run's folder", "Give the folder that holds run.json.")

    def being_written(self) -> AbstractContextManager[None]:
        """Held by each process that may still write to the folder, live or in lockstep."""
        return self._locked(fcntl.LOCK_SH)

    def finished(self) -> AbstractContextManager[None]:
        """Held while mending the folder. Raises `BadInput` if its run is still going."""
        self.info()
        return self._locked(fcntl.LOCK_EX | fcntl.LOCK_NB)

    @contextmanager
    def _locked(self, how: int) -> Iterator[None]:
        with ExitStack() as stack:
            try:
                descriptor = os.open(self.path, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, how)
            except BlockingIOError:
                fix = "Wait for it to end."
                raise BadInput(self.path, "that run is still going", fix) from None
            except OSError:  # the folder has gone, or its file system has no locks
                pass
            yield

    def in_progress(self) -> bool:
        """Whether this is a live run whose supervisor still exists."""
        sockets = self.info().sockets
        return sockets is not None and is_locked(Path(sockets) / "lock")

    def goes_on(self) -> bool:
        """As `in_progress`, for what may be only a recording, or have lost its description."""
        try:
            return self.in_progress()
        except BadInput:
            return False

    def listen(
        self, prefixes: Iterable[bytes], publisher: str | None = None
    ) -> "Subscriber | LinkClient":
        """Reads a live run: one of its publishers, or all."""
        from grouser.bus.sockets import Subscriber

        publishers = self.info().publishers
        sources = [publishers[publisher]] if publisher else publishers.values()
        return Subscriber("listener", prefixes, connect=sources)

    def converse(
        self, prefixes: Iterable[bytes]
    ) -> tuple["Subscriber | LinkClient", "Publisher | LinkClient"]:
        """What reads the supervisor, and what sends to it."""
        from grouser.bus.sockets import Publisher

        return self.listen(prefixes, "supervisor"), Publisher(connect=self.info().door)
