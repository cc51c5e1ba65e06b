"""The Bayesian entrapment detector of Arnett et al. 2018, section 7.1.4.

Two beliefs are kept: that the rover is at rest, and that its wheels disagree with the ground. Their
products are the four states. The paper feeds each posterior back as the next prior, which ends at
0 or 1 for good. Here each belief is a Markov chain, so that it can always change.
"""

import cmath
import math
from collections import deque
from typing import Final, Literal, NamedTuple

Headway = Literal["moving", "stopped", "slipping", "entrapped"]
Source = Literal["velocimeter", "fix", "gyro", "none"]

PERIOD: Final = 0.1
"""Seconds between judgements, each of which is one piece of evidence."""

SWITCHING: Final = 0.02
"""The chance that either fact has changed since the last judgement."""

STRONGEST: Final = 3.0
"""The most that one judgement counts, as a log likelihood ratio: no sensor is Gaussian far out."""

CREEP: Final = 0.08
"""A stuck rover rocks and creeps. The deviation of its speed, as a share of its wheels'."""

ROLLING_SLIP: Final = 0.12
"""The deviation of slip in ordinary driving, which also covers a wheel radius 10% off."""

CLEAR: Final = 6.5
"""Speeds are averaged until the wheels' is this many deviations of the ground's noise."""

NEARLY: Final = 0.8
"""The share of that needed for a declaration. After a reversal or a spurt, the wheels' average is
well below their speed, and so nearer the noise."""

HEADWAY: Final = 1 / 3
"""Nothing is declared while the ground passes at this share of the wheels' speed. The belief that
the rover is at rest outlasts a real stop, and one dip in the noise would then be enough."""

UNMISTAKABLE: Final = 4.0
"""A speed below this many deviations may be noise, so only its part along the rover counts."""

SHORTEST, LONGEST = 0.4, 20.0
"""The seconds that they may be averaged over."""

DWELL: Final = 1.1
"""Entrapment must have lasted this long, of which the first evidence covers most of its span."""

STEADY, SETTING_OFF = 1.4, 4.0
"""Wheels spin as a rover sets off. That is excused until they have stopped gaining speed for the
first of these times, and for the second at most."""

GAINING: Final = 1.2
"""Wheels that turn this many times faster than they did are still gaining speed."""

LEARNING_TIME: Final = 20.0
"""Seconds of driving over which the wheels' scale and the sensors' noise are learned."""

SCALE_LIMITS: Final = (0.8, 1.25)

SILENT: Final = 2.5
"""A sensor with nothing new for this many seconds has nothing to say."""

MAX_UNREAD: Final = 1000
"""Readings of one sensor: the longest average, at 50 Hz."""

WHEELS_HOLD: Final = 0.25
"""Wheel readings are good for this long, or for three of their periods if they are sparse. A rover
brakes when they stop, so the last of them would soon look like spinning."""


class Comparison(NamedTuple):
    """The speed by the wheels and over the ground, with its noise, over the same `span`."""

    wheels: float
    ground: float
    sigma: float
    span: float


class PositionTrack:
    """One sensor's positions, each beside the distance that the wheels claimed by then.

    Its noise is the larger of what is stated and what its readings show.
    """

    def __init__(self, *, integrates: bool) -> None:
        self._integrates = integrates
        """Whether it measures a rate, whose noise then averages out; or positions."""
        self._history: deque[tuple[float, complex, float]] = deque()
        self._unread: deque[tuple[float, complex, float]] = deque(maxlen=MAX_UNREAD)
        self._recent: deque[tuple[float, complex]] = deque(maxlen=3)
        self._count = 0
        self._scatter = self._stated = self._bias = 0.0
        self.heard_at = -math.inf
        self.heading: float | None = None

    def add(self, t: float, value: complex, rolled: float, noise: float, bias: float = 0.0) -> None:
        """Readings are only put by until a comparison is wanted: a gyro's seldom is."""
        if t > self.heard_at:
            self._unread.append((t, value, rolled))
            self.heard_at, self._stated, self._bias = t, noise, bias

    def compare(self, speed: float) -> Comparison | None:
        """Over the shortest span that tells `speed`, the wheels' own, from a standstill."""
        self._catch_up()
        if self._count < 3 or len(self._history) < 3:
            return None
        noise = max(self._stated, self._scatter)
        longest = LONGEST if speed else 1.0
        now, here, rolled_now = self._history[-1]
        n = times = squares = rolled_sum = rolled_moment = 0.0
        place_sum = place_moment = 0j
        for t, place, rolled in reversed(self._history):
            age, back, unrolled = now - t, here - place, rolled_now - rolled
            n += 1
            times, squares = times + age, squares + age * age
            place_sum, place_moment = place_sum + back, place_moment + back * age
            rolled_sum, rolled_moment = rolled_sum + unrolled, rolled_moment + unrolled * age
            spread = squares - times * times / n
            information = n - 1 if self._integrates else spread
            if age > SHORTEST - 1e-6 and (
                age >= longest or (CLEAR * noise) ** 2 <= information * speed * speed
            ):
                break
        if spread <= 0:
            return None
        # The slopes of two lines, fitted by least squares.
        wheels = (rolled_moment - rolled_sum * times / n) / spread
        velocity = (place_moment - place_sum * times / n) / spread
        ground, sigma = abs(velocity), math.hypot(noise / information**0.5, self._bias)
        if self.heading is not None and speed and ground < UNMISTAKABLE * sigma:
            ground = max((velocity * cmath.rect(math.copysign(1, wheels), -self.heading)).real, 0)
        return Comparison(abs(wheels), ground, sigma, age)

    def _catch_up(self) -> None:
        history, unread = self._history, self._unread
        while unread:
            overflowed = len(unread) == MAX_UNREAD
            t, value, rolled = unread.popleft()
            if overflowed or (history and t - history[-1][0] > SILENT):
                history.clear()
                self._recent.clear()
            self._learn_noise(t, value)
            if self._integrates:
                value = history[-1][1] + value * (t - history[-1][0]) if history else 0j
            history.append((t, value, rolled))
            while t - history[0][0] > LONGEST:
                history.popleft()

    def _learn_noise(self, t: float, value: complex) -> None:
        """From how far each reading lies off the line between its neighbours."""
        self._recent.append((t, value))
        if len(self._recent) == 3:
            (t0, first), (t1, middle), _ = self._recent
            share = (t1 - t0) / (t - t0)
            off = abs(middle - first - share * (value - first))
            off /= math.sqrt(1 + share**2 + (1 - share) ** 2)
            off /= 0.798 if self._integrates else 1.253  # the mean size of a unit error in 1D or 2D
            if self._count > 10 and self._scatter:  # a wild reading is no measure of the rest
                off = min(off, 5 * self._scatter)
            self._count += 1
            weight = max(1 / self._count, min((t - t1) / LEARNING_TIME, 1.0))
            self._scatter += weight * (off - self._scatter)


class Detector:
    """Give it readings in order of time, and call `judge` every `PERIOD`.

    `resting` is the rim speed below which wheels count as still. `lever` is how far they are from
    the rover's middle: a turn on the spot is judged by the gyro, as a speed at that distance.
    """

    def __init__(self, resting: float, lever: float = 0.5) -> None:
        self._resting, self._lever = resting, lever
        self._tracks: dict[Source, PositionTrack] = {
            "velocimeter": PositionTrack(integrates=True),
            "fix": PositionTrack(integrates=False),
            "gyro": PositionTrack(integrates=True),
        }
        self._wheels_at, self._wheel_period = -math.inf, 0.0
        self._speed = self._turning = self._rolled = self._turned = 0.0
        self._at_rest, self._diverged = 1 - SWITCHING, SWITCHING
        self._under_way = False
        self._set_off_at = self._gained_at = self._pace = 0.0
        self._trapped_at = math.inf
        self.scale = 1.0
        """The ground's speed over the wheels', in ordinary driving."""
        self.source: Source = "none"
        self.state: Headway = "stopped"

    def wheels(self, t: float, speed: float, yaw_rate: float = 0.0) -> None:
        """The mean rim speed, and the rate of turn that the wheels imply, since the last call."""
        dt, self._wheels_at = t - self._wheels_at, t
        self._speed, self._turning = speed, yaw_rate * self._lever
        if 0 < dt < SILENT:
            self._wheel_period += (dt - self._wheel_period) * (0.1 if self._wheel_period else 1.0)
            self._rolled += speed * dt
            self._turned += self._turning * dt

    def ground_speed(self, t: float, speed: float, noise: float = 0.0, bias: float = 0.0) -> None:
        self._tracks["velocimeter"].add(t, speed, self._rolled_by(t), noise, bias)

    def fix(
        self, t: float, x: float, y: float, yaw: float | None = None, noise: float = 0.0
    ) -> None:
        self._tracks["fix"].heading = yaw
        self._tracks["fix"].add(t, complex(x, y), self._rolled_by(t), noise)

    def gyro(self, t: float, yaw_rate: float, noise: float = 0.0, bias: float = 0.0) -> None:
        turned, lever = self._turned + self._turning * self._lag(t), self._lever
        self._tracks["gyro"].add(t, yaw_rate * lever, turned, noise * lever, bias * lever)

    @property
    def probabilities(self) -> tuple[float, float, float, float]:
        """Of moving, stopped, slipping and entrapped."""
        rest, off = self._at_rest, self._diverged
        return (1 - rest) * (1 - off), rest * (1 - off), (1 - rest) * off, rest * off

    def judge(self, now: float) -> Headway:
        speed = max(abs(self._speed), abs(self._turning))
        if speed < self._resting or now - self._wheels_at > self._wheels_hold:
            speed = 0.0
        seen = self._consult(now, speed) or Comparison(speed, self.scale * speed, 0.0, 0.0)
        self._weigh(seen)
        chances = self.probabilities
        states: tuple[Headway, ...] = ("moving", "stopped", "slipping", "entrapped")
        state = states[chances.index(max(chances))]
        if state == "moving" and self.source in ("velocimeter", "fix"):
            self._learn_scale(seen)
        excused = self._setting_off(now, speed, moving=self._at_rest < 0.1)
        if state == "entrapped" and speed:
            self._trapped_at = min(self._trapped_at, now - min(seen.span * 0.75, DWELL - PERIOD))
            early = now - self._trapped_at < DWELL - 1e-6
            unclear = seen.wheels < NEARLY * min(speed, CLEAR * seen.sigma)
            unclear |= seen.ground > HEADWAY * seen.wheels
            if self.state != state and (excused or early or unclear):
                state = "slipping"
        else:
            self._trapped_at = math.inf
            state = "stopped" if state == "entrapped" else state
        self.state = state
        return state

    @property
    def _wheels_hold(self) -> float:
        return max(WHEELS_HOLD, 3 * self._wheel_period)

    def _lag(self, t: float) -> float:
        return min(max(t - self._wheels_at, -SILENT), self._wheels_hold)

    def _rolled_by(self, t: float) -> float:
        return self._rolled + self._speed * self._lag(t)

    def _consult(self, now: float, speed: float) -> Comparison | None:
        spinning = speed and abs(self._turning) > abs(self._speed)
        sources: tuple[Source, ...] = ("gyro",) if spinning else ("velocimeter", "fix")
        for source in sources:
            track = self._tracks[source]
            if now - track.heard_at < SILENT and (seen := track.compare(speed)):
                self.source = source
                return seen
        self.source = "none"
        return None

    def _weigh(self, seen: Comparison) -> None:
        """Each fact is a narrow Gaussian about 0, against a broad one for its opposite."""
        wheels, sigma = self.scale * seen.wheels, max(seen.sigma, self._resting / 3)
        broad = max(wheels, CLEAR * sigma)
        still = _evidence(seen.ground, math.hypot(sigma, CREEP * wheels), broad)
        agreed = _evidence(wheels - seen.ground, math.hypot(sigma, ROLLING_SLIP * wheels), broad)
        self._at_rest = _updated(self._at_rest, still)
        self._diverged = _updated(self._diverged, -agreed)

    def _learn_scale(self, seen: Comparison) -> None:
        if seen.wheels > max(self._resting, CLEAR / 2 * seen.sigma):
            self.scale += PERIOD / LEARNING_TIME * (seen.ground / seen.wheels - self.scale)
            self.scale = min(max(self.scale, SCALE_LIMITS[0]), SCALE_LIMITS[1])

    def _setting_off(self, now: float, speed: float, *, moving: bool) -> bool:
        if not speed:
            self._under_way, self._set_off_at, self._pace = False, now, 0.0
        elif speed > GAINING * self._pace:
            if not self._pace:
                self._set_off_at = now
            self._gained_at, self._pace = now, speed
        steady = now - self._gained_at >= STEADY
        self._under_way |= (moving and now - self._set_off_at > STEADY) or bool(speed and steady)
        return not self._under_way and now - self._set_off_at < SETTING_OFF


def _evidence(error: float, narrow: float, broad: float) -> float:
    ratio = math.log(broad / narrow) + ((error / broad) ** 2 - (error / narrow) ** 2) / 2
    return min(max(ratio, -STRONGEST), STRONGEST)


def _updated(belief: float, evidence: float) -> float:
    prior = belief + SWITCHING * (1 - 2 * belief)
    odds = prior / (1 - prior) * math.exp(evidence)
    return odds / (1 + odds)
