"""A depth sensor: rays cast against the ground, the rocks that can be seen, and other rovers."""

import math
from collections.abc import Sequence
from typing import Any, Final

import numpy as np

from grouser.bus.clock import Every
from grouser.bus.messages import Scan
from grouser.common.jit import Floats, Grid, Matrix, kernel, lean
from grouser.common.vectors import Point
from grouser.hardware.spec.rover import Depth
from grouser.hardware.world import Placed, World

RESOLUTION: Final = 1 / 512
"""Of the points, in metres. A power of two, so that recordings compress them."""
MARCH: Final = 0.06
"""The step in which a ray looks for the ground: less than a wall on any map is thick."""


class VisibleScene:
    """What there is to see, in the simulator's coordinates. A rover looks like the box round it."""

    def __init__(self, world: World, rovers: Sequence[Placed], model: Any, data: Any) -> None:
        self._data = data
        self.heights, self.grid = np.zeros((2, 2)), np.array((-1e7, -1e7, 2e7, 2e7))
        if model.nhfield:
            (half_x, half_y, span, _), (x, y, low) = model.hfield_size[0], model.geom("ground").pos
            rows, columns = model.hfield_nrow[0], model.hfield_ncol[0]
            self.heights = low + span * model.hfield_data.reshape(rows, columns).astype(np.float64)
            cell = (2 * half_x / (columns - 1), 2 * half_y / (rows - 1))
            self.grid = np.array((x - half_x, y - half_y, *cell))
        visible = [k for k, rock in enumerate(world.rocks) if rock.seen != "never"]
        self._rocks = [model.geom(f"rock/{k}").id for k in visible]
        self.number = [placed.name for placed in rovers].index
        self._bodies = [model.body(placed.name).id for placed in rovers]
        centres, halves = [], []
        for _, rover, _ in rovers:
            rear, front, half_width = rover.outline
            height = rover.body.centre[2] + rover.body.size[2] / 2
            centres.append(((rear + front) / 2, 0, height / 2))
            halves.append(((front - rear) / 2, half_width, height / 2))
        self._centres = np.array(centres)
        self._halves = np.concatenate((halves, model.geom_size[self._rocks]))

    def boxes(self, viewer: int, reach: float) -> Matrix:
        """Those within reach of a rover, but for its own: centre, rotation and half sizes."""
        if len(self._halves) == 1:
            return np.zeros((0, 15))
        data = self._data
        frames = data.xmat[self._bodies]
        offsets = np.einsum("kij,kj->ki", frames.reshape(-1, 3, 3), self._centres)
        centres = np.concatenate((data.xpos[self._bodies] + offsets, data.geom_xpos[self._rocks]))
        frames = np.concatenate((frames, data.geom_xmat[self._rocks]))
        away = np.linalg.norm(centres - centres[viewer], axis=1)
        near = away < reach + np.linalg.norm(self._halves, axis=1) + 2
        near[viewer] = False
        return np.ascontiguousarray(np.hstack((centres, frames, self._halves))[near])

    def frame(self, viewer: int) -> tuple[Floats, Matrix]:
        body = self._bodies[viewer]
        return self._data.xpos[body], self._data.xmat[body].reshape(3, 3)


class DepthSensor:
    """`viewer` is its rover's number among the scene's."""

    def __init__(
        self, spec: Depth, scene: VisibleScene, viewer: int, rng: np.random.Generator
    ) -> None:
        self._spec, self._scene, self._viewer, self._rng = spec, scene, viewer, rng
        self._sampling = Every(1 / spec.rate) if spec.rate else None
        self._elevations = np.radians(np.linspace(-spec.down, spec.up, spec.rays[1]))
        self._mount = np.array(spec.at)

    def scan(self, now: float) -> Scan | None:
        """None unless one is due. Its columns fall at other bearings each time, as a spinning
        scanner's do."""
        if self._sampling is None or not self._sampling.due(now):
            return None
        spec, scene, across = self._spec, self._scene, self._spec.rays[0]
        shares = (np.arange(across) + self._rng.random()) / across - 0.5
        rays = _fan(math.radians(spec.field_of_view) * shares, self._elevations)
        position, rotation = scene.frame(self._viewer)
        boxes, ranges = scene.boxes(self._viewer, spec.range), np.empty(len(rays))
        sight = position + rotation @ self._mount, rays @ rotation.T, len(self._elevations)
        _cast(scene.heights, scene.grid, boxes, *sight, spec.range, ranges)
        noise = spec.noise * self._rng.standard_normal(np.count_nonzero(ranges < spec.range))
        return Scan(_points(rays, ranges, spec.range, noise, self._mount).tobytes())


@kernel
def _fan(bearings: Floats, elevations: Floats) -> Matrix:
    rays, k = np.empty((len(bearings) * len(elevations), 3)), 0
    level, up = np.cos(elevations), np.sin(elevations)
    for bearing in bearings:
        cos, sin = math.cos(bearing), math.sin(bearing)
        for row in range(len(up)):
            rays[k, 0], rays[k, 1], rays[k, 2] = cos * level[row], sin * level[row], up[row]
            k += 1
    return rays


@kernel
def _points(rays: Matrix, ranges: Floats, reach: float, noise: Floats, mount: Floats) -> Grid:
    """In the rover's frame, for the rays that hit something. `noise` has an entry for each."""
    points, count = np.empty((len(noise), 3), dtype=np.float32), 0
    for k in range(len(rays)):
        if ranges[k] < reach:
            for axis in range(3):
                at = rays[k, axis] * (ranges[k] + noise[count]) + mount[axis]
                points[count, axis] = np.rint(at / RESOLUTION) * RESOLUTION
            count += 1
    return points


@lean
def _above(heights: Matrix, grid: Floats, eye: Floats, ray: Point, t: float) -> float:
    """How far above the ground a point on the ray is. Off the map there is none."""
    u, v = (eye[0] + t * ray[0] - grid[0]) / grid[2], (eye[1] + t * ray[1] - grid[1]) / grid[3]
    if not (0 <= u < heights.shape[1] - 1 and 0 <= v < heights.shape[0] - 1):
        return 1e3
    j, i = int(u), int(v)
    u, v = u - j, v - i
    near = (1 - u) * heights[i, j] + u * heights[i, j + 1]
    far = (1 - u) * heights[i + 1, j] + u * heights[i + 1, j + 1]
    return float(eye[2] + t * ray[2] - near - v * (far - near))


@kernel
def _cast(
    heights: Matrix,
    grid: Floats,
    boxes: Matrix,
    eye: Floats,
    rays: Matrix,
    column: int,
    reach: float,
    ranges: Floats,
) -> None:
    """`rays` come in columns of this many, from the bottom up."""
    t = 0.0
    for k in range(len(rays)):
        ray = (rays[k, 0], rays[k, 1], rays[k, 2])
        t = 0.9 * t if k % column else 0.0  # what the ray below passed over, this one does too
        while t > 0 and _above(heights, grid, eye, ray, t) <= 0:
            t = max(t - MARCH, 0.0)
        while t < reach and _above(heights, grid, eye, ray, t + MARCH) > 0:
            t += MARCH
        ranges[k] = math.inf
        if t < reach:
            over = _above(heights, grid, eye, ray, t)
            under = _above(heights, grid, eye, ray, t + MARCH)
            ranges[k] = t + MARCH * over / (over - under)
    for box in boxes:
        dx, dy, dz = box[0] - eye[0], box[1] - eye[1], box[2] - eye[2]
        cone = dx * dx + dy * dy + dz * dz - box[12] ** 2 - box[13] ** 2 - box[14] ** 2
        for k in range(len(rays)):
            towards = rays[k, 0] * dx + rays[k, 1] * dy + rays[k, 2] * dz
            if cone > 0 and towards * abs(towards) < cone:
                continue
            enter, leave = 0.0, ranges[k]
            for axis in range(3):
                a, b, c = box[3 + axis], box[6 + axis], box[9 + axis]
                centre = a * dx + b * dy + c * dz
                rate = a * rays[k, 0] + b * rays[k, 1] + c * rays[k, 2]
                one, other = (centre - box[12 + axis]) / rate, (centre + box[12 + axis]) / rate
                enter, leave = max(enter, min(one, other)), min(leave, max(one, other))
            if 0 < enter < leave:
                ranges[k] = enter
