"""The pose filter: extended Kalman filters, one for each model of each hypothesis.

Models differ in how far they trust each sensor, and are weighed by how well they predict.
Hypotheses differ in where the rover is. There is one, unless the rover is lost or contradicted.
"""

import math
from collections.abc import Sequence
from typing import Final, NamedTuple, Self

import numpy as np

from grouser.actors.fusion import state as s
from grouser.actors.fusion.motion import move
from grouser.actors.fusion.sighting import sight, summarise
from grouser.actors.fusion.state import BLOCK, NOTES, POSE, STATE, STATES, Fix, Model, Motion, Range
from grouser.common.jit import Floats, Matrix
from grouser.hardware.kinematics import wrap

LOST_SIGMA: Final = 1000.0
"""Metres: the position is unknown."""
UNKNOWN_HEADING: Final = math.pi / math.sqrt(3)
MAX_YAW_SIGMA: Final = 0.6
"""Radians. One linearised filter cannot hold a heading that is less sure than this."""
HEADINGS: Final = 8
BEARINGS: Final = 12
"""How many hypotheses share a full turn, and the circle round a beacon."""

SUSPICION_STEP: Final = 0.15
SUSPICION_LIMIT: Final = 0.35
"""A running share of refusals, which three in a row exceed. The estimate may be what is wrong."""
PATIENCE: Final = 5.0
"""Seconds for which a confirmed pose stands against its rivals: time to name a broken tracker."""
FIRST_PATIENCE: Final = 0.5
"""The same, for a pose that no measurement has yet confirmed."""
QUORUM, VOUCHED = 3, 10.0
"""So many beacons, heard within these seconds, fix the place. Two leave its mirror image open."""

# Log odds against the leading hypothesis.
RIVAL: Final = -4.0
MISSTATED: Final = -8.0
HOPELESS: Final = -25.0

PLANE: Final = [s.X, s.Y, s.YAW]


class Priors(NamedTuple):
    """Standard deviations before anything is measured."""

    position: float = 0.1
    heading: float = 0.05
    """How well a person places a rover at its start."""
    gyro_bias: float = 0.005
    gyro_scale: float = 0.005
    wheel_scale: float = 0.02
    turn_scale: float = 0.3
    ground_scale: float = 0.01
    range_scale: float = 0.05
    range_offset: float = 0.1
    soft_slip: float = 0.12
    tilt: float = 0.3


class PoseFilter:
    """`start` is x, y, z and yaw; the position or the yaw may be NaN."""

    def __init__(
        self, start: Sequence[float], models: Sequence[Model], priors: Priors, t: float
    ) -> None:
        self._models = np.array(models, dtype=np.float64)
        self._models[:, 0] /= self._models[:, 0].sum()
        self._bank = np.zeros((len(models) * BLOCK, STATES))
        self._scores = np.zeros(1)
        self._suspicion = 0.0
        self._held_until = -math.inf
        self._confirmed = False
        self._agreeing: dict[tuple[float, float], float] = {}
        self.relocations = 0
        """How often a rival has replaced the pose."""
        for block, model in zip(self._blocks[0], map(Model._make, self._models), strict=True):
            _begin(block, start, model, priors)
            block[NOTES, [s.WEIGHT, s.MOVED_AT, s.MIXED_AT]] = model.prior, t, t
        self._untaught = self._blocks[0].copy()

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__ = self.__dict__.copy()
        twin._bank, twin._scores = self._bank.copy(), self._scores.copy()
        return twin

    def apply(self, event: s.Event) -> bool:
        """Events come in order of time. Returns False for a measurement that was refused."""
        if isinstance(event, Motion):
            move(self._bank, self._models, *event)
        elif isinstance(event, s.UnmeasuredMotion):
            for index in range(POSE):
                size = event.distance if index <= s.Z else min(event.angle, UNKNOWN_HEADING)
                self._blocks[..., index, index] += size**2
        else:
            return self._observe(event)
        return True

    def estimate(self, size: int = POSE) -> Matrix:
        """The leading hypothesis as one block, of which the first `size` states are filled in.
        Its covariance allows for the others."""
        count = len(self._scores)
        summary = summarise(self._bank, count, size)
        if count == 1:
            return summary
        blocks, odds = summary.reshape(count, BLOCK, STATES), np.exp(self._scores)
        apart = blocks[:, STATE, :POSE] - blocks[0, STATE, :POSE]
        apart[:, s.YAW] = wrap(apart[:, s.YAW])
        summary[:POSE, :POSE] += (apart.T * odds) @ apart / odds.sum()
        return summary[:BLOCK]

    def restore(self, state: Floats, covariance: Matrix) -> None:
        """Takes up the first states, as many as are given, from an earlier filter."""
        size = len(state)
        self._blocks[..., STATE, :size], self._blocks[..., :size, :size] = state, covariance
        self._confirmed = True

    def question_heading(self) -> None:
        """Keeps the other headings in mind, in case the one given is wrong."""
        if self.estimate()[s.YAW, s.YAW] > MAX_YAW_SIGMA**2:
            return
        others = _turned(self._blocks[:1], HEADINGS)[1:]
        self._set(np.concatenate((self._blocks[:1], others)), [0.0] + [MISSTATED] * len(others))

    @property
    def _blocks(self) -> Matrix:
        """`[hypothesis, model, row, column]`"""
        return self._bank.reshape(-1, len(self._models), BLOCK, STATES)

    def _set(self, blocks: Matrix, scores: Sequence[float] | Floats) -> None:
        self._bank = np.ascontiguousarray(blocks).reshape(-1, STATES)
        self._scores = np.array(scores)

    def _offer(self, bank: Matrix, scores: Floats, seen: Fix | Range) -> bool:
        if isinstance(seen, Fix):
            rest = seen.yaw, math.nan, seen.sigma, seen.yaw_sigma
        else:
            rest = math.nan, seen.distance, seen.sigma, math.nan
        return sight(bank, self._models, scores, *seen[:4], *rest)

    def _observe(self, seen: Fix | Range) -> bool:
        placed = not math.isnan(seen.x)
        if placed and len(self._scores) == 1 and self._too_vague(seen):
            self._set(*self._candidates(seen, lost=True))
            self._rank(seen.t)
            return True
        taken = self._offer(self._bank, self._scores, seen)
        self._confirmed |= taken
        if isinstance(seen, Range) and self._outvoted(seen, taken=taken):
            return False
        self._suspicion += SUSPICION_STEP * ((not taken) - self._suspicion)
        if len(self._scores) > 1:
            self._rank(seen.t)
        else:
            self._scores[0] = 0.0
        # Rivals that were themselves born of a wild measurement do not last, and others follow.
        free = len(self._scores) == 1 or seen.t > self._held_until + PATIENCE
        if placed and not taken and self._suspicion > SUSPICION_LIMIT and free:
            rivals, scores = self._candidates(seen, lost=False)
            self._set(np.concatenate((self._blocks[:1], rivals)), [0.0, *(scores + 2 * RIVAL)])
            self._held_until = seen.t + (PATIENCE if self._confirmed else FIRST_PATIENCE)
        return taken

    def _outvoted(self, seen: Range, *, taken: bool) -> bool:
        """Whether it is refused while enough other beacons agree, so that its place is wrong."""
        beacon = seen.x, seen.y
        others = {b: t for b, t in self._agreeing.items() if b != beacon and seen.t - t < VOUCHED}
        self._agreeing = others | {beacon: seen.t} if taken else others  # a copy keeps the old one
        return not taken and len(others) >= QUORUM and len(self._scores) == 1

    def _too_vague(self, seen: Fix | Range) -> bool:
        """Whether a linear update could settle on the wrong answer."""
        block = summarise(self._bank, 1, POSE)
        limit = max(seen.distance / 2, 3.0) if isinstance(seen, Range) else LOST_SIGMA / 2
        if block[s.X, s.X] + block[s.Y, s.Y] > limit**2:
            return True
        return bool(block[s.YAW, s.YAW] > MAX_YAW_SIGMA**2 and block[NOTES, s.COASTING] < 0.5)

    def _candidates(self, seen: Fix | Range, *, lost: bool) -> tuple[Matrix, Floats]:
        """Hypotheses that agree with one measurement, and their scores. A pose that is `lost` is
        only vague. Otherwise it may be plain wrong, and so may the scales that it learned."""
        old = summarise(self._bank, len(self._scores), POSE)
        x, y, z, _, _, yaw = old[STATE, :POSE].tolist()
        reach = math.sqrt(old[s.X, s.X] + old[s.Y, s.Y])
        if isinstance(seen, Fix):
            places = [(seen.x, seen.y, 10 * seen.sigma + 3)]
            if lost and reach < LOST_SIGMA / 2 and math.hypot(seen.x - x, seen.y - y) < 3 * reach:
                places = [(x, y, reach)]
        elif lost and reach <= max(seen.distance / 2, 3.0):
            places = [(x, y, reach)]
        else:
            radius = seen.distance / self._bank[STATE, s.RANGE_SCALE]
            first = math.atan2(y - seen.y, x - seen.x)
            bearings = first + np.arange(BEARINGS) * math.tau / BEARINGS
            spread = radius * math.pi / BEARINGS + seen.sigma
            offsets = ((radius * math.cos(b), radius * math.sin(b)) for b in bearings)
            places = [(seen.x + east, seen.y + north, spread) for east, north in offsets]
        blocks = np.repeat(self._blocks[:1], len(places), axis=0)
        blocks[..., NOTES, s.JUMPED] = 0.0
        if not lost:
            sensors = slice(s.WHEEL_SCALE, STATES)
            blocks[..., sensors, :] = blocks[..., :STATES, sensors] = 0.0
            blocks[..., :NOTES, sensors] = self._untaught[:, :NOTES, sensors]
            blocks[..., NOTES, s.WEIGHT] = self._models[:, 0]
        for each, (east, north, sigma) in zip(blocks, places, strict=True):
            _reset(each, s.X, east, sigma)
            _reset(each, s.Y, north, sigma)
        if isinstance(seen, Fix) and not math.isnan(seen.z):
            _reset(blocks, s.Z, seen.z, 10 * seen.sigma)
        else:
            _reset(blocks, s.Z, z, min(math.sqrt(old[s.Z, s.Z]), 3.0))
        scores = np.zeros(len(blocks))
        if isinstance(seen, Fix) and not math.isnan(seen.yaw):
            _reset(blocks, s.YAW, seen.yaw, min(10 * seen.yaw_sigma, MAX_YAW_SIGMA))
        elif old[NOTES, s.COASTING] > 0.5:
            for index in (s.VELOCITY_X, s.VELOCITY_Y):
                _reset(blocks, index, 0.0, 3.0)
        else:
            blocks = _turned(blocks, HEADINGS)
            turned = wrap(blocks[:, 0, STATE, s.YAW] - yaw)
            scores = np.maximum(-(turned**2) / (2 * old[s.YAW, s.YAW] + 1e-3), RIVAL)
        self._offer(blocks.reshape(-1, STATES), np.zeros(len(blocks)), seen)
        return blocks, scores

    def _rank(self, t: float) -> None:
        """Puts the best hypothesis first, and drops the hopeless and the duplicates."""
        scores = self._scores - self._scores[0]
        if t < self._held_until and (lead := scores[1:].max(initial=RIVAL)) > RIVAL:
            scores[1:] += RIVAL - lead
        order = np.argsort(-scores, kind="stable")
        order = order[scores[order] > scores[order[0]] + HOPELESS]
        summary = summarise(self._bank, len(scores), POSE).reshape(-1, BLOCK, STATES)[order]
        poses, variances = summary[:, STATE, PLANE], summary[:, PLANE, PLANE]
        apart = poses[:, None] - poses
        apart[..., 2] = wrap(apart[..., 2])
        alike = (apart**2 / np.maximum(variances[:, None], variances)).sum(axis=2) < 0.5
        order = order[~np.tril(alike, -1).any(axis=1)]
        if order[0] != 0 and self._suspicion > SUSPICION_LIMIT:
            self._suspicion, self._held_until = 0.0, -math.inf
            self.relocations += 1
        self._set(self._blocks[order], scores[order] - scores[order[0]])


def _begin(block: Matrix, start: Sequence[float], model: Model, priors: Priors) -> None:
    x, y, z, yaw = start
    position = LOST_SIGMA if math.isnan(x) else priors.position
    for indices, value, sigma in (
        ([s.X, s.Y, s.Z], np.nan_to_num((x, y, z)), position),
        ([s.ROLL, s.PITCH], 0.0, priors.tilt),
        ([s.YAW], np.nan_to_num(yaw), UNKNOWN_HEADING if math.isnan(yaw) else priors.heading),
        ([s.BIAS_X, s.BIAS_Y, s.BIAS_Z], 0.0, priors.gyro_bias),
        ([s.WHEEL_SCALE], 1.0, priors.wheel_scale),
        ([s.GYRO_SCALE], 1.0, priors.gyro_scale),
        ([s.TURN_SCALE], 1.0, priors.turn_scale),
        ([s.GROUND_SCALE], 1.0, priors.ground_scale),
        ([s.RANGE_SCALE], 1.0, priors.range_scale),
        ([s.RANGE_OFFSET], 0.0, priors.range_offset),
        ([s.SOFT_SLIP], 0.0, priors.soft_slip),
        ([s.SLIP], 0.0, model.slip),
        ([s.CRAB, s.CLIMB], 0.0, model.crab),
        ([s.VEER], 0.0, model.veer),
        ([s.SWING_X, s.SWING_Y], 0.0, model.swing),
        ([s.WANDER_X, s.WANDER_Y], 0.0, model.fix_wander),
    ):
        block[STATE, indices], block[indices, indices] = value, sigma**2


def _reset(blocks: Matrix, index: int, value: float | Floats, sigma: float) -> None:
    blocks[..., index, :] = blocks[..., :STATES, index] = 0.0
    blocks[..., STATE, index], blocks[..., index, index] = value, sigma**2


def _turned(blocks: Matrix, count: int) -> Matrix:
    """Each hypothesis at `count` headings, its own first."""
    turns = np.tile(np.arange(count) * math.tau / count, len(blocks))
    blocks = np.repeat(blocks, count, axis=0)
    _reset(blocks, s.YAW, wrap(blocks[..., STATE, s.YAW] + turns[:, None]), math.pi / count)
    return blocks
