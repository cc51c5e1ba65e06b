"""Messages with traction estimates and the learned soil model."""

from typing import Literal

from msgspec import Struct

from grouser.bus.messages.base import Message, PerWheel, Real


class Traction(Message):
    """Each wheel's slip, load, pull and torque, and the ground's slope under it relative to the
    body, each with a standard deviation. `load_cell_axes` and `speed_from` say what they rest on:
    with no load cells, loads are equal shares; with speed from the wheels, slip is unknown. What a
    failed part would have measured is a guess with a wide sigma."""

    slip: PerWheel
    load: PerWheel
    drawbar_pull: PerWheel
    torque: PerWheel
    contact_angle: PerWheel
    slip_sigma: PerWheel
    load_sigma: PerWheel
    drawbar_pull_sigma: PerWheel
    torque_sigma: PerWheel
    contact_angle_sigma: PerWheel
    rim_speed: PerWheel
    steady: list[bool]
    load_cell_axes: int
    speed_from: Literal["velocimeter", "pose", "wheels"]
    warning: Literal["", "slipping", "digging"] = ""


class Trim(Message):
    """Traction control's factor for each wheel's speed."""

    factor: PerWheel


class SoilParameter(Struct):
    """With its 95% interval. If it is not `identified`, that is mostly the prior's."""

    value: Real
    low: Real
    high: Real
    identified: bool


class TractionModel(Message):
    """Pull and torque as polynomials, whose entry [k][l] multiplies slip^k load^l. They are
    mirrored for skid, and were learned over the given ranges since the soil last changed. They are
    the fitted soil's, with a correction of the given `order`; and empty until the first fit."""

    order: int
    cells: int
    soil_changes: int
    drawbar_pull: list[list[Real]] = []
    torque: list[list[Real]] = []
    load_range: tuple[Real, Real] = (0.0, 0.0)
    slip_range: tuple[Real, Real] = (0.0, 0.0)
    soil: dict[str, SoilParameter] = {}
