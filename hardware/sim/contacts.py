"""Reads a rover's contacts from MuJoCo: each wheel's load and sliding, and any collision."""

import math
from typing import Annotated, Any, Final

import numpy as np
from numpy.typing import NDArray

from grouser.common.jit import Floats, Indices, Matrix, kernel
from grouser.hardware.sim.soft_soil import SLIDING
from grouser.hardware.world import Placed, World

_HULL, _DRIVABLE, _OBSTACLE = -1, -2, -3
"""What a geom is to this rover, unless it is a wheel: that has the wheel's index."""

_Field = Annotated[NDArray[np.int32], "int32[:]"]
_Pairs = Annotated[NDArray[np.int32], "int32[:, :]"]
_NO_SOIL: Final = np.zeros((0, 0))


class Contacts:
    """A collision is the hull touching anything, or a wheel touching another rover or a rock that
    is higher than the rover can climb. `collisions` counts the times that one has begun."""

    def __init__(self, placed: Placed, world: World, model: Any, data: Any, soil: Matrix | None):
        name, rover, _ = placed
        self._data, self._soil = data, _NO_SOIL if soil is None else soil
        own = model.body_rootid[model.geom_bodyid] == model.body(name).id
        self._roles = np.where(own, _HULL, _OBSTACLE)
        self._roles[model.geom("ground").id] = _DRIVABLE
        for number, rock in enumerate(world.rocks):
            if rock.size[2] <= rover.highest_step:
                self._roles[model.geom(f"rock/{number}").id] = _DRIVABLE
        for index, wheel in enumerate(rover.wheels):
            for part in ("wheel", "tread")[: 1 if soil is None else 2]:
                self._roles[model.geom(f"{name}/{part}/{wheel.place}").id] = index
        self._wheels = np.zeros((2, len(rover.wheels)))
        self._colliding = False
        self.collisions = 0

    def read(self) -> tuple[list[float], list[float]]:
        """Each wheel's sliding speed, weighted by load where it touches twice; and its load."""
        data, contact = self._data, self._data.contact
        touches = contact.geom, contact.efc_address, contact.dim, data.efc_force, data.efc_vel
        colliding = _gather(*touches, self._roles, self._soil, self._wheels)
        self.collisions += colliding and not self._colliding
        self._colliding = colliding
        sliding, load = self._wheels.tolist()
        return sliding, load


@kernel
def _gather(
    geoms: _Pairs,
    rows: _Field,
    dimensions: _Field,
    force: Floats,
    velocity: Floats,
    roles: Indices,
    soil: Matrix,
    wheels: Matrix,
) -> bool:
    """Fills in the wheels' sliding and loads. Returns whether the rover is colliding."""
    wheels[:] = 0.0
    sliding, load, colliding = wheels[0], wheels[1], False
    for k, row in enumerate(rows):
        for side in range(2 if row >= 0 else 0):
            wheel, other = roles[geoms[k, side]], roles[geoms[k, 1 - side]]
            colliding |= wheel == _HULL or (wheel >= 0 and other != _DRIVABLE)
            if wheel < 0:
                continue
            if dimensions[k] == 1 and len(soil):
                speed = soil[wheel, SLIDING]
            else:
                speed = math.hypot(velocity[row + 1], velocity[row + 2])
            load[wheel] += force[row]
            sliding[wheel] += force[row] * speed
    for wheel in range(len(load)):
        sliding[wheel] = sliding[wheel] / load[wheel] if load[wheel] else 0.0
    return colliding
