import json
import math

import numpy as np
import pytest

from benchmarks.traction import estimate_errors, surface_errors, traverse, true_parameters
from grouser.actors.traction.learning import Learner
from grouser.actors.traction.parameters import Parameters
from grouser.actors.traction.surfaces import fit_surfaces
from grouser.actors.traction.unscented import draw, predict, update
from grouser.bus.messages import Traction
from grouser.bus.recording.file import Recording
from grouser.configs import bundled
from grouser.hardware.rover import load_rover
from grouser.hardware.terramechanics import Polynomial, Wheel, load_soil, wong_reece
from grouser.supervisor.runners.replay import rerun
from tests.support.files import write_geotiff, write_slope
from tests.support.live import grouser

SLOPE = '[world]\nsoil = "ding"\nterrain = "slope.tif"\n'


def test_on_a_linear_system_the_unscented_filter_is_the_kalman_filter():
    rng = np.random.default_rng(0)
    moving, seeing = rng.standard_normal((5, 5)) / 2, rng.standard_normal((3, 5))
    mean, covariance = rng.standard_normal(5), np.eye(5)
    estimate = (mean.copy(), covariance.copy())
    for reading in rng.standard_normal((20, 3)):
        predict(moving @ draw(*estimate), np.full(5, 0.1), *estimate)
        points = draw(*estimate)
        update(points, seeing @ points, reading, np.full(3, 0.5), *estimate)
        mean, covariance = moving @ mean, moving @ covariance @ moving.T + 0.1 * np.eye(5)
        gain = (
            covariance @ seeing.T @ np.linalg.inv(seeing @ covariance @ seeing.T + 0.5 * np.eye(3))
        )
        mean, covariance = (
            mean + gain @ (reading - seeing @ mean),
            covariance - gain @ seeing @ covariance,
        )
    assert estimate[0] == pytest.approx(mean)
    assert estimate[1] == pytest.approx(covariance)


@pytest.mark.parametrize(
    ("loads", "slips", "orders"),
    [
        ((50, 50), (0.15, 0.15), [0]),
        ((50, 50), (0, 0.6), [0]),
        ((40, 60), (0.1, 0.2), [1, 2]),
        ((20, 80), (-0.3, 0.8), [4]),
    ],
)
def test_the_order_follows_the_coverage(loads, slips, orders):
    learner, rng = (
        Learner(Parameters.of(load_rover(bundled("rovers")["kapvik"]))),
        np.random.default_rng(0),
    )
    for step in range(1, 60):
        load, slip = rng.uniform(*loads, 6), rng.uniform(*slips, 6)
        pull, torque, *_ = wong_reece(load_soil("ding"), Wheel(0.075, 0.07), load, slip)
        rest = [[0.0] * 6] * 6
        learner.add(
            Traction(
                slip,
                load,
                pull,
                torque,
                *rest,
                [0.3] * 6,
                [True] * 6,
                2,
                "velocimeter",
                t=step / 10,
            )
        )
    assert learner.model().order in orders


def test_the_surfaces_follow_the_samples_where_the_soil_model_cannot():
    rng, wheel, soil = np.random.default_rng(0), Wheel(0.075, 0.07), load_soil("ding")
    load, slip = rng.uniform(30, 70, 80), rng.uniform(0, 0.7, 80)
    pull, torque, *_ = wong_reece(soil, wheel, load, slip)
    digging = 0.3 * load * slip**2  # what a real wheel loses by sinking as it slips
    surfaces = fit_surfaces(soil, wheel, np.column_stack((load, slip, pull - digging, torque)))
    errors = Polynomial(surfaces.pull)(load, slip) - (pull - digging)
    assert np.linalg.norm(errors) < 0.35 * np.linalg.norm(digging)


@pytest.mark.parametrize(
    ("axes", "pull"), [(2, 1.72), pytest.param(1, 1.93, marks=pytest.mark.slow)]
)
def test_on_the_reference_traverse_it_halves_the_thesiss_errors_and_knows_its_own(
    tmp_path, axes, pull
):
    run = traverse(tmp_path, "ding", axes, seed=7)
    model = run.last("traction_model")
    assert np.all(np.less(surface_errors(model, "ding"), (pull / 2, 0.103 / 2)))
    for error, sigma in estimate_errors(run).values():
        assert np.mean(np.abs(error) <= 3 * sigma) >= 0.95
    assert model.soil_changes == 0
    assert not any(estimate.warning for estimate in run.all("traction"))
    for name, found in model.soil.items():
        assert found.low < true_parameters("ding")[name] < found.high
    assert model.soil["friction_angle"].identified
    assert not model.soil["sinkage_exponent"].identified


@pytest.mark.parametrize("degrees", [0, 5, 7.5])
def test_steady_slip_is_estimated_within_0_02(rig, tmp_path, degrees):
    write_slope(tmp_path / "slope.tif", degrees)
    run = rig([], model="kapvik", rest=SLOPE)
    run.wait(1)
    run.hold_stick(20, speed=0.02)
    estimated = np.mean([estimate.slip for estimate in run.all("traction")[-500:]], axis=0)
    assert estimated == pytest.approx(run.truth.slip, abs=0.02)


@pytest.mark.slow
def test_a_new_soil_is_noticed_within_a_metre_and_the_model_outlasts_a_restart(rig, tmp_path):
    patch = '[world]\nsoil = "ding"\n[[world.patch]]\nsoil = "lunar"\nat = [3, 0]\nsize = [4, 4]'
    run = rig([(4, 0, 0)], model="kapvik", rover="fast = true", rest=patch)
    assert run.run_until(lambda: run.truth.x > 0.5, 40)
    cells = run.last("traction_model").cells
    run.signal_process("r1/traction", "kill")
    run.wait(1)
    assert run.restarts("r1/traction") == 1
    assert run.last("traction_model").cells >= cells > 0
    assert run.run_until(lambda: run.last("traction_model").soil_changes, 60)
    assert 0 < run.truth.x + 0.35 - 1.0 < 1.0  # the front wheels' way into the patch
    run.shut_down()

    assert rerun(Recording(run.folder.path), "traction").difference is None
    offline = grouser("traction", run.folder.path, "--json", "--plot", tmp_path / "t.png")
    assert json.loads(offline.stdout)["model"]["soil_changes"] == 1
    assert (tmp_path / "t.png").stat().st_size > 10_000


def test_on_too_steep_a_slope_it_warns_and_backs_out(rig, tmp_path):
    rise = math.tan(math.radians(14)) * np.maximum(np.arange(-2, 4, 0.1) - 0.35, 0)
    write_geotiff(tmp_path / "slope.tif", np.tile(rise, (4, 1)), (0.1, 2.0), (-2.05, 4))
    run = rig([(3, 0, 0)], model="kapvik", rover="fast = true", rest=SLOPE)
    assert not run.finish()[0].reached
    warnings = [estimate.warning for estimate in run.all("traction") if estimate.warning]
    assert list(dict.fromkeys(warnings)) == ["slipping", "digging"]
    assert "backed out" in run.last("progress").reason
    assert max(truth.x for truth in run.all("truth")) - run.truth.x > 0.4


def test_a_rover_without_load_cells_gets_what_its_sensors_allow_and_says_so(rig):
    run = rig(rest='[world]\nsoil = "ding"')
    run.wait(20)
    estimate, truth = run.last("traction"), run.truth
    assert (estimate.load_cell_axes, estimate.speed_from) == (0, "pose")
    assert estimate.torque == pytest.approx(truth.torque, abs=0.4)
    for name in ("slip", "load", "drawbar_pull"):
        errors = np.subtract(getattr(estimate, name), getattr(truth, name))
        assert np.all(np.abs(errors) < 3 * np.array(getattr(estimate, f"{name}_sigma")))
    assert run.last("traction_model").cells == 0
    assert not run.all("trim")
    assert run.events("traction is approximate, and no model is learned")


def test_scrambling_over_rocks_on_firm_ground_is_not_digging(rig):
    run = rig([], rest='[[world.rock]]\nat = [1.5, 0]\nsize = [0.3, 2, 0.12]\nseen = "never"')
    run.wait(1)
    run.hold_stick(9, speed=0.5)
    assert run.truth.x > 2.5
    assert not any(estimate.warning for estimate in run.all("traction"))


def test_a_rover_with_two_wheels_a_side_is_estimated_too(rig):
    run = rig([], model="autokrawler", rest='[world]\nsoil = "ding"')
    run.wait(1)
    run.hold_stick(8, speed=0.2)
    estimate, truth = run.last("traction"), run.truth
    assert estimate.contact_angle == pytest.approx([0] * 4, abs=0.03)
    for name in ("slip", "load", "drawbar_pull", "torque"):
        errors = np.subtract(getattr(estimate, name), getattr(truth, name))
        assert np.all(np.abs(errors) < 3 * np.array(getattr(estimate, f"{name}_sigma")))


def test_a_rover_at_rest_does_not_skid(rig):
    run = rig([])
    run.wait(3)
    slips = np.array([each.slip for each in run.all("traction") if each.t > 2])
    assert abs(slips.mean()) < 0.05
