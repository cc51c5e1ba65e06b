import cantools
import numpy as np
import pytest

from grouser import configs
from grouser.actors.claw.jaws import JawControl
from grouser.bus.codec import Outbox
from grouser.bus.messages import Payload
from grouser.hardware.canbus import claw as board
from grouser.hardware.canbus.claw import Jaws
from grouser.hardware.motors.odrive import frames as odrive
from tests.support.claw import DOCKED, Bench


def shut(bench, seconds):
    """Runs the jaws' motor with no actor to protect it."""
    pan, tilt = (round(angle / board.ANGLE_STEP) for angle in bench.host.actor.target)
    for _ in range(round(seconds * 25)):
        bench.wire.from_host(board.COMMAND_ID, board.COMMAND.pack(pan, tilt, 0, Jaws.CLOSE, 0))
        bench.sim.advance(bench.sim.now + 0.04)


@pytest.mark.parametrize("other", [(2, 1, 30), (1.5, -1, -50)])
def test_the_arm_points_at_the_ring(tmp_path, other):
    bench = Bench(tmp_path, other)
    assert bench.run(2.5, "reach") == "open"
    jaws = bench.sim.data.body("r1/claw")
    to_ring = np.subtract(bench.ring, jaws.xpos)
    assert jaws.xmat.reshape(3, 3)[:, 2] @ to_ring / np.linalg.norm(to_ring) > np.cos(0.02)
    assert bench.states[-1].aimed


def test_it_latches_gently_and_holds_through_a_restart_and_lets_go(tmp_path):
    bench = Bench(tmp_path)
    before = bench.pose("r2").x
    assert bench.run(4, "reach") == "holding"
    assert bench.claw.held.rover == "r2"
    assert abs(bench.pose("r2").x - before) < 0.002
    bench.restart()
    assert bench.run(5, "hold") == "holding"
    assert bench.claw.held
    assert not bench.claw.burnt_out
    assert bench.run(2, "release") == "open"
    assert bench.claw.held is None


@pytest.mark.parametrize(
    ("distance", "error"),
    [(DOCKED + 0.1, (0, 0, 0)), (DOCKED, (0, 0.1, 0)), (DOCKED, (0, 0, 0.09))],
    ids=["short", "beside", "above"],
)
def test_jaws_that_are_not_around_the_ring_latch_nothing(tmp_path, distance, error):
    bench = Bench(tmp_path, (distance, 0, 0))
    assert bench.run(3, "reach", error) == "open"
    shut(bench, 1.2)
    assert bench.claw.opening == 0
    assert bench.claw.held is None
    bench.restart()
    assert bench.run(1, "hold") == "missed"


def test_the_winch_draws_the_rovers_together_only_when_latched(tmp_path):
    bench = Bench(tmp_path)
    bench.run(4, "reach")
    bench.sim.data.xfrc_applied[bench.sim.model.body("r2").id, 0] = 40
    bench.run(1, "hold", winch="free")
    bench.sim.data.xfrc_applied[:] = 0
    bench.run(0.5, "hold")
    assert bench.states[-1].cable > 0.2
    bench.run(6, "hold", winch="haul")
    assert bench.pose("r2").x - bench.pose("r1").x < DOCKED + 0.02


def test_without_stall_protection_the_motor_burns_out_and_that_is_noticed(tmp_path):
    bench = Bench(tmp_path, (3, 0, 0))
    shut(bench, 4.5)
    assert bench.claw.burnt_out
    bench.wire.to_host.clear()
    assert bench.run(2, "release") == "jammed"


def test_the_jaws_stop_when_commands_do(tmp_path):
    bench = Bench(tmp_path, (3, 0, 0))
    shut(bench, 0.2)
    bench.relaying = False
    bench.run(1.5, "hold")
    assert 0.4 < bench.claw.opening < 0.7


@pytest.mark.parametrize(("lasting", "state"), [(0.1, "open"), (0.4, "closing")])
def test_a_jolt_does_not_trip_the_wire(lasting, state):
    jaws = JawControl(1.0)
    for t in np.arange(0, 1.45, 0.04):
        jaws.read(t, 1.0, float(1 <= t < 1 + lasting))
        jaws.step(t, "catch")
    assert jaws.state == state


def test_drive_passes_on_only_payload_frames_and_only_with_the_permit(rig):
    run = rig([], model="autokrawler")
    run.wait(1)
    own, foreign = (0x66F, b"own"), odrive.set_velocity(0, 123.0)

    def passed_on():
        Outbox("r1", run._publish).publish(Payload([own, foreign]), run.now)
        run.wait(0.06)
        return {frame[1:] for traffic in run.all("can")[-3:] for frame in traffic.sent}

    assert passed_on() & {own, foreign} == {own}
    run.order("estop")
    run.wait(0.1)
    assert own not in passed_on()


def test_drive_halts_a_payload_as_soon_as_the_permit_ends(rig):
    run = rig([], model="autokrawler", rover='actors = ["drive", "mobility", "arbiter"]')
    run.wait(1)
    outbox, began = Outbox("r1", run._publish), run.now
    run.signal_process("supervisor", "freeze")
    while run.now < began + 0.5:
        outbox.publish(Payload([(0x66F, b"go")], [(0x66F, b"halt")]), run.now)
        run.wait(0.08)
    sent = [(t, data) for traffic in run.all("can") for t, at, data in traffic.sent if at == 0x66F]
    halted = min(t for t, data in sent if data == b"halt")
    assert max(t for t, data in sent if data == b"go") <= halted <= began + 0.3


def test_our_dbc_describes_the_claws_frames(tmp_path):
    ours = cantools.database.load_file(configs.FOLDER / "can" / "grouser.dbc")
    bench = Bench(tmp_path)
    bench.run(4, "reach")
    bench.sim.advance(bench.sim.now + 0.04)
    frames, state = dict(bench.wire.to_host), bench.states[-1]
    arm, jaws = (ours.decode_message(i, frames[i]) for i in (board.ARM_ID, board.JAWS_ID))
    assert (arm["tilt"], jaws["tripwire"]) == pytest.approx((state.tilt, state.tripwire), abs=0.04)
    command = ours.decode_message(board.COMMAND_ID, board.COMMAND.pack(1000, -2000, 1, 2, 1))
    assert list(command.values()) == pytest.approx([0.1, -0.2, 1, 2, 1])
