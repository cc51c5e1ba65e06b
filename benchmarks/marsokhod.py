"""Marsokhod's calibration, joints, supply and route, by the simulator's truth."""

import msgspec
import numpy as np

from benchmarks.common import route, scratch, table
from grouser.hardware.sim.marsokhod.specimen import specimen
from grouser.tools.calibration.bench import SimulatedBench
from grouser.tools.calibration.procedures import calibrate
from grouser.tools.calibration.session import Session
from tests.support.articulated import MARSOKHOD, PROCEDURE_4_17, bend, by_hand, worst_drop
from tests.support.rig import Rig

SPECIMENS = range(1, 11)


def calibrated(number):
    rover = msgspec.structs.replace(MARSOKHOD, specimen=number)
    session = Session(SimulatedBench(rover, seed=number), rover.can.control_bits)
    session.open()
    return calibrate(session).calibration


def bending(folder, entry=""):
    """The worst error in radians, and the worst scrub in metres."""
    run, found = by_hand(folder, entry), []
    for joint in (0, 1):
        for angle in PROCEDURE_4_17:
            slid = bend(run, joint, angle).max()
            found.append((abs(run.truth.bend[joint] - angle), slid))
    return np.max(found, axis=0)


def drop(folder, allowed, height):
    """Flat out, over a ridge."""
    ridge = f"[[world.rock]]\nat = [0.9, 0]\nsize = [0.2, 2, {height}]\nheading = 15"
    run = by_hand(folder, f"locomotion.voltage_drop = {allowed}", ridge)
    while run.truth.x < 1.8 and run.now < 90:
        run.hold_stick(0.5, speed=0.3, fast=True)
    return f"{worst_drop(run):.2f} V; {run.truth.x:.1f} m in {run.now:.0f} s"


def rows(folder):
    fits = {number: calibrated(number) for number in SPECIMENS}
    scale = max(abs(np.divide(f.scale, specimen(n).scales) - 1).max() for n, f in fits.items())
    play = max(abs(np.subtract(f.backlash, specimen(n).backlash)).max() for n, f in fits.items())
    yield "Scale factors, worst of 10 random machines", f"{scale:.2%}"
    yield "Backlash, worst of the same", f"{play:.4f} rad"
    (file := folder / "fit.toml").write_text(fits[1].as_toml())
    for name, entry in (
        ("the thesis's machine", ""),
        ("a random machine, calibrated", f'specimen = 1\ncalibration = "{file}"'),
        ("the same, not calibrated", "specimen = 1"),
    ):
        error, slid = bending(folder, entry)
        yield f"Procedure 4.17 on {name}", f"{error:.4f} rad; {1000 * slid:.1f} mm of scrub"
    for height in (0.06, 0.1):
        yield f"Voltage drop over a {height} m ridge, unmanaged", drop(folder, 30, height)
        yield "The same, held to 1.5 V", drop(folder, 1.5, height)
    run = Rig(route(), folder / "route", ["rover.0.model=marsokhod"])
    verdicts = [verdict for verdict in run.finish() if verdict.reached]
    metres, degrees = np.max([(v.error, v.heading_error_deg) for v in verdicts], axis=0)
    found = f"{len(verdicts)} waypoints within {metres:.3f} m and {degrees:.1f} deg"
    yield f"{route().stem}, in lockstep", f"{found}, in {run.now:.0f} s; {worst_drop(run):.2f} V"


def main():
    with scratch() as folder:
        table(("Measured", "Result"), rows(folder))
