"""Simulates soft soil under the wheels.

Each wheel meets the ground through a frictionless tread, which gives its load. The pull, side force
and torque then come from a table of the Wong-Reece solution. Rocks keep plain friction.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any, Final

import numpy as np
from numpy.typing import NDArray

from grouser.common.jit import Floats, Matrix, kernel
from grouser.common.vectors import Point, cross, dot, unit
from grouser.hardware.sim.model import TIMESTEP
from grouser.hardware.soil import Soil, load_soil
from grouser.hardware.terramechanics import Wheel, wong_reece
from grouser.hardware.world import FIRM, Placed, World

RELAXATION: Final = 0.010
"""Metres of travel over which slip builds up. Without it, slip is undefined at a standstill."""
PRESLIDING: Final = 0.003
"""The same for rolling resistance, which must hold a parked rover and not push it backwards."""
DAMPING: Final = 0.02
LOAD_SMOOTHING: Final = 0.02
SINKING: Final = 0.15
"""These three are time constants, in seconds."""

LOADS, SLIPS = 61, 41
HEAVIEST: Final = 3.0
"""The table goes up to this many times the whole rover's weight, on one wheel."""

Table = Annotated[NDArray[np.float64], "float64[:, :, :, :, ::1]"]
"""By soil and kind of wheel, square root of load, and slip: pull, torque and sinkage."""
Addresses = Annotated[NDArray[np.int64], "int64[:, ::1]"]
Int32s = Annotated[NDArray[np.int32], "int32[::1]"]

# A wheel's addresses, and its row of state.
BODY, TREAD, SENSORS, KIND = range(4)
RADIUS, MAX_LOAD, LOAD, SINKAGE, SLIDING, SLIP_X, SLIP_Y, DRAG_X, DRAG_Y, DRAG_SPIN = range(10)
SLIP, PULL, TORQUE = range(10, 13)


class SoftSoil:
    """`state` has, for each rover, a row for each wheel."""

    def __init__(
        self, world: World, rovers: Sequence[Placed], origin: Point, model: Any, data: Any
    ) -> None:
        names = world.soft_soils
        number = {FIRM: -1} | {name: index for index, name in enumerate(names)}
        everywhere = (0.0, 0.0, math.inf, math.inf, 1.0, 0.0, number[world.soil])
        areas: list[tuple[float, ...]] = [everywhere]
        for patch in world.patches:
            centre, heading = np.subtract(patch.at, origin[:2]), math.radians(patch.heading)
            turn = (math.cos(heading), math.sin(heading))
            areas.append((*centre, patch.size[0] / 2, patch.size[1] / 2, *turn, number[patch.soil]))

        kinds: dict[tuple[Wheel, float], int] = {}
        addresses, rows = [], []
        for name, rover, _ in rovers:
            wheel = Wheel.of(rover.tyre)
            heaviest = HEAVIEST * rover.mass * world.gravity
            kind = kinds.setdefault((wheel, heaviest), len(kinds))
            for each in rover.wheels:
                tread = model.geom(f"{name}/tread/{each.place}")
                sensors = model.sensor(f"{name}/soil_force/{each.place}").adr[0]
                addresses.append((tread.bodyid[0], tread.id, sensors, kind))
                rows.append((wheel.radius, heaviest, *[0.0] * 11))
        state = np.array(rows)
        shares = np.split(state, np.cumsum([len(placed.rover.wheels) for placed in rovers])[:-1])
        self.state = {placed.name: share for placed, share in zip(rovers, shares, strict=True)}
        tables = np.array([[_table(load_soil(soil), *kind) for kind in kinds] for soil in names])
        layout = np.array(addresses, dtype=np.int64), np.array(areas, dtype=np.float64), tables
        bodies = data.sensordata, data.xpos, data.xmat, data.xfrc_applied
        self._arguments = (state, *layout, *bodies, model.geom_size, model.geom_condim)

    def step(self) -> None:
        """Call it between `mj_step1` and `mj_step2`."""
        _push(*self._arguments, TIMESTEP)


@cache
def _table(soil: Soil, wheel: Wheel, heaviest: float) -> NDArray[np.float64]:
    loads = heaviest * np.linspace(0, 1, LOADS)[:, None] ** 2
    traction = wong_reece(soil, wheel, loads, np.linspace(0, 1, SLIPS))
    return np.stack((traction.drawbar_pull, traction.torque, traction.sinkage), axis=-1)


@kernel
def _push(
    state: Matrix,
    addresses: Addresses,
    areas: Matrix,
    tables: Table,
    sensed: Floats,
    positions: Matrix,
    frames: Matrix,
    applied: Matrix,
    sizes: Matrix,
    condim: Int32s,
    h: float,
) -> None:
    """A wheel's sensors are five vectors: the ground's force, its moment and where it acts; then
    the wheel's velocity and spin."""

    def sensor(at: int) -> Point:
        return sensed[at], sensed[at + 1], sensed[at + 2]

    def in_disc(x: float, y: float) -> tuple[float, float]:
        length = max(math.hypot(x, y), 1.0)
        return x / length, y / length

    def look_up(table: Any, u: float, v: float, column: int) -> float:
        i, j = min(int(u), LOADS - 2), min(int(v), SLIPS - 2)
        u, v = u - i, v - j
        low = (1 - v) * table[i, j, column] + v * table[i, j + 1, column]
        high = (1 - v) * table[i + 1, j, column] + v * table[i + 1, j + 1, column]
        return (1 - u) * low + u * high  # type: ignore[no-any-return]

    for wheel in range(len(state)):
        row = state[wheel]
        body, tread, at = addresses[wheel, BODY], addresses[wheel, TREAD], addresses[wheel, SENSORS]
        soil = -1
        for area in areas:  # a later patch lies over an earlier one
            dx, dy = positions[body, 0] - area[0], positions[body, 1] - area[1]
            along, across = dx * area[4] + dy * area[5], dy * area[4] - dx * area[5]
            if abs(along) <= area[2] and abs(across) <= area[3]:
                soil = int(area[6])
        force = sensor(at)
        load = math.sqrt(dot(force, force))
        row[LOAD] += (load - row[LOAD]) * h / (LOAD_SMOOTHING + h)
        condim[tread] = 3 if soil < 0 else 1
        for k in range(6):
            applied[body, k] = 0.0
        sinkage = row[SLIDING] = row[SLIP] = row[PULL] = row[TORQUE] = 0.0
        if soil >= 0 and load > 0:
            up = unit(force)
            axle = (frames[body, 1], frames[body, 4], frames[body, 7])
            forward = unit(cross(axle, up))
            left = cross(up, forward)
            vx, vy = dot(sensor(at + 9), forward), dot(sensor(at + 9), left)
            rim = dot(sensor(at + 12), axle) * row[RADIUS]
            row[SLIDING] = math.hypot(rim - vx, vy)

            rate = h / RELAXATION
            decay = 1 + rate * max(abs(rim), math.hypot(vx, vy))
            sx, sy = in_disc(
                (row[SLIP_X] + rate * (rim - vx)) / decay, (row[SLIP_Y] - rate * vy) / decay
            )
            zx, zy = in_disc(row[DRAG_X] + h * vx / PRESLIDING, row[DRAG_Y] + h * vy / PRESLIDING)
            lead = DAMPING / h
            ex, ey = sx + lead * (sx - row[SLIP_X]), sy + lead * (sy - row[SLIP_Y])
            drag_x, drag_y = zx + lead * (zx - row[DRAG_X]), zy + lead * (zy - row[DRAG_Y])
            row[SLIP_X], row[SLIP_Y], row[DRAG_X], row[DRAG_Y] = sx, sy, zx, zy
            row[DRAG_SPIN] = max(-1.0, min(1.0, row[DRAG_SPIN] + h * rim / PRESLIDING))

            table = tables[soil, addresses[wheel, KIND]]
            slip = max(math.hypot(ex, ey), 1e-9)
            u = math.sqrt(min(row[LOAD] / row[MAX_LOAD], 1.0)) * (LOADS - 1)
            v = min(slip, 1.0) * (SLIPS - 1)
            # What slip adds acts against the sliding; the rest, against the rolling.
            rolling_pull, rolling_torque = look_up(table, u, 0.0, 0), look_up(table, u, 0.0, 1)
            grip = (look_up(table, u, v, 0) - rolling_pull) / slip
            resistance = min(rolling_pull, 0.0)
            pull, side = grip * ex + resistance * drag_x, grip * ey + resistance * drag_y
            torque = (look_up(table, u, v, 1) - rolling_torque) * ex / slip
            torque += rolling_torque * row[DRAG_SPIN]
            sinkage = look_up(table, u, v, 2)
            row[SLIP], row[PULL], row[TORQUE] = sx * math.copysign(1, rim or vx), pull, torque
            # On a height field MuJoCo finds the contact a little off the hub's line. That would
            # turn the wheel, which a frictionless sphere's contact cannot do.
            px, py, pz = sensor(at + 6)
            arm = (px - positions[body, 0], py - positions[body, 1], pz - positions[body, 2])
            torque += dot(cross(arm, force), axle) + dot(sensor(at + 3), axle)
            for k in range(3):
                applied[body, k] = pull * forward[k] + side * left[k]
                applied[body, 3 + k] = side * row[RADIUS] * forward[k] - torque * axle[k]
        row[SINKAGE] += (min(sinkage, 0.9 * row[RADIUS]) - row[SINKAGE]) * h / (SINKING + h)
        sizes[tread, 0] = row[RADIUS] - row[SINKAGE]
