"""Where things are, and missions written for a test."""

import os
from pathlib import Path

import numpy as np
import tifffile

ROOT = Path(__file__).resolve().parents[2]
SHARED = Path(os.environ.get("GROUSER_SHARED") or ROOT.parent / "shared")
YARD_ROUTE = SHARED / "missions" / "yard_route.toml"
PACKAGES = ("actors", "bus", "common", "configs", "hardware", "supervisor", "tools")


def sources():
    """Every module below those, by its path through `grouser`."""
    return [path for name in PACKAGES for path in sorted((ROOT / "grouser" / name).rglob("*.py"))]


def write_mission(
    folder, waypoints=((30, 0, 0),), *, rover="", rest="", name="mission", model="ardito"
):
    """One rover, `r1`, on flat ground unless `rest` has a [world]. `rover` adds to its table."""
    path = Path(folder) / f"{name}.toml"
    route = [list(waypoint) for waypoint in waypoints]
    path.write_text(
        f'[[rover]]\nname = "r1"\nmodel = "{model}"\nwaypoints = {route}\n{rover}\n{rest}\n'
    )
    return path


def fault(at, component, mode=None, duration=None):
    lines = ["[[fault]]", f"at = {at}", f'component = "{component}"']
    lines += [f'mode = "{mode}"'] if mode else []
    lines += [f"duration = {duration}"] if duration else []
    return "\n".join(lines) + "\n"


def write_geotiff(path, heights, cell=0.2, corner=None, extratags=(), **options):
    """`heights` has its first row in the north; `corner` is the north-west one."""
    tags = [(33550, "d", 3, (*np.broadcast_to(cell, 2), 0.0)), *extratags]
    if corner is not None:
        tags.append((33922, "d", 6, (0.0, 0.0, 0.0, *corner, 0.0)))
    tifffile.imwrite(path, heights, extratags=tags, **options)
    return path


def write_slope(path, degrees, size=20.0):
    """A plane that rises to the east, centred on 0, 0."""
    rise = np.tan(np.radians(degrees)) * np.linspace(0, size, 41)
    return write_geotiff(path, np.tile(rise, (41, 1)), cell=size / 40)
