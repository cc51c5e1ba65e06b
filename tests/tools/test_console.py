"""The console's parts, with no browser."""

import asyncio
import io
import socket
from contextlib import ExitStack

import msgpack
import msgspec
import numpy as np
import pytest
from msgspec.structs import replace
from PIL import Image

from grouser.bus import messages as m
from grouser.bus.codec import Outbox
from grouser.bus.sockets import Publisher, Subscriber
from grouser.common.errors import BadInput
from grouser.supervisor.core.injection import breakable, inject
from grouser.supervisor.mission.loading import load_mission
from grouser.supervisor.operator import NoAnswer
from grouser.supervisor.runs.folder import RunFolder, RunInfo
from grouser.supervisor.runs.latch import Latch
from grouser.supervisor.runs.runtime import socket_folder
from grouser.tools.console import browsing
from grouser.tools.console.controls import HOLD_LAPSES, Controls, Seat
from grouser.tools.console.guard import listen
from grouser.tools.console.history import History
from grouser.tools.console.live import Lateness, Live
from grouser.tools.console.session import Session
from grouser.tools.console.situation import Situation
from grouser.tools.console.source import Source, read_recording
from grouser.tools.console.tiles import Tiles
from tests.support.files import ROOT, write_geotiff, write_mission
from tests.support.live import grouser, wait_until

LEAN = 'actors = ["drive", "mobility", "fusion", "arbiter"]\nsensors.depth.rate = 0'
PAIR = '[[rover]]\nname = "r2"\nmodel = "ardito"\nstart = [0, 5, 0]'


class Supervisorless:
    """A live run's folder and sockets for one rover of a mission, with the test as supervisor."""

    def __init__(self, mission, name, path, stack):
        self.name, self.folder = name, RunFolder.create(path, name)
        sockets = stack.enter_context(socket_folder(path))
        self.latch = path / "latch"
        own = replace(mission, rovers=tuple(b for b in mission.rovers if b.name == name))
        info = RunInfo(
            grouser="",
            mode="live",
            started="",
            supervisor_pid=1,
            rovers=[name],
            actors=[],
            publishers={"supervisor": f"ipc://{sockets}/out"},
            door=f"ipc://{sockets}/door",
            sockets=str(sockets),
            latches={name: str(self.latch)},
            mission=msgspec.Raw(msgspec.json.encode(own)),
        )
        self.folder.write_info(info)
        self.bus = Publisher(bind=info.publishers["supervisor"])
        self.operator_endpoint = Subscriber("supervisor", [b""], bind=info.door)
        stack.callback(self.bus.close)
        stack.callback(self.operator_endpoint.close)

    def say(self, live, message, t, scope=None):
        """Until the console has heard it."""
        frames = []
        Outbox(scope or self.name, lambda *sent: frames.extend(sent)).publish(message, t)

        def heard():
            self.bus.send(*frames)
            live.poll()
            return frames[1] in [live.history.newest(t).payload for t in live.history.streams]

        wait_until(heard, "the console to hear")

    def greet(self, live):
        """Until the console's messages reach the supervisor."""

        def through():
            live.send(self.name, m.Teleop(t=0.0))
            return self.operator_endpoint.receive(0.01)

        wait_until(through, "the console to connect")
        while self.operator_endpoint.receive(0.05):
            pass

    def asked(self, count=1):
        got = []
        wait_until(
            lambda: got.extend(self.operator_endpoint.receive(0.01)) or len(got) >= count,
            "messages",
        )
        return [msgpack.unpackb(payload) for _, payload in got]


@pytest.fixture
def parts(tmp_path):
    mission = load_mission(write_mission(tmp_path, [], rest=PAIR))
    with ExitStack() as stack:
        r1, r2 = (Supervisorless(mission, name, tmp_path / name, stack) for name in ("r1", "r2"))
        live = Live([r1.folder, r2.folder], stack)
        r1.greet(live)
        yield live, r1, r2


def status(name, activity, estop=False):
    return m.Status([], [m.RoverStatus(name, activity, 0, 0, estop)])


def test_input_keeps_the_pages_time_and_only_the_holders_gets_through(parts):
    live, r1, _ = parts
    controls, first, second = Controls(live), Seat(live.now), Seat(live.now)
    r1.say(live, m.Permit(51.0), 50.0)
    controls.take(first, "r1")
    controls.take(second, "r1")
    assert [controls.holder(seat, "r1") for seat in (first, second)] == ["taking", "another"]
    controls.drive(second, "r1", m.Teleop(speed=-1.0, t=50.0))
    controls.order(second, "r1", m.Order("x", "reset", t=50.0))
    assert [answer.ok for answer in second.answers] == [False, False]
    controls.drive(first, "r1", m.Teleop(speed=0.3, t=7.0))
    controls.leave(first)
    assert [(each["speed"], each["t"]) for each in r1.asked(2)] == [(0.3, 7.0), (0.0, 7.0)]


def test_a_stop_that_a_link_does_not_answer_is_sent_until_it_does(parts, monkeypatch):
    live, r1, _ = parts
    monkeypatch.setattr("grouser.tools.console.live.ANSWER_TIMEOUT", 0)
    live._of["r1"].remote = True
    with pytest.raises(NoAnswer):
        asyncio.run(live.order("r1", m.Order("stop", "estop", t=0.0)))
    wait_until(lambda: live.poll() or "still being sent to r1" in live.notice, "the notice")
    assert r1.asked()[0]["id"] == "stop"
    r1.say(live, m.Ack("stop"), 1.0)
    wait_until(lambda: live.poll() or not live.notice, "the notice to go")


def test_a_hold_ends_with_silence_or_a_hand_back_and_yields_to_another_program(parts):
    live, r1, _ = parts
    controls, seat = Controls(live), Seat(live.now)
    controls.take(seat, "r1")
    r1.say(live, m.Permit(2.0, manual=True), 1.0)
    assert controls.holder(seat, "r1") == "you"
    seat.heard_at -= HOLD_LAPSES
    assert controls.holder(seat, "r1") == "nobody"
    seat.heard_at = live.now
    controls.take(seat, "r1")
    assert controls.holder(seat, "r1") == "you"
    r1.say(live, m.Permit(3.0), 2.0)
    assert controls.holder(seat, "r1") == "nobody"
    r1.say(live, m.Permit(4.0, manual=True), 3.0)
    r1.say(live, m.Teleop(speed=0.1), 3.0)
    assert controls.holder(seat, "r1") == "another"


def test_an_unanswered_stop_is_latched_and_resent_no_younger(parts, monkeypatch):
    live, r1, _ = parts
    monkeypatch.setattr("grouser.supervisor.operator.ANSWER_TIMEOUT", 0.6)
    controls, seat = Controls(live), Seat()
    r1.say(live, m.Permit(51.0), 50.0)

    async def press():
        controls.order(seat, "r1", m.Order("x", "estop", t=7.0))
        while not seat.answers:
            await asyncio.sleep(0.01)

    asyncio.run(asyncio.wait_for(press(), 60))
    assert "not answering" in seat.answers[0].text
    assert Latch(r1.latch).cause
    first, *rest = r1.asked(2)
    assert {each["t"] for each in (first, *rest) if each["id"] == first["id"]} == {7.0}


def test_each_part_of_a_fleet_keeps_its_own_status_and_is_given_once(parts):
    live, r1, r2 = parts
    r1.say(live, status("r1", "starting"), 1.0, "supervisor")
    stopped = status("r2", "emergency stop (x); clear it with `grouser estop --reset`", True)
    r2.say(live, stopped, 9, "supervisor")
    heard = {b.name: live.history.newest(live.status_topic(b.name)) for b in live.mission.rovers}
    said = [Situation(live, b, heard[b.name].at).headline() for b in live.mission.rovers]
    assert said == [("waiting", "starting"), ("stopped", "emergency stop (x)")]
    with ExitStack() as stack, pytest.raises(BadInput, match="r1 is given twice"):
        Live([r1.folder, r1.folder], stack)


def test_a_page_that_does_not_read_is_sent_nothing_more_and_can_still_stop_it(parts):
    live, r1, _ = parts
    session, sent = Session(live, Controls(live)), []

    async def stuck(text):
        sent.append(text)
        if len(sent) > 1:
            await asyncio.Event().wait()

    async def converse():
        speaking = asyncio.create_task(session.speak(stuck))
        for nonsense in ("", "[1]", '{"type": "take", "rover": "r9"}', '{"type": "drive"}'):
            session.hear(nonsense)
        for _ in range(50):
            session.hear('{"type": "look"}')
            await asyncio.sleep(0)
        session.hear('{"type": "order", "rover": "r1", "order": {"id": "x", "action": "estop"}}')
        await asyncio.sleep(0)
        speaking.cancel()

    asyncio.run(converse())
    _, frame = map(msgspec.json.decode, sent)
    assert [ok for ok, _ in frame["answers"]] == [False] * 4
    assert r1.asked()[0]["action"] == "estop"


def test_news_that_arrives_late_is_stale_though_it_keeps_arriving():
    lateness = Lateness()
    for step in range(3600):
        lateness.observe(100.0 + step, step * (1 - 1e-4))
    assert lateness.seconds == 0, "a slow clock is not a slow link"
    lateness.observe(3703.0, 3600.0)
    assert lateness.seconds == pytest.approx(2.64, abs=0.01)


@pytest.mark.parametrize(
    ("news", "headline"),
    [
        ([], ("moving", "driving")),
        ([m.WheelCommand([], [], 9, "steering")], "steering its wheels"),
        ([m.DriveState("", "no fresh feedback", True, False, 0)], "braking: no fresh feedback"),
        ([m.Entrapment("entrapped", 0, 0, 0, 1)], "but entrapped"),
        ([m.Pose(*[0] * 9)], "no headway"),
        ([m.Command(source="operator"), m.WheelCommand([], [], 9, "stopped")], "no motion"),
    ],
)
def test_it_says_why_a_driven_rover_is_not_moving(tmp_path, news, headline):
    source = Source(load_mission(write_mission(tmp_path)), History())
    r1, supervisor = (
        Outbox(scope, lambda topic, payload: source.take(5.0, topic.decode(), payload))
        for scope in ("r1", "supervisor")
    )
    supervisor.publish(status("r1", "driving"), 5.0)
    source.take(5.0, "r1/wheels", b"\xc1")
    for message in (m.Command(speed=0.5, source="autonomy"), *news):
        r1.publish(message, 5.0)
    said = Situation(source, source.mission.rovers[0], 5.5).headline()
    assert (said[0] != "moving" and headline in said[1]) if news else said == headline
    later = Situation(source, source.mission.rovers[0], 8.0)
    assert later.headline() == ("unknown", "no word from its supervisor for 3 s")
    assert all(reading.stale for reading in later.readings.values())


def test_the_browser_copes_with_any_message(tmp_path):
    source = Source(load_mission(write_mission(tmp_path)), history := History())
    odd = {"v": [1, 2], "nan": float("nan"), "blob": bytes(99), "deep": {b"k": [[[[[[1]]]]]]}}
    for at, payload in enumerate([b"\xc1", msgpack.packb({"v": "text"}), msgpack.packb(odd)]):
        history.add(at, "own/topic", payload)
    assert browsing.points(history, browsing.Plot("own/topic", ["v"]), 5) == [[2, 1, 2]]
    assert browsing.points(history, browsing.Plot("own/topic", ["v", 1], since=2), 5) == []
    assert browsing.points(history, browsing.Plot("own/topic", ["nan"]), 5) == []
    shown = msgspec.json.decode(msgspec.json.encode(browsing.newest(source, "own/topic", 5)))
    assert (shown["fields"]["nan"], shown["fields"]["blob"]) == ("nan", "99 bytes")
    history.forget(100)
    assert list(history.streams["own/topic"].times) == [2]


def test_an_injected_fault_happens_once_and_no_actor_hears_of_it(rig):
    run = rig([], rover=LEAN)
    run.wait(1.0)

    def given(name, component, mode="", t=None):
        order = m.Order(name, "inject", fault=m.Injection(component, mode))
        run.send("r1", replace(order, t=run.now if t is None else t))
        run.wait(0.5)
        return run.last("ack").refusal

    assert given("a", "actor.fusion") == given("a", "actor.fusion") == ""
    assert run.restarts("r1/fusion") == 1
    assert "wheel.front_left.motor" in given("b", "wheel.front_left.motr")
    assert "no mode" in given("c", "imu", "seized")
    assert "not this rover's own" in given("d", "actor.recorder")
    assert "too late" in given("e", "imu", t=0.0)
    assert given("f", "estop_button") == ""
    assert run.last("permit").estop
    assert run.all("order") == []


def test_nothing_can_be_injected_into_a_real_rover(tmp_path):
    [real] = load_mission(write_mission(tmp_path, rover='can.interface = "virtual"')).rovers
    order = m.Order("x", "inject", fault=m.Injection("actor.fusion"))
    assert "real rover" in inject(None, real, 0.0, order).text
    assert breakable(real) == {}


def test_the_supervisor_keeps_a_rover_for_one_operator_at_a_time(rig):
    run = rig([], rover=LEAN)
    run.wait(1.0)
    for _ in range(20):
        run.hold_stick(0.05, speed=0.3, operator="first")
        run.hold_stick(0.05, speed=-0.3, operator="second")
    assert {each.operator for each in run.all("teleop")} == {"first"}
    assert run.truth.speed > 0.2
    run.hold_stick(1.2, speed=-0.3, operator="second")
    assert run.last("teleop").operator == "second"


def test_tiles_lie_where_the_ground_does_in_utm(tmp_path):
    east, north = 512_000.0, 4_096_000.0
    heights = np.zeros((160, 160))
    heights[:40, :40] = np.nan
    heights[100:120, 100:120] = 2.0
    write_geotiff(tmp_path / "map.tif", heights, corner=(east, north + 32))
    start, world = f"start = [{east + 12}, {north + 12}, 0]", '[world]\nterrain = "map.tif"'
    tiles = Tiles(load_mission(write_mission(tmp_path, [], rover=start, rest=world)))
    column, row = int(east // 32), int(north // 32)

    def at(png, x, y):
        image = Image.open(io.BytesIO(png))
        return image.getpixel((int(x / 32 * image.width), int((1 - y / 32) * image.height)))

    ground, costs = tiles.ground(5, column, row), tiles.costs("r1", column, row)
    assert (at(ground, 4, 28)[3], at(ground, 4, 4)[3]) == (0, 255), "unknown ground stays clear"
    assert at(ground, 22, 10)[0] > at(ground, 4, 4)[0], "high ground is paler"
    assert at(costs, 12, 12)[3] == 0
    assert at(costs, 20, 10)[:3] == (255, 64, 64)
    assert at(tiles.costs("r1", column + 9, row), 16, 16)[3] == 0


def test_a_recording_of_an_earlier_release_opens_even_when_cut_short(tmp_path):
    whole = next((ROOT / "tests" / "formats" / "1").rglob("bus.mcap")).read_bytes()
    (tmp_path / "cut.mcap").write_bytes(whole[: len(whole) * 3 // 4])
    with ExitStack() as stack:
        source = read_recording(tmp_path / "cut.mcap", stack)
        situation = Situation(source, source.mission.rovers[0], source.time(1e9))
        assert situation.fresh(m.Pose)
        assert "cut short" in source.notice
        assert source.log.items, "what the rover was doing stands in for the log"


@pytest.mark.parametrize(
    ("host", "port", "cause"),
    [("0.0.0.0", 0, "browser can call"), ("rover", 0, "not an IP"), ("127.0.0.1", 70000, "range")],
)
def test_a_bad_place_to_listen_is_explained(host, port, cause):
    with pytest.raises(BadInput, match=cause):
        listen(host, port)


def test_bad_command_lines_exit_2_with_one_message(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for arguments, cause in [
            (["console"], "no live run"),
            (["console", tmp_path / "none.mcap"], "no such recording"),
            (["console", "--port", taken.getsockname()[1]], "cannot listen"),
            (["run", "demo", "--lockstep", "--console"], "no bus to join"),
        ]:
            result = grouser(*arguments, cwd=tmp_path)
            assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
            assert cause in result.stderr
