"""A mission in parts: what each needs to launch, the world that they share, and when each ends."""

import json
import socket
import threading
from collections import Counter
from contextlib import ExitStack, closing
from unittest import mock

import msgpack
import pytest
from typer.testing import CliRunner

from grouser.bus.clock import RunClock
from grouser.bus.codec import encode
from grouser.bus.link.faults import FaultyChannel, LinkFaults
from grouser.bus.link.keys import Holder, Keys, default_folder
from grouser.bus.link.listener import Request
from grouser.bus.link.request_router import About, RequestRouter
from grouser.bus.messages import Links, Order, PeerState, Teleop, Traffic
from grouser.bus.sockets import Subscriber
from grouser.common.errors import BadInput
from grouser.supervisor.launch import launch
from grouser.supervisor.mission.loading import load_mission
from grouser.supervisor.runners.live.control_channel import ControlChannel
from grouser.supervisor.runners.live.part import Part
from grouser.supervisor.runners.live.shared_world import SharedWorld, facts_of
from grouser.supervisor.runners.live.sim_relay import Relay, RelayError, RelayPlan
from grouser.supervisor.runners.live.standby import FAREWELL, RoverStandby
from grouser.supervisor.runs.runtime import socket_folder
from grouser.tools.cli.main import app
from tests.support.files import write_mission
from tests.support.live import wait_until

R2 = '[[rover]]\nname = "r2"\nmodel = "autokrawler"\nstart = [0, 5, 0]\n'
SPREAD = '[network]\nr1 = "192.0.2.1:7400"\nr2 = "192.0.2.2:7400"\nsim = "192.0.2.3:7500"\n'
LOOPBACK = '[network]\nr1 = "127.0.0.1:7400"\nr2 = "127.0.0.1:7401"\n'
FAULT = '[[fault]]\nat = 1\nrover = "r1"\n'


@pytest.fixture
def fleet(tmp_path):
    return lambda rest="", **options: load_mission(
        write_mission(tmp_path, rest=R2 + rest), **options
    )


@pytest.mark.parametrize(
    ("rest", "said"),
    [
        ('[network]\nr3 = "a:1"', 'network.r3: there is no rover "r3"'),
        ('[network]\nr1 = "192.0.2.1"', "network.r1: .* is not an address"),
        ('[network]\nr1 = "0.0.0.0:1"', "not an address that others can call"),
        ('[network]\nsim = "a:1"\nr1 = "a:2"', "sim also uses port 2"),
        (FAULT + 'component = "link.r1"', 'r1 has no "link.r1"'),
        (FAULT + 'component = "link"\nmode = "lose"', 'no mode "lose".*loss'),
        (FAULT + 'component = "link"\nmode = "loss"\nsize = 20', "size: 20 is out of range"),
        (FAULT + 'component = "link"\nsize = 1', "a partition has no size"),
    ],
)
def test_a_mistake_in_the_mission_is_named(fleet, rest, said):
    with pytest.raises(BadInput, match=rf"mission.toml:\d+: .*{said}"):
        fleet(rest)


@pytest.mark.parametrize(
    ("rest", "only", "bind", "said"),
    [
        ("", "r3", None, 'no rover "r3"'),
        ("", "r1", "0.0.0.0", "has an address"),
        (LOOPBACK, "r1", "everywhere", "not an address to listen on"),
        ('[network]\nr1 = "192.0.2.1:7400"', "r1", None, "r2 has no address"),
        (SPREAD, "r1", None, "r1.key_secret: this link needs keys"),
        (LOOPBACK, "r2", "0.0.0.0", "r2.key_secret: this link needs keys"),
    ],
)
def test_a_part_that_cannot_be_launched_says_why(fleet, rest, only, bind, said):
    with pytest.raises(BadInput, match=said):
        Part(fleet(rest), only, bind)


def test_lockstep_has_no_parts(fleet):
    with pytest.raises(BadInput, match="--only: lockstep"):
        launch(fleet(), lockstep=True, only="r1")


def test_keys_are_needed_off_loopback_or_when_asked_for(fleet, monkeypatch):
    assert Part(fleet(LOOPBACK), "r1").keys is Part(fleet(SPREAD), "sim").keys is None
    assert CliRunner().invoke(app, ["keys", "--rover", "r1"]).exit_code == 0
    with pytest.raises(BadInput, match=r"rovers/r2\.key"):
        Part(fleet(SPREAD), "r1")
    listed = CliRunner().invoke(app, ["keys", "--rover", "r2", "--operator", "base", "--json"])
    assert [key["name"] for key in json.loads(listed.stdout)["keys"]] == ["r1", "r2", "base"]
    assert Part(fleet(SPREAD), "r1").keys.folder == default_folder()
    monkeypatch.setenv("GROUSER_KEYS", str(default_folder()))
    assert Part(fleet(LOOPBACK), "r1").keys is not None
    assert Part(fleet(), "r1").keys is None


@pytest.mark.parametrize("second", ["a", "../b", "taken"])
def test_one_bad_name_makes_no_keys(second):
    keys = Keys(default_folder())
    keys.make(Holder("rover", "taken"))
    result = CliRunner().invoke(app, ["keys", "--rover", "a", "--operator", second])
    assert isinstance(result.exception, BadInput)
    assert keys.holders() == [Holder("rover", "taken")]


def test_a_part_cannot_be_launched_twice(fleet):
    with ExitStack() as stack:
        Part(fleet(), "r1").claim(stack)
        Part(fleet(), "r2").claim(stack)
        with pytest.raises(BadInput, match="another run is using it"):
            Part(fleet(), "r1").claim(stack)
        port = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
        with pytest.raises(BadInput, match=f"{port} is in use"):
            Part(fleet(f'[network]\nr1 = "localhost:{port}"'), "r1").claim(stack)


def test_a_finished_rover_stays_until_its_peers_say_that_they_have_finished(fleet):
    rovers = fleet().rovers
    standby = RoverStandby(rovers[1], rovers)

    def over(now, silence, finished):
        standby.on_links(Links([PeerState("r1", silence, finished)], Traffic(), Traffic()))
        return standby.over(now, finished_here=True)

    assert not any(over(now, silence, False) for now, silence in ((0, None), (1, 0), (900, 899)))
    assert not over(901, 0.0, True)
    assert over(901 + FAREWELL, None, False) == "every rover has finished"  # a restarted gateway


def test_commands_that_arrive_in_a_burst_after_a_blip_move_nothing(rig):
    run = rig([])
    run.run_until(lambda: run.activity == "nowhere to go", 5)
    about, faults = About("r1", "{}"), LinkFaults()
    to_supervisor = lambda *frames: run._from_operators.append(frames)  # noqa: E731
    desk = RequestRouter(
        about, ["r1"], to_supervisor, to_supervisor, Counter(), trusted=False, keyed=True
    )
    link = FaultyChannel(faults, "")

    def send(seconds, *, goto):
        for step in range(round(seconds * 20)):
            said = [(b"r1/teleop", Teleop(speed=0.4))] * (step < 20)
            said += [(b"r1/order", Order("g", "goto", (5, 0, 0)))] * (goto and step == 0)
            for _, message in said:
                message.t, message.seq = run.now, step
            operator = Holder("operator", "base")
            requests = [("", Request(operator, topic, encode(m))) for topic, m in said]
            for _, request in link.carry(run.now, requests):
                desk.take(run.now, request)
            run.wait(0.05)

    faults.set("link", "delay", active=True, size=2.5)
    send(4, goto=True)
    assert "too late" in run.last("ack").refusal
    assert not run.all("teleop")
    assert abs(run.truth.x) < 0.01
    faults.set("link", "delay", active=False)
    send(1, goto=False)
    assert run.truth.x > 0.05


class Visit:
    """r1's relay, in a thread, calling a world whose clock is 1000 s ahead."""

    def __init__(self, stack, ours, theirs):
        folder = stack.enter_context(socket_folder())
        far, near = f"ipc://{folder}/world", f"ipc://{folder}/sim"
        self.visitors, self.simulator, self.failure = {}, mock.Mock(), ""
        self.world = stack.enter_context(
            closing(SharedWorld(theirs, far, 1, self.visitors.__setitem__))
        )
        self.bus = stack.enter_context(closing(Subscriber("test", [b""], connect=[near])))
        ends = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self.link, other = (stack.enter_context(closing(ControlChannel(end))) for end in ends)
        self.clock = RunClock()
        self.far_clock = RunClock(self.clock.epoch - 1000)
        relay = Relay(other, RelayPlan("r1", far, "here", near, facts_of(ours, "r1")))
        thread = threading.Thread(target=self._relay, args=[relay])
        thread.start()
        stack.callback(thread.join)
        stack.callback(self.link.send, "stop")

    def _relay(self, relay):
        try:
            relay.serve()
        except RelayError as error:
            self.failure = str(error)
        relay.leave()

    def until(self, condition, what):
        def served():
            self.world.serve(self.far_clock.now, self.simulator, 1234)
            return condition()

        return wait_until(served, what, 20)


def test_a_shared_world_keeps_to_the_rovers_clock_and_takes_its_faults(fleet):
    with ExitStack() as stack:
        visit = Visit(stack, fleet(), fleet())
        assert visit.until(visit.link.receive, "the relay") == [["warm", ["here", 1234]]]
        visit.link.send("go", visit.clock.epoch)

        def measured():
            t = visit.far_clock.now()
            for topic, age in ((b"r10/fix", 0), (b"r1/imu", 2.0), (b"r1/truth", 0)):
                visit.world.send(topic, encode({"t": t - age, "seq": 0, "far": t, "x_at": t - 1}))
            return visit.clock.now() > 0.6 and visit.bus.receive(0)

        heard = visit.until(measured, "a measurement")
        assert {topic for topic, _ in heard} == {b"r1/truth"}
        truth = msgpack.unpackb(heard[-1][1])
        assert 0 <= truth["far"] - 1000 - truth["t"] < 0.5
        assert truth["x_at"] == pytest.approx(truth["t"] - 1)
        for active in (True, False):
            visit.link.send("fault", "r1", "can", "bus_off", active, None)
            wanted = mock.call.set_fault("r1", "can", "bus_off", active=active, size=None)
            visit.until(lambda: wanted in visit.simulator.mock_calls, "the fault")  # noqa: B023
        assert visit.visitors == {"r1": "here"}
        visit.link.send("fault", "r1", "wings", "lost", True, None)
        assert "wings" in visit.until(lambda: visit.failure, "a refusal")
        assert len(visit.simulator.mock_calls) == 2


def test_a_world_from_another_mission_is_not_joined(fleet):
    with ExitStack() as stack:
        visit = Visit(stack, fleet(seed=1), fleet(seed=2))
        assert "differs in seed" in visit.until(lambda: visit.failure, "a refusal")
        assert visit.link.receive() == []
        visit.until(lambda: visit.visitors == {"r1": "lost"}, "the world to go on waiting for r1")
