"""The rover behaves by reason codes, whatever words go with them."""

from pathlib import Path

import pytest

from grouser.actors.checkpoint import Checkpoint
from grouser.actors.planner.actor import Memory
from grouser.bus import wording
from grouser.bus.messages import Reason
from grouser.bus.recording import Recording
from grouser.supervisor.mission.loading import mission_of
from grouser.tools.console.history import History
from grouser.tools.console.situation import Situation
from grouser.tools.console.source import Source

RELEASED = Path(__file__).parents[1] / "formats" / "release-0.1.0" / "run"
GOAL_IN_A_ROCK = "[[world.rock]]\nat = [3, 0]\nsize = [1, 1, 0.5]"


@pytest.fixture
def other_words(monkeypatch):
    for number, code in enumerate(wording.CAUSES):
        monkeypatch.setitem(wording.CAUSES, code, f"parole {number}")


def headline(folder, at):
    source = Source(mission_of(recording := Recording(folder)), History())
    for t, channel, payload in recording:
        source.take(t, channel.topic, payload)
    return Situation(source, source.mission.rovers[0], at).headline()


@pytest.mark.usefixtures("other_words")
def test_giving_up_and_a_takeover_work_in_other_words(rig):
    run = rig([(3, 0, 0)], rest=GOAL_IN_A_ROCK)
    run.wait(2)
    status = run.supervisor.status.rovers[0]
    assert (run.last("progress").code, status.code) == (Reason.NO_ROUTE, Reason.GAVE_UP)
    assert [entry["level"] for entry in run.events(status.activity)] == ["warning"]
    run.hold_stick(0.2, speed=-0.1)
    assert any(each.t > 2 and each.state == "driving" for each in run.all("progress"))
    run.shut_down()
    assert headline(run.folder.path, 0.045)[0] == "waiting"
    assert headline(run.folder.path, 1.9) == ("trouble", wording.CAUSES[Reason.GAVE_UP])


def test_each_message_has_the_code_of_its_text(rig):
    run = rig()
    run.wait(1.5)
    assert run.all("permit")[0].code == Reason.STARTING
    assert (run.last("permit").code, run.last("command").code) == ("", Reason.BEACON_WARNING)
    ack = run.order("goto")
    assert (ack.code, ack.cause, ack.fix) == ("bad_order", "it names no goal", "Give x, y and yaw.")
    assert (ack.refusal, ack.bad_input) == ("it names no goal. Give x, y and yaw.", True)
    assert run.order("estop").code == ""
    run.wait(0.1)
    assert run.last("permit").code == run.last("command").code == Reason.ESTOP
    ack = run.order("resume")
    assert (ack.code, ack.fix, ack.bad_input) == (Reason.STILL_STOPPED, "reset it first", False)


def test_the_first_releases_checkpoint_and_recording_are_given_their_codes():
    memory = Checkpoint(None, (RELEASED / "checkpoints" / "r1.planner.json").read_bytes()).load(
        Memory
    )
    assert memory.gave_up.code == Reason.NO_ROUTE
    cause = "gave up: no route: the goal is on or too near too high a step"
    assert headline(RELEASED, 0.55) == ("trouble", cause)
    assert headline(RELEASED, 0.045) == ("waiting", "starting")
