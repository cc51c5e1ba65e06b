"""Map file readers, one module a format. Each gives a `Terrain`."""

from pathlib import Path

from grouser.common.files import open_file
from grouser.hardware.maps.scale import UNSTATED, Scale
from grouser.hardware.terrain import Terrain

__all__ = ["Scale", "load_map"]

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_IMAGES = (".png", ".pgm", ".ppm", ".pnm", ".pbm", ".bmp", ".jpg", ".jpeg")


def load_map(path: Path, scale: Scale = UNSTATED) -> Terrain:
    """The ground in any map file. `scale` supplies what the file does not say."""
    with open_file(path) as file:
        start = file.read(8)
    suffix = path.suffix.lower()

    if start.startswith(_TIFF) or suffix in (".tif", ".tiff"):
        from grouser.hardware.maps.geotiff import read_geotiff

        return read_geotiff(path, scale)

    scale.refuse_band(path, bands=1)
    if start.startswith(b"\x89PNG") or suffix in _IMAGES:
        from grouser.hardware.maps.height_image import read_height_image
        from grouser.hardware.maps.ros import description_of, read_ros_map

        if description := description_of(path):
            return read_ros_map(description, scale, image=path).terrain()
        return read_height_image(path, scale)

    if suffix in (".yaml", ".yml"):
        from grouser.hardware.maps.ros import read_ros_map

        return read_ros_map(path, scale).terrain()

    scale.refuse_heights(path)
    if suffix in (".pcd", ".ply"):
        from grouser.hardware.maps import cloud, gridding, pcd, ply

        points = cloud.read_cloud(path, pcd.parse if suffix == ".pcd" else ply.parse)
        return gridding.grid_points(path, points, scale.cell)

    from grouser.hardware.maps.text import read_text_map

    return read_text_map(path, scale)
