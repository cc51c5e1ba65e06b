"""The user's runtime folder of sockets and locks, and the signals that end a command."""

import fcntl
import os
import shutil
import signal
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Final

from grouser.common.errors import BadInput

MAX_BASE_BYTES: Final = 40
"""A socket's path holds 107 bytes, and the names of the run, rover and actor need the rest."""


def runtime_folder() -> Path:
    """This user's private folder for sockets and locks. Its path is short, whatever TMPDIR is."""
    base = Path(os.environ.get("GROUSER_RUNTIME_DIR") or f"/tmp/grouser-{os.getuid()}")
    fix = "Set GROUSER_RUNTIME_DIR to a short path that does not exist yet."
    if not base.is_absolute() or len(bytes(base)) > MAX_BASE_BYTES:
        raise BadInput(base, f"not an absolute path of at most {MAX_BASE_BYTES} bytes", fix)
    try:
        base.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(base, f"cannot be made ({error.strerror})", fix) from None
    found = base.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise BadInput(base, "other users can get at this folder", fix)
    return base


@contextmanager
def socket_folder(run: Path | None = None) -> Iterator[Path]:
    """A new private folder, locked while in use. Those left by killed runs are removed first."""
    base = runtime_folder()
    with (base / "lock").open("w") as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)  # so that no one tidies away a folder not yet locked
        for old in base.glob("run-*"):
            if not is_locked(old / "lock"):
                shutil.rmtree(old, ignore_errors=True)
        folder = Path(tempfile.mkdtemp(prefix="run-", dir=base))
        lock = (folder / "lock").open("w")
        fcntl.flock(lock, fcntl.LOCK_EX)
    try:
        if run is not None:
            (folder / "run").symlink_to(run)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        lock.close()


def claim(identity: str, what: str) -> IO[str]:
    """Keeps other runs away from something, until the returned file is closed."""
    lock = (runtime_folder() / f"claim-{identity}").open("w")
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.close()
        raise BadInput(what, "another run is using it", "Stop that run first.") from None
    return lock


def announce_stand(identity: str, latch: Path) -> IO[bytes]:
    """For a command that drives a claimed bus outside any run. Until the returned file is closed,
    `stands_in_use` gives its latch."""
    notice = (runtime_folder() / f"stand-{identity}").open("wb", buffering=0)
    notice.write(bytes(latch))
    fcntl.flock(notice, fcntl.LOCK_EX)
    return notice


def stands_in_use() -> list[Path]:
    """The latch of each."""
    notices = filter(is_locked, sorted(runtime_folder().glob("stand-*")))
    return [Path(os.fsdecode(notice.read_bytes())) for notice in notices]


def ending_signals() -> list[signal.Signals]:
    """Those on which a run or a recording ends in good order. Under nohup, SIGHUP stays ignored."""
    hangup = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]
    return [signal.SIGINT, signal.SIGTERM, *hangup]


def is_locked(path: Path) -> bool:
    try:
        with path.open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        pass
    return False
