"""The wheel force estimators (after Setterfield 2011, sections 5.5 and 5.6): each wheel's contact
angle, load and drawbar pull. They differ in what stands in for a missing axis of the load cells."""

import math
from typing import Final

import numpy as np

from grouser.actors.traction import rows
from grouser.actors.traction.parameters import Parameters
from grouser.actors.traction.signals import UNKNOWN_TILT, Signals
from grouser.actors.traction.unscented import draw, update
from grouser.common.jit import Floats, Matrix, jitable, kernel
from grouser.common.vectors import EARTH_GRAVITY

ANGLE, LOAD, PULL = range(3)
"""Each wheel has a filter of its own, with these states."""

ANGLE_WALK: Final = 0.5
FORCE_WALK: Final = 1.0
"""In a metre: radians, and a share of the mean load."""

ANGLE_NOISE: Final = 0.002

# What does not average out, as shares of the mean load.
SHARING_BIAS: Final = 0.01
JOLTS: Final = 0.015
"""A cell gives the mean over its period, which misses what happens within it."""
GUESSED_LOAD: Final = 0.35
GUESSED_PULL: Final = 0.1

RESISTANCE_POWER: Final = 4 / 3
"""Compaction resistance grows as this power of the load, for a soil whose exponent is near 1."""
CENTRE_OF_PRESSURE: Final = 0.42
"""Where the soil's pressure acts, as a share of the contact angle."""
SINKING: Final = 0.25
"""Sinkage is smoothed over this many wheel radii of travel."""


class ForceFilter:
    """Fills the table's rows of contact angle, load and pull, their sigmas, and the sinkage."""

    def __init__(self, rover: Parameters, signals: Signals) -> None:
        self._signals = signals
        count, weight, tyre = len(rover.hubs), EARTH_GRAVITY * rover.mass, rover.tyre
        self._means = np.tile((0, weight / count, 0), (count, 1))
        self._covariances = np.tile(np.diag((0.1, weight, weight / count)) ** 2, (count, 1))
        cell = max(rover.sensors.load_cell.noise, 0.01) if rover.sensors.load_cell else 0.0
        lever = tyre.radius + tyre.grouser_height
        self._rover = np.array(
            (rover.mass, tyre.mass, tyre.radius, lever, rover.resting_speed, cell)
        )
        self._resistance = 0.0

    def step(self, dt: float, axes: int, angle_bias: float) -> None:
        signals, (ahead, _, upwards) = self._signals, self._signals.accel
        arrays = self._means, self._covariances, signals.table, self._rover
        felt = ahead, upwards, signals.gravity, 0.0 if signals.has_imu else UNKNOWN_TILT
        metres = signals.pace * dt
        self._resistance = _step(*arrays, axes, metres, *felt, angle_bias, self._resistance)


@kernel
def _step(
    means: Matrix,
    covariances: Matrix,
    table: Matrix,
    rover: Floats,
    axes: int,
    metres: float,
    ahead: float,
    upwards: float,
    gravity: float,
    tilt_sigma: float,
    angle_bias: float,
    resistance: float,
) -> float:
    """`ahead` and `upwards` are the accelerometer's. Takes and returns `_share`'s resistance."""
    mass, wheel_mass, radius, lever, resting_speed, cell = rover
    count = len(means)
    mean_load = mass * gravity / count
    measured, way = np.empty((count, 3)), np.empty(count)
    heading = unsound = 0.0
    for wheel in range(count):
        way[wheel] = math.tanh(table[rows.SPIN, wheel] / resting_speed)
        heading += way[wheel] / count
        unsound += 1 - table[rows.SOUND, wheel]
        # A cell does not feel its own wheel's weight, so that is added to what it reads.
        cos, sin = math.cos(table[rows.LEG_PITCH, wheel]), math.sin(table[rows.LEG_PITCH, wheel])
        up = table[rows.CELL_UP, wheel] + wheel_mass * (upwards * cos + ahead * sin)
        forward = table[rows.CELL_FORWARD, wheel] + wheel_mass * (ahead * cos - upwards * sin)
        measured[wheel, ANGLE] = table[rows.SLOPE, wheel]
        measured[wheel, LOAD] = up if axes else mass * upwards / count
        measured[wheel, PULL] = forward
    if abs(heading) <= 0.9:
        heading = 0.0
    sharing = 0.0
    if axes < 2:
        resistance = _share(measured, means, table, way, heading, mass * ahead, lever, resistance)
        share = SHARING_BIAS if heading and axes else GUESSED_PULL
        sharing = mean_load * (share + unsound / count + tilt_sigma)

    noise = np.empty(3)
    noise[ANGLE], noise[LOAD], noise[PULL] = ANGLE_NOISE**2, cell**2, (sharing or cell) ** 2
    for wheel in range(count):
        mean, covariance = means[wheel], covariances[3 * wheel : 3 * wheel + 3]
        if axes:
            covariance[ANGLE, ANGLE] += ANGLE_WALK**2 * metres
            covariance[LOAD, LOAD] += (FORCE_WALK * mean_load) ** 2 * metres
            covariance[PULL, PULL] += (FORCE_WALK * mean_load) ** 2 * metres
            points = draw(mean, covariance)
            expected = _observe(points, table[rows.LEG_PITCH, wheel], axes)
            update(points, expected, measured[wheel], noise, mean, covariance)
        else:  # there is nothing to filter: these are guesses already
            for k in range(3):
                mean[k], covariance[k, k] = measured[wheel, k], noise[k]
        angle, load, pull = mean[ANGLE], mean[LOAD], mean[PULL]
        load_bias = angle_bias * abs(pull) + mean_load * (JOLTS if axes else GUESSED_LOAD)
        pull_bias = math.hypot(angle_bias * load, sharing)
        if axes < 2 and not table[rows.SOUND, wheel]:
            pull_bias += mean_load
        table[rows.ANGLE, wheel], table[rows.LOAD, wheel] = angle, load
        table[rows.PULL, wheel] = pull
        table[rows.ANGLE_SIGMA, wheel] = math.sqrt(covariance[ANGLE, ANGLE] + angle_bias**2)
        table[rows.LOAD_SIGMA, wheel] = math.sqrt(covariance[LOAD, LOAD] + load_bias**2)
        table[rows.PULL_SIGMA, wheel] = math.sqrt(covariance[PULL, PULL] + pull_bias**2)
    if axes:
        _sink(table, way, radius, lever, min(metres / (SINKING * radius), 1.0))
    return resistance


@jitable
def _observe(points: Matrix, leg_pitch: float, axes: int) -> Matrix:
    expected = np.empty(points.shape)
    for k in range(points.shape[1]):
        angle, load, pull = points[ANGLE, k], points[LOAD, k], points[PULL, k]
        cos, sin = math.cos(angle + leg_pitch), math.sin(angle + leg_pitch)
        expected[ANGLE, k], expected[LOAD, k] = angle, load * cos + pull * sin
        expected[PULL, k] = pull * cos - load * sin if axes == 2 else pull
    return expected


@jitable
def _share(
    measured: Matrix,
    means: Matrix,
    table: Matrix,
    way: Floats,
    heading: float,
    needed: float,
    lever: float,
    resistance: float,
) -> float:
    """Gives `measured` its pulls. Each wheel's thrust is its torque over its radius. Whatever of
    their sum does not show in the rover's own balance of forces is resistance, and that is shared
    out by load.

    The thesis shares the pull itself by load (equation 5.66), and so cannot tell two wheels on one
    bogie apart. Their torques do.
    """
    shares = np.empty(len(way))
    surplus, total, opposing = -needed, 1e-9, 0.0
    for wheel in range(len(way)):
        angle = table[rows.SLOPE, wheel]
        tilt = angle + table[rows.LEG_PITCH, wheel]
        load = (measured[wheel, LOAD] - means[wheel, PULL] * math.sin(tilt)) / math.cos(tilt)
        load, cos = max(load, 0.0), math.cos(angle)
        surplus += table[rows.TORQUE, wheel] / lever * cos - load * math.sin(angle)
        shares[wheel] = load**RESISTANCE_POWER
        total += shares[wheel] * cos
        opposing += way[wheel] * shares[wheel] * cos
    if heading:  # on the spot, the two sides' resistances cancel and say nothing of their size
        resistance = surplus * heading / total
    unexplained = (surplus - resistance * opposing) / total
    for wheel in range(len(way)):
        lost = (resistance * way[wheel] + unexplained) * shares[wheel]
        measured[wheel, PULL] = table[rows.TORQUE, wheel] / lever - lost
    return resistance


@jitable
def _sink(table: Matrix, way: Floats, radius: float, lever: float, gain: float) -> None:
    """Thrust that does not become pull is lost to compaction. Whatever the soil, that loss over
    the load is the angle at which the soil pushes back, which gives the depth."""
    lost = weight = 0.0
    for wheel in range(len(way)):
        thrust = table[rows.TORQUE, wheel] / lever
        lost += table[rows.SOUND, wheel] * way[wheel] * (thrust - table[rows.PULL, wheel])
        weight += max(table[rows.LOAD, wheel], 1e-3)
    typical = radius * (1 - math.cos(min(max(lost, 0.0) / weight / CENTRE_OF_PRESSURE, 1.0)))
    for wheel in range(len(way)):
        share = max(table[rows.LOAD, wheel], 1e-3) * len(way) / weight
        depth = typical * share ** (RESISTANCE_POWER / 2)
        table[rows.SINKAGE, wheel] += gain * (depth - table[rows.SINKAGE, wheel])
