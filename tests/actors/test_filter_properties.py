"""What holds for the pose filter, the traction estimator and the entrapment detector, whatever
their sensors say."""

import cmath
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grouser.actors.entrapment.detector import PERIOD, SCALE_LIMITS, Detector
from grouser.actors.fusion import state as s
from grouser.actors.fusion.filter import PoseFilter
from grouser.actors.fusion.models import for_log
from grouser.actors.fusion.state import Fix, Motion, Range
from grouser.actors.traction.estimator import Estimator
from grouser.actors.traction.parameters import Parameters
from grouser.bus.codec import Inbox, Outbox
from grouser.bus.messages import Imu, Traction, Wheels
from grouser.configs import bundled
from grouser.hardware.kinematics import wrap
from grouser.hardware.rover import load_rover

BRISK = settings(max_examples=30)
UNMEASURED = st.just(math.nan)
PLANE = np.ix_([s.X, s.Y, s.YAW], [s.X, s.Y, s.YAW])


def within(size):
    return st.floats(-size, size)


RATE, PLACE, SIGMA = within(3), within(50) | within(1e7), st.floats(0.005, 10)
STEPS = st.lists(st.tuples(st.floats(0.01, 0.5), RATE, within(1)), min_size=1, max_size=20)


@BRISK
@given(
    st.sampled_from([(0, 0, 0, 0), (math.nan, math.nan, 0, math.nan)]),
    st.lists(
        st.tuples(
            st.tuples(st.floats(1e-4, 2), *[RATE | UNMEASURED] * 3),
            st.none()
            | st.builds(Fix, st.just(0), PLACE, PLACE, UNMEASURED, RATE | UNMEASURED, SIGMA, SIGMA)
            | st.builds(Range, st.just(0), PLACE, PLACE, UNMEASURED, st.floats(0, 200), SIGMA),
        ),
        min_size=5,
        max_size=20,
    ),
)
def test_the_pose_stays_finite_and_its_covariance_stays_one(start, events):
    pose, t = PoseFilter(start, *for_log(), 0.0), 0.0
    for (dt, speed, yaw_rate, gyro), seen in events:
        t += dt
        pose.apply(Motion(t, dt, speed, yaw_rate, gyro_z=gyro))
        if seen:
            pose.apply(seen._replace(t=t))
        block = pose.estimate()
        assert np.isfinite(block[s.STATE, : s.POSE]).all()
        spread = block[PLANE]
        assert spread == pytest.approx(spread.T, abs=1e-9 * spread.max())
        assert np.linalg.eigvalsh(spread).min() > -1e-9 * spread.max()


@BRISK
@given(STEPS, within(1e7), within(1e7), within(math.pi))
def test_dead_reckoning_is_the_same_from_any_start(steps, x, y, yaw):
    def end(start):
        pose, t = PoseFilter(start, *for_log(), 0.0), 0.0
        for dt, speed, turn in steps:
            pose.apply(Motion(t := t + dt, dt, speed, turn, gyro_z=turn))
        state = pose.estimate()[s.STATE]
        return complex(state[s.X], state[s.Y]), state[s.YAW]

    (here, heading), (there, turned) = end((0, 0, 0, 0)), end((x, y, 0, yaw))
    assert abs(complex(x, y) + here * cmath.rect(1, yaw) - there) < 1e-4
    assert abs(wrap(heading + yaw - turned)) < 1e-6


def readings(rover, t, speeds, current, bend=0.0, ground=None):
    """`bend` is a share of the suspension's travel."""
    angle = bend * math.radians(min(link.travel_deg for link in rover.linkage.links))
    count, links = len(rover.wheels), rover.linkage.encoders
    zeros, sensors = [0.0] * count, rover.sensors
    return Wheels(
        motor_encoder=speeds[:count],
        hall=speeds[:count] if sensors.hall else [],
        wheel_encoder=speeds[:count] if sensors.wheel_encoder else [],
        current=[current] * count,
        clutch_closed=[True] * count,
        steering_motor_encoder=zeros,
        steering_wheel_encoder=zeros,
        suspension=[angle] * links,
        suspension_rate=[0.0] * links,
        ground_speed=ground,
        t=t,
    )


@pytest.fixture(scope="module", params=["ardito", "kapvik"])
def rover(request):
    return load_rover(bundled("rovers")[request.param])


@settings(max_examples=15)
@given(
    spells=st.lists(
        st.tuples(
            st.sampled_from([0.02, 0.02, 0.001, 0.1]),
            st.lists(within(30), min_size=6, max_size=6),
            st.tuples(within(100), within(1), st.none() | RATE),
            st.builds(Imu, st.tuples(RATE, RATE, RATE), st.tuples(*[within(50)] * 3)),
        ),
        min_size=1,
        max_size=5,
    )
)
def test_traction_is_always_fit_to_send_and_recovers_from_any_readings(rover, spells):
    sent, inbox = [], Inbox()
    estimator, outbox, t = (
        Estimator(Parameters.of(rover)),
        Outbox("r1", lambda *pair: sent.append(pair)),
        0.0,
    )
    level = (0.08, [0.1 / rover.tyre.radius] * 6, (0.2, 0.0, 0.1), Imu((0, 0, 0), (0, 0, 9.81)))
    for dt, speeds, rest, estimator.imu in [*spells, *[level] * 20]:  # 16 s to recover
        for _ in range(10):
            estimator.imu.t = t = t + dt
            if estimate := estimator.step(readings(rover, t, speeds, *rest)):
                outbox.publish(estimate, t)
                assert min(*estimate.slip_sigma, *estimate.load_sigma, *estimate.torque_sigma) >= 0
    inbox.expect("r1", Traction, len(rover.wheels))
    [(_, _, last)] = inbox.read(sent)
    assert (inbox.malformed, last.t) == (0, t)
    assert last.slip == pytest.approx([0] * 6, abs=0.1)


def judged(detector, spells, start=0.0):
    """Each spell is seconds, the wheels' speed and the ground's."""
    t, states = start, []
    for seconds, wheels, ground in spells:
        for _ in range(round(seconds / PERIOD)):
            detector.wheels(t := t + PERIOD, wheels)
            detector.ground_speed(t, ground, noise=0.002)
            states.append(detector.judge(t))
            assert sum(detector.probabilities) == pytest.approx(1)
            assert min(detector.probabilities) > 0
            assert SCALE_LIMITS[0] <= detector.scale <= SCALE_LIMITS[1]
    return states


@BRISK
@given(st.lists(st.tuples(st.floats(0.1, 4), RATE), max_size=6), st.floats(0, 2e9))
def test_a_rover_that_goes_as_its_wheels_do_is_never_entrapped(spells, start):
    honest = [(seconds, speed, speed) for seconds, speed in spells]
    assert "entrapped" not in judged(Detector(0.01), honest, start)


@BRISK
@given(st.lists(st.tuples(st.floats(0.1, 3), RATE, RATE), max_size=4), st.floats(0.3, 3))
def test_whatever_came_before_entrapment_is_found_and_ends(before, speed):
    states = judged(Detector(0.01), [*before, (10, speed, 0), (10, speed, speed)])
    assert (states[-101], states[-1]) == ("entrapped", "moving")
