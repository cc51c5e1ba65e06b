"""What outside programs may send, and who may send it."""

import math
import struct
import time
from contextlib import closing

import msgpack
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from grouser.bus.link import screening
from grouser.bus.link.feed_socket import FeedPlan, FeedSocket
from grouser.bus.link.keys import Holder, Keys
from grouser.bus.link.screening import FeedValidator
from grouser.bus.messages import PoseFix, Scan
from tests.support.docs import blocks
from tests.support.live import wait_until

EPOCH, NOW = 5000.0, 10.0
POINT = struct.pack("<3f", 1, 0, 0)


def fix(**keys):
    given = {"x": 1, "y": 2, "age": 0} | keys
    return [b"r1/fix", msgpack.packb({k: v for k, v in given.items() if v is not None})]


def scan(points):
    return [b"r1/scan", msgpack.packb({"points": points, "age": 0})]


def screen():
    return FeedValidator("r1", (PoseFix, Scan), EPOCH)


def test_either_stamp_becomes_a_time_on_the_runs_clock():
    assert screen().admit(NOW, fix(age=0.25, t=1.7e9)).t == 9.75
    assert screen().admit(NOW, fix(age=None, monotonic=EPOCH + 9.5)).t == 9.5
    assert screen().admit(NOW, fix(age=-0.001)).t == NOW


@pytest.mark.parametrize(
    ("frames", "kind", "words"),
    [
        (fix()[1:], "malformed", "two frames"),
        ([*fix(), b""], "malformed", "two frames"),
        ([b"r1/fix", b'{"x": 1}'], "malformed", "r1/fix"),
        (fix(y=None), "malformed", "missing required field `y`"),
        (fix(x=math.nan), "malformed", "$.x"),
        (fix(position_sigma=0), "malformed", "position_sigma"),
        (fix(age=math.nan), "malformed", "$.age"),
        (fix(age=None), "malformed", '"monotonic" and "age"'),
        (fix(monotonic=EPOCH + NOW), "malformed", '"monotonic" and "age"'),
        (fix(age=None, monotonic=1.7e9), "malformed", "in the future"),
        (fix(age=1.1), "late", "1.1 s old"),
        (scan(POINT[:-1]), "malformed", "12 bytes"),
        (scan(b""), "malformed", "no point"),
        (scan(struct.pack("<6f", 0, 0, 0, 1, math.nan, 1)), "malformed", "no point"),
        (scan([1.0, 0.0, 0.0]), "malformed", "Expected `bytes`"),
        (scan(POINT * 180_000), "over_limit", "the most is"),
        ([b"r1/permit", fix()[1]], "refused", "the topics are r1/fix, r1/scan"),
        ([b"r2/fix", fix()[1]], "refused", "the topics are"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_counted_and_explained_and_does_no_harm(frames, kind, words):
    port = screen()
    assert port.admit(NOW, frames) is None
    assert (port.dropped, words in port.complaint) == ({kind: 1}, True), port.complaint
    assert port.admit(NOW, fix(age=0.5))


@given(st.lists(st.binary(max_size=40) | st.sampled_from([*fix(), *scan(POINT)]), min_size=1))
def test_any_frames_are_either_admitted_or_counted(frames):
    port = screen()
    assert (port.admit(NOW, frames) is not None) + port.dropped.total() == 1


def test_time_never_goes_back_and_a_backlog_is_not_taken_for_news():
    port = screen()
    assert port.admit(NOW, fix())
    assert not port.admit(NOW + 0.1, fix(age=0.5))
    port.attend(20.0)
    assert not port.admit(20.0, fix())
    assert port.admit(20.0, fix(age=None, monotonic=EPOCH + 20))
    port.attend(20.3)
    port.attend(20.6)
    assert port.admit(20.6, fix())
    assert port.dropped == {"late": 2}


def test_a_flood_is_cut_to_the_limit_and_starves_no_other_topic():
    port, cloud, fixes, scans = screen(), scan(POINT * 80_000), 0, 0
    for step in range(5000):
        fixes += bool(port.admit(step / 500, fix()))
        if step % 50 == 0:
            scans += bool(port.admit(step / 500, cloud))
    assert fixes == pytest.approx(12 * screening.MESSAGE_RATE, abs=2)
    assert scans == pytest.approx(12 * screening.BYTE_RATE / len(cloud[1]), abs=2)
    assert port.dropped == {"over_limit": 5100 - fixes - scans}


def test_off_loopback_there_is_no_socket_without_keys():
    with pytest.raises(ValueError, match="needs keys"):
        FeedSocket(FeedPlan("r1", "tcp://0.0.0.0:7410", ("fix",), None), 0.0)


def test_with_keys_only_an_operators_may_feed(tmp_path):
    for holder in (Holder("rover", "r1"), Holder("rover", "r2"), Holder("operator", "camera")):
        Keys(tmp_path).make(holder)
    Keys(tmp_path).make(stranger := Holder("operator", "stranger"))
    Keys(tmp_path).public_file(stranger).unlink()
    plan, epoch = FeedPlan("r1", "tcp://127.0.0.1:*", ("fix",), str(tmp_path)), time.monotonic()
    with closing(FeedSocket(plan, epoch)) as port, zmq.Context() as context:

        def send_as(name, until):
            def attempt():
                feed.send_multipart(fix(age=None, monotonic=time.monotonic()))
                admitted.extend(port.receive(time.monotonic() - epoch))
                return until(admitted)

            admitted = []
            with context.socket(zmq.PUB) as feed:
                feed.linger = 0
                guide = blocks("outside-programs", "python")[2].replace("camera", name)
                exec(guide, {"feed": feed, "keys": tmp_path})
                feed.connect(port.sockets[1].last_endpoint)
                wait_until(attempt, f"the answer to {name}")
            return admitted

        assert not send_as("stranger", lambda _: "not on the list" in port.complaint)
        assert not send_as("r2", lambda _: "only an operator's" in port.complaint)
        assert send_as("camera", bool)[0].x == 1
