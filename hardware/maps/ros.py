"""A ROS map: a YAML description and an image, read by the rules of Nav2's map server."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, Final

import numpy as np
import yaml
from numpy.typing import NDArray

from grouser.common.cell_parsing import number
from grouser.common.encoding import illegible
from grouser.common.errors import BadInput, suggest
from grouser.common.files import read_decoded
from grouser.hardware.maps.grid import placed, refuse_huge, refuse_odd_placement
from grouser.hardware.maps.pixels import read_pixels
from grouser.hardware.maps.scale import UNSTATED, Scale
from grouser.hardware.terrain import Terrain

FREE, OCCUPIED, UNKNOWN = 0, 100, -1
WALL_HEIGHT: Final = 1.0
"""Metres: more than any rover climbs."""
MAX_DESCRIPTION_BYTES: Final = 16_000

_MODES: Final = ("trinary", "scale", "raw")
_NEGATE: Final = {"0": False, "false": False, "no": False, "1": True, "true": True, "yes": True}
_ODD_SPACES: Final = re.compile(r"(?<=[:,])[\t\xa0]+|[\t\xa0]+(?=:|$)", re.MULTILINE)
_GROUND, _UNSURE, _WALL = range(3)  # where cells overlap, the highest wins
_CORNER: Final = 0.499  # of a cell, from its centre: just inside, so that touching is no overlap


@dataclass(frozen=True, eq=False)
class RosMap:
    path: Path
    occupancy: NDArray[np.int8]
    """As in nav_msgs/OccupancyGrid: percent, or -1 for unknown, with the bottom row first."""
    resolution: float
    origin: tuple[float, float, float]
    """x and y of the first cell's outer corner, and the grid's yaw about it in radians."""
    free_up_to: float = FREE
    occupied_from: float = OCCUPIED
    """Percent. An occupancy between the two is unknown ground."""

    def terrain(self) -> Terrain:
        """North-up, with free cells at 0 and occupied ones `WALL_HEIGHT` above them."""
        kinds = np.full(self.occupancy.shape, _UNSURE, dtype=np.uint8)
        kinds[(self.occupancy >= FREE) & (self.occupancy <= self.free_up_to)] = _GROUND
        kinds[self.occupancy >= self.occupied_from] = _WALL
        x, y, yaw = self.origin
        west = south = 0.0
        if yaw:
            kinds, west, south = _turned(self.path, kinds, yaw)
        cell = self.resolution
        first = x + (west + 0.5) * cell, y + (south + 0.5) * cell
        return placed(self.path, np.array([0, np.nan, WALL_HEIGHT])[kinds], cell, cell, first)


def read_ros_map(path: Path, scale: Scale = UNSTATED, image: Path | None = None) -> RosMap:
    """The map that the YAML at `path` describes. `image` replaces the one that it names."""
    keys = read_description(path)
    scale.refuse_heights(path, "it is a ROS map, whose shades are not heights")
    resolution = _number(path, "resolution", keys.get("resolution"))
    if not isinstance(origin := keys.get("origin"), list) or len(origin) != 3:
        raise BadInput(path, "origin is not three numbers", "Write it like origin: [-10, -10, 0].")
    x, y, yaw = (_number(path, "origin", part) for part in origin)
    refuse_odd_placement(path, resolution, resolution, x, y)
    scale.refuse_other_cell(path, resolution, resolution)
    free, occupied = (_number(path, k, keys.get(k)) for k in ("free_thresh", "occupied_thresh"))
    if not 0 <= free < occupied <= 1:
        cause = f"free_thresh is {free:g} and occupied_thresh {occupied:g}"
        raise BadInput(path, cause, "Keep both within 0 to 1, with free_thresh the lower.")
    mode = _choice(path, "mode", keys.get("mode", "trinary"), _MODES)
    negate = _NEGATE[_choice(path, "negate", keys.get("negate", "0"), tuple(_NEGATE))]

    pixels = read_pixels(image or path.parent / keys["image"])
    shade = pixels.shade()
    if mode == "raw":
        percent = np.rint(shade * 255)
        cells = np.where(percent <= OCCUPIED, percent, UNKNOWN).astype(np.int8)
        bounds = 100 * free, 100 * occupied
    else:
        chance = shade if negate else np.subtract(1, shade, out=shade)
        cells = np.full(shade.shape, UNKNOWN, dtype=np.int8)
        if mode == "scale":
            cells[:] = np.rint(100 * np.clip((chance - free) / (occupied - free), 0, 1))
        cells[chance < free] = FREE
        cells[chance > occupied] = OCCUPIED
        bounds = FREE, OCCUPIED
    cells[~pixels.opaque] = UNKNOWN
    return RosMap(path, cells, resolution, (x, y, yaw), *bounds)


def description_of(image: Path) -> Path | None:
    """The ROS YAML beside an image that has the same stem, or else names it."""
    naming = []
    for path in sorted(p for p in image.parent.glob("*") if p.suffix.lower() in (".yaml", ".yml")):
        with suppress(BadInput):  # some other kind of YAML
            named = path.parent / read_description(path)["image"] if path.is_file() else None
            if named and path.stem == image.stem:
                return path
            if named and named.absolute() == image.absolute():
                naming.append(path)
    if len(naming) > 1:
        cause = f"both {naming[0].name} and {naming[1].name} describe it"
        raise BadInput(image, cause, "Give the one that you mean as the map.")
    return naming[0] if naming else None


def read_description(path: Path) -> dict[str, Any]:
    fix = "Give a YAML file with image, resolution, origin, free_thresh and occupied_thresh."
    source = read_decoded(path, MAX_DESCRIPTION_BYTES)
    text = _ODD_SPACES.sub(" ", source.text)
    try:
        keys = yaml.load(text, yaml.BaseLoader)  # only strings, lists and maps; nothing is merged
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        raise BadInput(f"{path}:{mark.line + 1}" if mark else path, "not valid YAML", fix) from None
    keys = {key.lower(): value for key, value in keys.items()} if isinstance(keys, dict) else {}
    if not isinstance(image := keys.get("image"), str) or not image or "\0" in image:
        raise BadInput(path, "not a ROS map, since it names no image", fix)
    if not source.legible(image):
        raise BadInput(f"{path}: image", *illegible(image))
    return dict(keys)


def _number(path: Path, key: str, text: object) -> float:
    with suppress(ValueError):
        if isinstance(text, str) and math.isfinite(value := number(text, set())):
            return value
    cause = f"{key} is missing" if text is None else f"{key} holds something that is not a number"
    raise BadInput(path, cause, "Give it, with numbers written like 0.25.")


def _choice(path: Path, key: str, text: object, choices: tuple[str, ...]) -> str:
    word = text.lower() if isinstance(text, str) else ""
    if word not in choices:
        raise BadInput(path, f"{key} is {word[:40]!r}", suggest(word, choices))
    return word


def _turned(
    path: Path, kinds: NDArray[np.uint8], yaw: float
) -> tuple[NDArray[np.uint8], float, float]:
    """The grid turned about its corner, and its new west and south edges, in cells.

    A new cell takes the worst of the old ones that it overlaps, so no wall gets a gap. Two equal
    squares overlap when one holds the centre or a corner of the other.
    """
    cos, sin = math.cos(yaw), math.sin(yaw)
    rows, columns = kinds.shape
    outline = np.array([[cos, -sin], [sin, cos]]) @ [[0, columns] * 2, [0, 0, rows, rows]]
    west, south = outline.min(axis=1)
    width, height = (math.ceil(span - (0.5 - _CORNER)) for span in np.ptp(outline, axis=1))
    refuse_huge(path, height, width)
    turned = np.zeros((height, width), dtype=np.uint8)
    bordered = np.pad(kinds, 1, constant_values=_UNSURE)
    across, up = 0.5 + np.array([(0, 0), *product((-_CORNER, _CORNER), repeat=2)]).T[..., None]
    for row in range(height):
        x, y = west + np.arange(width) + across, south + row + up
        old_row = np.clip(cos * y - sin * x + 1, 0, rows + 1).astype(int)
        old_column = np.clip(cos * x + sin * y + 1, 0, columns + 1).astype(int)
        turned[row] = bordered[old_row, old_column].max(axis=0)
    for row, kind in product(range(rows), (_UNSURE, _WALL)):
        u, v = np.flatnonzero(kinds[row] == kind) + across, row + up
        new = (
            np.clip(sin * u + cos * v - south, 0, height - 1).astype(int),
            np.clip(cos * u - sin * v - west, 0, width - 1).astype(int),
        )
        turned[new] = np.maximum(turned[new], kind)
    return turned, float(west), float(south)
