"""Traction control: a factor for each wheel's speed, so that the rover spends less on each metre.

Wheels fight each other on bumps unless each rolls as far as its own hub travels. Beyond that, pull
is cheapest when one more newton would cost every wheel the same power, and the learned soil says at
what slips that is. The factors on each side average 1, so neither speed nor steering is changed.
"""

import math
from typing import Final

import numpy as np

from grouser.actors.traction import rows
from grouser.actors.traction.estimator import Estimator
from grouser.actors.traction.motion import JOINT_RATES, ROLL_RATE, SPEED
from grouser.actors.traction.parameters import Parameters
from grouser.bus.clock import Every
from grouser.bus.messages import Traction, Trim
from grouser.bus.topics import period
from grouser.common.jit import Floats, Matrix
from grouser.hardware.soil import Soil
from grouser.hardware.terramechanics import Wheel, wong_reece

MAX_TRIM: Final = 0.4
"""As a share of a wheel's speed. It is within what mobility allows."""
TURNING: Final = 0.3
"""It lets go once the two sides' speeds differ by this share: the model has no side slip."""
BOGGED: Final = 0.3
"""The hubs' paths are worked out for a ground speed of at least this share of the rims'."""

# In wheel radii at the rim.
SMOOTHING: Final = 0.04
SHARING_STEP: Final = 0.2
"""The pull is shared out afresh this often, from the means since the last time."""

SHARING_GAIN: Final = 0.7
"""How much of the way to each new sharing it goes. Loads and torques answer a change of slip."""
MAX_OFFSET: Final = 0.05
"""On the bundled soils, the cheapest slips lie within 0.03 of their mean."""
SLIP_STEP: Final = 0.04
MAX_SLIP: Final = 0.6
"""Beyond this the pull hardly grows, so the costs are compared here."""
FIRMNESS: Final = (0.75, 1.33)
"""A wheel whose torque is not within these multiples of the model's is on other ground, such as a
rock, and the model cannot say what it would give."""


class TractionControl:
    """It needs load cells and a velocimeter. With no soil yet, it makes the slips equal."""

    def __init__(self, rover: Parameters) -> None:
        self._rover, self._kinematics = rover, rover.kinematics
        self._left = [y > 0 for _, y, _ in self._kinematics.hubs]
        self._due, self._last_at = Every(period(Trim)), -math.inf
        self._factors = [1.0] * len(rover.hubs)
        self._forget()

    def step(self, estimate: Traction, estimator: Estimator, soil: Soil | None) -> list[float]:
        """Returns the factors when they are due, and otherwise none."""
        rover, signals = self._rover, estimator.signals
        able = estimate.load_cell_axes and estimate.speed_from == "velocimeter"
        if rover.control == "off" or not able or not self._due.due(estimate.t):
            return []
        dt, self._last_at = min(estimate.t - self._last_at, 1.0), estimate.t
        sound, rims = signals.table[rows.SOUND].tolist(), estimate.rim_speed
        sides = [
            [i for i, left in enumerate(self._left) if left == side and sound[i]]
            for side in (True, False)
        ]
        speeds = [sum(rims[i] for i in side) / max(len(side), 1) for side in sides]
        slowest, fastest = sorted(map(abs, speeds))
        moving = speeds[0] * speeds[1] > 0 and slowest > rover.resting_speed * rover.tyre.radius
        if not (moving and signals.has_imu and signals.knows_suspension):
            self._forget()
            self._factors = [1.0] * len(rims)
            return self._factors

        rolled = dt * signals.pace / rover.tyre.radius
        wanted = [1.0] * len(rims)
        if fastest - slowest < TURNING * fastest:
            way = math.copysign(1, speeds[0])
            speed = way * max(way * estimator.motion.mean.item(SPEED), BOGGED * slowest)
            paths = self._paths(speed, estimator)
            if soil and rover.control == "model":
                self._watch(estimate, paths, speed, rolled, sides, soil)
            for side, rim in zip(sides, speeds, strict=True):
                spare = min(MAX_TRIM, max(rover.limits.fast_speed / abs(rim) - 1, 0.0))
                trims = _trims([paths[i] * self._shares[i] for i in side], spare)
                for index, trim in zip(side, trims, strict=True):
                    wanted[index] += trim
        else:
            self._forget()
        gain = min(rolled / SMOOTHING, 1.0)
        self._factors = [f + gain * (w - f) for f, w in zip(self._factors, wanted, strict=True)]
        return self._factors

    def _forget(self) -> None:
        self._shares = [1.0] * len(self._left)
        """How much faster than at its side's mean slip each wheel is to turn."""
        self._seen: list[list[float]] = []
        self._rolled = 0.0

    def _paths(self, speed: float, estimator: Estimator) -> list[float]:
        """How far each wheel must roll for each metre that the body goes."""
        signals, state = estimator.signals, estimator.motion.mean.tolist()
        rates = state[JOINT_RATES : JOINT_RATES + len(signals.suspension)]
        steering, level = signals.table[rows.STEERING].tolist(), speed / self._rover.tyre.radius
        self._kinematics.articulate(signals.suspension, rates, state[ROLL_RATE:SPEED], steering)
        return [spin / level for spin in self._kinematics.over_ground([level] * len(steering))]

    def _watch(
        self,
        estimate: Traction,
        paths: list[float],
        speed: float,
        rolled: float,
        sides: list[list[int]],
        soil: Soil,
    ) -> None:
        needed = [speed * path for path in paths]
        self._seen.append([*estimate.load, *estimate.torque, *estimate.rim_speed, *needed])
        self._rolled += rolled
        if self._rolled < SHARING_STEP:
            return
        load, torque, rim, hub = np.mean(self._seen, axis=0).reshape(4, -1)
        self._seen, self._rolled = [], 0.0
        for side in sides:
            slip = 1 - hub[side] / rim[side]
            driving = torque[side] * math.copysign(1, speed)
            best = cheapest_slips(self._rover, soil, abs(speed), load[side], slip, driving)
            for index, share in zip(side, ((1 - best.mean()) / (1 - best)).tolist(), strict=True):
                self._shares[index] += SHARING_GAIN * (share - self._shares[index])


def _trims(speeds: list[float], spare: float) -> list[float]:
    """Each speed's departure from their mean, all scaled to keep within the limits."""
    mean = max(sum(speeds) / len(speeds), 1e-9)
    trims = [speed / mean - 1 for speed in speeds]
    scale = min(1.0, spare / max(*trims, 1e-9), MAX_TRIM / max(-min(trims), 1e-9))
    return [scale * trim for trim in trims]


def cheapest_slips(
    rover: Parameters, soil: Soil, speed: float, load: Floats, slip: Floats, torque: Floats
) -> Floats:
    """The slips at which these wheels give, for the least power, the pull of their mean slip.

    Each wheel's ground is taken to be `soil`, made as much firmer as its torque shows. No wheel is
    asked to skid, since a real one then drags far more than the model says.
    """
    mean = min(max(float(slip.mean()), 0.0), MAX_SLIP)
    slips = np.empty((4, len(load)))
    slips[0], slips[1:] = np.clip(slip, SLIP_STEP, 1), mean + SLIP_STEP * np.arange(3)[:, None]
    model = wong_reece(soil, Wheel.of(rover.tyre), np.maximum(load, 0.01 * rover.mass), slips)
    firmness = torque / model.torque[0]
    if not FIRMNESS[0] < firmness.min() <= firmness.max() < FIRMNESS[1]:
        return np.full(len(load), mean)
    spin, motor = speed / rover.tyre.radius / (1 - slips[1:]), rover.motor
    power: Matrix = (firmness * model.torque[1:] + motor.friction + motor.damping * spin) * spin
    grip = np.maximum(firmness * np.diff(model.drawbar_pull[1:], axis=0), 1e-9)
    cost, next_cost = np.log(np.diff(power, axis=0) / grip)
    # The logarithm of a newton's cost is nearly straight in slip, so one Newton step evens it out.
    reach = SLIP_STEP / np.maximum(next_cost - cost, SLIP_STEP)
    offsets = reach * (np.average(cost, weights=reach * grip[0]) - cost)
    largest = max(float(np.abs(offsets).max()), 1e-9)
    return np.asarray(mean + offsets * min(min(mean, MAX_OFFSET) / largest, 1.0))
