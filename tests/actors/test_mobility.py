import math

import numpy as np
import pytest

from grouser.actors.mobility.controller import Controller
from grouser.actors.mobility.parameters import Parameters
from grouser.bus.messages import Motion
from grouser.hardware.kinematics import Kinematics

DT = 0.02


class Bench:
    """The controller, with wheels and steering that lag behind it."""

    def __init__(self, rover):
        self.kinematics = Kinematics(rover)
        self.controller = Controller(Parameters.of(rover), self.kinematics)
        self.speeds, self.angles = np.zeros(6), np.zeros(6)

    def run(self, seconds, **demand):
        """A row for each step: mode, commanded speeds and angles, and measured speeds."""
        rows = []
        for _ in range(round(seconds / DT)):
            speeds = self.controller.step(DT, Motion(**demand), self.speeds, self.angles)
            rows.append(
                (self.controller.mode, speeds, list(self.controller.angles), self.speeds.copy())
            )
            self.speeds += 0.2 * (speeds - self.speeds)
            self.angles += 0.2 * (self.controller.angles - self.angles)
        return rows


@pytest.fixture
def bench(ardito):
    return Bench(ardito)


@pytest.mark.parametrize(("fast", "limit"), [(False, 0.5), (True, 1.0)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_two_speed_limits(bench, fast, limit, sign):
    rows = bench.run(3, speed=sign * 5.0, fast=fast)
    assert max(abs(speeds[0]) for _, speeds, _, _ in rows) == pytest.approx(limit / 0.15)
    assert bench.controller.speed == sign * limit


def test_it_slows_in_the_tightest_turn_as_in_the_thesis(bench):
    bench.run(4, speed=0.5, curvature=50.0)
    assert bench.controller.curvature == 1 / 0.8
    assert bench.controller.speed == pytest.approx(0.5 * (1 - math.sin(5 * math.radians(5))))


@pytest.mark.parametrize(
    ("first", "then"), [({"speed": 0.5}, {"spin": 0.5}), ({"spin": -0.5}, {"speed": -0.5})]
)
def test_it_stops_before_it_resteers_and_resteers_before_it_moves(bench, first, then):
    before = bench.run(4, **first)[-1]
    rows = bench.run(4, **then)
    modes = list(dict.fromkeys(mode for mode, *_ in rows))
    assert modes == [before[0], "stopped", "steering", "spinning" if "spin" in then else "running"]
    for (_, _, earlier, _), (_, speeds, angles, measured) in zip(
        [before, *rows], rows, strict=False
    ):
        if angles != pytest.approx(earlier):
            assert not any(speeds)
            assert max(abs(measured)) < 0.1


def test_it_does_not_set_off_while_a_joint_is_stuck(bench):
    for _ in range(200):
        speeds = bench.controller.step(
            DT, Motion(spin=0.5), [0] * 6, [0, *bench.controller.angles[1:]]
        )
    assert (bench.controller.mode, any(speeds)) == ("steering", False)


def test_steering_joints_and_wheels_each_reach_their_targets_together(bench):
    rows = bench.run(4, speed=0.5, curvature=1.0)
    _, final_speeds, final_angles, _ = rows[-1]
    for _, speeds, angles, _ in rows:
        assert np.ptp(np.divide(speeds, final_speeds)) < 1e-9
        assert np.ptp([angles[k] / final_angles[k] for k in (0, 1, 4, 5)]) < 1e-9


def test_the_wheels_share_one_centre_all_through_a_change_of_curvature(bench):
    bench.run(3, speed=0.5, curvature=-1.25)
    rows = bench.run(3, speed=0.5, curvature=1.25)
    for _, _, angles, _ in rows:
        corners = [(bench.kinematics.hubs[k], math.tan(angles[k])) for k in (0, 1, 4, 5)]
        assert np.ptp([slope / (x + y * slope) for (x, y, _), slope in corners]) < 1e-9
    steps = np.abs(np.diff([angles for _, _, angles, _ in rows], axis=0))
    assert 0.9 < steps.max() / DT / math.radians(60) < 1.05


def test_the_3d_correction_cuts_slip_over_a_ridge(rig):
    def slip(correction):
        ridge = "[[world.rock]]\nat = [1.5, 0]\nsize = [0.3, 2.0, 0.1]\nseen = 'never'"
        rover = f"mobility.correction = {correction}\nplanner.avoid = false\nsensors.depth.rate = 0"
        run = rig([(3.2, 0, 0)], rover=rover, rest=ridge)
        assert run.finish()[0].reached
        return sum(sum(truth.slip_speed) for truth in run.all("truth"))

    assert slip("true") < 0.7 * slip("false")
