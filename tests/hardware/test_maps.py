import math

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage

from grouser.common.errors import BadInput
from grouser.hardware.maps import Scale, load_map
from grouser.hardware.maps.gridding import grid_points
from grouser.hardware.maps.ros import read_ros_map
from tests.support.files import write_geotiff
from tests.support.maps import write_pcd, write_ply, write_ros_map

GRID = "nan,2.5,3.125,4\n5,6,-7.5,8\n"
SOUTH_FIRST = np.array([[5, 6, -7.5, 8], [nan, 2.5, 3.125, 4]])
ESRI = "NCOLS 4\nnrows 2\nxllcorner 500000\nyllcorner 10\ncellsize 2\nNODATA_value -1\n"
UTM = np.array([494_000.0, 5_420_000.0, 300.0])


def text(folder, content, name="a.csv", encoding="utf-8"):
    (folder / name).write_text(content, encoding=encoding)
    return folder / name


def cell_at(terrain, x, y):
    row, column = (y - terrain.south) / terrain.dy, (x - terrain.west) / terrain.dx
    return terrain.heights[np.rint(row).astype(int), np.rint(column).astype(int)]


@pytest.mark.parametrize(
    "content",
    [
        GRID,
        GRID.replace(",", "   ").replace("nan", "-Inf"),
        GRID.replace(",", "\t").replace("nan", ""),
        GRID.replace(",", " ").replace(".", ","),
        GRID.replace(",", ";").replace(".", ",").replace("\n", ";\r\n\r\n"),
        GRID.replace(",", ", ").replace("nan", "#N/A"),
        GRID.replace("nan", "-9999").replace("2.5", '"2,5"').replace(".125", ".1250"),
        "Yard 2024,,,\n,,,\n" + GRID + ",,,\n",
        "V1,V2,V3,V4\n" + GRID.replace("nan", "NA"),
    ],
)
def test_a_bare_grid_begins_in_the_north_and_is_centred(tmp_path, content):
    terrain = load_map(text(tmp_path, content, encoding="utf-16"), Scale(cell=2))
    assert_array_equal(terrain.heights, SOUTH_FIRST)
    assert (terrain.west, terrain.south) == (-3, -1)


@pytest.mark.parametrize(
    ("anchor", "first"), [("corner", (500_001, 11)), ("center", (500_000, 10))]
)
def test_an_esri_grid_is_placed_by_its_header(tmp_path, anchor, first):
    content = ESRI.replace("corner", anchor) + "-1 2.5 3.125\n4 5 6\n-7.5 8\n"
    terrain = load_map(text(tmp_path, content, "a.asc"))
    assert_array_equal(terrain.heights, SOUTH_FIRST)
    assert (terrain.west, terrain.south, terrain.dx) == (*first, 2)
    text(tmp_path, 'GEOGCS["WGS 84"]', "a.prj")
    with pytest.raises(BadInput, match="not the metre"):
        load_map(tmp_path / "a.asc")


def test_a_grid_saved_as_points_comes_back_as_it_was(tmp_path):
    rows = [f"{z};{0.1 * c + 7:.1f};{r / 4};rock\n" for (r, c), z in np.ndenumerate(SOUTH_FIRST)]
    terrain = load_map(text(tmp_path, "Height (m);Easting;Y;kind\n" + "".join(rows)))
    assert_array_equal(terrain.heights, SOUTH_FIRST)
    assert (terrain.west, terrain.dx, terrain.dy) == pytest.approx((7, 0.1, 0.25))


@pytest.mark.parametrize(
    ("content", "scale", "message"),
    [
        (GRID, Scale(), r"how large its cells are.*--cell \(world.cell"),
        (GRID, Scale(1, (0, 1)), "Leave out --heights"),
        (GRID, Scale(1, band=2), "Leave out --band"),
        (ESRI + GRID, Scale(1), "2 by 2 m, not 1"),
        (ESRI + "1 2 3 4\n", Scale(), "4 heights for 4 by 2"),
        (ESRI.replace("4", "4e9") + GRID, Scale(), "more than"),
        (GRID + "1,2\n", Scale(1), ":3: 2 cells, where line 1 has 4"),
        (GRID.replace("2.5", "2.S"), Scale(1), ":1: cell 2, '2.S', is not a number"),
        (GRID + ",,,\n" + GRID, Scale(1), ":3: an empty row"),
        ("0,1,2,3\n" + GRID, Scale(1), "counts the columns"),
        ("t,gyro_z\n0,1\n1,2\n", Scale(1), "a table of 't', 'gyro_z'"),
        ("nan nan\nnan nan\n", Scale(1), "no ground"),
        ("x,y,z\n0,0,\n0,1,\n1,0,\n1,1,\n", Scale(1), "no ground"),
        ("x,y,z\n0,5,1,5,2,5\n", Scale(1), ":2: 6 cells under 3 headers"),
        ("[world]\n", Scale(), "not a map"),
    ],
)
def test_text_that_would_mislead_is_refused(tmp_path, content, scale, message):
    with pytest.raises(BadInput, match=message):
        load_map(text(tmp_path, content), scale)


@pytest.mark.parametrize(
    "stated", [{"cell": 0}, {"cell": nan}, {"heights": (1, 1)}, {"heights": (nan, 1)}]
)
def test_a_senseless_scale_is_refused(stated):
    with pytest.raises(BadInput, match=f"--{next(iter(stated))}"):
        Scale(**stated)


@pytest.mark.parametrize("planes", ["separate", "contig"])
def test_a_band_of_a_tiled_geotiff_is_chosen(tmp_path, planes):
    bands = np.random.default_rng(0).random((2, 40, 20), dtype=np.float32)
    stored = bands if planes == "separate" else np.moveaxis(bands, 0, 2)
    options = {"planarconfig": planes, "tile": (16, 16), "compression": "zlib", "predictor": 3}
    path = write_geotiff(tmp_path / "a.tif", stored, photometric="minisblack", **options)
    assert_array_equal(load_map(path, Scale(0.2, band=2)).heights, bands[1, ::-1])
    with pytest.raises(BadInput, match="Choose 1 to 2 with --band"):
        load_map(path, Scale(band=3))


@pytest.mark.parametrize("marker", [-3.4e38, 1.70141e38, -9999, -32768, np.inf])
def test_undeclared_nodata_is_unknown(tmp_path, marker):
    heights = np.nan_to_num(SOUTH_FIRST[::-1], nan=marker).astype(np.float32)
    assert_array_equal(load_map(write_geotiff(tmp_path / "a.tif", heights)).heights, SOUTH_FIRST)


def geo_keys(*pairs):
    numbers = [1, 1, 0, len(pairs), *(n for key, code in pairs for n in (key, 0, 1, code))]
    return [(34735, "H", len(numbers), numbers)]


@pytest.mark.parametrize(
    ("keys", "north", "message"),
    [
        ([(3072, 2263)], 2e5, "not the metre"),
        ([(3072, 26918), (4096, 6360)], 4e6, "not the metre"),
        ([(3072, 3857)], 8.4e6, "2.00 times their true size"),
    ],
)
def test_a_coordinate_system_that_is_not_in_true_metres_is_refused(tmp_path, keys, north, message):
    path = write_geotiff(tmp_path / "a.tif", np.zeros((4, 4)), 1, (5e5, north), geo_keys(*keys))
    with pytest.raises(BadInput, match=message):
        load_map(path)


@pytest.mark.parametrize("code", [32634, 27700, 3857, 30000, 32767])
def test_one_that_is_or_is_unknown_loads(tmp_path, code):
    path = write_geotiff(
        tmp_path / "a.tif", np.zeros((4, 4)), 1, (5e5, 2e5), geo_keys((3072, code), (4096, 4979))
    )
    assert load_map(path).west == 500_000.5


@pytest.mark.parametrize("how", ["sparse", "lerc", "after the overviews", "beside it"])
def test_a_geotiffs_holes_stay_unknown_however_they_are_stored(tmp_path, how):
    heights, valid = np.ones((32, 32), dtype=np.float32), np.ones((32, 32), dtype=bool)
    valid[:16, 16:] = False
    path, tiled = tmp_path / "a.tif", {"shape": (32, 32), "dtype": "float32", "tile": (16, 16)}
    tile = heights[:16, :16].copy()
    if how == "sparse":
        write_geotiff(path, iter([tile, None, tile, tile]), **tiled)
    elif how == "lerc":
        masks = [np.full((16, 16), k != 1) for k in range(4)]
        tiles = (imagecodecs.lerc_encode(tile, masks=mask) for mask in masks)
        write_geotiff(path, tiles, compression="lerc", **tiled)
    elif how == "beside it":
        write_geotiff(path, heights)
        tifffile.imwrite(tmp_path / "a.tif.msk", valid.astype(np.uint8) * 255)
    else:
        write_geotiff(path, heights, metadata=None)
        tifffile.imwrite(path, tile, append=True, subfiletype=1, metadata=None)
        tifffile.imwrite(path, valid, append=True, subfiletype=4, photometric=4, metadata=None)
    assert (np.isnan(load_map(path).heights[::-1]) == ~valid).all()


def test_a_utm_cloud_of_single_precision_is_no_lattice(tmp_path):
    points = np.random.default_rng(0).uniform(0, 10, (10_000, 3)) * (1, 1, 0) + (5e5, 5e6, 0)
    terrain = grid_points(tmp_path, points.astype(np.float32).astype(float))
    assert (terrain.dx, terrain.dy, np.isnan(terrain.heights).any()) == (0.5, 0.5, False)


def test_points_with_a_fourth_column_are_not_taken_for_a_grid(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.random.default_rng(0).uniform(0, 20, (200, 4)))
    with pytest.raises(BadInput, match="look like points"):
        load_map(tmp_path / "a.txt", Scale(cell=0.1))


def test_a_geotiffs_own_scale_offset_and_mask_apply(tmp_path):
    items = '<Item sample="0" role="scale">0.5</Item><Item sample="0" role="offset">10</Item>'
    about = (42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>")
    path = write_geotiff(tmp_path / "a.tif", np.int16([[2, 4], [6, 8]]), extratags=[about])
    mask = np.array([[False, True], [True, True]])
    tifffile.imwrite(path, mask, append=True, subfiletype=4, photometric="mask")
    assert_array_equal(load_map(path).heights, [[13, 14], [nan, 12]])


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("kind", [np.uint8, np.uint16])
def test_a_png_keeps_all_its_bits_and_its_transparency(tmp_path, kind, channels):
    white, alpha = np.iinfo(kind).max, channels % 2 == 0
    pixels = np.repeat(np.array([[0, 1], [white, 7]], dtype=kind)[..., None], channels, axis=2)
    if alpha:
        pixels[..., -1] = [[white, white], [white, 0]]
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(pixels))
    terrain = load_map(tmp_path / "a.png", Scale(1, (-10, white - 10)))
    assert_allclose(terrain.heights + 10, [[white, nan if alpha else 7], [0, 1]])


@pytest.mark.parametrize("suffix", ["png", "pgm", "tif"])
def test_an_image_asks_for_its_whole_scale_at_once(tmp_path, suffix):
    Image.fromarray(np.uint16([[0, 65535], [13107, 0]])).save(path := tmp_path / f"a.{suffix}")
    with pytest.raises(BadInput, match=r"--heights.*--cell"):
        load_map(path)
    assert_allclose(load_map(path, Scale(1, (0, 5))).heights, [[1, 0], [0, 5]])


def test_a_palette_is_looked_up_and_colour_is_refused(tmp_path):
    image = Image.frombytes("P", (2, 2), bytes([0, 1, 2, 0]))
    image.putpalette([255] * 3 + [51] * 3 + [255, 0, 0])
    image.save(tmp_path / "a.png", transparency=2)
    assert_allclose(load_map(tmp_path / "a.png", Scale(1, (0, 5))).heights, [[nan, 5], [5, 1]])
    image.save(tmp_path / "a.png")
    with pytest.raises(BadInput, match="in colour"):
        load_map(tmp_path / "a.png", Scale(1, (0, 5)))


@pytest.mark.parametrize(
    ("keys", "occupancy", "heights"),
    [
        ({}, [100, 100, -1, -1, 0, -1], [1, 1, nan, nan, 0, nan]),
        ({"negate": "true"}, [0, -1, -1, 100, 100, -1], [0, nan, nan, 1, 1, nan]),
        ({"mode": "scale"}, [100, 100, 67, 0, 0, -1], [1, 1, nan, 0, 0, nan]),
        ({"mode": "raw"}, [0, 70, -1, -1, -1, -1], [0, 1, nan, nan, nan, nan]),
    ],
)
def test_ros_unknown_stays_unknown_in_every_mode(tmp_path, keys, occupancy, heights):
    row = [(0, 255), (70, 255), (128, 255), (205, 255), (254, 255), (254, 0)]
    read = read_ros_map(write_ros_map(tmp_path / "a.yaml", [row, row], **keys))
    assert read.occupancy[0].tolist() == occupancy
    assert_array_equal(read.terrain().heights[0], heights)


def test_the_yaw_of_a_ros_origin_is_applied(tmp_path):
    shades = [[205, 254, 254], [254, 254, 0]]
    terrain = load_map(write_ros_map(tmp_path / "a.yaml", shades, origin=[10, 20, math.pi / 2]))
    assert_array_equal(terrain.heights, [[nan, 0], [0, 0], [0, 1]])
    assert (terrain.west, terrain.south) == pytest.approx((9.25, 20.25))


@pytest.mark.parametrize("yaw", [0.01, 0.4, math.pi / 4, 2.0, -1.0])
def test_a_turned_wall_has_no_gap_and_stays_in_its_place(tmp_path, yaw):
    shades = np.where(np.eye(30)[::-1], 0, 254)  # cells that touch only at their corners
    terrain = load_map(write_ros_map(tmp_path / "a.yaml", shades, origin=[3, 4, yaw]))
    turn = np.exp(1j * yaw)
    wall = 3 + 4j + turn * np.linspace(0.1, 14.9, 500) * (1 + 1j)
    assert (cell_at(terrain, wall.real, wall.imag) == 1).all()
    regions, _ = ndimage.label(terrain.heights == 0, np.ones((3, 3)))
    assert np.count_nonzero(np.bincount(regions.ravel())[1:] > 300) == 2


def test_an_image_loads_through_the_yaml_that_names_it(tmp_path):
    path = write_ros_map(tmp_path / "a.yaml", [[0, 254], [254, 254]], resolution="5e-2")
    path.rename(tmp_path / "office.yml")
    text(tmp_path, "other: [", "a.yaml")
    assert load_map(tmp_path / "a.png").dx == 0.05
    with pytest.raises(BadInput, match="it is a ROS map"):
        load_map(tmp_path / "a.png", Scale(1, (0, 1)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"origin": "[0, 0]"}, "three numbers"),
        ({"origin": "[0, 0, nan]"}, "not a number"),
        ({"resolution": -1}, "cells measure"),
        ({"free_thresh": 0.9}, "the lower"),
        ({"mode": "trinery"}, 'Did you mean "trinary"'),
        ({"image": "gone.pgm"}, "gone.pgm: no such file"),
        ({"origin": "[" * 1000}, "not valid YAML"),
    ],
)
def test_a_wrong_ros_description_is_refused(tmp_path, keys, message):
    with pytest.raises(BadInput, match=message):
        load_map(write_ros_map(tmp_path / "a.yaml", [[0, 0], [0, 0]], **keys))


@pytest.mark.parametrize(
    ("write", "name", "storage"),
    [
        *((write_pcd, "a.pcd", kind) for kind in ("ascii", "binary", "binary_compressed")),
        *((write_ply, "a.ply", k) for k in ("ascii", "binary_little_endian", "binary_big_endian")),
    ],
)
def test_every_cloud_format_keeps_utm_precision(tmp_path, write, name, storage):
    points = UTM + [(0.01 * c, 0.01 * r, z) for (r, c), z in np.ndenumerate(SOUTH_FIRST)]
    terrain = load_map(write(tmp_path / name, points, storage))
    assert_array_equal(terrain.heights, SOUTH_FIRST + UTM[2])
    assert (terrain.west, terrain.south, terrain.dy) == pytest.approx((*UTM[:2], 0.01), abs=1e-6)


@pytest.mark.parametrize("cell", [None, 0.04, 0.4])
def test_a_cloud_keeps_a_pole_and_a_hole_but_no_small_gaps(cell):
    xy = np.random.default_rng(0).uniform(-5, 5, (20_000, 2))
    xy = xy[np.hypot(*(xy - 2).T) > 0.7]
    points = np.vstack([np.column_stack([xy, 0.1 * xy[:, 0]]), [(-2, -2, 1), (nan, 0, 0)]])
    terrain = grid_points("cloud", points, cell)
    assert cell_at(terrain, -2, -2) == 1
    assert math.isnan(cell_at(terrain, 2, 2))
    x, y = np.mgrid[-4.5:4.5:0.03, -4.5:4.5:0.03]
    plain = (np.hypot(x - 2, y - 2) > 1.1) & (np.hypot(x + 2, y + 2) > 0.6)
    assert np.abs(cell_at(terrain, x, y) - 0.1 * x)[plain].max() < 0.05


def test_nav2s_test_map_is_matched_exactly(shared):
    folder = shared / "data" / "maps"
    expected = np.loadtxt(folder / "testmap_expected.csv", delimiter=",")
    for suffix in ("png", "pgm", "bmp"):
        read = read_ros_map(folder / "testmap.yaml", image=folder / f"testmap.{suffix}")
        assert_array_equal(read.occupancy, expected)
    assert not np.isnan(load_map(folder / "depot.yaml").heights).any()  # grey 205 is free here
    assert np.isnan(load_map(folder / "tb3_sandbox.yaml").heights).mean() > 0.9  # but not here


def test_every_real_map_loads(shared):
    loaded = {}
    for path in [*shared.glob("data/terrain/*"), *shared.glob("data/maps/*")]:
        if path.suffix == ".hgt":  # SRTM's tiles are in degrees, and no reader takes them
            with pytest.raises(BadInput, match="Give a GeoTIFF"):
                load_map(path, Scale())
            continue
        scale = Scale(0.1) if path.suffix == ".csv" else Scale()
        loaded[path.name] = load_map(
            path, Scale(50 / 1024, (0, 4.82)) if "8bit" in path.name else scale
        )
    picture, yard = loaded["marsyard2022_8bit.png"], loaded["marsyard2022.tif"]
    x, y = np.mgrid[-24:24:0.5, -24:24:0.5]
    assert np.abs(cell_at(picture, x, y) - cell_at(yard, x, y)).mean() < 0.05
    cloud = loaded["samp52-utm.pcd"]
    assert (cloud.south, np.nanmax(cloud.heights)) == pytest.approx((5_420_456.5, 347.19), abs=0.01)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "Z;Y;X\n[m];[m];[m]\n1,5;0;0\n2;0;1\n3;1;0\n4;1;1\n"),
        ("a.asc", "ncols,2\nnrows,2\nxllcenter,0\nyllcenter,0\ncellsize,1,\n3,4\n1.5,2\n"),
        (
            "a.pcd",
            "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nPOINTS 4\nDATA ascii\n"
            "0 0 1,5\n1 0 2\n0 1 3\n1 1 4",
        ),
    ],
    ids=["units", "from a spreadsheet", "decimal commas"],
)
def test_a_text_map_that_another_program_has_saved(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    terrain = load_map(tmp_path / name)
    assert (terrain.heights.tolist(), terrain.west, terrain.south) == ([[1.5, 2], [3, 4]], 0, 0)
