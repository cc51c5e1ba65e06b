"""Reading text as people save it, and writing files so that a crash cannot leave half of one."""

import codecs
import os
from contextlib import suppress
from pathlib import Path

from grouser.bus.errors import BadInput

_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unreadable(path: Path, error: OSError) -> BadInput:
    """What to tell the user about a file that would not open."""
    return BadInput(path, (error.strerror or str(error)).lower(), "Check the path.")


def unwritable(path: Path, error: OSError, fix: str = "Choose another place.") -> BadInput:
    """What to tell the user about a file or folder that would not take what we wrote."""
    return BadInput(path, f"cannot be written ({error.strerror})", fix)


def read_text(path: Path, max_bytes: int) -> str:
    """A text file's content, whatever its byte-order mark and line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(raw) > max_bytes:
        raise BadInput(path, f"larger than {max_bytes:,} bytes", "Check that it is the right file.")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise BadInput(f"{path}:{line}", "not Unicode text", "Save the file as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def write_atomically(path: Path, content: bytes, *, durable: bool = False) -> None:
    """Replaces `path` in one step. `durable` waits for the disk, so as to outlast a power cut."""
    draft = path.with_name(f".{path.name}.draft")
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


def sync(path: Path) -> None:
    """Waits until a file's content, or a folder's names, are on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
