import math

import msgpack
import numpy as np
import pytest

from grouser.hardware.sim.sensors import HISTORY, Sensors
from grouser.hardware.sim.simulator import Simulator
from grouser.hardware.world import Ground, Placed, Rock, World
from tests.support.files import write_geotiff


def simulate(rover, world, start=(0, 0, 0), send=lambda *_: None):
    return Simulator(world, Ground(world, 0), [Placed("r1", rover, start)], 0, send)


@pytest.mark.parametrize("gravity", [9.81, 1.62])
def test_six_wheels_carry_fifty_kilograms(ardito, gravity):
    truth = simulate(ardito, World(gravity=gravity)).rovers["r1"].truth()
    assert sum(truth.load) == pytest.approx(50 * gravity, rel=0.01)
    assert min(truth.load) > 0.1 * 50 * gravity


def test_the_differential_keeps_every_wheel_down_and_the_body_between_the_rockers(ardito):
    simulator = simulate(ardito, World(rocks=(Rock((0.56, 0.39), (0.5, 0.3, 0.15)),)))
    simulator.advance(2.0)
    truth = simulator.rovers["r1"].truth()
    left, right = (simulator.data.joint(f"r1/rocker_{side}").qpos[0] for side in ("left", "right"))
    assert min(truth.load) > 10
    assert left == pytest.approx(right, abs=0.002)  # the right one's axis is mirrored
    assert left < -0.05
    assert truth.pitch == pytest.approx(left, abs=0.03)


def test_the_rover_stands_on_the_maps_own_ground_in_utm_coordinates(ardito, tmp_path):
    north, east = np.mgrid[20:0:-1, 0:30]
    path = write_geotiff(
        tmp_path / "a.tif", 800 + 0.1 * east + 0.05 * north, 1.0, (500_000, 4_000_000)
    )
    world = World(terrain=str(path))
    truth = simulate(ardito, world, (500_008, 3_999_994, math.pi / 2)).rovers["r1"].truth()
    assert (truth.x, truth.y) == pytest.approx((500_008, 3_999_994), abs=0.02)
    assert truth.z == pytest.approx(Ground(world, 0).height(truth.x, truth.y), abs=0.01)
    assert (truth.pitch, truth.roll) == pytest.approx((-0.05, -0.1), abs=0.01)


def test_sensors_have_the_files_noise_bias_step_and_delay(ardito):
    model = simulate(ardito, World()).model
    history = np.zeros((HISTORY, model.nsensordata))
    rovers = [Sensors("r1", ardito, model, np.random.default_rng(seed)) for seed in range(100)]
    gyro = np.array(
        [[sensors.read(history, 0)["gyro"][2] for _ in range(50)] for sensors in rovers]
    )
    assert gyro.std(axis=1).mean() == pytest.approx(0.002, rel=0.1)
    assert gyro.mean(axis=1).std() == pytest.approx(0.003, rel=0.2)
    assert gyro / 0.0005 == pytest.approx(np.rint(gyro / 0.0005))
    history[10] = 1.0
    steering = [rovers[0].read(history, step)["steering_motor_encoder"][0] for step in (10, 11, 12)]
    assert steering == pytest.approx([0, 1, 0], abs=0.001)


def test_fixes_come_at_5_hz_late_and_with_the_stated_noise(ardito):
    fixes = []

    def send(topic, payload):
        if topic == b"r1/fix":
            fixes.append(msgpack.unpackb(payload) | {"sent": simulator.now})

    simulator = simulate(ardito, World(), send=send)
    for step in range(4000):
        simulator.advance(step / 100)
    assert len(fixes) == 200
    assert [fix["sent"] - fix["t"] for fix in fixes] == pytest.approx([0.04] * 200)
    assert np.std([fix["x"] for fix in fixes]) == pytest.approx(0.05, rel=0.15)
    assert np.std([fix["yaw"] for fix in fixes]) == pytest.approx(math.radians(1), rel=0.15)
