"""The articulated rover's controller: turns a motion into speeds for six wheels and two joints."""

import math
from collections.abc import Sequence
from typing import Final, NamedTuple

from grouser.actors.locomotion import motions
from grouser.actors.locomotion.gaits import Walk, travelling_share
from grouser.actors.locomotion.joints import LATENCY, Joint
from grouser.actors.locomotion.optimal import Lagged, clip
from grouser.actors.locomotion.reconfiguring import Slant, by_sign, by_variance
from grouser.bus.messages import Drives, Gait, Manoeuvre, Motion
from grouser.hardware.spec.articulated import Articulated, LocomotionRules
from grouser.hardware.spec.calibration import DEFECT_PER_TORQUE, TOP_SPEED, Calibration
from grouser.hardware.spec.rover import Limits

DEAD_BAND: Final = 0.01
"""A demand below this fraction of the limit is a demand to stop."""
HEADROOM: Final = 0.92
"""The share of the duty limit that is planned for, so that `drive` seldom has to ration."""
CRAWL: Final = 0.15
"""The rad/s that are allowed whatever the load."""

STEERING_GAIN: Final = 1.5
"""The rate, a second, at which the gyro corrects the spin. Skidding depends on the ground."""
FORGETTING: Final = 0.3
"""Without it, the gyro's bias would set the two sides against each other."""
MOST_TRIM: Final = 0.5
TURNING: Final = 0.2
"""Above this spin of the middle wheels, in rad/s, the joints contract."""

WALKING_SPEED: Final = 0.01
"""About what the gaits make, in m/s. It turns a curvature into a rate of turn."""
SLOWEST_PACE: Final = 0.4
THERE: Final = 0.01
"""A stride ends when both joints rest within this angle of their places."""
THRUST: Final = 1.0
STEEP: Final = math.radians(15)
"""On this slope and more, an advancing wheel turns `THRUST` further than it travels. Soil gives
pull only to a wheel that slips; without it, the anchored axles would have to hoist this one."""


class Aim(NamedTuple):
    """What is asked of one joint: a rate between bounds, at a share of the top speed."""

    rate: float
    low: float
    high: float
    share: float
    pace: float = 1.0


class Parameters(NamedTuple):
    chassis: Articulated
    calibration: Calibration
    rules: LocomotionRules
    limits: Limits
    radius: float


class Controller:
    """The sum of equation 5.4, with the behaviours of chapter 6 choosing its terms."""

    def __init__(self, rover: Parameters) -> None:
        self._chassis, self._calibration, self._rules, self._limits, self._radius = rover
        agility = rover.limits.acceleration / self._radius / TOP_SPEED
        self._amounts = [Lagged(agility, TOP_SPEED) for _ in range(4)]
        self._drag = DEFECT_PER_TORQUE * self._chassis.lock_torque
        self.joints = (Joint(), Joint())
        self.slant = Slant(self._chassis)
        self.forwards = True
        self._walk: Walk | None = None
        self._trim = self._yaw_rate = 0.0
        self.idle_turning = 0.0
        """The part of the middle wheels' speed that does not move the rover."""

    @property
    def least_bends(self) -> tuple[float, float]:
        upright = self._chassis.upright
        return self.slant.least_bends() if self._rules.slant_response else (upright, upright)

    def halt(self) -> None:
        """Stops at once, with no ramp."""
        for amount in self._amounts:
            amount.speed = 0.0
        for joint in self.joints:
            joint.halt()
        self._trim = self._yaw_rate = self.idle_turning = 0.0

    def step(
        self,
        dt: float,
        demand: Motion,
        manoeuvre: Manoeuvre,
        gait: Gait,
        drives: Drives,
        yaw_rate: float | None,
    ) -> list[float]:
        """Returns the wheels' speeds, to go with each joint's `command`."""
        speed, turn = self._bounded(demand)
        self.forwards = speed > 0 if speed else self.forwards
        walking = bool(speed) and gait != "roll"
        if walking:
            turn *= WALKING_SPEED / abs(speed)
        spin = self._spin(dt, turn, yaw_rate, steering=bool(speed or turn) and not walking)
        if walking:
            aims = self._stride(gait, drives, abs(speed) / self._limits.speed)
        else:
            aims = self._stance(manoeuvre, drives, turn * self._chassis.track / 2 / self._radius)
            self._walk = self._walk if self._walk and self._walk.gait == gait else None
        caps = self._caps(drives)
        escorts = self._bend(dt, aims, drives, min(caps), walking=walking)

        bends = [joint.bend for joint in drives.joints]
        shapes = (motions.DRIVE, motions.spin(self._chassis, bends), motions.DRIFT, motions.TRENCH)
        rims = speed, manoeuvre.drift, manoeuvre.trench
        drive, drift, trench = (rim / self._radius for rim in rims)
        if walking:  # it steers with the outer side alone, since the inner one must hold its ground
            drive = math.copysign(spin * max(shapes[1]), speed)
        wanted = (drive, spin, drift, trench)
        asked = motions.total(zip(wanted, shapes, strict=True))
        share = motions.feasible_share(asked, escorts, caps)
        self._yaw_rate = share * turn
        for amount, target in zip(self._amounts, wanted, strict=True):
            amount.advance(amount.for_speed(share * target, dt), dt)
            amount.speed *= abs(amount.speed) > 1e-9
        moving = motions.total(zip((a.speed for a in self._amounts), shapes, strict=True))
        share = motions.feasible_share(moving, escorts, caps)
        return motions.total(((share, moving), (1.0, escorts), self._distribution(drives)))

    def _bounded(self, demand: Motion) -> tuple[float, float]:
        """The speed, and the rate of turn."""
        limits = self._limits
        top, tightest = limits.fast_speed if demand.fast else limits.speed, limits.turning_radius
        if abs(demand.speed) > DEAD_BAND * top:
            speed = clip(-top, demand.speed, top)
            return speed, speed * clip(-1 / tightest, demand.curvature, 1 / tightest)
        most = math.radians(limits.spin_rate)
        return 0.0, clip(-most, demand.spin, most) if abs(demand.spin) > DEAD_BAND * most else 0.0

    def _spin(self, dt: float, turn: float, yaw_rate: float | None, *, steering: bool) -> float:
        per_turn = self._chassis.track / 2 / self._radius
        if steering and yaw_rate is not None:
            error = (self._yaw_rate - yaw_rate) * per_turn
            self._trim += (STEERING_GAIN * error - FORGETTING * self._trim) * dt
            self._trim = clip(-MOST_TRIM, self._trim, MOST_TRIM)
        else:
            self._trim = 0.0
        return turn * per_turn + self._trim

    def _caps(self, drives: Drives) -> list[float]:
        """Each wheel's top speed: equation 5.5, less what its load takes."""
        duty, loads = HEADROOM * drives.duty_limit, drives.load[:6]
        lost = sum(map(abs, loads)) / len(loads)
        free = self._calibration.free_speed
        return [max(free(k, duty, drives.voltage) - lost, CRAWL) for k in range(len(loads))]

    def _stance(self, manoeuvre: Manoeuvre, drives: Drives, spin: float) -> list[Aim]:
        """The operator's angles; or else closing while the rover turns (section 6.2.2)."""
        aims, widest = [], self._chassis.widest
        closing = -abs(spin) if self._rules.contract_to_turn and abs(spin) > TURNING else 0.0
        for k, (least, asked) in enumerate(zip(self.least_bends, manoeuvre.bend, strict=True)):
            low, high = (least, widest) if asked is None else [clip(least, asked, widest)] * 2
            opening = (self.joints[k].rate or low - drives.joints[k].bend) > 0
            share = travelling_share(k, opening=opening, forwards=self.forwards)
            aims.append(Aim(closing, low, high, 1.0 if spin else share))
        return aims

    def _stride(self, gait: Gait, drives: Drives, pace: float) -> list[Aim]:
        """Both joints take the same stroke, or the middle axle could not move alone."""
        short, long = max(self.least_bends), self._chassis.widest
        bends = [joint.bend for joint in drives.joints]
        if self._walk is None or self._walk.gait != gait:
            places = [(bend - short) / max(long - short, 0.01) for bend in bends]
            self._walk = Walk(gait, places, forwards=self.forwards)
        stride, aims = self._walk.stride(forwards=self.forwards), []
        for least, place, share in zip(self.least_bends, *stride, strict=True):
            low, high = (least, long) if place is None else [short + place * (long - short)] * 2
            aims.append(Aim(0.0, low, high, share, clip(SLOWEST_PACE, pace, 1.0)))
        if all(
            read.state == "locked"
            or (joint.resting and aim.low - THERE < read.bend < aim.high + THERE)
            for aim, read, joint in zip(aims, drives.joints, self.joints, strict=True)
        ):
            self._walk.step_on(forwards=self.forwards)
        return aims

    def _bend(
        self, dt: float, aims: Sequence[Aim], drives: Drives, cap: float, *, walking: bool
    ) -> list[float]:
        """Steps the joints, no faster than the wheels can escort them. Returns that escort."""
        rolls, turns = [], []
        for k, (joint, aim, read) in enumerate(zip(self.joints, aims, drives.joints, strict=True)):
            share = aim.share
            if self._rules.place_blocked_axle:
                share = joint.place(dt, share, self.slant.slope)
            ahead = read.bend + joint.rate * LATENCY
            roll, turn = motions.escort(self._chassis, self._radius, k, ahead, share)
            rolls.append(roll)
            turns.append(turn)
        ascent = self.slant.slope if self.forwards else -self.slant.slope
        thrust = THRUST * clip(0.0, ascent / STEEP, 1.0) ** 2 * walking

        def escort(rates: Sequence[float]) -> tuple[list[float], list[float]]:
            rolling = motions.total(zip(rates, rolls, strict=True))
            idle = motions.total((*zip(rates, turns, strict=True), (thrust, rolling)))
            return motions.total(((1.0, rolling), (1.0, idle))), idle

        ways = [math.copysign(1, j.command) if j.command else 0.0 for j in self.joints]
        fastest = cap / max(1.0, *map(abs, escort(ways)[0])) if any(ways) else cap
        free = self._calibration.free_speed(6, HEADROOM * drives.duty_limit, drives.voltage)
        lost = self._drag + max(0.0, *(joint.load for joint in self.joints))
        fastest = max(min(fastest, free - lost), CRAWL / 2)
        for joint, aim, read in zip(self.joints, aims, drives.joints, strict=True):
            joint.step(dt, read, aim.rate, aim.low, aim.high, aim.pace * fastest)
        speeds, idle = escort([joint.rate for joint in self.joints])
        self.idle_turning = idle[2]
        return speeds

    def _distribution(self, drives: Drives) -> tuple[float, motions.Six]:
        rule, way, loads = self._rules.load_distribution, self._amounts[0].speed, drives.load[:6]
        if rule == "none" or not way:
            return 0.0, ()
        return 1.0, by_variance(loads) if rule == "variance" else by_sign(loads, way)
