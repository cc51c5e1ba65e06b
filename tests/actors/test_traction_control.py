"""Traction control, and the estimator with failed parts."""

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.optimize import minimize_scalar

from benchmarks.energy import drive
from grouser.actors.traction.control import TractionControl, cheapest_slips
from grouser.actors.traction.estimator import Estimator
from grouser.actors.traction.parameters import Parameters
from grouser.bus.messages import Fault, Faults, Imu, Wheels
from grouser.configs import bundled
from grouser.hardware.rover import load_rover
from grouser.hardware.spec.rover import Sensor
from grouser.hardware.terramechanics import Wheel, load_soil, wong_reece

KAPVIK = load_rover(bundled("rovers")["kapvik"])
FITTED = replace(KAPVIK, sensors=replace(KAPVIK.sensors, wheel_encoder=Sensor(noise=1e-3)))
SPIN, SLIP = 0.28, 0.2
CLIMBING = {"suspension_rate": [0.0, 0.08, 0.0]}
"""The left bogie swings, as when one of its wheels mounts a rock."""


def run(failed=(), rover=FITTED, way=1, gyro=(0, 0, 0), steps=250, **readings):
    """The last estimate and factors, after steady readings."""
    level = Wheels(
        motor_encoder=[way * SPIN] * 6,
        hall=[],
        wheel_encoder=[way * SPIN] * 6 if rover.sensors.wheel_encoder else [],
        current=[way * 0.18] * 6,
        clutch_closed=[True] * 6,
        steering_motor_encoder=[0.0] * 6,
        steering_wheel_encoder=[0.0] * 6,
        suspension=[0.0] * 3,
        suspension_rate=[0.0] * 3,
        load_cell_up=[46.0] * 6,
        load_cell_forward=[0.0] * 6,
        ground_speed=way * SPIN * 0.075 * (1 - SLIP),
    )
    estimator, control, factors = (
        Estimator(parameters := Parameters.of(rover)),
        TractionControl(parameters),
        [],
    )
    estimator.distrust(Faults([Fault(name, "dead", mitigation="any") for name in failed]))
    for step in range(steps):
        estimator.imu = Imu(gyro, (0, 0, 9.81), t=step / 50)
        if estimate := estimator.step(replace(level, **readings, t=step / 50)):
            factors = control.step(estimate, estimator, None) or factors
    return estimate, factors


def first(value, others=SPIN):
    return [value, *[others] * 5]


def test_a_failed_encoder_gives_way_to_another():
    assert run(motor_encoder=first(0.0))[0].slip[0] != pytest.approx(SLIP, abs=0.1)
    estimate, _ = run(["wheel.front_left.motor_encoder"], motor_encoder=first(0.0))
    assert estimate.slip == pytest.approx([SLIP] * 6, abs=0.01)
    assert all(estimate.steady)


@pytest.mark.parametrize("part", ["motor", "gearbox", "clutch", "motor_encoder"])
def test_a_wheel_that_is_not_driven_or_not_sensed_is_left_out_and_says_so(part):
    broken = {"motor_encoder": first(0.0), "current": first(0.9, 0.18), **CLIMBING}
    estimate, factors = run([f"wheel.front_left.{part}"], KAPVIK, **broken)
    assert not estimate.steady[0]
    assert estimate.steady[1]
    assert estimate.torque_sigma[0] > 20 * estimate.torque_sigma[1]
    assert factors[0] == 1 != factors[2]


def test_a_seized_wheel_does_not_hide_that_the_others_dig():
    bogged = {"motor_encoder": first(0.0), "ground_speed": 0.0, "current": [0.23] * 6}
    assert run(["wheel.front_left.gearbox"], KAPVIK, **bogged)[0].warning == "digging"


def test_wheels_that_spin_in_the_air_are_not_digging():
    estimate, _ = run(ground_speed=0.0, current=[0.11] * 6)
    assert min(estimate.slip) > 0.9
    assert not estimate.warning


def test_a_failed_imu_is_ignored_and_nothing_is_learned_or_trimmed():
    estimate, factors = run(["imu"], gyro=(0.5, 0.5, 0.5), **CLIMBING)
    assert estimate.slip[1::2] == pytest.approx([SLIP] * 3, abs=0.1)
    assert min(estimate.slip_sigma) > 0.1
    assert not any(estimate.steady)
    assert factors == [1] * 6


@pytest.mark.parametrize(
    "case",
    [
        {"failed": ["suspension.bogie_left"], "suspension": [0, 0.5, 0]},
        {"failed": ["suspension.rocker"], "suspension": [0.5, 0, 0]},
        {"suspension": [], "suspension_rate": []},
    ],
)
def test_without_the_suspensions_angles_it_takes_the_ground_for_even_and_says_so(case):
    estimate, _ = run(**case)
    assert estimate.contact_angle == pytest.approx([0] * 6, abs=0.01)
    assert min(estimate.contact_angle_sigma) > 0.04
    assert not any(estimate.steady)


@pytest.mark.parametrize("way", [1, -1])
def test_the_trims_keep_each_sides_speed_forwards_and_in_reverse(way):
    _, factors = run(way=way, **CLIMBING)
    assert np.ptp(factors[::2]) > 0.1
    assert (np.mean(factors[::2]), np.mean(factors[1::2])) == pytest.approx((1, 1))


@pytest.mark.parametrize("sides", [(0, 0), (SPIN, -SPIN), (SPIN, SPIN / 2), (0.467, 0.467)])
def test_no_wheel_is_trimmed_at_rest_in_a_turn_or_at_the_motors_limit(sides):
    assert run(motor_encoder=list(sides) * 3, **CLIMBING)[1] == pytest.approx([1] * 6)


def test_the_slips_that_it_chooses_are_nearly_the_cheapest():
    soil, wheel, load = load_soil("ding"), Wheel(0.075, 0.07), np.array([35.0, 70.0])
    equal, motor = np.full(2, 0.55), KAPVIK.wheel_motor
    pull, torque, *_ = wong_reece(soil, wheel, load, equal)
    slips = np.linspace(0.3, 0.75, 200)
    second = wong_reece(soil, wheel, load[1], slips).drawbar_pull

    def power(slip):
        """With the second wheel making up the same pull."""
        rest = pull.sum() - wong_reece(soil, wheel, load[0], slip).drawbar_pull
        both = np.array([slip, np.interp(rest, second, slips)])
        spin = 0.01 / 0.075 / (1 - both)
        resisting = wong_reece(soil, wheel, load, both).torque + motor.friction
        return np.sum((resisting + motor.damping * spin) * spin)

    best = minimize_scalar(power, bounds=(0.45, 0.65)).fun
    chosen = cheapest_slips(Parameters.of(KAPVIK), soil, 0.01, load, equal, torque)
    assert power(chosen[0]) - best < 0.3 * (power(0.55) - best)
    on_a_rock = cheapest_slips(Parameters.of(KAPVIK), soil, 0.01, load, equal, torque * (3, 1))
    assert on_a_rock == pytest.approx(equal)


def test_over_a_rock_it_uses_less_energy_than_speed_control_and_is_no_slower(tmp_path):
    world = '[world]\nsoil = "ding"\n[[world.rock]]\nat = [0.5, 0.39]\nsize = [0.08, 0.3, 0.025]'
    plain, controlled = (drive(tmp_path, world, mode, 0, 0.55) for mode in ("off", "model"))
    assert controlled[0] < 0.98 * plain[0]
    assert controlled[1] > plain[1]
    assert not plain[3].all("trim")
