"""A rolling MCAP writer. It flushes often, splits files by size, and retries on a full disk."""

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Final

from grouser.bus.clock import LONG_AGO, Every
from grouser.bus.codec import Frames
from grouser.bus.recording.file import RecordingWriter, part_path, parts_of
from grouser.common.files import sync

FLUSH_PERIOD: Final = 0.5
"""A killed recorder, or a cut file, loses at most this many seconds."""

RETRY_PERIOD: Final = 5.0


class RollingWriter:
    """Records after whatever parts `first` already has, in new parts of about `part_bytes`.

    `durable` also has each flush put on the disk, by a thread, against a power cut.
    """

    def __init__(
        self, first: Path, run: str, part_bytes: int | None = None, *, durable: bool = False
    ) -> None:
        self._syncer = ThreadPoolExecutor(max_workers=1) if durable else None
        self._syncing: Future[None] | None = None
        self._path = first
        self._first = first
        self._run = run
        self._part_bytes = part_bytes
        self._writer: RecordingWriter | None = None
        self._flush = Every(FLUSH_PERIOD)
        self._failed_at = LONG_AGO
        self.error = ""
        """Why messages are being dropped, while they are."""
        self._unflushed = 0
        self.written = 0
        self.dropped = 0

    def record(self, now: float, batch: list[Frames]) -> None:
        """Call it regularly, with an empty batch if need be. It never raises for the disk."""
        if self._writer is None and (not batch or now - self._failed_at < RETRY_PERIOD):
            self.dropped += len(batch)
            return
        self._unflushed += len(batch)
        try:
            writer = self._writer or self._open()
            for topic, payload in batch:
                writer.write(now, topic, payload)
            if self._flush.due(now):
                writer.flush()
                self._sync()
                self.written, self._unflushed, self.error = self.written + self._unflushed, 0, ""
                if self._part_bytes and writer.size >= self._part_bytes:
                    self.close()
        except OSError as error:
            self._failed_at = now
            self._give_up(error)

    def close(self) -> None:
        if self._writer is not None:
            try:
                self._writer.finish()
                self._writer = None
                self.written, self._unflushed = self.written + self._unflushed, 0
                if self._syncer:
                    self._syncer.submit(sync, self._path)
            except OSError as error:
                self._give_up(error)

    def abandon(self) -> None:
        if self._writer is not None:
            self._writer.abandon()
            self._writer = None

    def _open(self) -> RecordingWriter:
        number = max(parts_of(self._first), default=0)
        if not (number and part_path(self._first, number).stat().st_size == 0):
            number += 1  # an empty last part is from a failed attempt, and is used again
        self._path = part_path(self._first, number)
        self._writer = RecordingWriter(self._path.open("wb"), self._run)
        return self._writer

    def _sync(self) -> None:
        """Raises what the last one met with: a failing card may say so only then."""
        if self._syncer and (self._syncing is None or self._syncing.done()):
            last, self._syncing = self._syncing, self._syncer.submit(sync, self._path)
            if last:
                last.result()

    def _give_up(self, error: OSError) -> None:
        self.dropped, self._unflushed = self.dropped + self._unflushed, 0
        self.error = error.strerror or str(error)
        self.abandon()
