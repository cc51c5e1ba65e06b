"""`lateral_speed`, which no bundled chassis can follow."""

import msgpack
import msgspec
import pytest

from grouser.actors.arbiter.tilt import TiltGuard, way_of
from grouser.bus.messages import Autonomy, Command, Errand, Motion, Reason, Teleop
from grouser.hardware.spec.chassis import RockerBogie


def test_it_shifts_no_positional_field_and_may_be_left_out():
    assert Teleop(1, 2, 3, True, "me").operator == "me"
    assert Autonomy(1, 2, 3, True, True).active
    assert Command(1, 2, 3, True, "operator").lateral_speed == 0
    assert msgspec.msgpack.decode(msgpack.packb({"speed": 1}), type=Teleop).lateral_speed == 0


@pytest.mark.parametrize("model", ["ardito", "marsokhod"])
def test_a_chassis_that_cannot_crab_stops_and_says_why(rig, model):
    run = rig([], model=model)
    run.hold_stick(2.5, speed=0.1)
    assert run.truth.speed > 0.05
    run.hold_stick(1, speed=0.1, lateral_speed=0.05)
    command = run.last("command")
    assert (command.code, command.speed, command.lateral_speed) == (Reason.CANNOT_CRAB, 0, 0)
    assert (run.activity, run.truth.speed < 0.01) == ("this chassis cannot move sideways", True)


def test_one_that_can_is_passed_it_from_an_operator_and_from_an_errand(rig, monkeypatch):
    monkeypatch.setattr(RockerBogie, "crabs", True)
    run = rig([])
    run.hold_stick(1.5, speed=0.2, lateral_speed=-0.1)
    assert (run.last("command").lateral_speed, run.last("command").code) == (-0.1, "")
    assert not run.driven, "our mobility must not follow half of a command"

    errand = Errand("aside", motion=Motion(lateral_speed=0.2), t=run.now, seq=0)
    run._publish(b"r1/errand", msgspec.msgpack.encode(errand))
    run.wait(0.1)
    assert run.last("autonomy").lateral_speed == 0.2


def test_the_tilt_guard_bars_one_side_and_frees_the_other():
    left, right = (way_of(Command(0.1, lateral_speed=speed)) for speed in (0.2, -0.2))
    guard = TiltGuard((right,))
    guard.observe(0.78, "")
    guard.observe(0.82, left)
    assert guard.barred == (left,) != (right,)
    assert left not in (way_of(Command(0.1)), way_of(Command(spin=1)))


def test_no_part_of_a_diagonal_may_go_a_barred_way():
    guard = TiltGuard(("forwards", "to the right"))
    assert guard.bars(Command(0.3, lateral_speed=0.31)) == "forwards"
    assert guard.bars(Command(-0.3, lateral_speed=-0.1)) == "to the right"
    assert guard.bars(Command(-0.3, lateral_speed=0.1)) == ""
