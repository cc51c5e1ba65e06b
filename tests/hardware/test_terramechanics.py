import csv
import doctest
import json
import math

import numpy as np
import pytest
from scipy.integrate import quad

from benchmarks.wheels import pull_errors
from grouser.common.errors import BadInput
from grouser.configs import bundled
from grouser.hardware import terramechanics
from grouser.hardware.terramechanics import (
    Polynomial,
    Wheel,
    bekker,
    fit_polynomial,
    load_soil,
    steepest_slope,
    wong_reece,
)
from tests.support.live import grouser

KAPVIK = Wheel(0.075, 0.07)
DING = load_soil("ding")


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_reference_points_are_matched(shared):
    points = rows(shared / "reference" / "wong_reece_points.csv")
    assert points
    for point in points:
        radius, width, load, slip = (float(point[k]) for k in ("radius", "width", "load", "slip"))
        found = wong_reece(load_soil(point["soil"]), Wheel(radius, width), load, slip)
        for name in ("drawbar_pull", "torque", "contact_angle"):
            assert getattr(found, name) == pytest.approx(float(point[name]), rel=0.002)


@pytest.mark.parametrize(
    ("radius", "width", "load"), [(0.03, 0.02, 2), (0.15, 0.15, 82), (0.6, 0.4, 5000)]
)
@pytest.mark.parametrize("slip", [0.0, 0.3, 1.0])
def test_any_wheel_satisfies_the_equations_in_wongs_own_form(radius, width, load, slip):
    """With k1 and k2 derived for the width, and integrated by another method."""
    found = wong_reece(DING, Wheel(radius, width), load, slip)
    entry, n = float(found.contact_angle), 1.1
    peak = entry * (0.18 + 0.32 * slip)
    k1, k2 = 15_600 * width ** (n - 1), 2_407_400 * width ** (n - 1)

    def normal(angle):
        front = angle if angle >= peak else entry - angle / peak * (entry - peak)
        return (k1 + k2 * width) * max(radius / width * (math.cos(front) - math.cos(entry)), 0) ** n

    def shear(angle):
        moved = radius * (entry - angle - (1 - slip) * (math.sin(entry) - math.sin(angle)))
        return (250 + normal(angle) * math.tan(math.radians(31.9))) * -math.expm1(-moved / 0.0114)

    def over_the_rim(stress):
        return radius * width * quad(stress, 0, entry, points=[peak])[0]

    expected = (
        over_the_rim(lambda a: normal(a) * math.cos(a) + shear(a) * math.sin(a)),
        over_the_rim(lambda a: shear(a) * math.cos(a) - normal(a) * math.sin(a)),
        radius * over_the_rim(shear),
    )
    assert (load, found.drawbar_pull, found.torque) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "pull", "torque"), [("ding", 0.16, 0.011), ("dry_sand", 0.28, 0.009)]
)
def test_the_thesis_polynomials_are_as_close_as_they_can_be(shared, name, pull, torque):
    load, slip = np.meshgrid(np.linspace(0.1, 200, 40), np.linspace(0, 1, 40))
    exact = wong_reece(load_soil(name), KAPVIK, load, slip)
    for quantity, known_error in (("drawbar_pull", pull), ("torque", torque)):
        printed = np.zeros((5, 5))
        for row in rows(shared / "reference" / "traction_polynomials.csv"):
            if row["soil"] == name:
                printed[int(row["slip_power"]), int(row["load_power"])] = float(row[quantity])
        values = getattr(exact, quantity)
        theirs = np.abs(Polynomial(printed)(load, slip) - values).mean()
        ours = np.abs(fit_polynomial(load, slip, values)(load, slip) - values).mean()
        assert ours < theirs < 1.1 * known_error


def test_a_fit_refuses_samples_that_cannot_determine_it():
    with pytest.raises(ValueError, match="cannot determine"):
        fit_polynomial(50, np.linspace(0, 1, 99), np.linspace(0, 1, 99), order=2)


def test_skid_mirrors_slip():
    pull, torque, *_ = wong_reece(DING, KAPVIK, 50, [-1, -0.3, 0, 0.3, 1])
    assert pull + pull[::-1] == pytest.approx([2 * pull[2]] * 5)
    assert torque + torque[::-1] == pytest.approx([2 * torque[2]] * 5)


def test_bekkers_wheel_has_the_closed_form_answer_on_a_linear_soil():
    lunar = load_soil("lunar")
    found = bekker(lunar, KAPVIK, 30)
    angle, k, (r, b, _) = float(found.contact_angle), 1400 / 0.07 + 820_000, KAPVIK
    assert b * r * r * k * (angle - math.sin(2 * angle) / 2) / 2 == pytest.approx(30)
    thrust = 170 * b * r * math.sin(angle) + 30 * math.tan(math.radians(35))
    assert found.drawbar_pull == pytest.approx(thrust - b * k * found.sinkage**2 / 2)


def test_grousers_add_pull_and_torque():
    smooth, lugged = (wong_reece(DING, Wheel(0.075, 0.07, h), 50, 0.3) for h in (0, 0.005))
    assert lugged.drawbar_pull > smooth.drawbar_pull
    assert lugged.torque > smooth.torque


def test_no_load_and_too_much():
    found = wong_reece(DING, KAPVIK, [0, 1e4], 0.5)
    assert (found.drawbar_pull[0], found.sinkage[0]) == (0, 0)
    assert found.buried.tolist() == [False, True]


@pytest.mark.parametrize(("name", "degrees"), [("lunar", 4.9), ("dry_sand", 2.6)])
def test_the_steepest_slopes(name, degrees):
    slope, _ = steepest_slope(load_soil(name), KAPVIK, 30 * 9.81 / 6)
    assert math.degrees(slope) == pytest.approx(degrees, abs=0.1)


def test_dings_measured_pull_is_predicted_better_than_27_percent(shared):
    assert np.median(pull_errors()["ding2011"]) < 0.27


def test_the_modules_example():
    assert tuple(doctest.testmod(terramechanics)) == (0, 2)


def test_a_users_soil_file_is_checked(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(bundled("soils")["ding"].read_text().replace("cohesion =", "cohesoin ="))
    with pytest.raises(
        BadInput, match=r'mine.toml:6: cohesoin: unknown key. Did you mean "cohesion"'
    ):
        load_soil(path)


def test_the_command_gives_a_point_in_skid_or_the_curves(tmp_path):
    wheel = ("soil", "ding", "--radius", 0.075, "--width", 0.07, "--load")
    point = json.loads(grouser(*wheel, 50, "--slip", "-0.25", "--json").stdout)
    expected = wong_reece(DING, KAPVIK, 50, -0.25)
    assert [point[key] for key in ("drawbar_pull", "torque", "sinkage")] == pytest.approx(
        expected[:3]
    )
    assert "climbs at most" in grouser(*wheel, 50, "--plot", tmp_path / "c.png").stdout
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")
    assert grouser(*wheel, 5000).returncode == 1
