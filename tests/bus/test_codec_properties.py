"""What holds for every message of every topic."""

import math

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grouser.bus import topics
from grouser.bus.codec import Inbox, Outbox, stamp
from grouser.bus.traffic import unpack
from grouser.common.toml_file import walk
from tests.support.strategies import valid


@pytest.mark.parametrize("kind", topics.BY_TYPE, ids=lambda kind: kind.__name__)
@settings(max_examples=10)
@given(data=st.data())
def test_a_message_arrives_as_it_was_sent_or_not_at_all(kind, data):
    message, frames, inbox = data.draw(valid(kind)), [], Inbox()
    message.t = abs(message.t)
    Outbox("r1", lambda *pair: frames.append(pair)).publish(message, 0.0)
    [(topic, payload)] = frames
    assert inbox.expect("r1", kind) == topic
    assert inbox.read(frames) == [(topic, payload, message)]
    assert (stamp(payload).t, unpack(payload)["t"]) == (message.t, message.t)

    assert inbox.read([(topic, payload[: data.draw(st.integers(0, len(payload) - 1))])]) == []

    plain = unpack(payload)
    for *within, last in [key for key, value in walk(plain) if isinstance(value, float)]:
        holder = plain
        for step in within:
            holder = holder[step]
        sound = holder[last]
        for holder[last] in (math.nan, math.inf, -math.inf):
            assert inbox.read([(topic, msgpack.packb(plain))]) == [], (*within, last)
        holder[last] = sound
