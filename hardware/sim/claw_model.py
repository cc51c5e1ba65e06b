"""The claw and the bumpers, as parts of a rover's MuJoCo model.

The arm touches nothing, and the bumpers touch only other rovers.
"""

import math
from typing import Final
from xml.etree.ElementTree import Element

from grouser.hardware.sim.mjcf import add, add_part, section
from grouser.hardware.spec.rover import Rover
from grouser.hardware.spec.towing import Claw

STOWED: Final = math.pi / 2
"""The arm's tilt when its joint reads 0."""

ARMATURE: Final = 0.02
"""Of each joint's geared motor, in kg m2."""

WINCH_ARMATURE: Final = 2.0
"""The drum and its gears, as a mass on the cable."""

PLATE: Final = 0.02
"""A bumper's thickness."""

# Plates that gripped each other would keep a pushed rover from rising over its rock.
_SLIPPERY: Final = {"priority": 2, "friction": 0.1}


def add_towing_gear(
    root: Element, body: Element, name: str, rover: Rover, collision: dict[str, int]
) -> None:
    """`collision` is that of a part that meets only other rovers."""
    if reach := rover.hitch.bumper:
        width, height = rover.hitch.bumper_size
        plate = {"type": "box", "size": (PLATE / 2, width / 2, height / 2), **_SLIPPERY}
        for end, x in (("front", reach - PLATE / 2), ("rear", PLATE / 2 - reach)):
            at = (x, 0, rover.body.clearance + height / 2)
            add(body, "geom", name=f"{name}/bumper/{end}", pos=at, **plate, **collision)
    if rover.claw:
        _add_claw(root, body, f"{name}/claw", rover.claw)


def _add_claw(root: Element, body: Element, name: str, claw: Claw) -> None:

    actuators, equalities, sensors = (section(root, s) for s in ("actuator", "equality", "sensor"))
    travel = math.radians(claw.travel)
    arm = add_part(body, claw.shoulder, 2 / 3 * claw.mass)
    joints = (("pan", (0, 0, 1), (-travel, travel)), ("tilt", (0, 1, 0), (-0.1, STOWED + travel)))
    for part, axis, limits in joints:
        joint = f"{name}/{part}"
        add(arm, "joint", name=joint, axis=axis, range=limits, armature=ARMATURE, damping=0.1)
        torque = (-claw.torque, claw.torque)
        add(actuators, "general", name=joint, joint=joint, biastype="affine", forcerange=torque)
    jaws = add_part(arm, (0, 0, claw.length), claw.mass / 3, name=name)
    if claw.cable:  # a slide whose far stop is the cable's length, so that it can only pull
        drum = {"armature": WINCH_ARMATURE, "damping": 5, "range": (0, 1e-4)}
        add(jaws, "joint", name=f"{name}/cable", type="slide", axis=(0, 0, 1), **drum)
        add(sensors, "jointlimitfrc", name=f"{name}/tension", joint=f"{name}/cable")
    add(equalities, "connect", name=name, body1=name, anchor=(0, 0, 0), active="false")
