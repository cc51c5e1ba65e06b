import multiprocessing
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest

from grouser.bus.sockets import QUEUE_LIMIT, Publisher, Subscriber, flush_and_close_all
from grouser.supervisor.runs.runtime import socket_folder
from tests.support.live import PATIENCE, wait_until


@pytest.fixture
def endpoint():
    with socket_folder() as folder:
        yield f"ipc://{folder}/test"


@pytest.fixture
def pair(endpoint):
    with ExitStack() as stack:
        reader = stack.enter_context(closing(Subscriber("reader", [b"r1/"], connect=[endpoint])))
        publisher = stack.enter_context(closing(Publisher(bind=endpoint)))
        assert publisher.await_readers(["reader"], PATIENCE) == set()
        yield publisher, reader


def test_the_first_message_after_the_handshake_always_arrives(endpoint):
    endpoints = [f"{endpoint}{number}" for number in range(20)]
    with closing(Subscriber("reader", [b"r1/a", b"r1/z"], connect=endpoints)) as reader:
        for each in endpoints:
            with closing(Publisher(bind=each)) as publisher:
                assert publisher.await_readers(["reader"], PATIENCE) == set()
                publisher.send(b"r1/z", each.encode())
                assert reader.receive(10) == [(b"r1/z", each.encode())]


def test_the_handshake_names_a_reader_that_never_came(endpoint):
    with closing(Publisher(bind=endpoint)) as publisher:
        assert publisher.await_readers(["absent"], 0.01) == {"absent"}


def test_a_reader_that_stalls_neither_blocks_the_publisher_nor_queues_without_bound(pair):
    publisher, reader = pair
    flood = 20 * QUEUE_LIMIT
    for _ in range(flood):
        publisher.send(b"r1/old", bytes(1000))
    received = []

    def caught_up():
        publisher.send(b"r1/new", b"")
        received.extend(topic for topic, _ in reader.receive(0.05))
        return received[-1:] == [b"r1/new"]

    wait_until(caught_up, "the reader to catch up")
    assert received.count(b"r1/old") < 3 * QUEUE_LIMIT


def test_a_message_of_the_wrong_shape_does_not_shift_the_frames_after_it(pair):
    publisher, reader = pair
    for frames in ([b"r1/one"], [b"r1/three", b"a", b"b"], [b"r1/two", b"ok"]):
        publisher.socket.send_multipart(frames)
    received = []
    wait_until(lambda: received.extend(reader.receive(0.05)) or len(received) == 3, "messages")
    assert received == [(b"r1/one", b""), (b"r1/three", b""), (b"r1/two", b"ok")]


def test_exit_does_not_hang_on_a_reader_that_takes_nothing(endpoint):
    program = f"""
from grouser.bus.sockets import *
publisher = Publisher(bind={endpoint!r})
publisher.await_readers(["reader"], 60)
for _ in range(50_000):
    publisher.send(b"r1/a", bytes(1000))
flush_and_close_all()
"""
    with closing(Subscriber("reader", [b"r1/"], connect=[endpoint])):
        assert subprocess.run([sys.executable, "-P", "-c", program], timeout=30).returncode == 0


def _speak(endpoint):
    publisher = Publisher(bind=endpoint)
    publisher.await_readers(["reader"], 10)
    publisher.send(b"r1/a", b"from the child")
    flush_and_close_all()


def test_a_forked_child_makes_its_own_context(endpoint):
    with closing(Subscriber("reader", [b"r1/"], connect=[endpoint])) as reader:
        child = multiprocessing.get_context("fork").Process(target=_speak, args=(endpoint,))
        child.start()
        try:
            assert reader.receive(20) == [(b"r1/a", b"from the child")]
        finally:
            child.kill()
            child.join()
