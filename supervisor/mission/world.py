"""Checks a mission's `[world]` table, finds its files and loads its ground."""

from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from grouser import configs
from grouser.common.errors import suggest
from grouser.common.files import from_home
from grouser.common.settings import Invalid, Key
from grouser.hardware.soil import load_soil
from grouser.hardware.world import BUILT_IN_TERRAINS, FIRM, Ground, World


def load_world(world: World, folder: Path, seed: int) -> tuple[World, Ground]:
    if world.terrain not in BUILT_IN_TERRAINS:
        path = (folder / from_home(world.terrain)).resolve()
        if not path.is_file():
            fix = 'Give a map, by a path from the mission\'s folder; or "flat" or "generated".'
            raise Invalid(("world", "terrain"), f"there is no file {path}", fix)
        world = replace(world, terrain=str(path))
    elif stated := [key for key in ("cell", "heights") if getattr(world, key)]:
        cause = "it is for a map's file, and there is none"
        raise Invalid(("world", stated[0]), cause, "Remove it.")
    patches = tuple(
        replace(patch, soil=_find_soil(patch.soil, folder, ("world", "patch", k, "soil")))
        for k, patch in enumerate(world.patches)
    )
    soil = _find_soil(world.soil, folder, ("world", "soil"))
    world = replace(world, soil=soil, patches=patches)
    ground = Ground(world, seed)
    for index, rock in enumerate(world.rocks):
        require_ground(ground, rock.at, 0.0, ("world", "rock", index, "at"))
    for index, beacon in enumerate(world.beacons):
        require_ground(ground, beacon.at, 0.0, ("world", "beacon", index, "at"))
    return world, ground


def _find_soil(name: str, folder: Path, key: Key) -> str:
    """A built-in soil's name, or the whole path of a file that has been checked."""
    built_in = [FIRM, *configs.bundled("soils")]
    if name in built_in:
        return name
    path = (folder / from_home(name)).resolve()
    if not path.is_file():
        raise Invalid(key, f"there is no such soil, and no file {path}", suggest(name, built_in))
    load_soil(path)
    return str(path)


def require_ground(ground: Ground, at: Sequence[float], reach: float, key: Key) -> None:
    if objection := ground.objection(at[0], at[1], reach):
        raise Invalid(key, *objection)
