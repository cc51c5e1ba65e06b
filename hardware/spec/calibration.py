"""The calibration of motors that are run by duty cycle (Hakenberg 2008, chapters 3 and 4).

`grouser calibrate` writes its file. Motors are the six wheels, then the two joints.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Final, Literal

import msgspec
from msgspec import Meta

from grouser.common.files import from_home
from grouser.common.settings import Document, Invalid, Settings, convert

NOMINAL_VOLTAGE: Final = 24.0
TOP_SPEED: Final = 2.827
"""Of the motor alone, in rad/s at that voltage, by its data sheet."""
DEFECT_PER_TORQUE: Final = 0.015
"""The rad/s that a resisting newton metre takes from a motor (equation 4.7)."""
GRAVITY: Final = 9.81

_Share = Annotated[float, Meta(ge=0, le=1)]
_Scale = Annotated[float, Meta(ge=0.5, le=1.5)]
_Backlash = Annotated[float, Meta(ge=0, le=0.5)]
_Counts = Annotated[float, Meta(ge=0, le=1023)]
_Span = tuple[_Counts, _Counts]


class Calibration(Settings, frozen=True, kw_only=True):
    version: Literal[1] = 1
    backlash: tuple[_Backlash, _Backlash]
    duty: tuple[_Share, ...]
    speed: tuple[Annotated[float, Meta(ge=0, le=100)], ...]
    """With `duty`, the curve of a free motor at the nominal voltage."""
    scale: tuple[_Scale, _Scale, _Scale, _Scale, _Scale, _Scale, _Scale, _Scale]
    response: tuple[Annotated[float, Meta(ge=-1, le=2)], ...]
    """The weights of this cycle's free speed and the earlier ones, in the reported speed."""
    accelerometer: tuple[_Span, _Span, _Span]
    """Each axis's reading at minus and plus one g."""
    sag_per_duty: Annotated[float, Meta(ge=0.001, le=30)]
    sag_per_load: Annotated[float, Meta(ge=0, le=100)]

    def check(self) -> None:
        fix = "Run `grouser calibrate` again."
        if len(self.duty) != len(self.speed) or len(self.duty) < 2:
            raise Invalid(("speed",), "the curve needs two points or more, one for each duty", fix)
        for key, values in (("duty", self.duty), ("speed", self.speed)):
            if any(after <= before for before, after in pairwise(values)):
                raise Invalid((key,), "the curve does not rise all the way", fix)
        if self.speed[0] != 0 or self.duty[-1] != 1:
            raise Invalid(("duty",), "the curve does not run from no speed to full duty", fix)
        if abs(sum(self.response) - 1) > 0.05:
            raise Invalid(("response",), "the weights do not add up to 1", fix)
        if any(high - low < 50 for low, high in self.accelerometer):
            raise Invalid(("accelerometer",), "an axis hardly answers to gravity", fix)

    def free_speed(self, motor: int, duty: float, voltage: float) -> float:
        """Equation 4.3."""
        speed = _interpolate(abs(duty), self.duty, self.speed)
        return math.copysign(self.scale[motor] * speed * voltage / NOMINAL_VOLTAGE, duty)

    def duty_for(self, motor: int, speed: float, voltage: float) -> float:
        """Its inverse, as far as full duty."""
        if not speed:
            return 0.0
        nominal = abs(speed) / self.scale[motor] * NOMINAL_VOLTAGE / voltage
        return math.copysign(_interpolate(nominal, self.speed, self.duty), speed)

    def load(self, speed: float, free_speeds: Sequence[float]) -> float:
        """The speed defect (Definition 4.9). `free_speeds` run from this cycle's backwards."""
        return speed - sum(map(float.__mul__, self.response, free_speeds))

    def sag(self, duties: Sequence[float], loads: Sequence[float]) -> float:
        """Equation 4.5."""
        squares = sum(load * load for load in loads)
        return self.sag_per_duty * sum(map(abs, duties)) + self.sag_per_load * squares

    def acceleration(self, counts: Sequence[int]) -> tuple[float, float, float]:
        """Equation 3.5, with the sign of the table beside it."""
        x, y, z = (
            GRAVITY * (2 * reading - high - low) / (high - low)
            for reading, (low, high) in zip(counts, self.accelerometer, strict=True)
        )
        return x, y, z

    def as_toml(self) -> str:
        lines = ["# Written by `grouser calibrate`. Angles are radians."]
        for key, value in msgspec.structs.asdict(self).items():
            lines.append(f"{key} = {msgspec.json.encode(value).decode().replace(',', ', ')}")
        return "\n".join(lines) + "\n"


def load_calibration(path: Path) -> Calibration:
    """Raises `BadInput`."""
    document = Document(path)
    with document.checking():
        calibration = convert(document.data, Calibration)
        calibration.check()
    return calibration


def with_calibration(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Where `calibration` is a file's path, puts its content there. A run then carries the figures
    that it used. Raises `Invalid` and `BadInput`."""
    if isinstance(name := data.get("calibration"), str):
        if not (path := folder / from_home(name)).is_file():
            fix = "Give one that `grouser calibrate` wrote, by a path from this file's folder."
            raise Invalid(("calibration",), f"there is no file {path}", fix)
        data["calibration"] = msgspec.json.decode(msgspec.json.encode(load_calibration(path)))
    return data


def _interpolate(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    """Ten times quicker than numpy's, for one value."""
    k = bisect_right(xs, x)
    if k in (0, len(xs)):
        return ys[-1 if k else 0]
    return ys[k - 1] + (ys[k] - ys[k - 1]) * (x - xs[k - 1]) / (xs[k] - xs[k - 1])
