import math

import mujoco
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from grouser.hardware.kinematics import Kinematics
from grouser.hardware.sim.model import build_model
from grouser.hardware.world import Ground, Placed, World

speeds, curvatures = st.floats(-1, 1), st.floats(-1.25, 1.25)


def test_the_wheels_stand_where_passarino_13_4_puts_them(ardito):
    centre_of_mass = ardito.body.centre[0]
    along = [1000 * (x - centre_of_mass) for x, _, _ in Kinematics(ardito).hubs[::2]]
    assert along == pytest.approx([465.12, -99.15, -635], abs=0.01)


@given(speeds, curvatures)
def test_no_wheel_scrubs_in_a_turn_and_the_inverse_model_recovers_it(ardito, speed, curvature):
    kinematics = Kinematics(ardito)
    angles = kinematics.steering(curvature)
    rates = kinematics.wheel_speeds(speed, speed * curvature, angles)
    for (x, y, _), angle, rate in zip(kinematics.hubs, angles, rates, strict=True):
        rolling = 0.15 * rate * np.array([math.cos(angle), math.sin(angle)])
        assert rolling == pytest.approx(
            [speed * (1 - curvature * y), speed * curvature * x], abs=1e-9
        )
    assert kinematics.motion(rates, angles) == pytest.approx((speed, speed * curvature), abs=1e-9)


def test_turning_on_the_spot_is_not_singular(ardito):
    kinematics = Kinematics(ardito)
    angles = kinematics.spin_steering()
    rates = kinematics.wheel_speeds(0.0, 0.5, angles)
    radii = [math.copysign(math.hypot(x, y), -y) for x, y, _ in kinematics.hubs]
    assert rates == pytest.approx([0.5 * radius / 0.15 for radius in radii])
    assert kinematics.motion(rates, angles) == pytest.approx((0, 0.5))


def test_the_3d_correction_agrees_with_mujocos_own_kinematics(ardito):
    model = build_model(World(), Ground(World(), 0), [Placed("r1", ardito, (0, 0, 0))])
    data = mujoco.MjData(model)
    angles, rates = [0.15, -0.3, 0.2], [0.2, -0.5, 0.4]
    for link in ardito.linkage.links:
        joint = data.joint(f"r1/{link.name}")
        joint.qpos[0], joint.qvel[0] = angles[link.encoder], rates[link.encoder]
    data.joint("r1").qvel[0] = 0.5
    mujoco.mj_forward(model, data)
    motion, heights = np.zeros((6, 6)), []
    for wheel, row in zip(ardito.wheels, motion, strict=True):
        geom = data.geom(f"r1/wheel/{wheel.place}")
        mujoco.mj_objectVelocity(model, data, mujoco.mjtObj.mjOBJ_GEOM, geom.id, row, 0)
        heights.append(geom.xpos[2])
    climb = motion[:, 5] - np.median(motion[:, 5])
    expected = np.hypot(motion[:, 3], climb) / 0.15 - motion[:, 1]

    kinematics = Kinematics(ardito)
    kinematics.articulate(angles, rates, (0, 0, 0), [0] * 6)
    corrected = kinematics.over_ground([0.5 / 0.15] * 6)
    assert kinematics.hub_jacobians(angles)[1] == pytest.approx(heights)
    assert corrected == pytest.approx(expected)
    assert kinematics.on_the_level(corrected) == pytest.approx([0.5 / 0.15] * 6)


def test_a_bouncing_suspension_never_turns_a_stopped_wheel(ardito):
    kinematics = Kinematics(ardito)
    kinematics.articulate([0.1, 0.2, -0.1], [2, -3, 1], (1, 1, 0), [0] * 6)
    assert kinematics.over_ground([0.0] * 6) == [0.0] * 6
