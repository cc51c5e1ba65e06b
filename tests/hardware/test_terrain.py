import math

import numpy as np
import pytest
import tifffile

from grouser.common.errors import BadInput
from grouser.hardware.maps.geotiff import read_geotiff
from grouser.hardware.terrain import generate
from tests.support.files import write_geotiff

NORTH_FIRST = np.array([[7, 8, 9], [4, 5, 6], [1, 2, 3]], dtype=np.float32)


def geo_keys(*pairs):
    entries = [number for key, value in pairs for number in (key, 0, 1, value)]
    return (34735, "H", 4 + len(entries), (1, 1, 0, len(pairs), *entries))


def test_heights_sit_at_the_centres_of_the_georeferenced_cells(tmp_path):
    terrain = read_geotiff(
        write_geotiff(tmp_path / "a.tif", NORTH_FIRST, 2.0, (500_000, 4_000_000), compression="lzw")
    )
    assert terrain.height(500_001, 3_999_999) == 7
    assert terrain.height(500_005, 3_999_995) == 3
    assert terrain.height(500_002, 3_999_996) == 3
    assert math.isnan(terrain.height(500_006, 3_999_996))


def test_a_file_whose_pixels_are_points_is_not_shifted(tmp_path):
    path = write_geotiff(tmp_path / "a.tif", NORTH_FIRST, 2.0, (10, 20), [geo_keys((1025, 2))])
    assert read_geotiff(path).height(10, 20) == 7


def test_a_file_with_no_origin_is_centred(tmp_path):
    assert read_geotiff(write_geotiff(tmp_path / "a.tif", NORTH_FIRST, 2.0)).height(0, 0) == 5


def test_nodata_is_unknown(tmp_path):
    heights = NORTH_FIRST.copy()
    heights[0, 0] = np.finfo(np.float32).min
    path = write_geotiff(tmp_path / "a.tif", heights, extratags=[(42113, "s", 0, "-3.4028235e+38")])
    assert np.isnan(read_geotiff(path).heights).tolist() == [[0, 0, 0], [0, 0, 0], [1, 0, 0]]


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: tifffile.imwrite(path, NORTH_FIRST), "how large its cells are"),
        (
            lambda path: write_geotiff(path, NORTH_FIRST, extratags=[geo_keys((1024, 2))]),
            "latitude",
        ),
        (
            lambda path: write_geotiff(path, NORTH_FIRST, extratags=[geo_keys((3076, 9002))]),
            "not the metre",
        ),
        (lambda path: write_geotiff(path, NORTH_FIRST * np.nan), "no ground"),
        (lambda path: path.write_text("1 2 3"), "not a readable GeoTIFF"),
    ],
)
def test_a_scale_is_never_guessed(tmp_path, write, cause):
    write(tmp_path / "a.tif")
    with pytest.raises(BadInput, match=cause):
        read_geotiff(tmp_path / "a.tif")


def test_the_real_files_load(shared):
    folder = shared / "data" / "terrain"
    yard = read_geotiff(folder / "marsyard2022.tif")
    assert (yard.west - yard.dx / 2, yard.north + yard.dy / 2) == pytest.approx((-25, 25))
    assert np.nanmax(yard.heights) == pytest.approx(4.82, abs=0.01)
    assert np.isnan(read_geotiff(folder / "mars_ctx.tif").heights).mean() == pytest.approx(
        0.35, abs=0.02
    )
    assert read_geotiff(folder / "Aristarchus_IMP.tif").heights.shape == (237, 256)


def test_generated_ground_follows_its_seed_and_is_drivable():
    terrain = generate(1, 40)
    assert np.array_equal(terrain.heights, generate(1, 40).heights)
    assert not np.array_equal(terrain.heights, generate(2, 40).heights)
    slopes = np.degrees(np.arctan(np.hypot(*np.gradient(terrain.heights, terrain.dx))))
    assert 2 < slopes.mean() < slopes.max() < 20
