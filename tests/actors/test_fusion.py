import math

import numpy as np
import pytest

from grouser.actors.fusion.filter import BIAS_Z, WHEEL_SCALE, YAW, PoseFilter
from grouser.bus.messages import PoseFix
from grouser.hardware.kinematics import wrap

DT = 0.02


def on_circle(t):
    """0.5 m/s round a circle of 2 m."""
    return 2 * math.sin(t / 4), 2 - 2 * math.cos(t / 4), 0.0, wrap(t / 4)


def drive(estimate, seconds, *, start=0, scale=1.0, bias=0.0, late=0.0, noise=0.05):
    rng = np.random.default_rng(1)
    for step in range(round(start / DT) + 1, round((start + seconds) / DT) + 1):
        t = step * DT
        estimate.predict(t, DT, 0.5 / scale, 0.25, (0, 0, 0.25 + bias))
        estimate.observe_gravity((0, 0, 9.81), still=False)
        if step % 10 == 0 and t > late:
            x, y, z, yaw = on_circle(t - late) + noise * rng.standard_normal(4) * (1, 1, 1, 0.35)
            estimate.observe_fix(PoseFix(x, y, z, yaw, 0.05, 0.0175, t=t - late))
    return math.dist(estimate.state[:2], on_circle(t)[:2])


@pytest.fixture
def estimate(ardito):
    return PoseFilter((0, 0, 0, 0), ardito.sensors)


def test_it_learns_the_gyros_bias_and_the_wheels_scale(estimate):
    assert drive(estimate, 120, scale=0.93, bias=0.006) < 0.06
    assert estimate.state[BIAS_Z] == pytest.approx(0.006, abs=0.001)
    assert estimate.state[WHEEL_SCALE] == pytest.approx(0.93, abs=0.025)
    assert np.linalg.eigvalsh(estimate.covariance).min() > 0


def test_a_late_fix_does_not_drag_the_pose_back(estimate):
    assert drive(estimate, 20, late=0.5, noise=0) < 0.01


def test_one_wild_fix_is_refused_but_a_rover_that_was_moved_is_found_again(estimate):
    drive(estimate, 10)
    before = estimate.state.copy()
    elsewhere = PoseFix(30, -8, 0, 3.0, 0.05, 0.0175, t=10)
    assert not estimate.observe_fix(elsewhere)
    assert np.array_equal(estimate.state, before)
    for _ in range(5):
        estimate.observe_fix(elsewhere)
    assert [*estimate.state[:2], wrap(estimate.state[YAW])] == pytest.approx([30, -8, 3], abs=0.05)


def test_through_the_whole_stack_the_pose_is_within_its_own_bounds(rig):
    run = rig([(6, 2, 90)], rest='[world]\nterrain = "generated"')
    run.finish()
    truth = {round(sample.t, 2): sample for sample in run.all("truth")}
    pairs = [
        (pose, truth[round(pose.t, 2)])
        for pose in run.all("pose")
        if round(pose.t, 2) in truth and pose.t > 3
    ]
    errors = np.array([(p.x - t.x, p.y - t.y) for p, t in pairs]) / [
        [p.position_sigma] for p, _ in pairs
    ]
    assert 0.3 < np.sqrt(np.mean(errors**2)) < 1.5
    assert max(max(abs(p.roll - t.roll), abs(p.pitch - t.pitch)) for p, t in pairs) < 0.04


def test_with_no_fix_it_dead_reckons_and_says_that_it_is_less_sure(rig):
    run = rig([(6, 2, 90)], rover="sensors.tracker.rate = 0", rest='[world]\nterrain = "generated"')
    assert run.finish()[0].reached
    assert not run.all("fix")
    assert run.last("pose").position_sigma > 2 * run.all("pose")[0].position_sigma
