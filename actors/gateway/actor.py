"""The `gateway` actor: sends this rover's shared topics to its peers, and publishes theirs."""

from collections.abc import Callable
from typing import Any, Final

import msgspec

from grouser.actors.base import Actor, Context
from grouser.actors.gateway.peer import Letter, Peer
from grouser.bus import topics
from grouser.bus.clock import LONG_AGO, Every, Repeat
from grouser.bus.codec import encode
from grouser.bus.link.port import MAX_PACKET_BYTES, from_peer
from grouser.bus.messages import Links, Message, PeerState, Progress, Rescue, Traffic
from grouser.hardware.spec.rover import Rover

LOST: Final = 3.0
"""A peer that has been silent for this many seconds is logged as lost."""

COMPLAINT_PERIOD: Final = 30.0
"""Peers never heard, and what was refused or over a limit, are logged no more often."""

ROOM: Final = MAX_PACKET_BYTES - 1024
LETTER_OVERHEAD: Final = 8
"""The bytes of a packet that letters may fill, and what msgpack adds to each."""


class Gateway(Actor):
    """A peer's message appears as `r1/from.r2/<topic>`, with its `t` on this rover's clock."""

    optional_inputs = tuple(dict.fromkeys((Progress, *topics.shared())))
    outputs = (Links,)
    needs = ("link",)
    rate_hz = 20

    @classmethod
    def declared_for(cls, rover: Rover, name: str) -> dict[str, Any]:
        """It also reads those of the mission's own topics that are shared."""
        return {"optional_inputs": tuple(dict.fromkeys((Progress, *topics.shared())))}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert context.link is not None
        assert context.send is not None
        self.link = link = context.link
        self.send = context.send
        self.shared = {kind: topics.BY_TYPE[kind] for kind in topics.shared()}
        decoders = {row.name: msgspec.msgpack.Decoder(k).decode for k, row in self.shared.items()}
        self.peers = {n: Peer(link.session, decoders, link.dropped) for n in self.briefing.peers}
        self.outgoing: dict[object, Letter] = {}
        self.rescue_state: tuple[str, str] | None = None
        self.route_finished = not self.briefing.waypoints
        self.sent, self.received = Traffic(), Traffic()
        self.in_touch: set[str] = set()
        self.too_large: set[str] = set()
        self.news = Repeat(topics.period(Links))
        self.complaints = Every(COMPLAINT_PERIOD, self.now + COMPLAINT_PERIOD / 3)
        self.complained: tuple[object, ...] = ([], 0, 0)

    def handler(self, kind: type[Message]) -> Callable[[Any], None]:
        return self.take

    def take(self, message: Message) -> None:
        if isinstance(message, Progress):
            self.route_finished = message.reached >= len(self.briefing.waypoints)
        if (row := self.shared.get(type(message))) is None:
            return
        letter = (row.name, encode(message))
        if (size := _size(letter)) > ROOM:
            self.link.dropped["over_limit"] += 1
            if row.name not in self.too_large:
                self.too_large.add(row.name)
                self.log.warning("too large to share", topic=row.name, bytes=size, limit=ROOM)
        elif isinstance(message, Rescue):
            self.post_rescue(message, letter)
        else:
            self.outgoing[row.name if row.keep == "newest" else len(self.outgoing)] = letter

    def post_rescue(self, word: Rescue, letter: Letter) -> None:
        """Only the partner needs every word at once. Unless the phase or the partner is new, the
        rest of the fleet gets the newest with the next heartbeat."""
        before, self.rescue_state = self.rescue_state, (word.phase, word.partner)
        for name, peer in self.peers.items():
            peer.waiting = [letter]
            if name == word.partner or self.rescue_state != before:
                peer.due = LONG_AGO

    def tick(self, now: float) -> None:
        for name, packet in self.link.receive(now):
            messages = self.peers[name].read(now, packet)
            _count(self.received, packet, len(messages))
            scope = from_peer(self.briefing.name, name)
            for message in messages:
                self.send(topics.full_name(scope, type(message)), encode(message))
        for name, peer in self.peers.items():
            if self.outgoing or now >= peer.due:
                for letters in _bundles([*peer.waiting, *self.outgoing.values()]):
                    packet = peer.write(now, letters, finished=self.route_finished)
                    self.link.send(now, name, packet)
                    _count(self.sent, packet, len(letters))
                peer.waiting = []
        self.outgoing.clear()
        self.report(now)

    def report(self, now: float) -> None:
        in_touch = {name for name, peer in self.peers.items() if now - peer.heard_at < LOST}
        if lost := self.in_touch - in_touch:
            self.log.warning("link lost", peers=" ".join(sorted(lost)))
        if found := in_touch - self.in_touch:
            self.log.info("link up", peers=" ".join(sorted(found)))
        self.in_touch = in_touch
        if self.complaints.due(now):
            self.complain()
        if self.news.due(now, in_touch):
            peers = [
                PeerState(name, None if p.heard_at == LONG_AGO else now - p.heard_at, p.finished)
                for name, p in self.peers.items()
            ]
            dropped = (self.link.dropped[k] for k in ("late", "malformed", "over_limit", "refused"))
            self.publish(Links(peers, self.sent, self.received, *dropped))

    def complain(self) -> None:
        unheard = [name for name, peer in self.peers.items() if peer.heard_at == LONG_AGO]
        refused, over_limit = self.link.dropped["refused"], self.link.dropped["over_limit"]
        if unheard and unheard != self.complained[0]:
            self.log.warning("no word yet; check addresses and keys", peers=" ".join(unheard))
        if (refused, over_limit) != self.complained[1:]:
            self.log.warning("callers turned away", refused=refused, over_limit=over_limit)
        self.complained = (unheard, refused, over_limit)


def _size(letter: Letter) -> int:
    return len(letter[0]) + len(letter[1]) + LETTER_OVERHEAD


def _bundles(letters: list[Letter]) -> list[list[Letter]]:
    """A packet's worth at a time. There is always one, if only empty."""
    bundles: list[list[Letter]] = [[]]
    room = ROOM
    for letter in letters:
        if _size(letter) > room:
            bundles.append([])
            room = ROOM
        bundles[-1].append(letter)
        room -= _size(letter)
    return bundles


def _count(traffic: Traffic, packet: bytes, messages: int) -> None:
    traffic.packets += 1
    traffic.messages += messages
    traffic.bytes += len(packet)
