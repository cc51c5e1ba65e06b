"""File helpers: bounded reads of text, and atomic writes that a crash cannot leave half done."""

import errno
import os
import re
import select
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedReader
from pathlib import Path
from typing import Final

from grouser.common.encoding import Decoded, decode
from grouser.common.errors import BadInput, suggest

PIPE_PATIENCE: Final = 1.0
"""Seconds for which a named pipe may have no writer."""

_BLOCK_BYTES: Final = 2**20
_LONGEST_NAME: Final = 255  # bytes, on Linux's file systems


def from_home(name: str) -> Path:
    """A path as typed in a file, where no shell has turned `~/` into the home folder."""
    return Path(name).expanduser() if name.startswith("~/") else Path(name)


def unreadable(path: Path, error: OSError) -> BadInput:
    """What to tell the user about a file that would not open."""
    return BadInput(path, (error.strerror or str(error)).lower(), "Check the path.")


def unwritable(path: Path, error: OSError, fix: str = "Choose another place.") -> BadInput:
    """What to tell the user about a file or folder that would not take what we wrote."""
    return BadInput(path, f"cannot be written ({error.strerror})", fix)


@contextmanager
def open_file(path: Path, *, or_pipe: bool = False) -> Iterator[BufferedReader]:
    """A file to read. What is no file is refused, and never waited for."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise BadInput(path, "is a directory", "Give a file.")
        if not (stat.S_ISREG(mode) or (or_pipe and stat.S_ISFIFO(mode))):
            kind = "a pipe" if stat.S_ISFIFO(mode) else "a device or a socket"
            raise BadInput(path, f"is {kind}", "Give a file.")
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except OSError as error:
        raise unreadable(path, error) from None
    with os.fdopen(descriptor, "rb") as file:
        if stat.S_ISFIFO(mode):
            poll = select.poll()
            poll.register(descriptor, select.POLLIN)
            poll.poll(1000 * PIPE_PATIENCE)
            os.set_blocking(descriptor, True)  # with no writer, a read now ends at once
            if not file.peek(1):
                raise BadInput(path, "is a pipe that nothing comes from", "Give a file.")
        yield file


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """A file's content, or a pipe's, unless it is too large."""
    with open_file(path, or_pipe=True) as file:
        size, blocks, total = os.fstat(file.fileno()).st_size, [], 0  # a pipe's size is 0
        try:
            while max(size, total) <= max_bytes and (block := file.read(size or _BLOCK_BYTES)):
                blocks.append(block)
                size, total = 0, total + len(block)
        except OSError as error:
            raise unreadable(path, error) from None
    if max(size, total) > max_bytes:
        raise BadInput(path, f"larger than {max_bytes:,} bytes", "Check that it is the right file.")
    return b"".join(blocks)


def read_decoded(path: Path, max_bytes: int) -> Decoded:
    """For a file whose words matter, and not only its numbers and keys."""
    return decode(path, read_bytes(path, max_bytes))


def read_text(path: Path, max_bytes: int) -> str:
    """A text file's content, whatever its encoding and line ends."""
    return read_decoded(path, max_bytes).text


def lines_of(text: str) -> Iterator[str]:
    """The lines with their ends, one at a time, so that a long text is never held twice."""
    return (line.group() for line in re.finditer(r".*\n|.+", text))


def holds_something(path: Path) -> bool:
    """Whether it is a file, or a folder that is not empty."""
    return path.exists() and (not path.is_dir() or any(path.iterdir()))


def check_target(path: Path | None, *suffixes: str) -> None:
    """Refuses to overwrite anything with a file that has one of these endings; or with none, with
    a folder. `path` is None for an output that was not asked for."""
    if path and (path.exists() if suffixes else holds_something(path)):
        raise BadInput(path, "it already exists", "Choose another name, or remove it first.")
    if path and suffixes and path.suffix.lower() not in suffixes:
        raise BadInput(path, "its ending names no known format", suggest("", suffixes))


def clip_name(name: str, spare: int) -> str:
    """As much of a file's name as leaves room for `spare` more bytes."""
    return os.fsencode(name)[: _LONGEST_NAME - spare].decode(errors="ignore")


def draft_of(path: Path) -> Path:
    """Where a file is written before it takes its name."""
    return path.with_name(f".{clip_name(path.name, len('..draft'))}.draft")


def write_atomically(path: Path, content: bytes, *, durable: bool = False) -> None:
    """Replaces `path` in one step. `durable` waits for the disk, so as to outlast a power cut."""
    if path.exists() and not path.is_file():  # such as /dev/null, which root could replace
        raise OSError(errno.EEXIST, "it is a folder, a device or a pipe", str(path))
    draft = draft_of(path)
    try:
        draft.write_bytes(content)
        if durable:
            sync(draft)
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        raise
    if durable:
        sync(path.parent)


def save(path: Path, content: bytes) -> None:
    """Writes a file that the user has asked for. Raises `BadInput`."""
    try:
        write_atomically(path, content)
    except OSError as error:
        raise unwritable(path, error) from None


def sync(path: Path) -> None:
    """Waits until a file's content, or a folder's names, are on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
