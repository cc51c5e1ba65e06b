"""The world that a mission takes place in: terrain, soil, gravity and rocks."""

import math
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Final, Literal, NamedTuple

from msgspec import Meta, field
from msgspec.structs import replace

from grouser.common.files import unreadable
from grouser.common.settings import Number, Positive, Settings
from grouser.common.vectors import EARTH_GRAVITY
from grouser.hardware.maps import Scale, load_map
from grouser.hardware.spec.rover import Rover
from grouser.hardware.terrain import Terrain, generate

BUILT_IN_TERRAINS: Final = ("flat", "generated")

FIRM: Final = "firm"
"""Plain friction. Any other soil is a bundled one's name, or a path."""

Seed = Annotated[int, Meta(ge=0)]


class Rock(Settings, frozen=True):
    """A block, with its length along `heading` and its height measured from the ground."""

    at: tuple[Number, Number]
    size: tuple[Positive, Positive, Positive]
    heading: Number = 0.0
    seen: Literal["map", "sensor", "never"] = "map"


class Patch(Settings, frozen=True):
    """A rectangle of another soil, with its length along `heading`."""

    soil: str
    at: tuple[Number, Number]
    size: tuple[Positive, Positive]
    heading: Number = 0.0
    seen: Literal["map", "never"] = "never"


class Beacon(Settings, frozen=True):
    """A surveyed radio, `height` above the ground, that answers rovers within `range`."""

    at: tuple[Number, Number]
    height: Number = 1.0
    range: Positive = 100.0


class World(Settings, frozen=True):
    terrain: str = "flat"
    cell: Positive | None = None
    heights: tuple[Number, Number] | None = None
    band: Annotated[int, Meta(ge=1)] = 1
    """These three say what the terrain's file does not."""
    soil: str = FIRM
    soil_seen: Literal["map", "never"] = "never"
    patches: tuple[Patch, ...] = field(name="patch", default=())
    gravity: Annotated[float, Meta(gt=0, le=30)] = EARTH_GRAVITY
    friction: Annotated[float, Meta(gt=0, le=2)] = 0.8
    rocks: tuple[Rock, ...] = field(name="rock", default=())
    beacons: tuple[Beacon, ...] = field(name="beacon", default=())
    size: Annotated[float, Meta(ge=5, le=500)] = 60.0
    """The side of generated terrain."""
    seed: Seed | None = None
    """For generated terrain. The default is the run's seed."""

    @property
    def soft_soils(self) -> list[str]:
        return sorted({self.soil, *(patch.soil for patch in self.patches)} - {FIRM})

    def as_mapped(self, run_seed: int) -> "World":
        """What a rover with a map is told: the terrain, and whatever is `seen` on the map."""
        return replace(
            self,
            soil=self.soil if self.soil_seen == "map" else FIRM,
            patches=tuple(patch for patch in self.patches if patch.seen == "map"),
            rocks=tuple(rock for rock in self.rocks if rock.seen == "map"),
            friction=World().friction,
            seed=run_seed if self.seed is None else self.seed,
        )


@lru_cache(maxsize=2)
def _load(path: Path, scale: Scale, _version: tuple[int, int]) -> Terrain:
    return load_map(path, scale)


_generate = lru_cache(maxsize=2)(generate)


class Placed(NamedTuple):
    """A rover in the world. `start` is x, y and yaw in the map's coordinates."""

    name: str
    rover: Rover
    start: tuple[float, float, float]


class Ground:
    """A world's terrain, loaded. `terrain` is None for flat ground, which has no edge."""

    def __init__(self, world: World, run_seed: int) -> None:
        self.terrain: Terrain | None = None
        if world.terrain == "generated":
            self.terrain = _generate(run_seed if world.seed is None else world.seed, world.size)
        elif world.terrain != "flat":
            path = Path(world.terrain)
            try:
                version = (path.stat().st_mtime_ns, path.stat().st_size)
            except OSError as error:
                raise unreadable(path, error) from None
            self.terrain = _load(path, Scale(world.cell, world.heights, world.band), version)

    def height(self, x: float, y: float) -> float:
        return self.terrain.height(x, y) if self.terrain else 0.0

    def objection(self, x: float, y: float, reach: float = 0.0) -> tuple[str, str] | None:
        """Why something that extends `reach` metres cannot stand here, and the fix."""
        if (terrain := self.terrain) is None:
            return None
        if not terrain.covers(x, y, reach):
            where = "too near the edge of" if terrain.covers(x, y) else "off"
            return f"{x:.10g}, {y:.10g} is {where} the map", (
                f"Keep x within {terrain.west + reach:.1f} to {terrain.east - reach:.1f}, "
                f"and y within {terrain.south + reach:.1f} to {terrain.north - reach:.1f}."
            )
        if math.isnan(terrain.height(x, y)):
            return f"the map has no height at {x:.10g}, {y:.10g}", "Choose a place on known ground."
        return None
