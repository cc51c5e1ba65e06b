"""The load that is worked out from a rover's file, against the frames of a simulated drive."""

import pytest

from grouser.hardware.canbus.frame import EXTENDED, Stream
from grouser.hardware.motors.can_load import can_load, frame_bits
from tests.support.controllers import IMU, PROTOCOLS, write_rover


def test_the_longest_frames_are_as_long_as_the_standard_has_them():
    assert [frame_bits(Stream(flag, 8, 1)) for flag in (0, EXTENDED)] == [135, 160]


@pytest.mark.parametrize("model", [*PROTOCOLS, "autokrawler", "kapvik", "marsokhod"])
def test_it_is_what_the_emulator_moves(rig, tmp_path, model):
    if model in PROTOCOLS:
        model = write_rover(tmp_path, model, steers=True, can=IMU * (model != "odrive")).name
    run = rig([], model=model)
    assert run.run_until(lambda: (state := run.last("drive_state")) and not state.problem, 10)
    run.hold_stick(0.3, speed=0.02)
    began = run.now
    run.hold_stick(1, speed=0.02)
    traffic = [frame for each in run.all("can") for frame in each.received + each.sent]
    frames = [
        Stream(key, len(data), 1) for t, key, data in traffic if began - 0.05 <= t < began + 0.95
    ]
    load = can_load(run.mission.rovers[0].rover)
    assert len(frames) == pytest.approx(load.frames_per_second, rel=0.02)
    assert sum(map(frame_bits, frames)) / 1e6 == pytest.approx(load.share, rel=0.02)
