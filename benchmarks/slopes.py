"""Kapvik's steady slip up slopes of Ding's soil, beside the value for six equally loaded wheels."""

import math

import numpy as np
from scipy.optimize import brentq

from benchmarks.common import scratch, table
from grouser.hardware.terramechanics import Wheel, climbable_slope, load_soil
from tests.support.files import write_mission, write_slope
from tests.support.rig import Rig


def analytic_slip(degrees):
    def surplus(slip):
        slope = climbable_slope(load_soil("ding"), Wheel(0.075, 0.07), 30 * 9.81 / 6, slip)
        return slope - math.radians(degrees)

    return brentq(surplus, 0, 1) if surplus(1) > 0 else 1.0


def simulated_slip(folder, degrees):
    """By the true speed, and by the velocimeter."""
    write_slope(folder / "slope.tif", degrees)
    world = '[world]\nterrain = "slope.tif"\nsoil = "ding"'
    rig = Rig(write_mission(folder, [], rest=world, model="kapvik"), folder / f"slope{degrees}")
    rig.wait(1)
    rig.hold_stick(10, speed=0.02)
    wheels = rig.all("wheels")[-100:]
    rim = 0.075 * np.mean([reading.motor_encoder for reading in wheels])
    true = np.mean([truth.speed for truth in rig.all("truth")[-50:]])
    return 1 - true / rim, 1 - np.mean([reading.ground_speed for reading in wheels]) / rim


def main():
    with scratch() as folder:
        rows = [
            (
                degrees,
                *(f"{s:.3f}" for s in (analytic_slip(degrees), *simulated_slip(folder, degrees))),
            )
            for degrees in (0, 5, 7.5, 10)
        ]
    table(("Slope (degrees)", "Analytic slip", "Simulated", "By the velocimeter"), rows)
