"""The gateway's ZeroMQ port in a live run: one address, for other rovers and outside clients.

A rover takes a peer's packets only from a connection that it has made itself, to that peer's
address and public key. So nobody can speak for another.
"""

import secrets
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Final

import msgspec
import zmq

from grouser.bus.codec import Frames
from grouser.bus.link.client import Credentials, LinkClient
from grouser.bus.link.faults import FaultyChannel, LinkFaults
from grouser.bus.link.keys import Holder, Keys
from grouser.bus.link.listener import SUBSCRIBE, Listener, Request
from grouser.bus.link.port import MAX_PACKET_BYTES, Drop
from grouser.bus.link.request_router import About, RequestRouter
from grouser.bus.sockets import Publisher, Subscriber
from grouser.bus.topics import BY_NAME

PEER_QUEUE: Final = 64
"""Packets held from one peer: 3 s of them."""

MAX_SUBSCRIPTIONS: Final = 1000
OUTSIDE: Final = ""
"""The far end of a channel that is not a peer."""


class RadioPlan(msgspec.Struct):
    """`keys` is their folder, if they are used. `publishers`, `operator_endpoint` and `rovers` are
    the run's. The file `run` describes it, and the file `faults` holds those of this link."""

    rover: str
    endpoint: str
    peers: dict[str, str]
    keys: str | None
    publishers: list[str]
    operator_endpoint: str
    rovers: list[str]
    run: str
    faults: str


def packet_topic(sender: str, receiver: str) -> bytes:
    return f"{sender}/to.{receiver}/packet".encode()


def is_whole_topic(prefix: bytes) -> bool:
    """A subscription such as `r1/plan` is to that alone, and not to `r1/planner/health` too."""
    row = BY_NAME.get(prefix.partition(b"/")[2].decode(errors="replace"))
    return row is not None and row.scope == "rover"


class Radio:
    """Besides the gateway's own calls, call `serve` whenever one of `sockets` can be read."""

    def __init__(self, plan: RadioPlan, seed: str) -> None:
        self.session = secrets.randbits(32)
        self.dropped: Counter[Drop] = Counter()
        self._plan = plan
        self._faults = LinkFaults()
        self._packets_in = FaultyChannel[bytes](self._faults, f"{seed} in")
        self._requests = FaultyChannel[Request](self._faults, f"{seed} requests")
        self._packets_out = FaultyChannel[Frames](self._faults, f"{seed} out")
        self._news = FaultyChannel[Frames](self._faults, f"{seed} news")
        self._replies: list[Frames] = []
        self._wanted: set[bytes] = set()
        self._stems: tuple[bytes, ...] = ()
        """Those of the wanted that are not whole topics."""
        # It subscribes to what outsiders do, so with none of them the bus sends it nothing.
        self._bus = Subscriber("outside", (), connect=plan.publishers)
        self._operator_endpoint = Publisher(connect=plan.operator_endpoint)
        keys, own = Keys(Path(plan.keys)) if plan.keys else None, Holder("rover", plan.rover)
        self._listener = Listener(plan.endpoint, (keys, own) if keys else None, self._mirror)
        listed = list(keys.allowed().values()) if keys else []
        self._clients = {
            peer: LinkClient(
                endpoint,
                [packet_topic(peer, plan.rover)],
                Credentials(keys.pair(own), keys.public(Holder("rover", peer))) if keys else None,
                max_bytes=MAX_PACKET_BYTES + 1024,  # CURVE adds to each frame
                queue=PEER_QUEUE,
            )
            for peer, endpoint in plan.peers.items()
            if keys is None or Holder("rover", peer) in listed
        }
        self._router = RequestRouter(
            About(plan.rover, Path(plan.run).read_text(encoding="utf-8")),
            plan.rovers,
            self._operator_endpoint.send,
            lambda *frames: self._replies.append(frames),
            self.dropped,
            trusted=keys is None and plan.endpoint.startswith("ipc://"),
            keyed=keys is not None,
        )
        self.sockets: list[zmq.Socket[bytes]] = [*self._listener.sockets, self._bus.socket]

    def send(self, now: float, peer: str, packet: bytes) -> None:
        frames = (packet_topic(self._plan.rover, peer), packet)
        self._transmit(self._packets_out.carry(now, [(peer, frames)]))

    def receive(self, now: float) -> list[tuple[str, bytes]]:
        with suppress(OSError):
            self._faults.active = msgspec.json.decode(Path(self._plan.faults).read_bytes())
        self._operator_endpoint.forget_readers()
        self._transmit(self._packets_out.carry(now, []))
        self.serve(now)
        arrived = []
        for peer, client in self._clients.items():
            for topic, packet in client.receive(0):
                if topic == packet_topic(peer, self._plan.rover):
                    arrived.append((peer, packet))
                else:
                    self.dropped["refused"] += 1
        return self._packets_in.carry(now, arrived)

    def serve(self, now: float) -> None:
        """Outsiders do not wait for the gateway's tick, which would add to a command's age."""
        listener = self._listener
        requests = [(OUTSIDE, request) for request in listener.requests(now)]
        for _, request in self._requests.carry(now, requests):
            self._router.take(now, request)
        self.dropped["refused"] += listener.refused
        mail = self._bus.receive(0) if self._bus.has_mail() else []
        news = self._replies + [frames for frames in mail if self._is_wanted(frames[0])]
        listener.refused, self._replies = 0, []
        self._transmit(self._news.carry(now, [(OUTSIDE, frames) for frames in news]))

    def sign_off(self, now: float) -> None:
        """Tells outsiders that the run has ended, and closes."""
        self._router.describe(now, ended=True)
        self.serve(now)
        self.close()

    def close(self) -> None:
        for client in self._clients.values():
            client.close()
        self._listener.close()
        self._bus.close()
        self._operator_endpoint.close()

    def _transmit(self, through: list[tuple[str, Frames]]) -> None:
        for _, frames in through:
            self._listener.send(*frames)

    def _is_wanted(self, topic: bytes) -> bool:
        return topic in self._wanted or topic.startswith(self._stems)

    def _mirror(self, note: bytes) -> None:
        prefix = note[1:]
        if note[:1] != SUBSCRIBE:
            if prefix in self._wanted:
                self._wanted.remove(prefix)
                self._bus.socket.unsubscribe(prefix)
        elif len(self._wanted) >= MAX_SUBSCRIPTIONS:
            self.dropped["over_limit"] += 1
        elif prefix.isascii() and prefix not in self._wanted:
            self._wanted.add(prefix)
            self._bus.socket.subscribe(prefix)
        self._stems = tuple(each for each in self._wanted if not is_whole_topic(each))
