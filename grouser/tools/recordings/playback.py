"""Playing a recording onto a bus of its own.

It only ever binds a new port on loopback. Actors connect to their own run's private sockets and to
nothing else, so no replayed message can reach a motor.
"""

import time
from collections import Counter

import zmq

from grouser.bus.recording.file import Recording
from grouser.bus.sockets import Publisher
from grouser.common.errors import BadInput


def bind_loopback(port: int) -> Publisher:
    try:
        return Publisher(bind=f"tcp://127.0.0.1:{port or '*'}")
    except zmq.ZMQError as error:
        raise BadInput("--port", f"{port}: {error.strerror.lower()}", "Choose another.") from None


def play(
    recording: Recording, publisher: Publisher, speed: float, start: float, end: float
) -> tuple[int, Counter[str]]:
    """`start` and `end` are on the run's clock. A `speed` of 2 takes half the time. Returns how
    many messages were played; and by topic, how many were skipped as they are not msgpack."""
    played, skipped = 0, Counter[str]()
    began = None
    for t, channel, payload in recording:
        if t > end:
            break
        if t < start:
            continue
        if channel.encoding != "msgpack":
            skipped[channel.topic] += 1
            continue
        if began is None:
            began = time.monotonic() - t / speed
        if (early := began + t / speed - time.monotonic()) > 0:
            time.sleep(early)
        publisher.send(channel.topic.encode(), payload)
        played += 1
    return played, skipped
