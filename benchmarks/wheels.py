"""The Wong-Reece model beside measured single wheels, with each source's published soil.

Nothing is fitted. Pavlov's wheel comes with no soil constants, so it gets the bundled dry sand.
"""

import csv
from collections import defaultdict

import numpy as np

from benchmarks.common import table
from grouser.hardware.soil import Soil
from grouser.hardware.terramechanics import Wheel, load_soil, wong_reece
from tests.support.files import SHARED

DATA = SHARED / "data" / "wheel"


def rows(name):
    with (DATA / name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def measurements():
    """Source; predicted traction; and measured pull, torque and sinkage, or NaN."""
    soils = {row["simulant"]: row for row in rows("soil_simulants.csv")}
    for row in rows("single_wheel_experiments.csv"):
        known = soils[row["soil_simulant"]]
        soil = Soil(
            sinkage_exponent=float(known["n"]),
            cohesive_modulus=1e3 * float(known["k_c_kN_per_m_n_plus_1"]),
            frictional_modulus=1e3 * float(known["k_phi_kN_per_m_n_plus_2"]),
            cohesion=1e3 * float(known["cohesion_kPa"]),
            friction_angle=float(known["friction_angle_deg"]),
            shear_deformation=float(row["soil_shear_modulus_k_m"]),
        )
        wheel = Wheel(
            *(float(row[k]) for k in ("wheel_radius_m", "wheel_width_m", "grouser_height_m"))
        )
        predicted = wong_reece(soil, wheel, float(row["vertical_load_n"]), float(row["slip"]))
        keys = ("meas_drawbar_pull_n", "meas_torque_nm", "meas_sinkage_m")
        yield row["source"], predicted, [float(row[key] or "nan") for key in keys]
    for row in rows("pavlov_smooth.csv"):
        if float(row["beta"]) == 0:  # no side slip
            load, slip = -float(row["avg_Fz"]), float(row["slip"])
            predicted = wong_reece(load_soil("dry_sand"), Wheel(0.058, 0.05), load, slip)
            yield "pavlov", predicted, [-float(row["avg_Fy"]), np.nan, -1e-3 * float(row["avg_Z"])]


def by_source():
    """For each source, predicted and measured values: a row a point, and a column a quantity."""
    pairs = defaultdict(list)
    for source, predicted, measured in measurements():
        pairs[source].append((predicted[:3], measured))
    return {source: np.array(points).transpose(1, 0, 2) for source, points in pairs.items()}


def pull_errors():
    return {s: np.abs(ours[:, 0] / theirs[:, 0] - 1) for s, (ours, theirs) in by_source().items()}


def main():
    if not DATA.exists():
        print(f"Skipped: the measurements are not at {DATA}.")
        return
    lines = []
    for source, (ours, theirs) in by_source().items():
        medians = []
        for predicted, measured in zip(ours.T, theirs.T, strict=True):
            usable = np.isfinite(measured) & (measured != 0)
            errors = np.abs(predicted[usable] / measured[usable] - 1)
            medians.append(f"{np.median(errors):.0%}" if usable.any() else "")
        newtons = np.median(np.abs(ours[:, 0] - theirs[:, 0]))
        lines.append((source, len(ours), f"{medians[0]} ({newtons:.1f} N)", *medians[1:]))
    table(("Source", "Points", "Median error in pull", "In torque", "In sinkage"), lines)
