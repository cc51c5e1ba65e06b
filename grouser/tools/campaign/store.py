"""A campaign's folder. Each finished run is a file of its own, named after all that went into it.

So an interruption loses only the runs in hand, and a run whose inputs have changed is not found.
"""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Final

import msgspec

from grouser.common.errors import BadInput
from grouser.common.files import holds_something, unwritable, write_atomically
from grouser.common.stored import read_json
from grouser.tools.campaign.observation import Observation

MAKE_ROOM: Final = "The finished runs are kept: put that right, and give the same command again."


class Store:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.results = self.path / "results.json"
        self.table = self.path / "results.csv"
        self.page = self.path / "report.html"
        self._runs = self.path / "observations"

    @contextmanager
    def held(self, *, resume: bool) -> Iterator[None]:
        """Makes the folder, and keeps other campaigns out of it."""
        try:
            if holds_something(self.path) and not (resume and self._runs.is_dir()):
                fix = "Give --out a new or empty folder" + (", or a campaign's." if resume else ".")
                raise BadInput(self.path, "it already holds something", fix)
            self._runs.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self._runs, os.O_RDONLY)
        except OSError as error:
            raise unwritable(self.path, error, "Choose another folder with --out.") from None
        try:
            with suppress(OSError):  # its file system has no locks
                try:
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    cause = "another campaign is writing there"
                    raise BadInput(self.path, cause, "Wait for it, or use --out.") from None
            yield
        finally:
            os.close(descriptor)

    def keys(self) -> set[str]:
        return {path.stem for path in self._runs.glob("[!.]*.json")}

    def load(self, key: str) -> Observation | None:
        """None if it is not there, or is damaged: either way the run is made again."""
        try:
            found = read_json(self._runs / f"{key}.json", Observation, "an observation")
        except BadInput:
            return None
        return found if found.track else None

    def save(self, key: str, observation: Observation) -> None:
        self.write(self._runs / f"{key}.json", msgspec.json.encode(observation))

    def write(self, path: Path, content: bytes) -> None:
        try:
            write_atomically(path, content, durable=True)
        except OSError as error:
            raise unwritable(path, error, MAKE_ROOM) from None
