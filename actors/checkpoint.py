"""Checkpoints: an actor's state across its restarts, in a versioned file replaced atomically."""

import os
import zlib
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Final, Literal, TypeVar

import msgspec
import structlog

from grouser.bus.codec import from_numpy
from grouser.common.files import write_atomically
from grouser.common.stored import TooNew, decode_json

VERSION: Final = 1
MAX_BYTES: Final = 16 * 2**20

State = TypeVar("State", bound=msgspec.Struct)

log = structlog.get_logger()


class _Envelope(msgspec.Struct):
    version: Literal[1]
    crc32: int
    state: msgspec.Raw


def _pack(state: msgspec.Struct) -> bytes:
    encoded = msgspec.json.encode(state, enc_hook=from_numpy)
    return msgspec.json.encode(_Envelope(VERSION, zlib.crc32(encoded), msgspec.Raw(encoded)))


class Checkpoint:
    """`content` is what was there at the start. With no path, nothing is read or written."""

    def __init__(self, path: Path | None, content: bytes | None = None) -> None:
        self._path = path
        self._failing = False
        self.content = content
        if path is not None:
            try:
                with path.open("rb") as file:
                    self.content = file.read(MAX_BYTES)
            except FileNotFoundError:
                pass
            except OSError as error:
                self._set_aside(str(error))

    def load(self, kind: type[State]) -> State | None:
        """None if there is nothing to restore. A damaged or newer file is set aside and kept."""
        if self.content is None:
            return None
        try:
            envelope = decode_json(self.content, _Envelope, "the checkpoint")
            if zlib.crc32(envelope.state) != envelope.crc32:
                raise ValueError("its checksum is wrong")
            return msgspec.json.decode(envelope.state, type=kind)
        except (msgspec.DecodeError, ValueError, RecursionError, TooNew) as error:
            self._set_aside(str(error))
            return None

    def save(self, state: msgspec.Struct) -> None:
        """A disk that fails is no reason to stop driving, so this warns and does not raise."""
        if self._path is not None:
            self._write(self._path, _pack(state))

    def _write(self, path: Path, content: bytes) -> None:
        try:
            write_atomically(path, content)
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.warning("cannot save a checkpoint", file=path.name, error=error.strerror)
            self._failing = True

    def _set_aside(self, cause: str) -> None:
        if self._path is None:
            return
        names = (self._path.with_suffix(f".damaged{number}") for number in count(1))
        aside = next(name for name in names if not os.path.lexists(name))
        with suppress(OSError):
            self._path.rename(aside)
        log.warning("damaged checkpoint set aside", file=aside.name, cause=cause)


class HeldCheckpoint(Checkpoint):
    """Written only at `close`, for a runner that outlives its actors' deaths."""

    _newest: bytes | None = None

    def save(self, state: msgspec.Struct) -> None:
        self._newest = _pack(state)

    def close(self) -> bytes | None:
        """Returns what the actor's next start begins with, if there is no file to keep it in."""
        if self._path is None:
            return self._newest or self.content
        if self._newest:
            self._write(self._path, self._newest)
        return None


class BackgroundCheckpoint(Checkpoint):
    """Writes from a thread, newest state only: a busy SD card can hold a write for seconds."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._writer = ThreadPoolExecutor(max_workers=1)
        self._queued: Future[None] | None = None

    def close(self) -> None:
        """Waits for the last write."""
        self._writer.shutdown()

    def _write(self, path: Path, content: bytes) -> None:
        if self._queued is not None:
            self._queued.cancel()  # unless it has begun
        self._queued = self._writer.submit(super()._write, path, content)
