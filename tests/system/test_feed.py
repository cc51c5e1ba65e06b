"""A rover that depends on outside programs: the guide's own two."""

import math
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from signal import SIGKILL

import pytest

from grouser.actors.base import FeedRules
from grouser.bus.messages import Fault, Fed, FeedState, Reason
from grouser.bus.recording.file import Recording
from grouser.bus.wording import Why
from grouser.common.errors import BadInput
from grouser.supervisor.core.feed_monitor import FeedMonitor
from grouser.supervisor.launch import launch
from grouser.supervisor.mission.loading import load_mission
from grouser.supervisor.runners.replay import rerun
from tests.support.docs import blocks
from tests.support.files import fault, write_mission
from tests.support.live import LiveRun

TRACKER, CAMERA, _ = blocks("outside-programs", "python")
REAL = 'can.interface = "virtual"\n'


@contextmanager
def running(program, *arguments):
    """Grouser cannot be imported there."""
    guarded = f"import sys; sys.modules['grouser'] = sys.modules['numpy'] = None\n{program}"
    with subprocess.Popen([sys.executable, "-P", "-c", guarded, *arguments]) as process:
        try:
            yield process
        finally:
            process.kill()


def test_the_guides_programs_drive_a_rover_which_stops_when_one_goes_quiet(tmp_path):
    (mission := tmp_path / "m.toml").write_text(blocks("outside-programs", "toml")[0])
    lean = "--set", 'rover.r1.actors=["drive", "mobility", "fusion", "planner", "arbiter"]'
    topics = [b"r1/truth", b"r1/feed", b"r1/fix", b"r1/obstacles"]
    with ExitStack() as stack:
        stack.enter_context(running(CAMERA))
        run = stack.enter_context(LiveRun(mission, tmp_path / "run", *lean, topics=topics))
        run.until(lambda: run.activity == "waiting for the first fix from outside", "the wait")
        assert not run.heard["r1/fix"]
        with running(TRACKER, run.folder):
            run.signal(SIGKILL, "feed")
            run.cruise(0.1)
        run.until(lambda: run.activity == "no fix from outside for over 1.5 s", "the reason")
        run.until(run.at_rest, "the stop")
        assert run.truth["x"] < 1.7
        with running(TRACKER, run.folder):
            assert run.finish() == 0
    assert run.last("r1/feed")["malformed"] == 0
    found = [at for obstacles in run.heard["r1/obstacles"] for at in obstacles["found"]]
    assert any(math.dist(at, (0, 4)) < 0.5 for at in found)
    recording = Recording(run.folder)
    assert {"r1/fix", "r1/scan", "r1/feed"} <= {entry.channel.topic for entry in recording}
    for name in ("fusion", "planner"):
        result = rerun(recording, name)
        assert (result.difference, result.crash, result.compared > 100) == (None, "", True)


def test_only_what_it_depends_on_stops_it_and_a_restarted_feed_forgets_nothing():
    monitor = FeedMonitor(FeedRules(("fix",), ("range",), patience=1.0))
    monitor.on_feed(FeedState([Fed("fix", 1, 4.0), Fed("range")]))
    monitor.on_feed(FeedState([Fed("fix"), Fed("range")]))
    assert [monitor.lack(now).text for now in (4.9, 5.1)] == [
        "",
        "no fix from outside for over 1 s",
    ]


def test_fixes_that_still_come_but_are_named_as_faulty_count_for_nothing():
    frozen, state = [Fault("tracker", "frozen")], FeedState([Fed("fix", 1, 4.0)])
    needed, optional = FeedMonitor(FeedRules(("fix",))), FeedMonitor(FeedRules((), ("fix",)))
    needed.on_feed(state)
    assert "faulty (frozen)" in needed.lack(4.1, frozen).text
    assert needed.lack(4.1, [Fault("imu", "frozen")]) == optional.lack(4.1, frozen) == Why()


@pytest.mark.slow
def test_a_rover_with_a_map_drives_on_without_optional_scans(tmp_path):
    lean = 'actors = ["drive", "mobility", "fusion", "planner", "arbiter"]\n'
    mission = write_mission(tmp_path, [(1, 0, 0)], rover=lean + 'feed.optional_topics = ["scan"]')
    with LiveRun(mission, tmp_path / "run") as run:
        assert run.finish() == 0


def test_an_operator_can_drive_a_rover_whose_source_is_quiet(rig):
    run = rig(rover='actors = ["drive", "mobility", "fusion", "planner", "arbiter"]')
    run.supervisor.rovers["r1"].issuer.lack = Why(Reason.FEED_SILENT, "no fix")
    run.wait(1)
    assert (run.activity, run.last("permit").until) == ("no fix", -1)
    run.hold_stick(1, speed=0.3)
    assert run.truth.speed > 0.2


def test_a_real_rover_keeps_its_depth_sensor_if_it_is_sent_scans(tmp_path):
    def rate(feed):
        return (
            load_mission(write_mission(tmp_path, rover=REAL + feed))
            .rovers[0]
            .rover.sensors.depth.rate
        )

    assert (rate(""), rate('feed.topics = ["scan"]')) == (0, 2)


@pytest.mark.parametrize(
    ("rover", "words"),
    [
        ('feed.topics = ["fixes"]', 'Did you mean "fix"?'),
        ('feed.topics = ["permit"]', "cannot come from outside"),
        ('feed = { topics = ["fix"], optional_topics = ["fix"] }', "listed twice"),
        ('map = false\nfeed.optional_topics = ["scan"]', "cannot do without scans"),
        ('feed.address = "127.0.0.1:7410"', "it has no topics"),
        ('feed = { topics = ["fix"], address = "7410" }', "not a host and a port"),
        ('feed = { topics = ["fix"], address = "0.0.0.0:7410" }', "this link needs keys"),
        ('feed.topics = ["scan"]\nsensors.depth.rate = 0', "has no depth sensor"),
        ('feed.topics = ["fix"]\n' + fault(1, "tracker"), "cannot be injected"),
        ('actors = ["drive", "feed"]', 'there is no actor "feed"'),
        (REAL + "map = false", 'needs feed.topics = ["scan"]'),
    ],
)
def test_a_mistake_is_refused_before_anything_is_made(tmp_path, rover, words):
    with pytest.raises(BadInput) as error:
        launch(load_mission(write_mission(tmp_path, rover=rover)), tmp_path / "run")
    assert words in str(error.value)
    assert not (tmp_path / "run").exists()


def test_lockstep_says_how_to_do_without_the_feed(tmp_path):
    mission = write_mission(tmp_path, rover='feed.topics = ["fix"]')
    with pytest.raises(BadInput, match=r"--set rover\.r1\.feed=\{\}"):
        launch(load_mission(mission), tmp_path / "run", lockstep=True)
    assert load_mission(mission, ["rover.r1.feed={}"]).placed()[0].rover.sensors.tracker.rate == 5
