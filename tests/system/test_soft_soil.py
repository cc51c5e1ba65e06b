"""Rovers on soft soil, and Kapvik."""

import math

import numpy as np
import pytest

from benchmarks.slopes import analytic_slip, simulated_slip
from grouser.configs import bundled
from grouser.hardware.rover import load_rover
from grouser.hardware.stability import centre_of_mass, tipping_limits
from grouser.hardware.terramechanics import Wheel, load_soil, wong_reece
from tests.support.files import write_slope

DING = '[world]\nsoil = "ding"\n'
ON_A_SLOPE = DING + 'terrain = "slope.tif"\n'


def slip_of(run):
    rim = 0.15 * np.mean([wheels.motor_encoder for wheels in run.all("wheels")[-25:]])
    return 1 - run.truth.speed / rim


@pytest.mark.parametrize("degrees", [0, 5, 7.5, 10])
def test_kapviks_steady_slip_is_the_analytic_one(tmp_path, degrees):
    true, measured = simulated_slip(tmp_path, degrees)
    assert true == pytest.approx(analytic_slip(degrees), abs=0.02)
    assert measured == pytest.approx(true, abs=0.02)


@pytest.mark.parametrize("gravity", [9.81, 1.62])
def test_ardito_sinks_and_slips_as_the_model_says_in_any_gravity(rig, gravity):
    run = rig([], rest=f"{DING}gravity = {gravity}")
    run.wait(1)
    run.hold_stick(6, speed=0.2)
    truth = run.truth
    expected = wong_reece(load_soil("ding"), Wheel(0.15, 0.15), truth.load, slip_of(run))
    assert abs(expected.drawbar_pull.sum()) < 0.01 * 50 * gravity
    assert truth.sinkage == pytest.approx(expected.sinkage, rel=0.05)
    assert truth.z == pytest.approx(-np.mean(truth.sinkage), abs=0.003)


def test_parked_on_a_soft_slope_it_neither_creeps_nor_is_pushed_back(rig, tmp_path):
    write_slope(tmp_path / "slope.tif", 10)
    run = rig([], rest=ON_A_SLOPE)
    run.wait(3)
    x = run.truth.x
    run.wait(10)
    assert run.truth.x == pytest.approx(x, abs=0.001)


def test_across_a_soft_slope_it_slips_sideways(rig, tmp_path):
    write_slope(tmp_path / "slope.tif", 10)

    def drift(soil):
        run = rig([], rover="start = [0, 0, 90]", rest=ON_A_SLOPE.replace("ding", soil))
        run.wait(1)
        run.hold_stick(6, speed=0.3)
        before, after = run.all("truth")[-26], run.truth
        return math.atan2(after.y - before.y, after.x - before.x) - after.yaw

    assert drift("ding") > 0.08 > 0.02 > abs(drift("firm"))


def test_patches_change_the_soil_under_the_wheels_and_rocks_keep_their_grip(rig, tmp_path):
    (tmp_path / "mine.toml").write_text(bundled("soils")["dry_sand"].read_text())
    patch = '[[world.patch]]\nsoil = "mine.toml"\nat = [4, 0]\nsize = [10, 4]\nheading = 90\n'
    rock = "[[world.rock]]\nat = [4, 0]\nsize = [0.3, 2, 0.05]"
    run = rig([(9, 0, 0)], rest=patch + rock)
    seen = []
    for x in (1.2, 2.9, 7.5):
        assert run.run_until(lambda x=x: run.truth.x > x, 30)
        seen.append((slip_of(run), np.mean(run.truth.sinkage)))
    (before, _), (within, sunk), (after, risen) = seen
    assert max(before, after) < 0.02 < 0.08 < within
    assert risen < 0.001 < 0.01 < sunk
    assert run.finish()[0].reached


@pytest.mark.parametrize("soil", ["firm", "ding"])
def test_kapvik_skid_steers_to_its_waypoint(rig, soil):
    assert (
        rig([(0.6, 0.2, 40)], model="kapvik", rest=f'[world]\nsoil = "{soil}"').finish()[0].reached
    )


def test_kapvik_arrives_though_it_drifts_down_a_soft_side_slope(rig, tmp_path):
    write_slope(tmp_path / "slope.tif", 3)
    run = rig(
        [(0, 1.2, 90)], model="kapvik", rover="start = [0, 0, 90]\nfast = true", rest=ON_A_SLOPE
    )
    assert run.finish()[0].reached
    assert run.now < 120


@pytest.mark.parametrize("axes", [1, 2])
def test_load_cells_carry_all_but_the_wheels_and_kapvik_lacks_what_it_lacks(rig, tmp_path, axes):
    write_slope(tmp_path / "slope.tif", 5)
    run = rig([], model="kapvik", rover=f"sensors.load_cell.axes = {axes}", rest=ON_A_SLOPE)
    run.wait(3)
    wheels, pitch = run.last("wheels"), run.truth.pitch
    carried = (30 - 6 * 0.3174) * 9.81
    assert sum(wheels.load_cell_up) == pytest.approx(carried * math.cos(pitch), abs=1)
    forwards = -carried * math.sin(pitch) if axes == 2 else 0
    assert sum(wheels.load_cell_forward) == pytest.approx(forwards, abs=1)
    assert (wheels.hall, wheels.wheel_encoder) == ([], [])


def test_kapviks_stability_and_torque_are_the_thesiss():
    kapvik = load_rover(bundled("rovers")["kapvik"])
    assert centre_of_mass(kapvik) == pytest.approx((0, 0, 0.25), abs=1e-4)
    assert np.degrees(tipping_limits(kapvik)) == pytest.approx([57.4, 45, 45], abs=0.05)
    motor = kapvik.wheel_motor
    assert motor.current_limit * motor.torque_per_amp == pytest.approx(12.32, abs=0.01)
