"""Reading a bus from outside: a live run's, a gateway's, a plain endpoint, or a recording."""

import math
import re
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import zmq

from grouser.bus.codec import Frames
from grouser.bus.link.address import Address
from grouser.bus.link.client import LinkClient
from grouser.bus.link.radio import is_whole_topic
from grouser.bus.recording.file import Recording
from grouser.bus.sockets import Subscriber
from grouser.bus.topics import BY_NAME
from grouser.common.errors import BadInput
from grouser.supervisor.runs.folder import RunFolder
from grouser.supervisor.runs.remote import Refused, RemoteRun
from grouser.supervisor.runs.search import find_run


def frames_from(
    source: str | None, pattern: str, duration: float | None, default_duration: float | None
) -> Iterator[Frames]:
    path = Path(source or "")
    if source is None or "://" in source or (path.is_dir() and RunFolder(path).in_progress()):
        for batch in listen(live_source(source), pattern, duration or default_duration):
            yield from batch
        return
    began = None
    for t, channel, payload in Recording(path):
        began = t if began is None else began
        if duration and t - began > duration:
            return
        yield channel.topic.encode(), payload


def live_source(source: str | None) -> RunFolder | str:
    """A run, or a plain endpoint. On loopback either may be meant, and only keys need a run."""
    if source is None or "://" not in source:
        return find_run(Path(source) if source else None)
    if address := Address.parse(source):
        try:
            return RemoteRun(source, keyed=True)
        except BadInput as error:
            if isinstance(error, Refused) or not address.loopback:
                raise
    return source


def listen(source: RunFolder | str, pattern: str, duration: float | None) -> Iterator[list[Frames]]:
    """Batches, which may be empty, from an endpoint or from a live run until it ends."""
    reader: Subscriber | LinkClient
    try:
        if isinstance(source, str):
            reader = Subscriber("listener", [b""], connect=[source])
        else:
            reader = source.listen(_prefixes(pattern, source.info().rovers))
    except zmq.ZMQError:
        raise BadInput(source, "not an endpoint", "Write it like tcp://127.0.0.1:9872.") from None
    deadline = time.monotonic() + (duration or math.inf)
    with closing(reader):
        while time.monotonic() < deadline:
            batch = reader.receive(0.2)
            yield batch
            if not batch and not isinstance(source, str) and not source.goes_on():
                return


def _prefixes(pattern: str, rovers: list[str]) -> list[bytes]:
    """Enough to cover the pattern, so that a radio need not carry the whole bus for one topic."""
    scope, slash, rest = pattern.partition("/")
    if scope in rovers and slash:
        stem = f"{scope}/{re.split(r'[*?[]', rest)[0]}".encode(errors="replace")
        if not re.search(r"[*?[]", rest):
            return [stem, stem + b"/"]
        while is_whole_topic(stem):  # which a gateway would not take as a prefix
            stem = stem[:-1]
        return [stem]
    row = BY_NAME.get(pattern)
    if row and row.scope == "rover" and rovers and pattern not in rovers:
        return [f"{rover}/{name}".encode() for rover in rovers for name in (pattern, "from.")]
    return [b""]
