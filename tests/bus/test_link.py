"""A gateway's port on real sockets: who may read, speak and command, and how much."""

import json
import select
import socket
import threading
import time
from contextlib import ExitStack, closing, suppress
from unittest import mock

import msgpack
import pytest
import zmq
import zmq.auth

from grouser.bus.codec import encode
from grouser.bus.link import client, guard, listener, names
from grouser.bus.link import request_router as router
from grouser.bus.link.address import Address
from grouser.bus.link.client import Credentials, LinkClient
from grouser.bus.link.keys import Holder, Keys, Pair
from grouser.bus.link.listener import Listener
from grouser.bus.link.radio import Radio, RadioPlan, packet_topic
from grouser.bus.messages import Order, Teleop
from grouser.bus.sockets import Publisher, Subscriber
from grouser.common.errors import BadInput
from grouser.supervisor.runs.runtime import socket_folder
from grouser.tools.recordings.listening import _prefixes
from tests.support.live import wait_until

R1, R2, R3 = (Holder("rover", name) for name in ("r1", "r2", "r3"))
BASE = Holder("operator", "base")


def free_endpoint():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"


def order(action, name="o"):
    return b"r1/order", encode(Order(name, action, t=0.0, seq=0))


@pytest.fixture
def keys(tmp_path):
    keys = Keys(tmp_path / "keys")
    for holder in (R1, R2, R3, BASE):
        keys.make(holder)
    return keys


class Bench:
    """r1's port, between a bus that talks all the time and a supervisor that keeps its mail."""

    def __init__(self, stack, keys):
        self.keep = lambda thing: stack.enter_context(closing(thing))
        self.keys, self.folder = keys, stack.enter_context(socket_folder())
        self.endpoints = {name: free_endpoint() for name in ("r1", "r2", "r3")}
        bus, operator_endpoint = (f"ipc://{self.folder}/{name}" for name in ("bus", "operator"))
        self.bus = self.keep(Publisher(bind=bus))
        self.operator_endpoint = self.keep(Subscriber("supervisor", [b""], bind=operator_endpoint))
        (self.folder / "run").write_text("{}")
        peers = {name: self.endpoints[name] for name in ("r2", "r3")}
        files = str(self.folder / "run"), str(self.folder / "faults")
        folder = str(keys.folder) if keys else None
        plan = RadioPlan(
            "r1", self.endpoints["r1"], peers, folder, [bus], operator_endpoint, ["r1"], *files
        )
        self.radio = self.keep(Radio(plan, "seed"))
        self.now, self.heard, self.commands, self.packets, self.chores = 0.0, {}, [], [], []

    def call(self, who, endpoint=None, prefixes=(b"",)):
        pair = self.keys.pair(who) if isinstance(who, Holder) else who
        credentials = Credentials(pair, self.keys.public(R1)) if pair else None
        caller = self.keep(LinkClient(endpoint or self.endpoints["r1"], prefixes, credentials))
        self.heard[caller] = []
        return caller

    def turn(self):
        self.bus.send(b"r1/pose", b"\x80")
        for chore in self.chores:
            chore()
        self.packets += self.radio.receive(self.now)
        self.commands += self.operator_endpoint.receive(0)
        for caller, heard in self.heard.items():
            heard += caller.receive(0)

    def until(self, condition, what):
        wait_until(lambda: self.turn() or condition(), what, 20)

    def connected(self, who, **options):
        caller = self.call(who, **options)
        self.until(lambda: self.heard[caller], "a message")
        return caller

    def deliver(self, caller, frames):
        self.until(lambda: caller.send(*frames) or frames in self.commands, "the supervisor")

    def refusals(self, caller):
        acks = [msgpack.unpackb(data) for topic, data in self.heard[caller] if topic == b"r1/ack"]
        return [ack["refusal"] for ack in acks]


@pytest.fixture
def bench(keys):
    with ExitStack() as stack:
        yield Bench(stack, keys)


def test_curve_alone_admits_nobody(bench):
    """The stranger knows the rover's public key, which is all that CURVE asks of a client."""
    outsiders = [bench.call(Pair(*zmq.curve_keypair())), bench.call(None)]
    bench.chores += [lambda caller=caller: caller.send(*order("goto")) for caller in outsiders]
    bench.until(lambda: bench.radio.dropped["refused"], "the stranger to be turned away")
    operator = bench.connected(BASE)
    bench.deliver(operator, order("reset"))
    bench.until(lambda: len(bench.heard[operator]) > 50, "plenty of traffic")
    assert [bench.heard[caller] for caller in outsiders] == [[], []]
    assert set(bench.commands) == {order("reset")}


def test_a_name_that_is_slow_to_look_up_holds_nobody_else_up(bench, monkeypatch):
    answered = threading.Event()
    monkeypatch.setattr(socket, "gethostbyname", lambda _: answered.wait(60) and "127.0.0.1")
    monkeypatch.setattr(names, "_numbers", {})
    by_name = bench.call(BASE, bench.endpoints["r1"].replace("127.0.0.1", "rover.test"))
    bench.deliver(bench.connected(BASE), order("estop"))
    assert bench.heard[by_name] == []
    answered.set()
    bench.until(lambda: bench.heard[by_name], "a message, by name")


def test_the_allow_list_is_in_force_before_the_bind(keys, monkeypatch):
    bound, bind = [], zmq.Socket.bind
    monkeypatch.setattr(zmq.Socket, "bind", lambda s, to: bound.append(to) or bind(s, to))
    endpoint = free_endpoint()
    Listener(endpoint, (keys, R1)).close()
    assert bound == [guard.ZAP, endpoint]


@pytest.mark.parametrize("endpoint", ["tcp://0.0.0.0:7400", "tcp://*:7400", "tcp://rover.test:1"])
def test_without_keys_no_socket_leaves_this_host(endpoint, monkeypatch):
    monkeypatch.setattr(zmq, "Context", context := mock.Mock())
    with pytest.raises(ValueError, match="needs keys"):
        Listener(endpoint, None)
    with pytest.raises(ValueError, match="needs keys"):
        LinkClient(endpoint, [], None)
    assert context.mock_calls == []


@pytest.mark.parametrize("damage", ["removed", "garbled", "listed twice"])
def test_an_allow_list_that_goes_bad_fails_closed(bench, keys, damage):
    operator, pair, file = bench.connected(BASE), keys.pair(BASE), keys.public_file(BASE)
    bench.deliver(operator, order("estop"))
    if damage == "removed":
        file.unlink()
    elif damage == "garbled":
        file.write_bytes(b"\xff\x00")
    else:
        keys.public_file(Holder("rover", "r4")).write_bytes(file.read_bytes())
    bench.now += guard.KEYS_PERIOD
    operator.send(*order("reset"))
    bench.until(lambda: bench.refusals(operator), "a refusal")
    refused, again = bench.radio.dropped["refused"], bench.call(pair)
    bench.until(lambda: bench.radio.dropped["refused"] > refused, "the key to be turned away")
    assert bench.heard[again] == []
    assert order("reset") not in bench.commands


def test_a_rovers_key_commands_nothing(bench):
    rover, operator = bench.connected(R2), bench.connected(BASE)
    rover.send(b"r1/teleop", encode(Teleop(speed=1.0, t=0.0, seq=0)))
    rover.socket.send_multipart([b"r1/order", b"\x01left dangling"])
    rover.send(*order("estop", "theirs"))
    bench.until(lambda: bench.refusals(rover), "a refusal")
    operator.send(b"r1/permit", encode({"t": 0.0, "seq": 0, "until": 1e6}))
    bench.deliver(operator, order("resume"))
    assert set(bench.commands) == {order("resume")}
    assert bench.refusals(rover) == ["only an operator's key may command a rover"]


def test_without_keys_only_the_emergency_stop_is_taken():
    with ExitStack() as stack:
        bench = Bench(stack, None)
        anyone = bench.connected(None)
        anyone.send(*order("reset"))
        bench.deliver(anyone, order("estop"))
        bench.until(lambda: bench.refusals(anyone), "a refusal")
        assert set(bench.commands) == {order("estop")}


def test_a_peer_speaks_only_for_itself(bench, keys):
    """r3 sends in r2's name at its own address, at r2's address, and by calling r1."""
    posts = [bench.keep(Listener(bench.endpoints[name], (keys, R3))) for name in ("r2", "r3")]
    caller = bench.connected(R3)

    def pretend():
        caller.send(packet_topic("r2", "r1"), b"forged")
        for post in posts:
            list(post.requests(0.0))
            post.send(packet_topic("r2", "r1"), b"forged")
            post.send(packet_topic("r3", "r1"), b"its own")

    bench.chores.append(pretend)
    bench.until(lambda: len(bench.packets) > 50, "r3's own packets")
    assert set(bench.packets) == {("r3", b"its own")}
    assert bench.commands == []


def test_requests_are_limited_in_rate_for_each_key(bench):
    rover, operator = bench.connected(R2), bench.connected(BASE)
    bench.chores.append(lambda: [rover.send(*order("goto")) for _ in range(50)])
    bench.until(lambda: bench.radio.dropped["over_limit"] > 100, "the flood to be cut")
    assert bench.radio.dropped["refused"] == 2 * router.REQUEST_RATE
    bench.deliver(operator, order("estop"))


def test_an_oversized_request_never_arrives(bench):
    operator = bench.connected(BASE)
    padded = msgpack.unpackb(order("goto")[1]) | {"padding": "x" * listener.MAX_REQUEST_BYTES}
    operator.send(b"r1/order", encode(padded))
    bench.deliver(operator, order("estop"))
    assert set(bench.commands) == {order("estop")}


class Blip:
    """A path on loopback. After `strike`, its connections stay open but carry nothing."""

    def __init__(self, endpoint):
        self._target = Address.parse(endpoint)
        self._server = socket.create_server(("127.0.0.1", 0))
        self.endpoint = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"
        self._other_end, self._all, self._over = {}, [self._server], False
        self._thread = threading.Thread(target=self._carry)
        self._thread.start()

    def strike(self):
        self._other_end = {}

    def close(self):
        self._over = True
        self._thread.join()
        for each in self._all:
            each.close()

    def _carry(self):
        while not self._over:
            for ready in select.select([self._server, *self._other_end], [], [], 0.02)[0]:
                if ready is self._server:
                    near, far = ready.accept()[0], socket.create_connection(self._target)
                    self._all += [near, far]
                    self._other_end = self._other_end | {near: far, far: near}
                else:
                    with suppress(KeyError, OSError):
                        self._other_end[ready].sendall(ready.recv(65536))


def test_a_reader_comes_back_after_a_blip_that_closes_nothing(bench, monkeypatch):
    path = bench.keep(Blip(bench.endpoints["r1"]))
    operator = bench.connected(BASE, endpoint=path.endpoint)
    monkeypatch.setattr(client, "REDIAL_AFTER", 0.5)
    path.strike()
    bench.until(lambda: time.monotonic() - operator.heard_at > 0.2, "silence")
    operator.send(*order("goto", "lost"))
    bench.chores.append(lambda: bench.bus.send(b"r1/after", b"\x80"))
    bench.until(lambda: (b"r1/after", b"\x80") in bench.heard[operator], "the link to come back")
    bench.deliver(operator, order("estop"))
    assert set(bench.commands) == {order("estop")}


@pytest.mark.parametrize(
    ("prefixes", "carried"),
    [
        ([b"r1/plan"], {b"r1/plan"}),
        ([b"r1/plan", b"r1/planner/"], {b"r1/plan", b"r1/planner/health"}),
        (_prefixes("r1/plan*", ["r1"]), {b"r1/plan", b"r1/planner/health"}),
        (_prefixes("r1/planner", ["r1"]), {b"r1/planner/health"}),
    ],
)
def test_a_subscription_to_a_whole_topic_brings_no_longer_ones(bench, prefixes, carried):
    bench.chores += [
        lambda t=t: bench.bus.send(t, b"\x80") for t in (b"r1/planner/health", b"r1/plan")
    ]
    heard = bench.heard[bench.call(BASE, prefixes=prefixes)]
    bench.until(lambda: len(heard) > 10 and {topic for topic, _ in heard} >= carried, "them")
    assert {topic for topic, _ in heard} == carried


def test_a_live_link_fault_holds_up_commands_and_news(bench):
    operator = bench.connected(BASE)
    bench.deliver(operator, order("estop"))
    (bench.folder / "faults").write_text(json.dumps([["link", "delay", 3.0]]))
    bench.turn()
    operator.send(*order("reset"))
    bench.until(lambda: time.monotonic() - operator.heard_at > 0.2, "silence")
    assert order("reset") not in bench.commands
    bench.now += 3.0
    bench.heard[operator].clear()
    bench.until(lambda: order("reset") in bench.commands and bench.heard[operator], "both")


def test_keys_are_zeromq_certificates_and_are_never_replaced(keys):
    assert zmq.auth.load_certificate(keys.secret_file("base")) == keys.pair(BASE)
    assert keys.secret_file("base").stat().st_mode & 0o777 == 0o600
    before = keys.pair(BASE)
    with pytest.raises(BadInput, match="already exists"):
        keys.make(Holder("rover", "base"))
    assert keys.pair(BASE) == before
    public, secret = zmq.auth.create_certificates(keys.folder / "operators", "theirs")
    assert keys.allowed()[zmq.auth.load_certificate(secret)[0]] == Holder("operator", "theirs")
    assert public.endswith("theirs.key")


def test_a_secret_that_is_exposed_or_mismatched_is_refused(keys):
    keys.secret_file("r1").chmod(0o644)
    with pytest.raises(BadInput, match="chmod 600"):
        keys.pair(R1)
    keys.secret_file("r2").write_bytes(keys.secret_file("r3").read_bytes())
    with pytest.raises(BadInput, match="does not belong"):
        keys.pair(R2)


@pytest.mark.parametrize(
    ("text", "loopback"),
    [
        ("localhost:1", True),
        ("tcp://127.0.0.2:7400", True),
        ("[::1]:7400", True),
        ("192.0.2.1:65535", False),
        ("127.0.0.1.rover.test:7400", False),
        *(
            (bad, None)
            for bad in ("r1", "r1:0", "r1:65536", "300.1.1.1:1", "*:1", "a;b:1", "[:]:1")
        ),
    ],
)
def test_addresses(text, loopback):
    assert getattr(Address.parse(text), "loopback", None) == loopback
