"""The gateway, between rovers whose clocks disagree, and in a whole lockstep fleet."""

import dataclasses

import msgspec
import pytest

from grouser.actors import catalog
from grouser.actors.base import Actor
from grouser.actors.gateway import peer
from grouser.actors.gateway.actor import Gateway
from grouser.actors.host import Host
from grouser.bus import topics
from grouser.bus.codec import Outbox, encode
from grouser.bus.link.echo import Echo
from grouser.bus.link.in_process import InProcessNetwork
from grouser.bus.messages import Ack, Links, Odometry, Progress, Rescue, Trim
from grouser.bus.recording.file import Recording
from grouser.supervisor.mission.loading import load_mission
from grouser.supervisor.runners.replay import rerun
from tests.support.files import write_mission

TICK = 0.05


def others(*names, model="autokrawler"):
    return "".join(
        f'[[rover]]\nname = "{name}"\nmodel = "{model}"\nstart = [0, {5 * k}, 0]\n'
        for k, name in enumerate(names, 1)
    )


@pytest.fixture(autouse=True)
def _share(monkeypatch):
    """These tests have shared topics of their own: two of state, and one of events."""
    for kind in (Odometry, Progress, Ack):
        row = dataclasses.replace(topics.BY_TYPE[kind], shared=True)
        monkeypatch.setitem(topics.BY_TYPE, kind, row)
    monkeypatch.setattr(Gateway, "optional_inputs", topics.shared())


class Fleet:
    """Gateways alone. Each has a clock of its own, and each message's speed is the true time."""

    def __init__(self, folder, seed=0, **clocks):
        self.clocks = {"r1": 1000.0, "r2": 3.0, "r10": 50.0} | clocks
        mission = load_mission(write_mission(folder, rest=others("r2", "r10")))
        self.briefings = {briefing.name: briefing for briefing in mission.rovers}
        self.network, self.time, self.hosts, self.heard, self.links = (
            InProcessNetwork(seed),
            0.0,
            {},
            [],
            {},
        )
        for name in self.clocks:
            self.start(name, 0)

    def now(self, name):
        return self.time + self.clocks[name]

    def start(self, name, restart_count):
        link, briefing = self.network.port(name, restart_count), self.briefings[name]
        self.hosts[name] = Host(
            Gateway, "gateway", briefing, send=self.hear, now=self.now(name), link=link
        )

    def hear(self, topic, payload):
        rover, *middle, name = topic.decode().split("/")
        message = msgspec.msgpack.decode(payload, type=topics.lookup(name).type)
        if isinstance(message, Links):
            self.links[rover] = message
        elif middle[0].startswith("from."):
            self.heard.append((rover, middle[0][5:], message, self.time))

    def publish(self, name, message):
        now = self.now(name)
        Outbox(name, lambda *frames: self.hosts[name].deliver(now, [frames])).publish(message, now)

    def run(self, seconds, speakers=("r1",)):
        self.heard.clear()
        for _ in range(round(seconds / TICK)):
            self.time += TICK
            for name, host in self.hosts.items():
                if name in speakers:
                    self.publish(name, Odometry(self.time, 0.0))
                host.tick(self.now(name))
        return self

    def between(self, sender, receiver):
        return [(m, at) for to, by, m, at in self.heard if (by, to) == (sender, receiver)]

    def break_link(self, name, mode, size=None, component="link", active=True):
        self.network.faults[name].set(component, mode, active=active, size=size)

    def forge(self, sender, receiver, letters, **changes):
        """A packet that is in order but for what the test puts in it."""
        echo = Echo(0, self.now(receiver), self.now(sender))
        fields = {"session": 0, "echo": echo, "letters": letters, "t": self.now(sender), "seq": 0}
        self.network.waiting[receiver].append((sender, encode(peer.Packet(**fields | changes))))


@pytest.fixture
def fleet(tmp_path):
    return Fleet(tmp_path).run(1.0)


@pytest.mark.parametrize("delay", [0.0, 0.2, 0.7])
def test_a_message_is_never_made_younger_whatever_the_clocks_say(fleet, delay):
    fleet.break_link("r2", "delay", delay)
    fleet.run(3, ["r1", "r2"])
    for sender, receiver in (("r1", "r2"), ("r2", "r1")):
        heard = fleet.between(sender, receiver)
        assert len(heard) >= (3 - delay) / TICK - 2
        aged = [message.speed + fleet.clocks[receiver] - message.t for message, _ in heard]
        assert -1e-9 <= min(aged) <= max(aged) <= delay + 2 * TICK + 0.01
        assert heard[-1][1] - heard[-1][0].speed >= delay - 1e-6


def test_what_was_held_up_in_a_blip_is_dropped_when_it_arrives_in_a_burst(fleet):
    fleet.break_link("r2", "delay", 5.0)
    fleet.run(1)
    fleet.break_link("r2", "delay", active=False)
    heard = fleet.run(6).between("r1", "r2")
    assert max(at - message.speed for message, at in heard) <= peer.LATE
    assert fleet.links["r2"].late > 50
    assert heard[-1][0].speed == pytest.approx(fleet.time)


def test_an_echo_from_before_a_restart_is_not_believed(fleet):
    fleet.break_link("r1", "delay", 1.0)
    fleet.run(3)
    fleet.clocks["r2"] += 0.5  # a new run, on which the old echoes would look plausible
    fleet.start("r2", 1)
    assert not fleet.run(0.9).between("r1", "r2")
    fleet.break_link("r1", "delay", active=False)
    assert fleet.run(3).between("r1", "r2")


def test_loss_has_its_size_and_repeats_with_the_seed(tmp_path):
    def survivors(seed):
        fleet = Fleet(tmp_path, seed).run(1)
        fleet.break_link("r1", "loss")
        return [message.speed for message, _ in fleet.run(30).between("r1", "r2")]

    first = survivors(1)
    assert len(first) / (30 / TICK) == pytest.approx(0.8, abs=0.05)
    assert first == survivors(1) != survivors(2)


def test_a_partition_cuts_one_pair_both_ways_and_heals(fleet):
    fleet.break_link("r1", "partition", component="link.r2")
    fleet.run(TICK).run(4, ["r1", "r2"])
    assert {(by, to) for to, by, _, _ in fleet.heard} == {("r1", "r10"), ("r2", "r10")}
    assert [p.silence > 3 for p in fleet.links["r1"].peers] == [True, False]
    fleet.break_link("r1", "partition", component="link.r2", active=False)
    assert fleet.run(0.2).between("r1", "r2")


def test_state_is_thinned_to_the_newest_and_events_are_all_carried(fleet):
    for k in range(3):
        fleet.publish("r1", Odometry(k, 0.0))
        fleet.publish("r1", Ack(f"a{k}"))
    got = [message for message, _ in fleet.run(TICK, []).between("r1", "r2")]
    assert [m.speed for m in got if isinstance(m, Odometry)] == [2]
    assert [m.id for m in got if isinstance(m, Ack)] == ["a0", "a1", "a2"]


def test_a_rescues_every_word_goes_to_the_partner_and_only_news_and_heartbeats_to_the_rest(fleet):
    def heard(phase):
        fleet.publish("r1", Rescue(phase, (0, 0, 0), fleet.time, "r2"))
        return {receiver for receiver, *_ in fleet.run(TICK, []).heard}

    ticks = round(peer.HEARTBEAT / TICK)
    everyone, partner = [{"r2", "r10"}], [{"r2"}]
    assert [heard("calling") for _ in range(ticks + 2)] == everyone + partner * (
        ticks - 1
    ) + everyone + partner
    assert [heard("coupled")] == everyone


def test_a_peer_can_send_only_valid_messages_of_shared_topics_as_itself(fleet):
    t = fleet.now("r10")
    good = encode(Odometry(7.0, 0.0, t=t + 500, seq=0))
    letters = [
        ("r1/odometry", good),
        ("trim", encode(Trim([1.0] * 4, t=t, seq=0))),
        ("odometry", encode({"t": t, "seq": 0, "speed": float("nan"), "yaw_rate": 0})),
        ("odometry", encode(Odometry(1.0, 0.0))),
        ("odometry", b"\xc1"),
        ("odometry", good),
    ]
    fleet.forge("r10", "r2", letters)
    fleet.network.waiting["r2"].append(("r10", b"not a packet"))
    [(to, by, message, at)] = fleet.run(1, []).heard
    assert (to, by, message.speed) == ("r2", "r10", 7.0)
    assert message.t <= at + fleet.clocks["r2"]
    assert fleet.links["r2"].malformed == 6


def test_a_flood_is_cut_to_the_allowance_and_silences_nobody_else(fleet):
    letter = ("odometry", encode(Odometry(0.0, 0.0, t=fleet.now("r10"), seq=0)))
    for _ in range(1500):
        fleet.forge("r10", "r2", [letter] * 3)
    fleet.run(1)
    assert 0 < len(fleet.between("r10", "r2")) <= 2 * peer.MESSAGE_RATE
    assert len(fleet.between("r1", "r2")) == 1 / TICK
    assert fleet.links["r2"].over_limit > 1000


def test_large_messages_are_split_between_packets_and_too_large_ones_dropped(fleet):
    for name, size in (("a", 40_000), ("b", 70_000), ("c", 40_000)):
        fleet.publish("r1", Ack(name, remark="x" * size))
    fleet.forge("r10", "r2", [("ack", encode(Ack("d", "x" * 70_000, t=fleet.now("r10"), seq=0)))])
    fleet.run(1, [])
    assert [message.id for to, _, message, _ in fleet.heard if to == "r2"] == ["a", "c"]
    assert fleet.links["r1"].over_limit == fleet.links["r2"].over_limit == 1


def test_traffic_is_counted_at_both_ends(fleet):
    fleet.run(2).run(1.5, [])
    assert fleet.links["r1"].sent.messages == 2 * 3 / TICK
    assert 3 / TICK - 3 <= fleet.links["r2"].received.messages <= 3 / TICK
    sent, received = (
        sum(getattr(links, way).bytes for links in fleet.links.values())
        for way in ("sent", "received")
    )
    assert received == pytest.approx(sent, rel=0.05)
    assert sent > 40 * fleet.links["r1"].sent.messages


def test_only_a_rover_with_peers_or_an_address_has_a_gateway(tmp_path):
    def gateways(rest):
        slots = load_mission(write_mission(tmp_path, rest=rest)).slots()
        return {slot.rover: slot.briefing.peers for slot in slots if slot.name == "gateway"}

    assert gateways("") == {}
    assert gateways('[network]\nr1 = "localhost:7400"') == {"r1": ()}
    assert gateways(others("r2")) == {"r1": ("r2",), "r2": ("r1",)}


class Gossip(Actor):
    """Says whom it has heard from."""

    fleet_inputs = (Progress,)
    outputs = (Trim,)

    def on_peer_progress(self, name, progress):
        self.publish(Trim([int(name[1:]), self.now - progress.t]))


def test_an_actor_hears_its_peers_through_a_link_fault_and_replays_exactly(rig, monkeypatch):
    monkeypatch.setitem(catalog._table()["actor"], "gossip", {"class": ":Gossip"})
    monkeypatch.setattr(catalog, "resolve_name", _or_gossip(catalog.resolve_name))
    cut = '[[fault]]\nat = 1.5\nduration = 1\nrover = "r1"\ncomponent = "link.r3"\n'
    run = rig(
        [],
        rover='actors = ["drive", "mobility", "fusion", "arbiter", "gossip"]',
        rest=others("r2", "r3") + cut,
    )
    run.wait(3.5)
    run.shut_down()
    times = {k: [trim.t for trim in run.all("trim") if trim.factor[0] == k] for k in (2, 3)}
    assert [any(1.6 < t < 2.5 for t in times[k]) for k in (2, 3)] == [True, False]
    assert min(times[3]) < 1.5 < 2.5 < max(times[3])
    assert all(0 <= trim.factor[1] < 0.2 for trim in run.all("trim"))
    result = rerun(Recording(run.folder.recording), "r1/gossip")
    assert (result.difference, result.crash, result.notes) == (None, "", [])
    assert result.compared == len(run.all("trim")) > 10


def _or_gossip(resolve):
    return lambda name: Gossip if name.endswith(":Gossip") else resolve(name)
