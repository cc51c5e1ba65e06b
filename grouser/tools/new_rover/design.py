"""Sizes a new rover from a few dimensions. What is not given is in proportion to what is."""

import math
import statistics
from dataclasses import dataclass
from typing import Final, NamedTuple

from grouser.common.vectors import EARTH_GRAVITY
from grouser.hardware.kinematics import skid_track
from grouser.hardware.plausibility import LONGEST_COAST, coasting_time
from grouser.hardware.spec.rover import Motor


class Size(NamedTuple):
    """In kilograms and metres. The wheelbase is from the front axle to the rear one."""

    mass: float
    track: float
    wheelbase: float
    wheel_radius: float


class Layout(NamedTuple):
    """`axles` are their x, in wheelbases from the point that it turns about."""

    kind: str
    axles: dict[str, float]
    steered: tuple[str, ...]
    spins: bool
    typical: Size


_FOUR: Final = {"front": 0.5, "rear": -0.5}
_SIX: Final = {"front": 0.5, "middle": 0.0, "rear": -0.5}
_ENDS: Final = ("front", "rear")

LAYOUTS: Final = {
    ("rocker-bogie", 4): Layout("rocker", _FOUR, _ENDS, True, Size(25, 0.62, 0.7, 0.13)),
    ("rocker-bogie", 6): Layout("rocker_bogie", _SIX, _ENDS, True, Size(25, 0.62, 0.85, 0.12)),
    ("skid", 4): Layout("rigid", _FOUR, (), True, Size(25, 0.6, 0.5, 0.13)),
    ("skid", 6): Layout("rigid", _SIX, (), True, Size(25, 0.6, 0.6, 0.11)),
    ("ackermann", 4): Layout(
        "rigid", {"front": 1.0, "rear": 0.0}, ("front",), False, Size(25, 0.56, 0.62, 0.13)
    ),
    ("ackermann", 6): Layout("rigid", _SIX, _ENDS, False, Size(25, 0.56, 0.8, 0.12)),
}

LIGHTEST: Final = 1.0
"""No rover is guessed to weigh fewer kilograms: its motors and battery alone would."""
STRENGTH: Final = 2.4
"""A wheel's pull over its share of the weight. It can then spin under twice its load, which is how
diagnostics tells a wheel that is wedged from a gearbox that has seized."""
STOPPING_FRICTION: Final = 0.16
"""Of the gears, in the same measure, as on the bundled rovers."""
ROTOR_SPEED: Final = 300.0
"""At the fast limit, in rad/s: about 2,900 rpm."""
TORQUE_CONSTANT: Final = 0.05
"""Nm/A, which is a motor of about 170 rpm a volt."""
STEERING_GEARS: Final = 100
CAR_LOCK: Final = 35.0
"""The degrees that a wheel steers each way, on a rover that does not turn on the spot."""
SPARE_LOCK: Final = 3.0
TOP_SPIN: Final = 40.0
"""Degrees a second."""


def rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def _rounded_up(metres: float) -> float:
    return math.ceil(100 * metres) / 100


def complete(typical: Size, given: dict[str, float]) -> Size:
    """The lengths that are given set the scale; or with none, the mass does."""
    ratios = [value / getattr(typical, key) for key, value in given.items() if key != "mass"]
    by_mass = (given.get("mass", typical.mass) / typical.mass) ** (1 / 3)
    scale = statistics.geometric_mean(ratios) if ratios else by_mass
    lengths = (rounded(length * scale, 2) for length in typical[1:])
    return Size(max(rounded(typical.mass * scale**3, 2), LIGHTEST), *lengths)._replace(**given)


def _motor(torque: float, gear_ratio: int) -> Motor:
    """For a wheel that pulls with its share of the weight at this torque. The rotor's inertia is
    on a line through the bundled rovers' motors."""
    at_rotor = STRENGTH * torque / gear_ratio
    current, inertia = rounded(at_rotor / TORQUE_CONSTANT, 2), rounded(6e-5 * at_rotor**1.35, 2)
    return Motor(
        gear_ratio=gear_ratio,
        torque_constant=TORQUE_CONSTANT,
        current_limit=current,
        rotor_inertia=inertia,
        friction=rounded(STOPPING_FRICTION * torque, 2),
    )


@dataclass(frozen=True)
class Design:
    """`speed` is the usual limit, in m/s. Angles are degrees, as in the file."""

    layout: Layout
    size: Size
    speed: float

    @property
    def axles(self) -> dict[str, float]:
        return {name: x * self.size.wheelbase for name, x in self.layout.axles.items()}

    @property
    def fast_speed(self) -> float:
        """Half as fast again; or less, if it could then not coast to rest in time."""
        speeds = [share * self.speed for share in (1.5, 1.4, 1.3, 1.2, 1.1, 1.0)]
        return next((v for v in speeds if self._coasting_time(v) <= LONGEST_COAST), speeds[0])

    def _coasting_time(self, speed: float) -> float:
        mass, _, _, radius = self.size
        return coasting_time(mass, radius, 2 * len(self.axles), self._geared_for(speed), speed)

    @property
    def effective_track(self) -> float:
        track = self.size.track
        return track if self.layout.steered else skid_track(track, list(self.axles.values()))

    @property
    def travel(self) -> float:
        if not self.layout.spins:
            return CAR_LOCK
        to_spin = math.degrees(math.atan2(self.axles["front"], self.size.track / 2))
        return min(math.ceil(to_spin + SPARE_LOCK), 90)

    @property
    def turning_radius(self) -> float:
        """Of a rover that can spin, that at which the inner wheels roll half as fast as it goes."""
        if self.layout.spins:
            return _rounded_up(self.effective_track)
        lock = math.radians(CAR_LOCK - SPARE_LOCK)
        return _rounded_up(self.size.track / 2 + self.axles["front"] / math.tan(lock))

    @property
    def spin_rate(self) -> float:
        """No wheel rolls faster than two thirds of the speed limit."""
        ahead = self.axles["front"] if self.layout.steered else 0.0
        rate = math.degrees(2 / 3 * self.speed / math.hypot(ahead, self.effective_track / 2))
        return rounded(min(rate, TOP_SPIN), 2) if self.layout.spins else 0.0

    @property
    def _wheel_torque(self) -> float:
        """That at which a wheel pulls with its share of the weight."""
        weight = self.size.mass * EARTH_GRAVITY
        return weight / (2 * len(self.axles)) * self.size.wheel_radius

    @property
    def wheel_motor(self) -> Motor:
        return self._geared_for(self.fast_speed)

    def _geared_for(self, speed: float) -> Motor:
        gears = max(round(ROTOR_SPEED * self.size.wheel_radius / speed), 1)
        return _motor(self._wheel_torque, gears)

    @property
    def steering_motor(self) -> Motor:
        return _motor(self._wheel_torque, STEERING_GEARS)
