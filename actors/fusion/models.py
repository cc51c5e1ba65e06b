"""The pose filter's noise models and priors: for a known rover, and for any log."""

import math
from typing import Final

from grouser.actors.fusion.filter import Priors
from grouser.actors.fusion.parameters import Parameters
from grouser.actors.fusion.state import Model
from grouser.bus.messages import Imu
from grouser.bus.topics import period

SKID_SWING: Final = 0.1
"""A skid-steered rover pivots about this share of its reach away from its middle."""


def for_rover(rover: Parameters) -> tuple[list[Model], Priors]:
    """Its wheels grip; or, seldom, they slip by any amount."""
    gyro, steered = rover.sensors.gyro, rover.steers
    gripping = Model(
        prior=0.995,
        slip=0.008,
        slip_length=3.0,
        crab=0.004,
        jitter=0.004,
        swing=0.01 if steered else SKID_SWING * rover.reach,
        veer=0.005 if steered else 0.05,
        gyro_noise=1.2 * max(gyro.noise, 1e-3) * math.sqrt(period(Imu)),
        dwell=60.0,
        scrub=0.05 if steered else 0.15,
    )
    slipping = gripping._replace(
        prior=0.005, slip=0.8, slip_length=4.0, crab=0.1, jitter=0.05, swing=0.15, scrub=0.4
    )
    return [gripping, slipping], Priors(gyro_bias=max(gyro.bias, 1e-3))


_GRADES: Final = (
    # prior, slip, slip length, crab, jitter, swing, veer, gyro noise
    Model(0.3, 0.003, 10.0, 0.002, 0.005, 0.02, 0.005, 0.0003, agility=0.03),
    Model(0.3, 0.01, 5.0, 0.005, 0.02, 0.05, 0.01, 0.0015, agility=0.1),
    Model(0.2, 0.05, 5.0, 0.02, 0.03, 0.1, 0.03, 0.004, agility=0.2),
    Model(0.1, 0.03, 5.0, 0.02, 0.05, 0.1, 0.05, 0.025, agility=0.4),
    Model(0.03, 0.4, 2.0, 0.05, 0.1, 0.2, 0.1, 0.004, agility=0.8),
    Model(0.002, 0.2, 2.0, 0.05, 0.1, 0.2, 0.1, 0.004, agility=1.6, drift=0.7),
)
"""A survey vehicle; a good one; one off the road; a poor gyro; spinning wheels; and wrong ones."""
_WANDERS: Final = (0.0, 0.4, 1.8)
"""Metres: a tracker or a corrected satellite fix; one under open sky; and one among trees."""


def for_log() -> tuple[list[Model], Priors]:
    """Every grade of vehicle, with every grade of fix."""
    models = [g._replace(fix_wander=w, dwell=200.0) for g in _GRADES for w in _WANDERS]
    priors = Priors(
        position=0.2,
        gyro_bias=0.01,
        gyro_scale=0.02,
        wheel_scale=0.05,
        ground_scale=0.03,
        range_offset=1.0,
    )
    return models, priors
