"""The wheel force estimators (after Setterfield 2011, sections 5.5 and 5.6): each wheel's contact
angle, load and drawbar pull. They differ in what stands in for a missing axis of the load cells."""

import math
from typing import Final

import numpy as np

from grouser.actors.traction.footing import Footing
from grouser.actors.traction.unscented import UnscentedFilter
from grouser.bus.messages import Vector, Wheels
from grouser.hardware.jit import Floats, Matrix
from grouser.hardware.rover import Rover

ANGLE_WALK: Final = 0.5
FORCE_WALK: Final = 1.0
"""In a metre: radians, and a share of the mean load."""

ANGLE_NOISE: Final = 0.002
ANGLE_BIAS: Final = 0.008
"""Three hubs give the ground's profile only roughly, and that does not average out."""

# What does not average out either, as shares of the mean load.
SHARING_BIAS: Final = 0.01
JOLTS: Final = 0.015
"""A cell gives the mean over its period, which misses what happens within it."""
GUESSED_LOAD: Final = 0.35
GUESSED_PULL: Final = 0.1

RESISTANCE_POWER: Final = 4 / 3
"""Compaction resistance grows as this power of the load, for a soil whose exponent is near 1."""
CENTRE_OF_PRESSURE: Final = 0.42
"""Where the soil's pressure acts, as a share of the contact angle."""


class ForceFilter:
    """`estimate` gives three rows, with a column for each wheel: angle, load and pull."""

    def __init__(self, rover: Rover) -> None:
        self._rover = rover
        self._count = count = len(rover.wheels)
        weight = 9.81 * rover.mass
        self.filter = UnscentedFilter(
            np.repeat((0, weight / count, 0), count),
            np.repeat((0.1, weight, weight / count), count),
        )
        self._bias = np.zeros((3, count))
        self._way = np.zeros(count)
        self._resistance = 0.0

    def estimate(self) -> tuple[Matrix, Matrix]:
        """And the standard deviations."""
        return self.filter.mean.reshape(3, -1), np.hypot(
            self.filter.sigma.reshape(3, -1), self._bias
        )

    def sinkage(self, torque: Floats) -> Floats:
        """Thrust that does not become pull is lost to compaction. Whatever the soil, that loss
        over the load is the angle at which the soil pushes back, which gives the depth."""
        tyre = self._rover.tyre
        _, load, pull = self.filter.mean.reshape(3, -1)
        load = np.maximum(load, 1e-3)
        lost = self._way * (torque / (tyre.radius + tyre.grouser_height) - pull)
        resistance = max(lost.sum(), 0.0) / load.sum()
        typical = tyre.radius * (1 - math.cos(min(resistance / CENTRE_OF_PRESSURE, 1.0)))
        return np.asarray(typical * (load / load.mean()) ** (RESISTANCE_POWER / 2))

    def step(
        self, metres: float, wheels: Wheels, accel: Vector, torque: Floats, footing: Footing
    ) -> None:
        rover, count = self._rover, self._count
        mean_load = rover.mass * max(math.hypot(*accel), 0.1) / count
        walks = (ANGLE_WALK, FORCE_WALK * mean_load, FORCE_WALK * mean_load)
        self.filter.predict(lambda points: points, np.repeat(np.square(walks) * metres, count))

        self._way = np.tanh(np.array(wheels.motor_encoder) / rover.resting_speed)
        driving = abs(self._way.mean()) > 0.9

        # A cell does not feel its own wheel's weight, so that is added to what it reads.
        cos, sin = np.cos(footing.leg_pitch), np.sin(footing.leg_pitch)
        own_up = rover.tyre.mass * (accel[2] * cos + accel[0] * sin)
        own_forward = rover.tyre.mass * (accel[0] * cos - accel[2] * sin)
        cell = max(rover.sensors.load_cell.noise, 0.01) if rover.sensors.load_cell else 0.0
        up: Floats = np.full(count, rover.mass * accel[2] / count)
        if wheels.load_cell_up:
            up = np.array(wheels.load_cell_up) + own_up
        two_axes = bool(wheels.load_cell_forward)
        if two_axes:
            third = np.array(wheels.load_cell_forward) + own_forward
        else:
            third = self._share_the_pull(accel[0], up, torque, footing, driving=driving)

        def observe(points: Matrix) -> Matrix:
            angle, load, pull = np.hsplit(points, 3)
            cos, sin = np.cos(angle + footing.leg_pitch), np.sin(angle + footing.leg_pitch)
            return np.hstack(
                (angle, load * cos + pull * sin, pull * cos - load * sin if two_axes else pull)
            )

        guess = 0.0 if wheels.load_cell_up else mean_load
        sharing = SHARING_BIAS if driving and not guess else GUESSED_PULL
        sigma = (
            ANGLE_NOISE,
            cell + GUESSED_LOAD * guess,
            cell if two_axes else sharing * mean_load,
        )
        measured = np.concatenate((footing.contact_angle, up, third))
        self.filter.update(observe, measured, np.repeat(np.square(sigma), count))
        _, load, pull = self.filter.mean.reshape(3, -1)
        self._bias[0] = ANGLE_BIAS
        self._bias[1] = ANGLE_BIAS * np.abs(pull) + JOLTS * mean_load + GUESSED_LOAD * guess
        self._bias[2] = np.hypot(ANGLE_BIAS * load, 0.0 if two_axes else sigma[2])

    def _share_the_pull(
        self, ahead: float, up: Floats, torque: Floats, footing: Footing, *, driving: bool
    ) -> Floats:
        """Each wheel's thrust is its torque over its radius. Whatever of their sum does not show in
        the rover's own balance of forces is resistance, and that is shared out by load.

        The thesis shares the pull itself by load (equation 5.66), and so cannot tell two wheels on
        one bogie apart. Their torques do.
        """
        rover, angle = self._rover, footing.contact_angle
        thrust = torque / (rover.tyre.radius + rover.tyre.grouser_height)
        tilt = angle + footing.leg_pitch
        load = np.maximum(
            (up - self.filter.mean[-self._count :] * np.sin(tilt)) / np.cos(tilt), 0.0
        )
        surplus = (thrust * np.cos(angle) - load * np.sin(angle)).sum() - rover.mass * ahead
        shares = load**RESISTANCE_POWER
        total = max((shares * np.cos(angle)).sum(), 1e-9)
        if driving:  # on the spot, the two sides' resistances cancel and say nothing of their size
            self._resistance = float(surplus * self._way.mean() / total)
        resisting = self._resistance * self._way * shares
        unexplained = surplus - (resisting * np.cos(angle)).sum()
        return np.asarray(thrust - resisting - unexplained * shares / total)
