import math

import mujoco
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from grouser.hardware.kinematics import Kinematics
from grouser.hardware.plausibility import tightest_turn
from grouser.hardware.sim.model import build_model
from grouser.hardware.world import Ground, Placed, World
from grouser.tools.new_rover.design import LAYOUTS
from tests.support.starters import starter_rover

STEERED = [key for key, layout in LAYOUTS.items() if layout.steered]
SKIDDING = [key for key, layout in LAYOUTS.items() if not layout.steered]

few, shares = settings(max_examples=40), st.floats(-1, 1)


@st.composite
def rovers(draw, layouts):
    """Of any of these chassis, in many proportions."""
    chassis, wheels = draw(st.sampled_from(list(layouts)))
    track, wheelbase = draw(st.floats(0.3, 1.2)), draw(st.floats(0.3, 1.5))
    radius = wheelbase * draw(st.floats(0.1, 0.2))
    return starter_rover(chassis, wheels, track=track, wheelbase=wheelbase, wheel_radius=radius)


def test_the_wheels_stand_where_passarino_13_4_puts_them(ardito):
    centre_of_mass = ardito.body.centre[0]
    along = [1000 * (x - centre_of_mass) for x, _, _ in Kinematics(ardito).hubs[::2]]
    assert along == pytest.approx([465.12, -99.15, -635], abs=0.01)


@few
@given(rovers(STEERED), shares, shares)
def test_no_wheel_scrubs_in_a_turn_and_the_inverse_model_recovers_it(rover, speed, tightness):
    kinematics, curvature = Kinematics(rover), tightness / rover.limits.turning_radius
    angles = kinematics.steering(curvature)
    rates = kinematics.wheel_speeds(speed, speed * curvature, angles)
    for wheel, angle, rate in zip(rover.wheels, angles, rates, strict=True):
        x, y, _ = rover.linkage.mounts[wheel.place].hub
        rolling = rover.tyre.radius * rate * np.array([math.cos(angle), math.sin(angle)])
        assert rolling == pytest.approx(
            [speed * (1 - curvature * y), speed * curvature * x], abs=1e-9
        )
        assert abs(angle) <= (math.radians(rover.steering.travel) if wheel.steering_node else 0)
    assert kinematics.motion(rates, angles) == pytest.approx((speed, speed * curvature), abs=1e-9)


@few
@given(rovers(STEERED))
def test_in_the_tightest_turn_a_joint_is_at_its_travel(rover):
    angles = Kinematics(rover).steering(1 / tightest_turn(rover))
    assert math.degrees(max(angles)) == pytest.approx(rover.steering.travel)


@few
@given(rovers(SKIDDING), shares, shares)
def test_a_skidding_rovers_friction_balances_in_any_turn(rover, speed, yaw_rate):
    assume(abs(yaw_rate) > 0.01)
    kinematics, straight = Kinematics(rover), [0.0] * len(rover.wheels)
    assert kinematics.steering(yaw_rate) == straight
    rates = kinematics.wheel_speeds(speed, yaw_rate, straight)
    assert kinematics.motion(rates, straight) == pytest.approx((speed, yaw_rate), abs=1e-9)
    hubs = np.array([complex(*rover.linkage.mounts[w.place].hub[:2]) for w in rover.wheels])
    sliding = speed + 1j * yaw_rate * hubs - rover.tyre.radius * np.array(rates)
    assume(abs(sliding).min() > 1e-6)  # a middle wheel that grips takes up whatever is left
    friction = -sliding / abs(sliding)
    assert abs(friction.sum()) + abs((hubs.conj() * friction).imag.sum()) < 1e-4


def test_turning_on_the_spot_is_not_singular(ardito):
    kinematics = Kinematics(ardito)
    angles = kinematics.spin_steering()
    rates = kinematics.wheel_speeds(0.0, 0.5, angles)
    radii = [math.copysign(math.hypot(x, y), -y) for x, y, _ in kinematics.hubs]
    assert rates == pytest.approx([0.5 * radius / 0.15 for radius in radii])
    assert kinematics.motion(rates, angles) == pytest.approx((0, 0.5))


@few
@given(rovers(LAYOUTS), st.integers(0, 2**32))
def test_the_compiled_cycle_agrees_with_its_parts(rover, seed):
    rng, kinematics = np.random.default_rng(seed), Kinematics(rover)
    suspension, rates = rng.uniform(-0.4, 0.4, (2, rover.linkage.encoders)).tolist()
    angles, level, measured = rng.uniform(-1, 1, (3, len(rover.wheels))).tolist()
    speeds, motion = kinematics.resolve(
        suspension, rates, rng.normal(size=3), angles, level, measured
    )
    assert speeds == pytest.approx(kinematics.over_ground(level))
    assert motion == pytest.approx(kinematics.motion(kinematics.on_the_level(measured), angles))
    assert all(0 <= speed / flat <= 2 for speed, flat in zip(speeds, level, strict=True))
    assert not any(kinematics.over_ground([0.0] * len(level)))  # however it bounces


@settings(max_examples=15)
@given(rovers(LAYOUTS), st.integers(0, 2**32))
def test_the_3d_correction_agrees_with_mujocos_own_kinematics(rover, seed):
    rover = replace(rover, tyre=replace(rover.tyre, deflection=None))
    model = build_model(World(), Ground(World(), 0), [Placed("r1", rover, (0, 0, 0))])
    data, count, radius = mujoco.MjData(model), len(rover.wheels), rover.tyre.radius
    angles, rates = np.random.default_rng(seed).uniform(-0.3, 0.3, (2, rover.linkage.encoders))
    for link in rover.linkage.links:
        joint = data.joint(f"r1/{link.name}")
        joint.qpos[0], joint.qvel[0] = angles[link.encoder], rates[link.encoder]
    data.joint("r1").qvel[0] = 1.0
    mujoco.mj_forward(model, data)
    motion, heights = np.zeros((count, 6)), []
    for wheel, row in zip(rover.wheels, motion, strict=True):
        geom = data.geom(f"r1/wheel/{wheel.place}")
        mujoco.mj_objectVelocity(model, data, mujoco.mjtObj.mjOBJ_GEOM, geom.id, row, 0)
        heights.append(geom.xpos[2])
    climb = motion[:, 5] - np.median(motion[:, 5])
    expected = np.hypot(motion[:, 3], climb) / radius - motion[:, 1]

    kinematics = Kinematics(rover)
    kinematics.articulate(angles, rates, (0, 0, 0), [0] * count)
    corrected = kinematics.over_ground([1 / radius] * count)
    assert corrected == pytest.approx(expected)
    assert kinematics.on_the_level(corrected) == pytest.approx([1 / radius] * count)
    assert model.body_subtreemass[model.body("r1").id] == pytest.approx(rover.mass)
    if len(angles):
        assert kinematics.hub_jacobians(angles)[1] == pytest.approx(heights)
